"""Models as PyTorch modules. They never read a value on the host, so they can be compiled."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .._core.backend import to_host
from .._inputs.factors import dummy_columns
from .fitted import Fitted
from .linear import Predictor, predictors_of, require_offset


class LinearPredictor(torch.nn.Module):
    """Computes the `predict_linear` of a model, or of a list of models, for X of shape (..., p)."""

    def __init__(self, models: Sequence[Fitted], is_list: bool) -> None:
        super().__init__()
        first = models[0]
        self.in_features = first.coef.shape[0]
        self.output_shape = (*first.coef.shape[1:], *([len(models)] if is_list else []))
        self.has_offset = any(model.has_offset for model in models)
        predictors, order = predictors_of(models)
        self.parts = torch.nn.ModuleList(map(ColumnProduct, predictors))
        outputs = math.prod(first.coef.shape[1:])
        by_class = order * outputs + np.arange(outputs)[:, None]
        self.register_buffer("order", torch.as_tensor(by_class.ravel()))
        self.to(first.coef.device if torch.is_tensor(first.coef) else "cpu")

    def forward(self, X: Any, offset: Any = None) -> Any:
        """Return the linear predictors, in X's precision if X holds floats."""
        require_offset(offset, self.has_offset)
        if X.shape[-1] != self.in_features:
            raise ValueError(
                f"X's last axis has length {X.shape[-1]}, but the model's data has "
                f"{self.in_features} columns. Pass the same columns in the same order."
            )
        eta = torch.cat([part(X) for part in self.parts], dim=-1).index_select(-1, self.order)
        if offset is not None:
            eta = eta + torch.as_tensor(offset, dtype=eta.dtype, device=eta.device)[..., None]
        eta = eta.reshape((*X.shape[:-1], *self.output_shape))
        return eta.to(X.dtype) if X.is_floating_point() else eta

    def extra_repr(self) -> str:
        return f"in_features={self.in_features}, output_shape={self.output_shape}"


class ColumnProduct(torch.nn.Module):
    """Picks the columns in use, fills and clamps them, and multiplies them by the coefficients."""

    def __init__(self, predictor: Predictor) -> None:
        super().__init__()
        used = predictor.used
        self.weight = torch.nn.Parameter(torch.tensor(to_host(predictor.coef)[used].T))
        self.bias = torch.nn.Parameter(self._like_weight(predictor.intercept))
        self.register_buffer("columns", torch.tensor(used))
        self._register_filling(predictor)
        self._register_limits(predictor)

    def _like_weight(self, values: np.ndarray | None) -> Any:
        return None if values is None else torch.tensor(values, dtype=self.weight.dtype)

    def _register_filling(self, predictor: Predictor) -> None:
        screen = predictor.first.screen
        filling = screen.filling
        used = predictor.used
        means = None
        codes = None
        if filling is not None:
            means = (
                np.full(len(used), np.nan) if filling.mean is None else to_host(filling.mean)[used]
            )
            codes = np.full(len(used), filling.missing_value, dtype=float)
            # The zeros and ones of a dummy are never the code for a gap.
            if (dummies := dummy_columns(screen.feature_names, screen.factors)) is not None:
                codes[np.isin(used, dummies)] = np.nan
        self.register_buffer("means", self._like_weight(means))
        self.register_buffer("missing_values", self._like_weight(codes))

    def _register_limits(self, predictor: Predictor) -> None:
        lowest = None
        highest = None
        if (background := predictor.first.background) is not None:
            mean, reach = predictor.reach(background)
            lowest = mean - reach
            highest = mean + reach
        self.register_buffer("lowest", self._like_weight(lowest))
        self.register_buffer("highest", self._like_weight(highest))

    def forward(self, X: Any) -> Any:
        """Return the outputs of all its models, along the last axis."""
        picked = X.index_select(-1, self.columns)
        values = picked.to(self.weight.dtype)
        if self.means is not None:
            # A code such as -999.9 is rounded as X is.
            codes = self.missing_values.to(picked.dtype if X.is_floating_point() else values.dtype)
            values = torch.where(values.isnan() | (picked == codes), self.means, values)
        if self.lowest is not None:
            values = values.clamp(self.lowest, self.highest)
        return torch.nn.functional.linear(values, self.weight, self.bias)

    def extra_repr(self) -> str:
        return f"columns={self.weight.shape[1]}, outputs={self.weight.shape[0]}"
