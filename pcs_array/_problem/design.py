"""The gathered columns, shared by all splits of a batch.

Each column is centred and scaled once. A split's own standardisation then only weights the
penalties, by the column's standard deviation in that split, and moves the intercept.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._core.arrays import (
    ENDLESS,
    Selection,
    as_single,
    join,
    map_floats,
    reciprocal,
    select,
    take_rows,
)
from .._core.backend import Array, Backend, clip
from .._core.workspace import WORD, Workspace
from .._sources.base import Source, rounding_of
from .box import Box
from .collinear import least_norm_maps
from .panels import Panel
from .problem import Problem
from .regressors import Matrix, Regressors
from .standardize import CONSTANT_ROUNDINGS, Standardized, standard_deviations, standardized_pieces


@dataclass(frozen=True, kw_only=True)
class Design:
    """W columns: ones for the intercept, the kept columns, then the rest."""

    problem: Problem
    weights: Array
    """(S, n): each split's training weights, which sum to 1."""
    columns: np.ndarray
    """(W - 1,): the position in X of each column after the first."""
    values: Array
    """(W, n): ``(raw - centre) / scale``."""
    centre: Array
    scale: Array
    mean: Array
    """(S, W): that of the values."""
    sd: Array
    """(S, W): that of the values. It is 0 where a column is constant in a split."""

    @classmethod
    def of_fixed_terms(cls, problem: Problem, weights: Array) -> Design:
        """Start a design with the intercept and the kept columns."""
        backend = problem.source.backend
        splits, n = weights.shape
        ones = cls(
            problem=problem,
            weights=weights,
            columns=np.empty(0, dtype=np.int64),
            values=backend.zeros(1, n) + 1,
            centre=backend.zeros(1),
            scale=backend.zeros(1) + 1,
            mean=backend.zeros(splits, 1) + 1,
            sd=backend.zeros(splits, 1),
        )
        return ones.extended(problem.keep)

    @property
    def workspace(self) -> Workspace:
        return self.problem.source.workspace

    @property
    def backend(self) -> Backend:
        return self.problem.source.backend

    @property
    def splits(self) -> int:
        return self.weights.shape[0]

    @property
    def rows(self) -> int:
        return self.weights.shape[1]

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
    def regressors(self) -> Matrix:
        """What the coefficients multiply."""
        if not self.problem.uncentred:
            return Matrix(self.values, self.outputs)
        return Matrix(self.values + (self.centre / self.scale)[:, None], self.outputs)

    @property
    def regressor_means(self) -> Array:
        """(S, W): the means of the regressors."""
        return self.mean + self.centre / self.scale if self.problem.uncentred else self.mean

    @cached_property
    def unpenalised(self) -> Array:
        """(S, W): marks the fixed terms that each split fits.

        A kept column that is constant in a split says nothing there, unless it is the only way to
        an intercept.
        """
        backend = self.backend
        position = backend.arange(self.width)
        informs = self.sd > 0
        if self.problem.uncentred:
            informs |= backend.xp.abs(self.regressor_means) > CONSTANT_ROUNDINGS * backend.eps
        fitted = informs & (position < self.fixed)
        fitted[:, 0] = self.problem.intercept
        return fitted

    @cached_property
    def units(self) -> Array:
        """(S, W): the factors that turn a standardised column's gradient into a regressor's."""
        return self.backend.xp.where(self.sd > 0, self.sd, 1.0)

    @cached_property
    def factors(self) -> Array:
        """(W,): the columns' penalty factors; a plain 1 if all are."""
        if (factors := self.problem.penalty.factors) is None:
            return 1.0
        penalised = self.columns[self.fixed - 1 :]
        return self.backend.asarray(np.r_[np.zeros(self.fixed), factors[penalised]])

    @cached_property
    def box(self) -> Box | None:
        """(W,): the bounds of the coefficients, if there are any. The intercept has none."""
        if (box := self.problem.box_of(self.columns)) is None:
            return None
        per_slope = self.scale[1:] / self.problem.response.unit
        free = self.backend.zeros(1) + ENDLESS
        return map_floats(box, lambda side: join([free, clip(side * per_slope, max=ENDLESS)]))

    @cached_property
    def is_bounded(self) -> np.ndarray:
        """(W,), on the host."""
        if (bounds := self.problem.penalty.bounds) is None:
            return np.zeros(self.width, bool)
        return np.r_[False, np.isfinite([own[self.columns] for own in bounds]).any(axis=0)]

    def extended(self, columns: np.ndarray) -> Design:
        """Gather further columns of X."""
        if len(columns) == 0:
            return self
        width = self.width + len(columns)
        self.workspace.require(
            f"Holding {width - 1} columns of {self.rows} rows",
            "use a smaller screen_size or a larger lambda1",
            resident=WORD * self.rows * (self.width + width),
        )
        values = self.backend.zeros(width, self.rows)
        values[: self.width, :] = self.values
        filled = self.width
        moments = []
        for piece in standardized_pieces(self.problem.source, columns, self.weights):
            count = piece.values.shape[0]
            values[filled : filled + count, :] = piece.values
            filled += count
            moments.append(piece._replace(values=None))
        return replace(self._with_moments(columns, moments), values=values)

    def _with_moments(self, columns: np.ndarray, moments: list[Standardized]) -> Self:
        parts: list[Design | Standardized] = [self, *moments]
        return replace(
            self,
            columns=np.concatenate([self.columns, columns]),
            centre=join([part.centre for part in parts]),
            scale=join([part.scale for part in parts]),
            mean=join([part.mean for part in parts], axis=1),
            sd=join([part.sd for part in parts], axis=1),
        )

    def only(self, places: np.ndarray) -> Design:
        """Keep the columns at these sorted places, among which the fixed terms must be."""
        if len(places) == self.width:
            return self
        return replace(self._only_moments(places), values=select(self.values, places))

    def _only_moments(self, places: np.ndarray) -> Self:
        xp = self.backend.xp
        index = self.backend.asarray(places)
        return replace(
            self,
            columns=self.columns[places[1:] - 1],
            centre=xp.take(self.centre, index),
            scale=xp.take(self.scale, index),
            mean=xp.take(self.mean, index, axis=1),
            sd=xp.take(self.sd, index, axis=1),
        )

    def coefficients_of(self, places: np.ndarray) -> np.ndarray:
        """Return where the columns at these places (..., k) have their coefficients."""
        each = places[..., None] * self.outputs + np.arange(self.outputs)
        return each.reshape(*places.shape[:-1], -1)

    def places_of(self, columns: np.ndarray) -> np.ndarray:
        """Return where the design has these columns of X."""
        order = np.argsort(self.columns)
        return 1 + order[np.searchsorted(self.columns, columns, sorter=order)]

    def panel(self, places: np.ndarray | slice) -> Panel | None:
        """Return the columns at these places, if the design holds them in full precision."""
        return Panel(
            stored=select(self.values, places).T,
            mean=select(self.mean.T, places).T,
            inverse_sd=reciprocal(select(self.sd.T, places).T),
        )

    def gathered(self, places: np.ndarray) -> Array:
        """Return the regressors (k, n) at a few `places` after the fixed terms, in float32."""
        return as_single(take_rows(self.regressors.values, self.backend.asarray(places)))

    def products_with(self, vectors: Array, places: np.ndarray) -> Array:
        """Multiply `vectors` (m, n) by the regressors at such `places`, in full precision."""
        return vectors @ select(self.regressors.values, places).T

    @property
    def dense_part(self) -> Design:
        """The leading columns that are held in full precision."""
        return self

    @property
    def fits_in_full_precision(self) -> bool:
        """Whether there is room for `in_full_precision`."""
        return True

    @property
    def in_full_precision(self) -> Design:
        """The same columns as one array, which Newton's method needs."""
        return self

    @property
    def streamed(self) -> Regressors:
        """The regressors in full precision, read from X for each product if they are not held."""
        return self.regressors

    @property
    def product_cost(self) -> float:
        """The cost of a product, as a share of that with a dense array of this shape."""
        return 1.0

    def multiplying(self) -> AbstractContextManager[None]:
        """Set the library up for many products."""
        return nullcontext()

    def part(self, splits: Selection) -> Design:
        return replace(
            self,
            weights=select(self.weights, splits),
            mean=select(self.mean, splits),
            sd=select(self.sd, splits),
        )

    def for_splits_of(self, other: Design) -> Design:
        """Give the same values to the splits of another design."""
        mean = other.weights @ self.values.T
        square = other.weights @ (self.values * self.values).T
        rounding = rounding_of(mean + self.centre / self.scale, self.problem.source.dtype)
        sd = standard_deviations(mean, square, rounding)
        mean[:, 0] = 1.0
        return replace(self, problem=other.problem, weights=other.weights, mean=mean, sd=sd)

    def regressors_of(self, source: Source, known: Regressors | None) -> Regressors:
        """Return the regressors for the rows of another source. The first may be `known`."""
        self.workspace.require(
            f"A validation set of {source.shape[0]} rows",
            "use fewer validation rows",
            resident=3 * WORD * self.width * source.shape[0],
        )
        start = 0 if known is None else known.width
        values = source.gather(self.columns[max(start - 1, 0) :])
        if start == 0:
            values = join([source.backend.zeros(1, source.shape[0]) + 1, values])
        if not self.problem.uncentred:
            values = values - self.centre[start:, None]
        values = values / self.scale[start:, None]
        return Matrix(values if known is None else join([known.dense, values]), self.outputs)

    def settled(self, coef: Array, splits: Selection = slice(None)) -> Array:
        """Among equally good coefficients (S, m, k * K), take those whose fixed part is least."""
        if self._least_norm_maps is None:
            return coef
        size = self.fixed * self.outputs
        fixed = self.regressors.mixed(coef[..., :size], select(self._least_norm_maps, splits))
        return join([fixed, coef[..., size:]], axis=-1)

    @cached_property
    def _least_norm_maps(self) -> Array | None:
        if len(self.problem.keep) < 2:
            return None
        kept = slice(1, self.fixed)
        return least_norm_maps(
            self.regressors.dense[kept, :],
            weights=self.weights,
            centres=self.mean[:, kept] * float(not self.problem.uncentred),
            # Moving weight between columns could break their bounds.
            fitted=self.unpenalised[:, kept] & self.backend.asarray(~self.is_bounded[kept]),
            intercept=self.problem.intercept,
        )

    def on_callers_scale(self, coef: Array) -> tuple[Array, Array]:
        """Turn coefficients (..., W) in y's units into intercepts, and slopes of X's columns."""
        xp = self.backend.xp
        # The intercept makes up for the rounding of the slopes to X's precision.
        slopes = self.problem.as_slopes(coef[..., 1:] / self.scale[1:], self.columns)
        if self.problem.uncentred:
            return coef[..., 0], slopes
        # Without an intercept of its own, a family's baseline takes up what centring leaves.
        return coef[..., 0] - xp.astype(slopes, self.backend.real) @ self.centre[1:], slopes
