"""Arrays in memory or memory-mapped, on any device."""

import numpy as np

from .._core.backend import Array, is_column_major, take_columns
from .._core.workspace import Workspace, in_threads, slices
from .base import Source, Sums, origin_of

# Rows of a row-major tile: few enough for its rows to be long runs of memory.
_TILE_ROWS = 100
# BLAS libraries keep a product of fewer multiplications than this on the calling thread.
_SERIAL_PRODUCT = 900_000
# With more vectors the products dominate, and BLAS's own threads do better than ours.
_FEW_VECTORS = 48
_WORTH_THREADS = 2_000_000
_ELEMENTS_PER_JOB = 2_000_000


class DenseSource(Source):
    """Tiles are converted, and moved to the working device, one at a time."""

    def scan(self, vectors: Array, weights: Array) -> Sums:
        origin = origin_of(self.backend.asarray(self.data[: min(3, self.shape[0]), :], self.dtype))
        return Sums(*scan_block(self.data, origin, vectors, weights, self.workspace), origin)

    def _columns(self, columns: np.ndarray) -> Array:
        return take_columns(self.data, columns)


def scan_block(
    block: Array, origin: Array, vectors: Array, weights: Array, workspace: Workspace
) -> tuple[Array, Array]:
    """Return ``vectors @ (block - origin)`` and ``weights @ (block - origin) ** 2``."""
    backend, dtype = workspace.backend, origin.dtype
    n, p = block.shape
    height, width, threads = _plan(block, vectors.shape[0], backend.xp.finfo(dtype).bits, workspace)
    vectors, weights = backend.asarray(vectors, dtype), backend.asarray(weights, dtype)
    bands = [(rows, vectors[:, rows], weights[:, rows]) for rows in slices(n, height)]
    products = backend.zeros(vectors.shape[0], p, dtype=dtype)
    squares = backend.zeros(weights.shape[0], p, dtype=dtype)
    ready = backend.holds(block) and block.dtype == dtype

    def scan_strips(strips: list[slice]) -> int:
        for strip in strips:
            shift, product, square = origin[strip], 0.0, 0.0
            for rows, band_vectors, band_weights in bands:
                tile = block[rows, strip]
                tile = (tile if ready else backend.asarray(tile, dtype)) - shift
                product += band_vectors @ tile
                if weights.shape[0]:
                    tile *= tile
                    square += band_weights @ tile
            products[:, strip], squares[:, strip] = product, square
        return strips[-1].stop - strips[0].start

    strips = [slice(start, min(start + width, p)) for start in range(0, p, width)]
    jobs = [strips[run] for run in slices(len(strips), _ELEMENTS_PER_JOB // (n * width))]
    with workspace.progress.task("Scanning", p) as advance:
        for columns_done in in_threads(scan_strips, jobs, threads):
            advance(columns_done)
    return products, squares


def _plan(block: Array, vectors: int, bits: int, workspace: Workspace) -> tuple[int, int, int]:
    """Choose the height and width of a tile, and the number of threads."""
    n, p = block.shape
    backend = workspace.backend
    few = vectors <= _FEW_VECTORS
    threads = backend.threads if few and n * p >= _WORTH_THREADS else 1
    elements = workspace.capacity(bits // 8, copies=3 * threads, caches=1 if few else 10)
    if threads > 1:
        elements = min(elements, _SERIAL_PRODUCT // vectors)
    if is_column_major(block):
        height = min(n, elements // 16)
    elif few and backend.threads > 1:
        height = min(n, max(_TILE_ROWS, elements // p))
    else:
        height = min(n, max(elements // 256, elements // p))
    height = max(height, 1)
    # A strip's results are as large as that many more rows.
    width = min(elements // height, workspace.capacity(vectors * bits // 8, 4 * threads, None))
    return height, max(1, width - width % 8 if width > 8 else width), threads
