"""Ridge screening's background without a kernel: the design's own columns, all of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.arrays import spread
from .._core.backend import Array, to_host
from .._sources.kernel import reach
from .design import Design
from .problem import Problem
from .products import ProductDesign, Products


@dataclass(frozen=True, kw_only=True)
class ProductBackground:
    """Its coefficients u are in the design's units, and pay by the first split's deviations."""

    design: ProductDesign
    rows: float
    """The largest sum of a split's weights."""
    reach: float

    @classmethod
    def of(cls, problem: Problem, train: np.ndarray) -> ProductBackground:
        """Scale the columns on the rows `train[0]`, and serve all the splits `train` (S, n)."""
        weights = train / train.sum(axis=1, keepdims=True)
        fixed = Design.of_fixed_terms(problem, problem.source.backend.asarray(weights))
        problem.source.workspace.effort.passes += 1
        design = ProductDesign.of(fixed).extended(problem.selectable)
        return cls(design=design, rows=train.max(axis=0).sum(), reach=reach(weights[0]))

    @property
    def problem(self) -> Problem:
        return self.design.problem

    @property
    def regressors(self) -> Products:
        return self.design.regressors.penalised

    @property
    def ridge_per_lambda3(self) -> Array:
        """(k,): the penalty's second derivative; 0 for a constant column, which is left out."""
        sd = self.design.sd[0, :]
        return (2 * self.design.factors * sd * sd)[self.design.fixed :]

    @property
    def mean(self) -> Array:
        design = self.design
        return self._in_columns_of_x((design.centre + design.scale * design.mean[0, :])[None, 1:])[
            0, :
        ]

    @property
    def sd(self) -> Array:
        design = self.design
        return self._in_columns_of_x((design.scale * design.sd[0, :])[None, 1:])[0, :]

    def lambda3(self, strength: np.ndarray) -> np.ndarray:
        """Return the penalties at which the background is `strength` times the noise."""
        design = self.design
        own = slice(design.fixed, None)
        sd = to_host(design.sd[0, own]).astype(float)
        means = to_host(design.regressor_means[0, own]) * self.problem.uncentred
        squares = np.where(sd > 0, 1 + (means / sd) ** 2, 0)
        if self.problem.favour is not None:
            squares *= self.problem.favour[design.columns[design.fixed - 1 :]]
        return max(squares.sum(), 1.0) / (2 * self.rows * strength)

    def on_callers_scale(self, coef: Array) -> tuple[Array, Array]:
        """Turn coefficients (m, k) into what they add to the intercept, and slopes (m, p)."""
        design = self.design
        slopes = design.backend.zeros(coef.shape[0], design.width - 1)
        slopes[:, design.fixed - 1 :] = coef / design.scale[design.fixed :]
        shifts = (0.0 if self.problem.uncentred else -1.0) * (slopes @ design.centre[1:])
        return shifts, self._in_columns_of_x(slopes)

    def _in_columns_of_x(self, values: Array) -> Array:
        """Spread values (m, W - 1) over all p columns, with 0 for those left out."""
        return spread(values, self.design.columns, self.problem.source.shape[1])
