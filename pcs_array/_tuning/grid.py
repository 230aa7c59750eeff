"""The grid of penalties, in the solvers' units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._core.arrays import ALMOST_INFINITE, reciprocal
from .._core.backend import Array, to_host
from .._inputs.options import TuningOptions
from .._problem.background import Background
from .._problem.problem import Problem
from .._problem.product_background import ProductBackground
from .._problem.splits import Splits
from .._screening.statistics import contrast_of
from .._solvers.grid.batch import Batch

RIDGE_VALUES = 10
"""The most values that lambda2 starts with."""


class Axis(IntEnum):
    """The axes of a table of losses."""

    LAMBDA2 = 0
    LAMBDA1 = 1

    @property
    def other(self) -> Axis:
        return Axis(1 - self)


class Layout(NamedTuple):
    """How many values the automatic grids have, and how far down they reach at first."""

    lambda1: np.ndarray
    """As shares of the smallest at which a plain lasso selects nothing."""
    lambda2: np.ndarray

    @classmethod
    def of(cls, problem: Problem, rows: int, options: TuningOptions) -> Layout:
        # Backgrounds multiply the points, and averaging over them makes up for a coarser grid.
        if options.has_background:
            return cls(lambda1=np.geomspace(1, 0.01, 20), lambda2=np.geomspace(3, 0.0003, 5))
        # With more rows than columns little shrinkage may be best.
        depth = 0.001 if rows > problem.source.shape[1] else 0.01
        return cls(
            lambda1=np.geomspace(1, depth, 50), lambda2=np.geomspace(10, 0.001, RIDGE_VALUES)
        )


# How lambda2 and lambda1 go on, as shares of their ends.
_GROWTH = np.geomspace(1, 0.01, 5)[1:], np.geomspace(1, 0.1, 11)[1:]
# Below this share of an axis's top, rounding outweighs a penalty.
_DEEPEST = 2e-9
# The reported correlations may be in float32.
_REPORTED_ROUNDING = 1.0001


class Points(NamedTuple):
    """A rectangle of the grid: places of lambda2, and increasing places of lambda1."""

    rows: np.ndarray
    columns: np.ndarray
    backgrounds: tuple[int, ...]
    """The places of those that a search asks for them with."""


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Decreasing penalties for each own split."""

    lambda1: np.ndarray
    """(M, L)"""
    lambda2: np.ndarray
    """(M, J)"""
    lambda3: np.ndarray
    """(M,): infinite where there is no background."""
    automatic: tuple[bool, bool]
    """Whether the caller left each axis to us."""
    noise_level: np.ndarray
    """(M,): the lambda1 that unrelated columns' gradients just stay below, at the null model."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.lambda2.shape[1], self.lambda1.shape[1]

    def of(self, split: int, extent: np.ndarray) -> Grid:
        """Return one split's grid, as far as it has grown."""
        return replace(
            self,
            lambda1=self.lambda1[[split], : extent[1]],
            lambda2=self.lambda2[[split], : extent[0]],
            lambda3=self.lambda3[[split]],
            noise_level=self.noise_level[[split]],
        )

    def with_tops_of(self, batch: Batch, owners: tuple[int, ...]) -> Grid:
        """Scale some own splits' lambda1 to the null models of a batch that is screened later."""
        lambda1 = self.lambda1.copy()
        noise_level = self.noise_level.copy()
        own = list(owners)
        noise_level[own] = _noise_levels(batch, len(own))
        if self.automatic[Axis.LAMBDA1]:
            lambda1[own] *= _tops(batch, len(own))[:, None] / lambda1[own, :1]
        return replace(self, lambda1=lambda1, noise_level=noise_level)

    def axis(self, axis: Axis) -> np.ndarray:
        """Return the first split's penalties along an axis of the tables."""
        return (self.lambda2, self.lambda1)[axis][0]

    def can_grow(self, axis: Axis) -> bool:
        values = self.axis(axis)
        return self.automatic[axis] and values[-1] > _DEEPEST * values[0]

    def grown(self, axis: Axis) -> Grid:
        if axis == Axis.LAMBDA2:
            more = self.lambda2[:, -1:] * _GROWTH[axis]
            return replace(self, lambda2=np.c_[self.lambda2, more])
        more = self.lambda1[:, -1:] * _GROWTH[axis]
        return replace(self, lambda1=np.c_[self.lambda1, more])


def finite(penalty: np.ndarray) -> np.ndarray:
    """Stand in for an infinite penalty with one that leaves only rounding of a coefficient."""
    return np.where(np.isinf(penalty), ALMOST_INFINITE, penalty)


def count_backgrounds(problem: Problem, options: TuningOptions) -> int:
    if not options.has_background:
        return 1
    return len(_strengths(problem) if options.lambda3 is None else options.lambda3)


def background_penalties(
    background: Background | ProductBackground, train: np.ndarray, options: TuningOptions
) -> np.ndarray:
    """Return the values of lambda3 for the model whose rows are `train` (1, n)."""
    if options.lambda3 is not None:
        return options.lambda3
    problem = background.problem
    return problem.response.magnitude(train) * background.lambda3(_strengths(problem))


def _strengths(problem: Problem) -> np.ndarray:
    strengths = np.array(problem.response.strengths, dtype=float)
    # What a background leaves must stand clear of rounding.
    return strengths[strengths * problem.source.backend.eps < 1e-4]


def make_grid(
    batch: Batch,
    problem: Problem,
    splits: Splits,
    background: Background | ProductBackground | None,
    options: TuningOptions,
) -> Grid:
    """Lay out the grids of the models' own `splits`, from a `batch` that has one for each model.

    If it lacks those with other backgrounds, they get the same lambda1 for now.
    """
    own = splits.part(slice(0, splits.owners))
    count = batch.screens.correlation.shape[0]
    layout = Layout.of(problem, int(np.count_nonzero(own.train[0])), options)
    per_gradient = _lambda1_per_gradient(batch, count)
    if options.lambda1 is None:
        lambda1 = _automatic_lambda1(batch, per_gradient, layout.lambda1)
        lambda1 = np.repeat(lambda1, len(own) // count, axis=0)
    else:
        lambda1 = options.lambda1 / problem.response.units(own.owner)[:, None]
    if options.lambda2 is None:
        size = magnitude = problem.response.magnitude(own.train)
        if background is not None:
            # A background of strength tau leaves 1 / (1 + tau) of an independent column.
            size = magnitude / (1 + magnitude * background.lambda3(np.ones(1)) / own.lambda3)
        lambda2 = size[:, None] * layout.lambda2
    else:
        lambda2 = np.tile(options.lambda2, (len(own), 1))
    return Grid(
        lambda1=lambda1,
        lambda2=lambda2,
        lambda3=own.lambda3,
        automatic=(options.lambda2 is None, options.lambda1 is None),
        noise_level=np.repeat(_noise_levels(batch, count), len(own) // count),
    )


def idle_grid(splits: Splits) -> Grid:
    """Give each of the models' own `splits` one point, where the penalties apply to no column."""
    ones = np.ones((splits.owners, 1))
    return Grid(
        lambda1=ones,
        lambda2=ones,
        lambda3=splits.lambda3[: splits.owners],
        automatic=(True, True),
        noise_level=ones[:, 0],
    )


def _noise_levels(batch: Batch, count: int) -> np.ndarray:
    """Return those of the first splits."""
    xp = batch.design.backend.xp
    # The correlations of the constant and the kept columns are zero up to rounding.
    competing = to_host(
        xp.count_nonzero(xp.abs(batch.screens.correlation[:count, :]) > 1e-5, axis=1)
    )
    largest = np.sqrt(2 * np.log(competing + 1) / batch.backgrounds.train[:count].sum(axis=1))
    return largest * _lambda1_per_gradient(batch, count) * to_host(batch.screens.spread[:count])


def _tops(batch: Batch, count: int) -> np.ndarray:
    """Return where lambda1 starts in the first splits."""
    largest = to_host(batch.screens.lambda_max)[:count].astype(float)
    # The margin keeps rounding from letting a column in at the top of the grid.
    return np.where(largest > 0, largest * (1 + 1e-6), 1.0)


def top_without_background(
    batch: Batch, split: int, correlation: Array, background: Background | ProductBackground
) -> float:
    """Return a lambda1 that selects nothing there, given each column's `correlation` with y."""
    problem = batch.design.problem
    residual = to_host(batch.plain_null.residual[split, :]).reshape(-1, batch.design.rows)
    contrast = contrast_of(residual, to_host(batch.design.weights[split : split + 1, :]))
    gradient = np.abs(to_host(correlation)) * contrast.spread.max()
    if problem.uncentred:
        means = to_host(background.mean) * reciprocal(to_host(background.sd))
        gradient += np.abs(means) * np.abs(contrast.mean).max()
    favour = 1 if problem.favour is None else problem.favour
    return _REPORTED_ROUNDING * float(np.max(gradient * favour)) / problem.penalty.l1_ratio


def _automatic_lambda1(batch: Batch, per_gradient: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Lay `shares` out from the usual top, after a lead-in for the columns with small factors.

    Those enter so early that a grid of the usual length would end before any other could.
    """
    top = _tops(batch, len(per_gradient))
    usual_top = _usual_top(batch, top, per_gradient)
    steps = min(round(np.log((usual_top / top).min()) / np.log(shares[1])), len(shares))
    if steps == 0:
        return top[:, None] * shares
    lead_in = np.geomspace(top, usual_top, steps, endpoint=False, axis=1)
    return np.c_[lead_in, usual_top[:, None] * shares]


def _lambda1_per_gradient(batch: Batch, count: int) -> np.ndarray:
    """Return the lambda1 that balances a gradient of 1, under the factor of the last to enter."""
    problem = batch.design.problem
    factors = problem.penalty.factors
    last = np.ones(count)
    if factors is not None and len(candidates := problem.candidates()):
        screened = to_host(batch.screens.screened[:count, 1:])
        last = np.where(screened, factors[batch.design.columns], 0).max(axis=1, initial=0)
        if batch.soft:
            last = np.maximum(last, np.median(factors[candidates]))
    return reciprocal(last) / problem.penalty.l1_ratio


def _usual_top(batch: Batch, top: np.ndarray, per_gradient: np.ndarray) -> np.ndarray:
    """Return where each grid would start, had all columns that factor."""
    problem = batch.design.problem
    if problem.penalty.factors is None:
        return top
    correlation = np.abs(to_host(batch.screens.correlation)[:, problem.candidates()])
    gradient = correlation.max(axis=1, initial=0) * to_host(batch.screens.spread[: len(top)])
    usual = gradient * per_gradient
    return np.where(usual > 0, np.minimum(usual, top), top)
