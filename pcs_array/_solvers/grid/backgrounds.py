"""The background in each split of a batch. Having none is a kind too, so that no solver asks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..._core.arrays import Selection, as_real, join, reciprocal, row_major
from ..._core.backend import Array, backend_of, namespace
from ..._problem.background import Background
from ..._problem.product_background import ProductBackground
from ..._problem.products import Products, Twice
from ..._problem.regressors import Beside, Matrix, Regressors
from ..penalty import Penalty, PenaltyWithBackground

# What a background leaves is a difference, which in float32 keeps four digits down to this share.
_LEAST_LEFT = 0.02


@dataclass(frozen=True, kw_only=True)
class Backgrounds:
    """Each of S splits adds r features to its design, under a ridge penalty. Here r is 0."""

    train: np.ndarray
    """(S, n): the splits' row weights."""
    lambda3: np.ndarray
    """(S,)"""
    is_summed: ClassVar[bool] = False
    """Whether the features are the design's own columns, so that the steps take one sum of both."""

    def part(self, splits: Selection) -> Self:
        return replace(self, train=self.train[splits], lambda3=self.lambda3[splits])

    @property
    def rank(self) -> int:
        """r, the number of features."""
        return 0

    def predict(self, coef: Array) -> Array:
        """Return what the features' coefficients (..., r * K) add to the predictors."""
        return 0.0

    def after(self, regressors: Regressors) -> Regressors:
        """Return a design's `regressors`, followed by the features."""
        return regressors

    def after_validation(self, regressors: Regressors) -> Regressors:
        """Do the same for the rows of the validation set."""
        return self.after(regressors)

    def as_matrix(self, regressors: Matrix) -> Matrix:
        """Do as `after`, in one array."""
        return regressors

    def freeing(self, in_model: Array) -> Array:
        """Add to the marks (S, W) the columns that are features themselves."""
        return in_model

    def summed_into(self, penalty: Penalty, units: Array) -> Penalty:
        """Return the penalty of such columns' whole coefficients, in their `units` (S, k)."""
        return penalty

    def metric(self, penalty: Penalty, screened: Array) -> Array | None:
        """Return how much shorter each such column's steps should be than a `screened` one's."""
        return None


@dataclass(frozen=True, kw_only=True)
class KernelBackgrounds(Backgrounds):
    """The features are those of one eigendecomposition, which all splits share."""

    shared: Background

    @property
    def rank(self) -> int:
        return self.shared.features.shape[0]

    def predict(self, coef: Array) -> Array:
        return self.shared.regressors.predict(coef)

    def after(self, regressors: Regressors) -> Regressors:
        return Beside(regressors, self.shared.regressors)

    def after_validation(self, regressors: Regressors) -> Regressors:
        return Beside(regressors, Matrix(self.shared.validation_features, regressors.outputs))

    def as_matrix(self, regressors: Matrix) -> Matrix:
        return Matrix(row_major(join([regressors.dense, self.shared.features])), regressors.outputs)

    def shrinkage(self, lambda3: np.ndarray) -> np.ndarray:
        return self.shared.shrinkage(lambda3)

    @property
    def allows_single(self) -> np.ndarray:
        """(S,): marks the splits whose backgrounds leave enough of a column for float32."""
        return self.shared.problem.spares_float64 & (self.shrinkage(self.lambda3) >= _LEAST_LEFT)


@dataclass(frozen=True, kw_only=True)
class ProductBackgrounds(Backgrounds):
    """The features are the design's own columns after the fixed terms, which are all of X's."""

    shared: ProductBackground
    is_summed = True

    @property
    def rank(self) -> int:
        return self.shared.design.width - self.shared.design.fixed

    def predict(self, coef: Array) -> Array:
        return self.shared.regressors.predict(coef)

    def after(self, regressors: Regressors) -> Regressors:
        assert isinstance(regressors, Products)
        return Twice(regressors)

    def freeing(self, in_model: Array) -> Array:
        design = self.shared.design
        is_penalised = design.backend.arange(design.width) >= design.fixed
        return in_model | (is_penalised & (design.sd[0, :] > 0))

    def summed_into(self, penalty: Penalty, units: Array) -> Penalty:
        backend = backend_of(units)
        rates = self.shared.ridge_per_lambda3 / (units * units)
        ridge = backend.asarray(self.lambda3[:, None]) * backend.xp.where(rates > 0, rates, 1.0)
        return PenaltyWithBackground(l1=penalty.l1, l2=penalty.l2, ridge=ridge[:, None, :])

    def metric(self, penalty: Penalty, screened: Array) -> Array | None:
        """The many other columns would set the length of all steps, though they need no long ones.

        Theirs shrink as far as their penalty is stronger, or as they outnumber the screened ones.
        """
        assert isinstance(penalty, PenaltyWithBackground)
        xp = namespace(screened)
        share = xp.mean(as_real(screened), axis=-1, keepdims=True)
        weaker = xp.max(penalty.l2, axis=-1, keepdims=True)
        relative_step = xp.maximum(weaker / (weaker + penalty.ridge), share)
        return xp.where(screened | (share == 0), 1.0, reciprocal(relative_step))
