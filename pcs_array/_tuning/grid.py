"""The grid of penalties, in the solvers' units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import reciprocal
from .._core.backend import to_host
from .._inputs.options import TuningOptions
from .._problem.background import Background
from .._solvers.grid.batch import Batch


class _Layout(NamedTuple):
    lambda1: np.ndarray
    """As shares of the smallest at which a plain lasso selects nothing."""
    lambda2: np.ndarray
    growth: tuple[np.ndarray, ...] = np.geomspace(1, 0.01, 5)[1:], np.geomspace(1, 0.1, 11)[1:]
    """How each axis goes on from its end."""


_WIDE = _Layout(np.geomspace(1, 0.01, 50), np.geomspace(10, 0.001, 10))
# With more rows than columns little shrinkage may be best, so the grid reaches further down.
_TALL = _WIDE._replace(lambda1=np.geomspace(1, 0.001, 50))
# Backgrounds multiply the points, and averaging over them makes up for a coarser grid. It is
# coarsest where each point takes iterations.
_WITH_BACKGROUND = _Layout(np.geomspace(1, 0.01, 20), np.geomspace(3, 0.0003, 5))
_ITERATED = _Layout(
    np.geomspace(1, 0.06, 6), np.array([1, 0.03]), (np.array([0.03]), np.array([0.5, 0.25]))
)
# Below this share of an axis's top, rounding outweighs a penalty.
_DEEPEST = 2e-9
_LONGEST_LEAD_IN = 50


def finite(penalty: np.ndarray) -> np.ndarray:
    """Stand in for an infinite penalty with one that leaves only rounding of a coefficient."""
    return np.where(np.isinf(penalty), 1e15, penalty)


@dataclass(frozen=True)
class Grid:
    """Decreasing penalties, with a row for each model. Axis 0 is lambda2, and axis 1 lambda1."""

    lambda1: np.ndarray
    lambda2: np.ndarray
    automatic: tuple[bool, bool]
    """Whether the caller left each axis to us."""
    lambda3: np.ndarray
    """(models,): infinite where there is no background."""
    growth: tuple[np.ndarray, ...] = ()
    lead_in: int = 0
    """How many values of lambda1 admit only the columns with small penalty factors."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.lambda2.shape[1], self.lambda1.shape[1]

    def of(self, model: int, extent: np.ndarray) -> Grid:
        lambda1, lambda2 = self.lambda1[[model], : extent[1]], self.lambda2[[model], : extent[0]]
        return replace(self, lambda1=lambda1, lambda2=lambda2, lambda3=self.lambda3[[model]])

    def at(
        self, models: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return lambda1 and lambda2, with a row for each entry of `models`."""
        return self.lambda1[models][:, columns], finite(self.lambda2[models][:, rows])

    def can_grow(self, axis: int) -> bool:
        values = (self.lambda2, self.lambda1)[axis][0]
        return self.automatic[axis] and values[-1] > _DEEPEST * values[0]

    def grown(self, axis: int) -> Grid:
        if axis == 0:
            return replace(self, lambda2=np.c_[self.lambda2, self.lambda2[:, -1:] * self.growth[0]])
        return replace(self, lambda1=np.c_[self.lambda1, self.lambda1[:, -1:] * self.growth[1]])


def background_penalties(
    background: Background, train: np.ndarray, options: TuningOptions
) -> np.ndarray:
    """Return the values of lambda3 for the model whose rows are `train` (1, n)."""
    if options.lambda3 is not None:
        return options.lambda3
    problem = background.problem
    # What a background leaves must stand clear of rounding.
    strengths = [
        tau for tau in problem.response.strengths if tau * problem.source.backend.eps < 1e-4
    ]
    return problem.response.magnitude(train) * background.lambda3(np.array(strengths))


def make_grid(batch: Batch, train: np.ndarray, lambda3: np.ndarray, options: TuningOptions) -> Grid:
    """Lay out the grids of the models whose rows are `train`, the first splits of `batch`."""
    problem, models = batch.screens.design.problem, len(train)
    layout = _TALL if np.count_nonzero(train[0]) > problem.source.shape[1] else _WIDE
    size = problem.response.magnitude(train)
    if batch.backgrounds is not None:
        direct = batch.null.loss.quadratic and problem.penalty.plain
        layout = _WITH_BACKGROUND if direct else _ITERATED
        # The ridge penalty is relative to what the background leaves of the columns.
        size = size * batch.backgrounds.shared.shrinkage(lambda3 / size)
    if options.lambda1 is None:
        largest = to_host(batch.screens.lambda_max)[:models].astype(float)
        # The margin keeps rounding from letting a column in at the top of the grid.
        top = np.where(largest > 0, largest * (1 + 1e-6), 1.0)
        lambda1 = _lambda1_from(top, _usual_top(batch, top), layout.lambda1)
    else:
        lambda1 = options.lambda1 / problem.response.scaling(np.arange(models))[1, :, None]
    if options.lambda2 is None:
        lambda2 = size[:, None] * layout.lambda2
    else:
        lambda2 = np.tile(options.lambda2, (models, 1))
    return Grid(
        lambda1=lambda1,
        lambda2=lambda2,
        automatic=(options.lambda2 is None, options.lambda1 is None),
        lambda3=lambda3,
        growth=layout.growth,
        lead_in=lambda1.shape[1] - len(layout.lambda1) if options.lambda1 is None else 0,
    )


def _usual_top(batch: Batch, top: np.ndarray) -> np.ndarray:
    """Return where each grid would start, had all columns the factor of the last to enter."""
    screens, models = batch.screens, len(top)
    problem = screens.design.problem
    if (factors := problem.penalty.factors) is None or not len(candidates := problem.candidates()):
        return top
    screened = to_host(screens.screened[:models, 1:])
    factor = np.where(screened, factors[screens.design.columns], 0).max(axis=1, initial=0)
    if batch.soft:
        factor = np.maximum(factor, np.median(factors[candidates]))
    correlation = np.abs(to_host(screens.correlation[:models, :])[:, candidates]).max(axis=1)
    gradient = correlation * to_host(screens.spread[:models])
    usual = gradient * reciprocal(factor) / problem.penalty.l1_ratio
    return np.where(usual > 0, np.minimum(usual, top), top)


def _lambda1_from(top: np.ndarray, usual_top: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Lay `shares` out from the usual top, after a lead-in for the columns with small factors.

    Those enter so early that a grid of the usual length would end before any other could.
    """
    steps = min(round(np.log((usual_top / top).min()) / np.log(shares[1])), _LONGEST_LEAD_IN)
    if steps == 0:
        return top[:, None] * shares
    lead_in = np.geomspace(top, usual_top, steps, endpoint=False, axis=1)
    return np.c_[lead_in, usual_top[:, None] * shares]
