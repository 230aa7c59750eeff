"""Arrays in memory or memory-mapped, on any device."""

from functools import cached_property

import numpy as np

from .._core.arrays import join
from .._core.backend import (
    Array,
    Backend,
    backend_of,
    is_column_major,
    take_columns,
    take_tile,
)
from .._core.workspace import FOR_PRODUCTS, Workspace, slices
from .base import Source, Sums, has_small_integers, origin_of, worth_shifting
from .grouped import find_groups, scan_groups

_LEAST_WIDTH = 512
_PROBE_ROWS = 24


class LoadableSource(Source):
    """A source that is loaded into a `DenseSource`, unless it says otherwise."""

    def held(self, values: Array) -> Source:
        return DenseSource(values, self.context)

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        values = self.stored_columns(np.arange(self.shape[1]))
        return self.held(values).in_memory(rows)


class DenseSource(LoadableSource):
    """Tiles are converted, and moved to the working device, one at a time."""

    def scan(self, vectors: Array, weights: Array) -> Sums:
        origin = self._origin
        products, squares = scan_block(self.data, origin, vectors, weights, self.workspace)
        return Sums(products=products, squares=squares, origin=origin)

    @cached_property
    def _origin(self) -> Array:
        """A column with several values on each side of zero is near enough to it already."""
        xp = self.backend.xp
        n, p = self.shape
        origin = origin_of(self.backend.asarray(self.data[: min(3, n), :], self.dtype))
        if n < 4 * _PROBE_ROWS or self.backend.cache_bytes is None:
            return origin
        positive = []
        for strip in self.workspace.pieces(p, self.itemsize * _PROBE_ROWS, copies=2, caches=3):
            probe = self.backend.asarray(self.data[:_PROBE_ROWS, strip], self.dtype)
            positive.append(xp.sum(xp.astype(probe > 0, xp.uint8), axis=0, dtype=xp.uint8))
        count = join(positive)
        return xp.where((count > 1) & (count < _PROBE_ROWS - 1), 0.0, origin)

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        if rows is None:
            return self
        index = backend_of(self.data).asarray(rows)
        return self.held(take_tile(self.data, index, slice(None)))

    def dense(self) -> Array:
        return self.backend.asarray(self.data, self.dtype)

    def stored_columns(self, columns: np.ndarray) -> Array:
        return take_columns(self.data, columns)


def scan_block(
    block: Array, origin: Array, vectors: Array, weights: Array, workspace: Workspace
) -> tuple[Array, Array]:
    """Return ``vectors @ (block - origin)`` and ``weights @ (block - origin) ** 2``."""
    with np.errstate():
        # With its default buffer NumPy copies the operands of a broadcast, at twice the cost.
        np.setbufsize(256)
        groups = find_groups(block, vectors, weights, workspace.backend)
        if groups is not None:
            return scan_groups(block, origin, groups, workspace)
        return _scan_tiles(block, origin, vectors, weights, workspace)


def _scan_tiles(
    block: Array, origin: Array, vectors: Array, weights: Array, workspace: Workspace
) -> tuple[Array, Array]:
    """Scan `block` (n, p) with `vectors` (V, n) and `weights` (S, n), a strip at a time."""
    backend = workspace.backend
    xp = backend.xp
    n, p = block.shape
    dtype = xp.float32 if vectors.dtype == xp.float32 else origin.dtype
    height, width = _tile_shape(block, vectors.shape[0], xp.finfo(origin.dtype).bits, workspace)
    bands = slices(n, height)
    vectors = backend.asarray(vectors, dtype)
    weights = backend.asarray(weights, dtype)
    products = backend.zeros(vectors.shape[0], p, dtype=dtype)
    squares = backend.zeros(weights.shape[0], p, dtype=dtype)

    def scan_strip(strip: slice) -> int:
        product, square = _scan_strip(block, origin, strip, bands, vectors, weights, backend)
        products[:, strip] = product
        if square is not None:
            squares[:, strip] = square
        return strip.stop - strip.start

    # Converting integers takes longer than multiplying them.
    each = workspace.on_all_cores if has_small_integers(block) else map
    with workspace.progress.task("Scanning", p) as advance:
        for columns_done in each(scan_strip, slices(p, width)):
            advance(columns_done)
    return products, squares


def _scan_strip(
    block: Array,
    origin: Array,
    strip: slice,
    bands: list[slice],
    vectors: Array,
    weights: Array,
    backend: Backend,
) -> tuple[Array, Array | None]:
    """Sum a strip's products (V, w) and, if there are weights, its squares (S, w) over `bands`."""
    shift = worth_shifting(origin[strip], backend)
    # Small integers and their differences are exact in either precision.
    shifted_in = vectors.dtype if has_small_integers(block) else origin.dtype
    own_origin = backend.asarray(origin[strip], shifted_in)
    products = None
    squares = None
    for rows in bands:
        tile = backend.asarray(block[rows, strip], shifted_in)
        if shift:
            tile = tile - own_origin
        tile = backend.xp.astype(tile, vectors.dtype, copy=False)
        products = _accumulate(products, vectors[:, rows] @ tile)
        if weights.shape[0]:
            # Only a shifted tile is sure to be a copy, which may be overwritten.
            if shift:
                tile *= tile
            else:
                tile = tile * tile
            squares = _accumulate(squares, weights[:, rows] @ tile)
    return products, squares


def _accumulate(total: Array | None, term: Array) -> Array:
    if total is not None:
        term += total
    return term


def _tile_shape(block: Array, vectors: int, bits: int, workspace: Workspace) -> tuple[int, int]:
    n, p = block.shape
    threads = workspace.backend.threads if has_small_integers(block) else 1
    elements = workspace.capacity(bits // 8, copies=3 * threads, caches=FOR_PRODUCTS)
    least_width = 16 if is_column_major(block) else _LEAST_WIDTH
    height = max(1, min(n, elements // min(p, least_width)))
    # A strip's results are as large as that many more rows.
    most_width = workspace.capacity(vectors * bits // 8, copies=4 * threads, caches=None)
    return height, min(elements // height, most_width)
