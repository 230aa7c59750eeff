"""A design whose screened columns are known by their products alone."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import as_single, join, select
from .._core.backend import Array, namespace
from .._core.workspace import WORD
from .._sources.base import Source
from .._sources.columns import Columns, DenseColumns, JoinedColumns, StreamedColumns
from .design import Design
from .holding import hold, hold_like
from .regressors import Regressors


@dataclass(frozen=True, eq=False, kw_only=True)
class Products(Regressors):
    """Fixed terms, followed by k columns that are only multiplied with."""

    fixed: Array
    """(f, n)"""
    columns: Columns
    offsets: Array | None
    """(k,): what is added to the columns, if the model does not centre them."""
    outputs: int

    @property
    def width(self) -> int:
        return self.fixed.shape[0] + self.columns.width

    @property
    def dense(self) -> Array:
        return self.fixed

    @property
    def penalised(self) -> Products:
        """The same without the fixed terms."""
        return replace(self, fixed=self.fixed[:0, :])

    def single_from(self, first: int) -> Regressors:
        count = self.fixed.shape[0] - first
        if not count:
            return self.penalised
        columns = JoinedColumns((DenseColumns(as_single(self.fixed[first:, :])), self.columns))
        offsets = None if self.offsets is None else join([0 * self.fixed[first:, 0], self.offsets])
        return replace(self.penalised, columns=columns, offsets=offsets)

    def times(self, coef: Array) -> Array:
        xp = namespace(coef)
        count = self.fixed.shape[0]
        flat = xp.reshape(coef, (-1, self.width))
        found = self.columns.times(flat[:, count:])
        if count:
            found += flat[:, :count] @ self.fixed
        if self.offsets is not None:
            found += flat[:, count:] @ xp.astype(self.offsets, coef.dtype)[:, None]
        return xp.reshape(found, (*coef.shape[:-1], -1))

    def transposed_times(self, residual: Array) -> Array:
        xp = namespace(residual)
        flat = xp.reshape(residual, (-1, self.fixed.shape[1]))
        found = self.columns.transposed_times(flat)
        if self.offsets is not None:
            found += xp.sum(flat, axis=1, keepdims=True) * xp.astype(self.offsets, flat.dtype)
        if self.fixed.shape[0]:
            found = join([flat @ self.fixed.T, found], axis=1)
        return xp.reshape(found, (*residual.shape[:-1], -1))


@dataclass(frozen=True, eq=False)
class Twice(Regressors):
    """A design's regressors, followed by all but its fixed terms again, for a background."""

    once: Products

    @property
    def outputs(self) -> int:  # type: ignore[override]
        return self.once.outputs

    @property
    def width(self) -> int:
        return self.once.width + self.once.columns.width

    def times(self, coef: Array) -> Array:
        xp = namespace(coef)
        width = self.once.width
        flat = xp.reshape(coef, (-1, self.width))
        summed = flat[:, :width] * 1
        summed[:, self.once.fixed.shape[0] :] += flat[:, width:]
        return xp.reshape(self.once.times(summed), (*coef.shape[:-1], -1))

    def transposed_times(self, residual: Array) -> Array:
        xp = namespace(residual)
        once = xp.reshape(self.once.transposed_times(residual), (-1, self.once.width))
        twice = join([once, once[:, self.once.fixed.shape[0] :]], axis=1)
        return xp.reshape(twice, (*residual.shape[:-1], -1))


@dataclass(frozen=True, kw_only=True)
class ProductDesign(Design):
    """`values` holds the fixed terms only."""

    held: tuple[Columns, ...] = ()
    """The other columns, in the pieces that they were added in."""

    @classmethod
    def of(cls, fixed: Design) -> ProductDesign:
        """Go on from a design of the `fixed` terms."""
        return cls(
            problem=fixed.problem,
            weights=fixed.weights,
            columns=fixed.columns,
            values=fixed.values,
            centre=fixed.centre,
            scale=fixed.scale,
            mean=fixed.mean,
            sd=fixed.sd,
        )

    @cached_property
    def regressors(self) -> Products:  # type: ignore[override]
        return self._products(self.dense_part.regressors.values, self._joined(self.held))

    @property
    def streamed(self) -> Products:
        if not self.held:
            return self.regressors
        return replace(self.regressors, columns=self._streamed(self.fixed))

    @cached_property
    def dense_part(self) -> Design:
        fixed = slice(0, self.fixed)
        return Design(
            problem=self.problem,
            weights=self.weights,
            columns=self.columns[: self.fixed - 1],
            values=self.values,
            centre=self.centre[fixed],
            scale=self.scale[fixed],
            mean=self.mean[:, fixed],
            sd=self.sd[:, fixed],
        )

    @property
    def fits_in_full_precision(self) -> bool:
        return 3 * WORD * self.rows * self.width <= self.workspace.resident

    @cached_property
    def in_full_precision(self) -> Design:
        penalised = slice(self.fixed, None)
        values = self.problem.source.gather(self.columns[self.fixed - 1 :])
        values = (values - self.centre[penalised, None]) / self.scale[penalised, None]
        return replace(
            self.dense_part,
            columns=self.columns,
            values=join([self.values, values]),
            centre=self.centre,
            scale=self.scale,
            mean=self.mean,
            sd=self.sd,
        )

    @property
    def product_cost(self) -> float:
        return self.problem.source.product_cost

    def multiplying(self) -> AbstractContextManager[None]:
        return self.backend.beside_own_threads(self.problem.source.is_sparse)

    def panel(self, places: np.ndarray | slice) -> None:
        return None

    def extended(self, columns: np.ndarray) -> ProductDesign:
        if len(columns) == 0:
            return self
        more, moments = hold(self.problem.source, columns, self.weights, beside=self.width)
        return replace(self._with_moments(columns, moments), held=(*self.held, more))

    def only(self, places: np.ndarray) -> ProductDesign:
        if len(places) == self.width:
            return self
        others = places[self.fixed :] - self.fixed
        held = (self._joined(self.held).only(others),) if len(others) else ()
        return replace(self._only_moments(places), held=held)

    def for_splits_of(self, other: Design) -> Design:
        """They must be the leading ones of this design, as new moments would need a pass over X."""
        return self.part(slice(0, other.splits))

    def regressors_of(self, source: Source, known: Regressors | None) -> Products:
        assert known is None or isinstance(known, Products)
        start = self.fixed if known is None else known.width
        parts = [] if known is None or not known.columns.width else [known.columns]
        if start < self.width:
            parts.append(hold_like(replace(self._streamed(start), source=source)))
        fixed = self.dense_part.regressors_of(source, None).dense if known is None else known.fixed
        return self._products(fixed, self._joined(tuple(parts), source.shape[0]))

    def _streamed(self, start: int) -> StreamedColumns:
        return StreamedColumns(
            source=self.problem.source,
            columns=self.columns[start - 1 :],
            centre=self.centre[start:],
            scale=self.scale[start:],
        )

    def _joined(self, parts: tuple[Columns, ...], rows: int | None = None) -> Columns:
        if not parts:
            empty = self.backend.zeros(0, rows or self.rows, dtype=self.backend.xp.float32)
            return DenseColumns(empty)
        return parts[0] if len(parts) == 1 else JoinedColumns(parts)

    def _products(self, fixed: Array, columns: Columns) -> Products:
        offsets = (self.centre / self.scale)[self.fixed :] if self.problem.uncentred else None
        return Products(fixed=fixed, columns=columns, offsets=offsets, outputs=self.outputs)

    def gathered(self, places: np.ndarray) -> Array:
        xp = self.backend.xp
        values = self.problem.source.gather(self.columns[places - 1])
        if not self.problem.uncentred:
            values = values - select(self.centre, places)[:, None]
        return xp.astype(values / select(self.scale, places)[:, None], xp.float32)

    def products_with(self, vectors: Array, places: np.ndarray) -> Array:
        columns = self._streamed(self.fixed).only(places - self.fixed)
        if self.problem.uncentred:
            columns = replace(columns, centre=0 * columns.centre)
        return columns.transposed_times(vectors)
