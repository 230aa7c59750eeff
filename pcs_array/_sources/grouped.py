"""A cheaper scan for cross-validation on a CPU: sum within each fold, then combine the sums.

On the rows of one fold, all splits' vectors are usually combinations of two: the weights, and the
weights times y. A row then costs three multiplications, however many folds there are.
"""

from typing import NamedTuple

import numpy as np

from .._core.backend import Array, Backend, backend_of, is_column_major, take_tile, to_host
from .._core.workspace import Workspace, in_threads, slices
from .base import worth_shifting

# Smaller blocks or groups do not repay the gathering of their rows.
_LEAST_ELEMENTS = 1_000_000
_LEAST_ROWS = 16
_MOST_RANK = 3
_ROUNDING = 1e-14
_TILE_CACHES = 14
_TILE_ROWS = 512
_STRIPS_PER_JOB = 4


class Factors(NamedTuple):
    """V vectors on G groups of m rows. Their sums are ``mixing @ (basis @ rows)``."""

    basis: np.ndarray
    """(G, r, m)"""
    mixing: np.ndarray
    """(V, G * r)"""


class Groups(NamedTuple):
    rows: np.ndarray
    """(G, m). Padding repeats a row, with a basis of zero."""
    products: Factors
    squares: Factors


def find_groups(block: Array, vectors: Array, weights: Array, backend: Backend) -> Groups | None:
    """Group the rows that are in the same splits. Return None if that would save no work."""
    n, p = block.shape
    if backend.cache_bytes is None or weights.shape[0] < 3 or n * p < _LEAST_ELEMENTS:
        return None
    if vectors.shape[0] > _MOST_RANK * weights.shape[0]:
        return None
    vectors, weights = to_host(vectors), to_host(weights)
    patterns = np.ascontiguousarray(np.packbits(weights > 0, axis=0).T)
    _, group, sizes = np.unique(
        patterns.view(f"V{patterns.shape[1]}")[:, 0], return_inverse=True, return_counts=True
    )
    if sizes.max() < _LEAST_ROWS or sizes.max() * len(sizes) > 1.5 * n:
        return None
    place = np.arange(sizes.max())
    first = np.cumsum(sizes) - sizes
    rows = np.argsort(group, kind="stable")[first[:, None] + np.minimum(place, sizes[:, None] - 1)]
    size = weights.max(axis=0)[rows] * (place < sizes[:, None])
    products, squares = (_factor(values[:, rows], size) for values in (vectors, weights))
    return None if products is None or squares is None else Groups(rows, products, squares)


def _factor(vectors: np.ndarray, size: np.ndarray) -> Factors | None:
    """Find a short basis for `vectors` (V, G, m) in each group, by Gram-Schmidt with pivoting."""
    # Taking out each row's weight keeps the digits of rows that have little.
    rest = (vectors / np.where(size > 0, size, np.inf)).swapaxes(0, 1)
    # Each vector's own length sets what counts as rounding in it.
    lengths = np.sqrt(np.vecdot(rest, rest))[:, :, None]
    rest = rest / np.where(lengths > 0, lengths, 1)
    basis, mixing = [], []
    left = np.vecdot(rest, rest)
    for _ in range(_MOST_RANK):
        longest = rest[np.arange(len(rest)), left.argmax(axis=1)][:, None, :]
        direction = longest / np.sqrt(np.maximum(left.max(axis=1), _ROUNDING**2))[:, None, None]
        shares = rest @ direction.mT
        # A long sum rounds badly. A second pass takes up what the first one missed.
        shares += (rest - shares * direction) @ direction.mT
        rest = rest - shares * direction
        basis.append(direction * size[:, None, :])
        mixing.append(shares * lengths)
        if (left := np.vecdot(rest, rest)).max() <= _ROUNDING**2:
            stacked = np.concatenate(mixing, axis=2).swapaxes(0, 1)
            return Factors(np.concatenate(basis, axis=1), stacked.reshape(len(vectors), -1))
    return None


def scan_groups(
    block: Array, origin: Array, groups: Groups, workspace: Workspace
) -> tuple[Array, Array]:
    """Return the same as `scan_block`, for the vectors that `groups` stands for."""
    backend, dtype = workspace.backend, origin.dtype
    xp, p, (count, m) = backend.xp, block.shape[1], groups.rows.shape
    elements = workspace.capacity(xp.finfo(dtype).bits // 8, 2 * backend.threads, _TILE_CACHES)
    height = _TILE_ROWS * (2 if is_column_major(block) else 1)
    bands = [
        (
            backend_of(block).asarray(groups.rows[:, band].ravel()),
            *(backend.asarray(part.basis[:, :, None, band], dtype) for part in groups[1:]),
        )
        for band in slices(m, min(height, elements) // count)
    ]
    mixings = [backend.asarray(part.mixing, dtype) for part in groups[1:]]
    results = [backend.zeros(mixing.shape[0], p, dtype=dtype) for mixing in mixings]

    def scan_strips(strips: list[slice]) -> int:
        for strip in strips:
            width, sums = strip.stop - strip.start, [0.0, 0.0]
            shift = worth_shifting(origin[strip], backend)
            for rows, linear, square in bands:
                tile = backend.asarray(take_tile(block, rows, strip), dtype)
                if shift:
                    tile -= origin[strip]
                tile = xp.reshape(tile, (count, 1, -1, width))
                sums[0] += linear @ tile
                tile *= tile
                sums[1] += square @ tile
            for result, mixing, per_group in zip(results, mixings, sums, strict=True):
                result[:, strip] = mixing @ xp.reshape(per_group, (-1, width))
        return strips[-1].stop - strips[0].start

    strips = slices(p, min(512, elements // bands[-1][0].shape[0]))
    jobs = [strips[run] for run in slices(len(strips), _STRIPS_PER_JOB)]
    with workspace.progress.task("Scanning", p) as advance:
        for columns_done in in_threads(scan_strips, jobs, backend.threads):
            advance(columns_done)
    return results[0], results[1]
