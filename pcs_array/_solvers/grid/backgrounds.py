"""The background in each split of a batch. Having none is a kind too, so that no solver asks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..._core.arrays import (
    ENDLESS,
    Selection,
    as_real,
    join,
    map_floats,
    reciprocal,
    row_major,
    take_rows,
)
from ..._core.backend import Array, backend_of, namespace
from ..._problem.background import Background
from ..._problem.box import Box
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

    def beside(self, penalty: Penalty, splits: Array) -> Penalty:
        """Follow the `penalty` (B, W) of a design's columns, in some `splits`, by the features'."""
        return penalty

    def units_after(self, units: Array) -> Array:
        """Do the same for their `units`."""
        return units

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

    def beside(self, penalty: Penalty, splits: Array) -> Penalty:
        backend = backend_of(splits)
        ridge = take_rows(backend.asarray(2 * self.lambda3[:, None]), splits)
        zeros = backend.zeros(splits.shape[0], self.rank)
        return Penalty(l1=join([penalty.l1, zeros], 1), l2=join([penalty.l2, zeros + ridge], 1))

    def units_after(self, units: Array) -> Array:
        return join([units, backend_of(units).zeros(units.shape[0], self.rank) + 1], axis=1)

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

    def as_matrix(self, regressors: Matrix) -> Matrix:
        values = regressors.values
        return Matrix(join([values, values[self.shared.design.fixed :, :]]), regressors.outputs)

    def beside(self, penalty: Penalty, splits: Array) -> Penalty:
        fixed = self.shared.design.fixed
        rates = self.shared.ridge_per_lambda3
        ridge = take_rows(self._ridge(rates), splits)
        own = map_floats(penalty, lambda values: values[:, fixed:])
        summed = PenaltyWithBackground(l1=own.l1, l2=own.l2, box=own.box, ridge=ridge)
        of_columns, of_features = summed.boxes_apart()
        assert penalty.box is not None
        below = [penalty.box.below[:, :fixed], of_columns.below, of_features.below]
        above = [penalty.box.above[:, :fixed], of_columns.above, of_features.above]
        return Penalty(
            l1=join([penalty.l1, 0 * ridge + ENDLESS * as_real(rates == 0)], axis=1),
            l2=join([penalty.l2, ridge], axis=1),
            box=Box(below=join(below, axis=1), above=join(above, axis=1)),
        )

    def units_after(self, units: Array) -> Array:
        return join([units, units[:, self.shared.design.fixed :]], axis=1)

    def _ridge(self, rates: Array) -> Array:
        """Return the second derivatives (S, k). A column that has no background gets any."""
        backend = backend_of(rates)
        return backend.asarray(self.lambda3[:, None]) * backend.xp.where(rates > 0, rates, 1.0)

    def freeing(self, in_model: Array) -> Array:
        design = self.shared.design
        is_penalised = design.backend.arange(design.width) >= design.fixed
        return in_model | (is_penalised & (design.sd[0, :] > 0))

    def summed_into(self, penalty: Penalty, units: Array) -> Penalty:
        # Kept columns with bounds are among these. No penalty means that b takes all of the sum.
        kept = backend_of(units).zeros(units.shape[1] - self.rank)
        ridge = self._ridge(join([kept, self.shared.ridge_per_lambda3]) / (units * units))
        return PenaltyWithBackground(
            l1=penalty.l1, l2=penalty.l2, box=penalty.box, ridge=ridge[:, None, :]
        )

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
