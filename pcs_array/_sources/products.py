"""Products with centred columns in the widest precision, a block of X at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Selection, as_run, row_major
from .._core.backend import (
    Array,
    SparseMatrix,
    backend_of,
    dtype_kind,
    is_column_major,
    namespace,
    take_band,
)
from .._core.workspace import WORD, Workspace, slices

# Thin products are bound by memory, so a tile is converted and used while it is in the cache.
_TILE_CACHES = 2
_SHORT_SIDE = 40


def is_gap(values: Array, code: float | None) -> Array:
    """Mark NaN, and the `code` that stands for it."""
    gaps = namespace(values).isnan(values)
    if code is not None:
        # A frame's float32 columns keep their rounding when others widen them.
        for spelling in {code, float(np.float32(code))}:
            gaps |= values == spelling
    return gaps


@dataclass(frozen=True, eq=False, kw_only=True)
class Fill:
    """What takes the place of the gaps in k columns."""

    means: np.ndarray
    code: float | None
    exempt: np.ndarray
    """(k,): marks the columns in which the code is a value."""

    def take(self, places: Selection) -> Fill:
        return Fill(means=self.means[places], code=self.code, exempt=self.exempt[places])

    def applied(self, values: Array, spread: Callable[[Array], Array] = lambda own: own) -> Array:
        """Return a filled copy of `values` (..., k), or of those that `spread` maps columns to."""
        backend = backend_of(values)
        gaps = is_gap(values, self.code)
        if self.exempt.any():
            gaps &= backend.xp.isnan(values) | spread(backend.asarray(~self.exempt))
        return backend.xp.where(gaps, spread(backend.asarray(self.means)), values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Centred:
    """Says which k columns to multiply, and how. It is all on the host, so it can be sent."""

    columns: np.ndarray
    centre: np.ndarray
    fill: Fill | None = None

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, places: Selection) -> Centred:
        fill = self.fill and self.fill.take(places)
        return Centred(columns=self.columns[places], centre=self.centre[places], fill=fill)


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """Some `rows` of the centred columns at some `places`, in memory."""

    rows: slice
    places: slice
    values: Any
    """As they are stored: dense, or a `SparseMatrix`."""
    picks: np.ndarray | None = None
    """Where the columns are among dense `values` that have others too."""


def times(
    blocks: Iterable[Block], centred: Centred, coef: Array, n: int, workspace: Workspace
) -> Array:
    """Return the combinations (m, n) of the columns with coefficients (m, k)."""
    found = workspace.backend.zeros(coef.shape[0], n)
    for tile in _tiles(blocks, centred, workspace):
        found[:, tile.rows] += tile.times(coef[:, tile.places])
    return found


def transposed_times(
    blocks: Iterable[Block], centred: Centred, vectors: Array, workspace: Workspace
) -> Array:
    """Return the products (m, k) of vectors (m, n) with the columns."""
    found = workspace.backend.zeros(vectors.shape[0], len(centred))
    for tile in _tiles(blocks, centred, workspace):
        found[:, tile.places] += tile.transposed_times(vectors[:, tile.rows])
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class _DenseTile:
    rows: slice
    places: slice
    centred: Array

    def times(self, coef: Array) -> Array:
        return coef @ self.centred.T

    def transposed_times(self, vectors: Array) -> Array:
        return vectors @ self.centred


@dataclass(frozen=True, eq=False, kw_only=True)
class _SparseTile:
    """The centred values are ``entries - shift``. The products run where the entries are."""

    rows: slice
    places: slice
    entries: SparseMatrix
    shift: Array

    def times(self, coef: Array) -> Array:
        own = self.entries.backend.asarray(coef)
        found = row_major(self.entries.times(own.T).T)
        found -= (own @ self.shift)[:, None]
        return backend_of(coef).asarray(found, coef.dtype)

    def transposed_times(self, vectors: Array) -> Array:
        own = self.entries.backend.asarray(vectors)
        found = row_major(self.entries.transposed_times(own.T).T)
        found -= namespace(own).sum(own, axis=1, keepdims=True) * self.shift
        return backend_of(vectors).asarray(found, vectors.dtype)


def _tiles(
    blocks: Iterable[Block], centred: Centred, workspace: Workspace
) -> Iterator[_DenseTile | _SparseTile]:
    for block in blocks:
        own = centred.take(block.places)
        if isinstance(block.values, SparseMatrix):
            yield _sparse_tile(block, own)
        else:
            yield from _dense_tiles(block, own, workspace)


def _sparse_tile(block: Block, centred: Centred) -> _SparseTile:
    """Measure the entries from what their column holds elsewhere, so that the rest stays empty."""
    X = block.values
    backend = X.backend
    data = backend.asarray(X.entries, backend.real)
    elsewhere = np.zeros(len(centred))
    if centred.fill is not None:
        data = centred.fill.applied(data, X.per_entry)
        elsewhere = centred.fill.applied(elsewhere)
    # A column without a zero may be far from it, and keeps its digits if it is centred first.
    elsewhere = np.where(X.counts == X.shape[0], centred.centre, elsewhere)
    if elsewhere.any():
        data = data - X.per_entry(backend.asarray(elsewhere))
    return _SparseTile(
        rows=block.rows,
        places=block.places,
        entries=X.with_entries(data),
        shift=backend.asarray(centred.centre - elsewhere),
    )


def _dense_tiles(block: Block, centred: Centred, workspace: Workspace) -> Iterator[_DenseTile]:
    """Centre before multiplying, so that a column far from zero keeps its digits."""
    backend = workspace.backend
    values = block.values
    picks = np.arange(len(centred)) if block.picks is None else block.picks
    height, width = _tile_shape(values, len(centred), workspace)
    # Only a converted tile is sure to be a copy, which may be overwritten.
    is_converted = dtype_kind(values) != dtype_kind(backend.zeros(0))
    bands = slices(values.shape[0], height)
    for strip in slices(len(centred), width):
        own = centred.take(strip)
        centre = backend.asarray(own.centre)
        columns = as_run(picks[strip])
        index = None if isinstance(columns, slice) else backend_of(values).asarray(columns)
        for band in bands:
            raw = values[band, columns] if index is None else take_band(values, band, index)
            tile = backend.asarray(raw, backend.real)
            if own.fill is not None:
                tile = own.fill.applied(tile)
            if is_converted:
                tile -= centre
            else:
                tile = tile - centre
            yield _DenseTile(
                rows=_within(block.rows, band), places=_within(block.places, strip), centred=tile
            )


def _tile_shape(values: Array, k: int, workspace: Workspace) -> tuple[int, int]:
    """Return a height and a width that are long in the direction in which `values` are stored."""
    n = values.shape[0]
    elements = workspace.capacity(WORD, copies=5, caches=_TILE_CACHES)
    long_side = max(1, elements // _SHORT_SIDE)
    if is_column_major(values):
        height = min(n, long_side)
        return height, elements // height
    width = min(k, long_side)
    return elements // width, width


def _within(outer: slice, inner: slice) -> slice:
    return slice(outer.start + inner.start, outer.start + inner.stop)
