"""What `fit_many` returns."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.backend import Array, backend_named, backend_of, to_host
from .._families import FAMILIES
from .._inputs.frames import column_names, listing, row_index
from .._inputs.vectors import Rows, columns_of, offset_in_use
from .columns import ColumnFacts
from .layers import as_module
from .linear import by_model, linear_predictors, predictors_of
from .metrics import outcomes, scores_of
from .model import Model
from .named_list import NamedList
from .records import moved, named
from .storage import write_record
from .table import SHOWN_ROWS, Summary, counted, number

_NAMED_COLUMNS = 3


@dataclass(frozen=True, kw_only=True)
class SavedModels:
    """What a file holds of `Models`."""

    models: tuple[Model, ...]
    names: tuple[Any, ...]


class Models(NamedList[Model]):
    """A list of `Model`, one for each response. A slice of it is a `Models` too."""

    @property
    def coef(self) -> Array:
        """The coefficients, in shape (p, responses), or (p, K, responses) for K classes."""
        backend = backend_of(self._alike().coef)
        with backend.activate():
            return backend.xp.stack([model.coef for model in self], axis=-1)

    @property
    def intercept(self) -> Array:
        """The intercepts, in shape (responses,) or (K, responses), on the models' device."""
        coef = self._alike().coef
        backend = backend_of(coef)
        with backend.activate():
            return backend.asarray(np.array([to_host(own.intercept) for own in self]).T, coef.dtype)

    def predict(self, X: Any, offset: Any = None) -> Array:
        """Predict as `Model.predict` does, with a last axis for the responses.

        X is read once, and multiplied by the coefficients of all the models together.
        """
        return self._predict(X, offset, FAMILIES[self._alike().family].mean)

    def predict_linear(self, X: Any, offset: Any = None) -> Array:
        """Predict as `Model.predict_linear` does, with a last axis for the responses."""
        return self._predict(X, offset, lambda eta: eta)

    def score(
        self, X: Any, Y: Any, sample_weight: Any = None, offset: Any = None
    ) -> dict[str, np.ndarray]:
        """Score each model's predictions of a test set, as `Model.score` does.

        Parameters
        ----------
        X, sample_weight, offset
            As for `Model.score`.
        Y : array or data frame, shape (m, responses)
            Labelled columns are matched by name. A missing value leaves the row out for that
            response alone.

        Returns
        -------
        dict of ndarray
            Each score that applies to the family, with a value for each response.
        """
        eta = to_host(self.predict_linear(X, offset_in_use(offset, sample_weight)))
        rows = Rows((len(eta), self[0].coef.shape[0]), row_index(X))
        rows.check_index(offset, "offset")
        rows.check_index(Y, "Y")
        weights = rows.weights(sample_weight)
        scores = []
        for place, (name, y) in enumerate(self._responses_in(Y).items()):
            rows.used = (weights > 0) & ~rows.gaps(y, name)
            if not rows.used.any():
                raise ValueError(f"{name} is NaN (missing) in all rows. Score the other models.")
            response = outcomes(self[place], y, None, rows, name)
            scores.append(scores_of(response, eta[..., place], weights * rows.used))
        return {name: np.array([own[name] for own in scores]) for name in scores[0]}

    def to_frame(self, top: int | None = None) -> Any:
        """Concatenate each model's `Model.to_frame`, with a column that names the response."""
        return self._joined([model.to_frame(top) for model in self])

    def to(self, device: Any) -> Models:
        """Return the models on another device or in another array library. See `Model.to`."""
        backend = backend_named(device, backend_of(self._first.coef))
        return Models(moved(tuple(self), backend), self.names)

    def to_torch(self) -> Any:
        """Return one ``torch.nn.Module`` that computes `predict_linear`. See `Model.to_torch`."""
        self._alike()
        return as_module(self, is_list=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the models and their names to one file, as `Model.save` does. See `load`."""
        write_record(SavedModels(models=tuple(self), names=tuple(self.names)), path, packed=True)

    @property
    def _first(self) -> Model:
        if not self:
            raise ValueError("The list holds no model. Take a slice that is not empty.")
        return self[0]

    def _alike(self) -> Model:
        """Return the first model, once it is clear that all have outputs of its kind."""

        def kind(model: Model) -> tuple[Any, ...]:
            return model.family, model.classes if model.coef.ndim > 1 else None

        first = self._first
        if odd := [place for place, own in enumerate(self) if kind(own) != kind(first)]:
            names = self.names
            raise ValueError(
                f"The responses {listing([names[place] for place in odd])} have other classes "
                "than the first, or another family, so they cannot share an array. Use each model "
                "by itself."
            )
        return first

    def _predict(self, X: Any, offset: Any, finish: Callable[[Array], Array]) -> Array:
        first = self._alike()
        backend = backend_of(first.coef)
        with backend.activate():
            predictors, order = predictors_of(self)
            found = [linear_predictors(X, offset, predictor) for predictor in predictors]
            eta = by_model([own for own, _ in found], order)
            if first.coef.ndim == 1:
                return backend.xp.astype(finish(eta[:, 0, :]), found[0][1], copy=False)
            each = [finish(own) for own in backend.xp.unstack(eta, axis=2)]
            return backend.xp.astype(backend.xp.stack(each, axis=2), found[0][1], copy=False)

    def _responses_in(self, Y: Any) -> dict[str, Any]:
        """Return each model's column of Y, by name if both have names, and else in order."""
        names = tuple(self.names)
        labels = column_names(Y, "Y") or ()
        by_name = any(isinstance(name, str) for name in names) or set(names) <= set(labels)
        columns = columns_of(Y, "Y", names if by_name else None)
        if len(columns) != len(self):
            raise ValueError(
                f"Y has {len(columns)} columns, but there are {len(self)} models. "
                "Pass one column for each model, in the same order."
            )
        return columns

    def _summary(self) -> Summary:
        if not self:
            return Summary(title="PCS models", facts=[("responses", "none")], header=(), rows=[])
        first = self[0]
        columns = counted(first.coef.shape[0], "column")
        facts = [("fit", f"{first.family}, {first.screening} screening of {columns}")]
        is_r2 = "r2" in FAMILIES[first.family].metrics
        explained = "R^2" if is_r2 else "deviance explained"
        if shares := [share for share in map(_explained, self) if np.isfinite(share)]:
            median = f"median {explained} {np.median(shares):.3f}"
            facts.append(("held out", f"{median}, in the tuning; assess_many gives fair figures"))
        if unconverged := [
            name for name, own in zip(self.names, self, strict=True) if not own.converged
        ]:
            facts.append(("warning", f"the solver did not converge for {listing(unconverged)}"))
        shown = self[:SHOWN_ROWS]
        return Summary(
            title=f"PCS models: {counted(len(self), 'response')}",
            facts=facts,
            header=("response", "rows", "selected", "loss", explained, "strongest"),
            rows=[_line(name, model) for name, model in zip(shown.names, shown, strict=True)],
            total=len(self),
            numeric=(1, 2, 3, 4),
        )


def _loss(model: Model) -> float:
    """Return the held-out loss at the chosen penalties, or NaN."""
    tuning = model.tuning
    if tuning is None:
        return np.nan
    if tuning.null_chosen and tuning.null_loss is not None:
        return tuning.null_loss
    return float(to_host(tuning.loss)[tuning.chosen])


def _explained(model: Model) -> float:
    """Return the share of the null model's held-out loss that a model removes, or NaN."""
    null_loss = model.tuning and model.tuning.null_loss
    return 1 - _loss(model) / null_loss if null_loss else np.nan


def _line(name: Any, model: Model) -> tuple[Any, ...]:
    strongest = named(ColumnFacts.of_all_in_use(model).column[:_NAMED_COLUMNS], model.feature_names)
    return (
        name,
        model.screen.n_samples,
        model.selected.shape[0],
        "" if np.isnan(loss := _loss(model)) else number(loss),
        "" if np.isnan(share := _explained(model)) else f"{share:.3f}",
        ", ".join(map(str, strongest)),
    )
