"""A cheaper scan for cross-validation on a CPU: sum within each fold, then combine the sums.

On the rows of one fold, all splits' vectors are usually combinations of two: the weights, and the
weights times y. A row then costs three multiplications, however many folds there are.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.backend import Array, Backend, backend_of, is_column_major, take_tile, to_host
from .._core.workspace import FOR_PRODUCTS, Workspace, in_threads, slices
from .base import worth_shifting
from .row_groups import rows_by_pattern

# Smaller blocks or groups do not repay the gathering of their rows.
_LEAST_ELEMENTS = 1_000_000
_LEAST_ROWS = 16
_MOST_RANK = 3
_ROUNDING = 1e-14
_TILE_ROWS = 512
_TILE_COLUMNS = 512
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


class _Band(NamedTuple):
    """The same h places of every group, on the devices where they are used."""

    rows: Array
    """(G * h,)"""
    product_basis: Array
    """(G, r, 1, h)"""
    square_basis: Array
    """(G, r, 1, h), with an r of its own."""


def find_groups(block: Array, vectors: Array, weights: Array, backend: Backend) -> Groups | None:
    """Group the rows that are in the same splits. Return None if that would save no work."""
    n, p = block.shape
    if backend.cache_bytes is None or weights.shape[0] < 3 or n * p < _LEAST_ELEMENTS:
        return None
    if vectors.shape[0] > _MOST_RANK * weights.shape[0]:
        return None
    vectors = to_host(vectors)
    weights = to_host(weights)
    grouping = _group_rows(weights)
    if grouping is None:
        return None
    rows, is_member = grouping
    row_weights = weights.max(axis=0)[rows] * is_member
    products = _factor(vectors[:, rows], row_weights)
    squares = _factor(weights[:, rows], row_weights)
    if products is None or squares is None:
        return None
    return Groups(rows=rows, products=products, squares=squares)


def _group_rows(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the rows (G, m) that share the zeros of `weights` (S, n), and which are no padding.

    Return None if the groups are too small, or too uneven.
    """
    groups = rows_by_pattern(weights)
    sizes = np.array([len(own) for own in groups])
    if sizes.max() < _LEAST_ROWS or sizes.max() * len(sizes) > 1.5 * weights.shape[1]:
        return None
    place = np.arange(sizes.max())
    rows = np.array([own[np.minimum(place, len(own) - 1)] for own in groups])
    return rows, place < sizes[:, None]


def _factor(vectors: np.ndarray, row_weights: np.ndarray) -> Factors | None:
    """Find a short basis for `vectors` (V, G, m) in each group, by Gram-Schmidt with pivoting."""
    # Taking out each row's weight keeps the digits of rows that have little.
    rest = (vectors / np.where(row_weights > 0, row_weights, np.inf)).swapaxes(0, 1)
    # Each vector's own length sets what counts as rounding in it.
    lengths = np.sqrt(np.vecdot(rest, rest))[:, :, None]
    rest = rest / np.where(lengths > 0, lengths, 1)
    basis = []
    mixing = []
    left = np.vecdot(rest, rest)
    for _ in range(_MOST_RANK):
        direction = _pivot(rest, left)
        shares = rest @ direction.mT
        # A long sum rounds badly. A second pass takes up what the first one missed.
        shares += (rest - shares * direction) @ direction.mT
        rest = rest - shares * direction
        basis.append(direction * row_weights[:, None, :])
        mixing.append(shares * lengths)
        left = np.vecdot(rest, rest)
        if left.max() <= _ROUNDING**2:
            stacked = np.concatenate(mixing, axis=2).swapaxes(0, 1)
            return Factors(
                basis=np.concatenate(basis, axis=1), mixing=stacked.reshape(len(vectors), -1)
            )
    return None


def _pivot(vectors: np.ndarray, squared_lengths: np.ndarray) -> np.ndarray:
    """Return the direction (G, 1, m) of the longest of each group's `vectors` (G, V, m)."""
    longest = vectors[np.arange(len(vectors)), squared_lengths.argmax(axis=1)]
    length = np.sqrt(np.maximum(squared_lengths.max(axis=1), _ROUNDING**2))
    return longest[:, None, :] / length[:, None, None]


def scan_groups(
    block: Array, origin: Array, groups: Groups, workspace: Workspace
) -> tuple[Array, Array]:
    """Return the same as `scan_block`, for the vectors that `groups` stands for."""
    backend = workspace.backend
    dtype = origin.dtype
    p = block.shape[1]
    itemsize = backend.xp.finfo(dtype).bits // 8
    elements = workspace.capacity(itemsize, copies=2 * backend.threads, caches=FOR_PRODUCTS)
    bands = _bands(block, groups, elements, backend, dtype)
    product_mixing = backend.asarray(groups.products.mixing, dtype)
    square_mixing = backend.asarray(groups.squares.mixing, dtype)
    products = backend.zeros(product_mixing.shape[0], p, dtype=dtype)
    squares = backend.zeros(square_mixing.shape[0], p, dtype=dtype)

    def scan_strips(strips: list[slice]) -> int:
        for strip in strips:
            group_products, group_squares = _sum_in_groups(block, origin, strip, bands, backend)
            products[:, strip] = product_mixing @ group_products
            squares[:, strip] = square_mixing @ group_squares
            # The next strip's sums may need the room.
            del group_products, group_squares
        return strips[-1].stop - strips[0].start

    strips = slices(p, min(_TILE_COLUMNS, elements // bands[-1].rows.shape[0]))
    jobs = [strips[run] for run in slices(len(strips), _STRIPS_PER_JOB)]
    with workspace.progress.task("Scanning", p) as advance:
        for columns_done in in_threads(scan_strips, jobs, backend.threads):
            advance(columns_done)
    return products, squares


def _bands(
    block: Array, groups: Groups, elements: int, backend: Backend, dtype: Any
) -> list[_Band]:
    """Cut all groups alike, into bands that are as high as a tile of at most `elements`."""
    count, m = groups.rows.shape
    height = _TILE_ROWS * (2 if is_column_major(block) else 1)
    return [
        _Band(
            rows=backend_of(block).asarray(groups.rows[:, places].ravel()),
            product_basis=backend.asarray(groups.products.basis[:, :, None, places], dtype),
            square_basis=backend.asarray(groups.squares.basis[:, :, None, places], dtype),
        )
        for places in slices(m, min(height, elements) // count)
    ]


def _sum_in_groups(
    block: Array, origin: Array, strip: slice, bands: list[_Band], backend: Backend
) -> tuple[Array, Array]:
    """Multiply a strip, and its squares, by each group's basis. Both results are (G * r, w)."""
    xp = backend.xp
    count = bands[0].product_basis.shape[0]
    width = strip.stop - strip.start
    shift = worth_shifting(origin[strip], backend)
    products = 0.0
    squares = 0.0
    for band in bands:
        tile = backend.asarray(take_tile(block, band.rows, strip), origin.dtype)
        if shift:
            tile -= origin[strip]
        tile = xp.reshape(tile, (count, 1, -1, width))
        products += band.product_basis @ tile
        tile *= tile
        squares += band.square_basis @ tile
    return xp.reshape(products, (-1, width)), xp.reshape(squares, (-1, width))
