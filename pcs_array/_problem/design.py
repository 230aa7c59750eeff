"""The gathered columns, shared by all splits of a batch.

Each column is centred and scaled once. A split's own standardisation then only weights the
penalties, by the column's standard deviation in that split, and moves the intercept.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Selection, join, reciprocal, select, take_each
from .._core.backend import Array, backend_of, to_host
from .._core.outputs import by_column, by_output, product
from .._core.workspace import WORD
from .._sources.base import Source, rounding_of
from .problem import Problem

# A variance within this many roundings of the mean square is that of a constant.
_CONSTANT_ROUNDINGS = 1024
# An eigenvalue within this many roundings of the largest belongs to no direction of the data.
_COLLINEAR_ROUNDINGS = 64


class Standardized(NamedTuple):
    """k columns as ``values = (raw - centre) / scale``, and their moments in each of S splits."""

    values: Array
    centre: Array
    scale: Array
    mean: Array
    sd: Array
    """Exactly 0 for a column that is constant in the split."""


def standardize(raw: Array, weights: Array, precision: Any) -> Standardized:
    """Take the moments of columns (k, n) under weights (S, n) that sum to 1, at any magnitude.

    `precision` is the type that the values were stored in.
    """
    backend = backend_of(raw)
    xp = backend.xp
    values = raw - raw[:, :1]
    scale = xp.max(xp.abs(values), axis=1)
    # A constant column is measured by its size, so that its rounding is not magnified.
    scale = xp.where(scale > 2 * rounding_of(raw[:, 0], precision), scale, xp.abs(raw[:, 0]))
    scale = xp.where(scale > 0, scale, 1.0)
    values /= scale[:, None]
    mean = values @ weights.T
    values *= values
    # An outlier drags the mean of the splits that hold it. A centre from the tightest split is
    # close to every split's mean on that split's own scale, so that none loses digits.
    tightest = xp.argmin(values @ weights.T - mean * mean, axis=1, keepdims=True)
    centre = raw[:, 0] + scale * take_each(mean, tightest)[:, 0]
    values = raw - centre[:, None]
    values /= scale[:, None]
    mean, square = weights @ values.T, weights @ (values * values).T
    variance = square - mean * mean
    varies = variance > _CONSTANT_ROUNDINGS * backend.eps * square
    varies &= variance > rounding_of(mean + centre / scale, precision) ** 2
    return Standardized(values, centre, scale, mean, xp.sqrt(xp.where(varies, variance, 0.0)))


def idle_parts(gram: np.ndarray, eps: float) -> np.ndarray:
    """Return the matrices that pick out of coefficients the part that moves no prediction.

    `gram` (S, k, k) holds the columns' products. What is left is least in the columns' own units.
    """
    size = np.sqrt(np.linalg.diagonal(gram).astype(float))
    inverse = reciprocal(size)
    correlation = gram * inverse[:, :, None] * inverse[:, None, :]
    values, vectors = np.linalg.eigh(correlation + np.eye(size.shape[1]) * (size == 0)[:, None, :])
    vectors = vectors * (values < _COLLINEAR_ROUNDINGS * eps * values[:, -1:])[:, None, :]
    return size[:, :, None] * (vectors @ vectors.mT) * inverse[:, None, :]


@dataclass(frozen=True)
class Design:
    """W columns, stored as rows: ones for the intercept, the kept columns, then the rest."""

    problem: Problem
    weights: Array
    """(S, n): each split's training weights, which sum to 1."""
    columns: np.ndarray
    """The position in X of each column after the first."""
    values: Array
    centre: Array
    scale: Array
    mean: Array
    sd: Array

    @classmethod
    def of_fixed_terms(cls, problem: Problem, weights: Array) -> Design:
        """Start a design with the intercept and the kept columns."""
        backend = problem.source.backend
        splits, n = weights.shape
        ones = cls(
            problem, weights, np.empty(0, dtype=np.int64),
            values=backend.zeros(1, n) + 1, centre=backend.zeros(1), scale=backend.zeros(1) + 1,
            mean=backend.zeros(splits, 1) + 1, sd=backend.zeros(splits, 1),
        )  # fmt: skip
        return ones.extended(problem.keep)

    @property
    def width(self) -> int:
        return len(self.columns) + 1

    @property
    def outputs(self) -> int:
        """K, the number of coefficients that each column has."""
        return self.problem.response.outputs

    @property
    def fixed(self) -> int:
        """The number of leading columns that are never penalised."""
        return len(self.problem.keep) + 1

    @cached_property
    def unpenalised(self) -> Array:
        """(S, W): marks the fixed terms that each split fits.

        A kept column that is constant in a split says nothing there, unless it is the only way to
        an intercept.
        """
        backend = backend_of(self.values)
        position = backend.arange(self.width)
        informs = self.sd > 0
        if self.problem.uncentred:
            level = backend.xp.abs(self.mean + self.centre / self.scale)
            informs |= level > _CONSTANT_ROUNDINGS * backend.eps
        kept = informs & (position > 0) & (position < self.fixed)
        return kept | ((position == 0) & self.problem.intercept)

    @cached_property
    def _least_norm(self) -> Array | None:
        """(S, fixed, fixed): see `settled`. None if no split's fixed terms are collinear."""
        if self.fixed < 3:
            return None
        backend, kept = backend_of(self.values), slice(1, self.fixed)
        columns = self.regressors[kept, :]
        centres = self.mean[:, kept] * float(not self.problem.uncentred)
        grams = []
        for split in range(self.weights.shape[0]):
            centred = columns - centres[split, :, None]
            grams.append((centred * self.weights[split, :]) @ centred.T)
        fitted = to_host(self.unpenalised[:, kept])
        gram = to_host(backend.xp.stack(grams)) * fitted[:, :, None] * fitted[:, None, :]
        idle = idle_parts(gram, backend.eps)
        if not idle.any():
            return None
        change = np.zeros((len(gram), self.fixed, self.fixed))
        change[:, kept, kept] = -idle
        if self.problem.intercept:
            change[:, kept, :1] = idle @ to_host(centres)[:, :, None]
        return backend.asarray(np.eye(self.fixed) + change)

    def settled(self, coef: Array, splits: Selection = slice(None)) -> Array:
        """Among equally good coefficients (S, ..., k * K), take the least in standard deviations.

        Kept columns may be collinear, as a factor's dummies are. Which solution a solver finds is
        then an accident, and would decide the prediction for a level that a fold has not seen.
        """
        if self._least_norm is None:
            return coef
        xp, size = backend_of(coef).xp, self.fixed * self.outputs
        fixed = product(by_output(coef[..., :size], self.outputs), select(self._least_norm, splits))
        return xp.concat([by_column(fixed, self.outputs), coef[..., size:]], axis=-1)

    @cached_property
    def units(self) -> Array:
        """(S, W): the factors that turn a standardised column's gradient into a regressor's."""
        return backend_of(self.sd).xp.where(self.sd > 0, self.sd, 1.0)

    @cached_property
    def factors(self) -> Array:
        """(W,): the columns' penalty factors; a plain 1 if all are."""
        if (factors := self.problem.penalty.factors) is None:
            return 1.0
        own = np.r_[np.zeros(self.fixed), factors[self.columns[self.fixed - 1 :]]]
        return backend_of(self.values).asarray(own)

    @cached_property
    def regressors(self) -> Array:
        """What the coefficients multiply."""
        if not self.problem.uncentred:
            return self.values
        return self.values + (self.centre / self.scale)[:, None]

    def extended(self, columns: np.ndarray) -> Design:
        """Gather further columns of X."""
        if len(columns) == 0:
            return self
        source = self.problem.source
        workspace, n = source.workspace, source.shape[0]
        width = self.width + len(columns)
        workspace.require(
            f"Holding {width - 1} columns of {n} rows",
            "use a smaller screen_size or a larger lambda1",
            resident=WORD * n * (self.width + width),
        )
        values = source.backend.zeros(width, n)
        values[: self.width, :] = self.values
        moments, filled = [(self.centre, self.scale, self.mean, self.sd)], self.width
        for gathered in workspace.pieces(len(columns), WORD * n, copies=4, caches=None):
            raw = source.gather(columns[gathered])
            for piece in workspace.pieces(raw.shape[0], WORD * n, copies=8, caches=4):
                block, *block_moments = standardize(raw[piece, :], self.weights, source.dtype)
                values[filled : filled + block.shape[0], :] = block
                filled += block.shape[0]
                moments.append(tuple(block_moments))
        return Design(
            self.problem,
            self.weights,
            np.concatenate([self.columns, columns]),
            values,
            *(join(parts, axis=-1) for parts in zip(*moments, strict=True)),
        )

    def only(self, places: np.ndarray) -> Design:
        """Keep the columns at these sorted places, among which the fixed terms must be."""
        if len(places) == self.width:
            return self
        backend = self.problem.source.backend
        xp, index = backend.xp, backend.asarray(places)
        moments = (
            xp.take(v, index, axis=-1) for v in (self.centre, self.scale, self.mean, self.sd)
        )
        values = xp.take(self.values, index, axis=0)
        return Design(self.problem, self.weights, self.columns[places[1:] - 1], values, *moments)

    def part(self, splits: Selection) -> Design:
        own = {name: select(getattr(self, name), splits) for name in ("weights", "mean", "sd")}
        return replace(self, **own)

    def regressors_of(self, source: Source, start: int) -> Array:
        """Return the regressors from `start` on, for the rows of another source."""
        values = source.gather(self.columns[max(start - 1, 0) :])
        if start == 0:
            values = join([source.backend.zeros(1, source.shape[0]) + 1, values])
        if not self.problem.uncentred:
            values = values - self.centre[start:, None]
        return values / self.scale[start:, None]

    def on_callers_scale(self, coef: Array, shift: Array, unit: Array) -> tuple[Array, Array]:
        """Turn coefficients (..., W) into intercepts and slopes of the caller's columns."""
        source = self.problem.source
        xp, coef = source.backend.xp, coef * unit[..., None]
        # The intercept makes up for the rounding of the slopes to X's precision.
        slopes = xp.astype(coef[..., 1:] / self.scale[1:], source.dtype)
        slopes, intercept = xp.astype(slopes, source.backend.real), coef[..., 0] + shift
        # Without an intercept of its own, a family's baseline takes up what centring leaves.
        if not self.problem.uncentred:
            intercept = intercept - slopes @ self.centre[1:]
        return intercept, slopes
