"""What the estimators and the transformer share: the screens' options, and input checks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import column_or_1d, validate_data

from .._api.arguments import CommonKeywords
from .._core.backend import is_foreign, storage_of
from .._core.types import (
    Budget,
    Columns,
    Correlation,
    Device,
    Limits,
    Missing,
    Paired,
    PenaltyFactor,
    Seed,
    Values,
)
from .._inputs.matrix import has_labels, with_labels
from .._inputs.vectors import untangle


@dataclass(kw_only=True, repr=False, eq=False)
class ScreeningBase(BaseEstimator):
    """The generated ``__init__`` only stores its arguments, as scikit-learn asks."""

    correlation: Correlation = "pearson"
    calibrated: bool = False
    screen_size: int | None = None
    alpha: float = 0.05
    delta: float = 0.1
    paired: Paired | None = None
    keep: Columns | None = None
    penalty_factor: PenaltyFactor | None = None
    bounds: Limits | None = None
    fit_intercept: bool = True
    missing: Missing = "raise"
    missing_value: float | None = None
    feature_names: Values | None = None
    device: Device | None = None
    memory_budget: Budget | None = None
    progress: bool | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "mean"
        tags.target_tags.required = True
        return tags

    def _common_keywords(self) -> CommonKeywords:
        return CommonKeywords(
            correlation=self.correlation,
            calibrated=self.calibrated,
            screen_size=self.screen_size,
            alpha=self.alpha,
            delta=self.delta,
            paired=self.paired,
            keep=self.keep,
            penalty_factor=self.penalty_factor,
            bounds=self.bounds,
            fit_intercept=self.fit_intercept,
            missing=self.missing,
            missing_value=self.missing_value,
            feature_names=self.feature_names,
            device=self.device,
            memory_budget=self.memory_budget,
            progress=self.progress,
        )

    def _training_data(self, X: Any, y: Any) -> Any:
        """Record X's width and names, and return it in a form that `fit` takes."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        if is_plain(X):
            return self._plain_data(X, reset=True)
        data, labels = with_labels(X, "X")
        if len(data.shape) == 2:
            self.n_features_in_ = data.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if labels and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = np.array(labels, dtype=object)
        return X

    def _plain_data(self, X: Any, reset: bool) -> Any:
        if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
            # scikit-learn would drop the mask. The pipeline refuses it, and names the entry.
            return X
        # A fit finds NaN in its own scan and names the column; a prediction reads few columns.
        finite: bool | str = False
        if not reset:
            finite = "allow-nan" if self.missing == "mean" else True
        return validate_data(
            self, X, reset=reset, accept_sparse=["csc", "csr"], ensure_all_finite=finite
        )


def is_plain(data: Any) -> bool:
    """Tell whether scikit-learn can check `data` without losing its names, device or laziness."""
    unboxed = isinstance(data, np.ndarray) or storage_of(data) in ("sparse", "other")
    return unboxed and not is_foreign(data) and not has_labels(data)


def target(y: Any) -> Any:
    """Flatten a plain y, with scikit-learn's warning for a column."""
    if not is_plain(y) or np.ma.isMaskedArray(y):
        return y
    return column_or_1d(y if storage_of(y) == "sparse" else untangle(y, "y"), warn=True)


def seed_of(random_state: Seed | np.random.RandomState) -> Seed:
    if isinstance(random_state, np.random.RandomState):
        return random_state.randint(2**31)
    return random_state
