"""Products with centred columns in the widest precision, a block of X at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._core.arrays import Selection, as_run
from .._core.backend import (
    Array,
    backend_of,
    dtype_kind,
    is_column_major,
    namespace,
    take_band,
    to_host,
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


def entry_columns(X: Any) -> np.ndarray:
    """Return the column of each stored entry of a CSC matrix."""
    return np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fill:
    """What takes the place of the gaps in k columns."""

    means: np.ndarray
    code: float | None
    exempt: np.ndarray
    """(k,): marks the columns in which the code is a value."""

    def take(self, places: Selection) -> Fill:
        return Fill(means=self.means[places], code=self.code, exempt=self.exempt[places])

    def applied(self, values: Array) -> Array:
        """Return a filled copy of `values` (..., k)."""
        backend = backend_of(values)
        gaps = is_gap(values, self.code)
        if self.exempt.any():
            gaps &= backend.xp.isnan(values) | backend.asarray(~self.exempt)
        return backend.xp.where(gaps, backend.asarray(self.means), values)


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
    """As they are stored: dense, or in canonical CSC form."""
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
    """The centred values are ``entries - shift``. The products run on the host."""

    rows: slice
    places: slice
    entries: Any
    shift: np.ndarray

    def times(self, coef: Array) -> Array:
        return sparse_times(self.entries, self.shift, coef)

    def transposed_times(self, vectors: Array) -> Array:
        return sparse_transposed_times(self.entries, self.shift, vectors)


def sparse_times(entries: Any, shift: np.ndarray, coef: Array) -> Array:
    """Return ``coef @ (entries - shift).T``, computed in the precision of the `entries`."""
    on_host = to_host(coef).astype(entries.dtype, copy=False)
    found = np.ascontiguousarray((entries @ on_host.T).T)
    found -= (on_host @ shift)[:, None]
    return backend_of(coef).asarray(found, coef.dtype)


def sparse_transposed_times(entries: Any, shift: np.ndarray, vectors: Array) -> Array:
    """Return ``vectors @ (entries - shift)``, computed in the precision of the `entries`."""
    on_host = to_host(vectors).astype(entries.dtype, copy=False)
    found = np.ascontiguousarray((entries.T @ on_host.T).T)
    found -= on_host.sum(axis=1, keepdims=True) * shift
    return backend_of(vectors).asarray(found, vectors.dtype)


def _tiles(
    blocks: Iterable[Block], centred: Centred, workspace: Workspace
) -> Iterator[_DenseTile | _SparseTile]:
    for block in blocks:
        own = centred.take(block.places)
        if scipy.sparse.issparse(block.values):
            yield _sparse_tile(block, own)
        else:
            yield from _dense_tiles(block, own, workspace)


def _sparse_tile(block: Block, centred: Centred) -> _SparseTile:
    """Measure the entries from what their column holds elsewhere, so that the rest stays empty."""
    X = block.values
    counts = np.diff(X.indptr)
    data = X.data.astype(float)
    elsewhere = np.zeros(len(centred))
    if centred.fill is not None:
        data = centred.fill.take(entry_columns(X)).applied(data)
        elsewhere = centred.fill.applied(elsewhere)
    # A column without a zero may be far from it, and keeps its digits if it is centred first.
    elsewhere = np.where(counts == X.shape[0], centred.centre, elsewhere)
    if elsewhere.any():
        data -= np.repeat(elsewhere, counts)
    return _SparseTile(
        rows=block.rows,
        places=block.places,
        entries=scipy.sparse.csc_array((data, X.indices, X.indptr), shape=X.shape),
        shift=centred.centre - elsewhere,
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
