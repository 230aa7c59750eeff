"""Small Array API building blocks that the standard lacks."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .backend import Array, Backend, backend_of, clip, namespace

Selection: TypeAlias = slice | np.ndarray

ENDLESS = 1e30
"""Stands for infinity, but its product with 0 is 0. Such an l1 holds a coefficient at zero."""
ALMOST_INFINITE = 1e15
"""A penalty that leaves only rounding of a coefficient, and can still be computed with."""


def as_real(mask: Array) -> Array:
    """Turn a mask into zeros and ones of the device's widest float."""
    backend = backend_of(mask)
    return backend.xp.astype(mask, backend.real)


def as_single(values: Array) -> Array:
    """Return the values in float32, without a copy if they already are."""
    xp = namespace(values)
    return xp.astype(values, xp.float32, copy=False)


def join(pieces: Sequence[Array], axis: int = 0) -> Array:
    """Concatenate, without copying a lone piece."""
    return pieces[0] if len(pieces) == 1 else namespace(pieces[0]).concat(list(pieces), axis=axis)


def times_transposed(first: Array, second: Array) -> Array:
    """Return ``first @ second.mT`` for stacks of matrices. CuPy's operator would copy `second`."""
    return namespace(first).matmul(first, second.mT)


def row_major(matrix: Array) -> Array:
    """Return the matrix with each row contiguous, without a copy if it already is."""
    xp = namespace(matrix)
    return xp.reshape(xp.reshape(matrix, (-1,)), matrix.shape)


def widened(values: Array, width: int) -> Array:
    """Append zeros along the last axis, as for the columns that a design has gained."""
    if values.shape[-1] == width:
        return values
    wide = backend_of(values).zeros(*values.shape[:-1], width, dtype=values.dtype)
    wide[..., : values.shape[-1]] = values
    return wide


def take_last(values: Array, places: np.ndarray) -> Array:
    """Pick sorted, distinct `places` of the last axis. All of them need no copy."""
    if len(places) == values.shape[-1]:
        return values
    return namespace(values).take(values, backend_of(values).asarray(places), axis=-1)


def spread(values: Array, places: np.ndarray, width: int) -> Array:
    """Put `values` at distinct `places` of a last axis of that `width`, with zeros elsewhere."""
    backend = backend_of(values)
    origins = np.full(width, len(places))
    origins[places] = np.arange(len(places))
    return backend.xp.take(widened(values, len(places) + 1), backend.asarray(origins), axis=-1)


class Picks:
    """Each split's own m entries, at distinct `places` (S, m), of a last axis of some width."""

    def __init__(self, places: np.ndarray, width: int, backend: Backend) -> None:
        places = places[:1] if (places == places[:1]).all() else places
        origins = np.full((len(places), width), places.shape[1])
        np.put_along_axis(origins, places, np.arange(places.shape[1]), axis=1)
        self.count = places.shape[1]
        self._places = backend.asarray(places)
        self._origins = backend.asarray(origins)

    def take(self, values: Array) -> Array:
        """Pick them (S, R, m) out of `values` (S, R, width)."""
        return _take_own(values, self._places)

    def spread(self, values: Array) -> Array:
        """Undo `take`, with zeros elsewhere."""
        return _take_own(widened(values, self.count + 1), self._origins)


def _take_own(values: Array, index: Array) -> Array:
    xp = namespace(values)
    if index.shape[0] == 1:
        return xp.take(values, index[0, :], axis=-1)
    index = xp.broadcast_to(index[:, None, :], (*values.shape[:2], index.shape[1]))
    return xp.take_along_axis(values, index, axis=2)


def map_floats(item: Any, change: Callable[[Array], Array]) -> Any:
    """Change every array of floats in nested tuples and dataclasses."""
    if hasattr(item, "dtype"):
        return change(item) if namespace(item).isdtype(item.dtype, "real floating") else item
    if isinstance(item, tuple):
        parts = [map_floats(part, change) for part in item]
        return getattr(item, "_make", tuple)(parts)
    if is_dataclass(item) and not isinstance(item, type):
        own = {field.name: map_floats(getattr(item, field.name), change) for field in fields(item)}
        return replace(item, **own)
    return item


def reciprocal(values: Array) -> Array:
    """Return 1 / values where they are positive, and 0 elsewhere."""
    xp = namespace(values)
    return 1 / xp.where(values > 0, values, xp.inf)


def take_rows(matrix: Array, index: Array) -> Array:
    """Return `matrix[index]` for an index of any shape."""
    xp = namespace(matrix)
    if index.ndim == 1:
        return xp.take(matrix, index, axis=0)
    rows = xp.take(matrix, xp.reshape(index, (-1,)), axis=0)
    return xp.reshape(rows, (*index.shape, *matrix.shape[1:]))


def take_flat(values: Array, places: Array) -> Array:
    """Pick the elements at `places`, of any shape, in the flattened `values`."""
    return namespace(values).reshape(values, (-1,))[places]


def take_flat_rows(values: Array, places: Array) -> Array:
    """Pick the rows at `places`, with all axes of `values` but the last flattened."""
    return take_rows(namespace(values).reshape(values, (-1, values.shape[-1])), places)


def take_points(values: Array, points: np.ndarray) -> Array:
    """Pick each split's own `points` (S, R) out of `values` (S, L, size)."""
    places = points + values.shape[1] * np.arange(len(points))[:, None]
    return take_flat_rows(values, backend_of(values).asarray(places))


def as_run(rows: Selection) -> Selection:
    """Turn consecutive host indices into a slice, which needs no upload and no copy."""
    if not isinstance(rows, np.ndarray) or not len(rows):
        return rows
    run = range(rows[0], rows[-1] + 1)
    if len(run) != len(rows) or rows.tolist() != list(run):
        return rows
    return slice(run.start, run.stop)


def select(values: Array, rows: Selection) -> Array:
    """Return some rows: a view if they are consecutive, and else a copy."""
    rows = as_run(rows)
    if isinstance(rows, slice):
        return values[rows, ...]
    return take_rows(values, backend_of(values).asarray(rows))


def put_rows(target: Array, rows: np.ndarray, values: Array) -> None:
    """Overwrite some rows, given as increasing host indices."""
    run = as_run(rows)
    if isinstance(run, slice):
        target[run, ...] = values
    else:
        chosen = np.isin(np.arange(target.shape[0]), rows)
        target[backend_of(target).asarray(chosen)] = values


def with_rows(values: Array, marked: Array, new: Array) -> Array:
    """Return `values` with the `marked` rows replaced by the `new` ones, in order.

    Assigning through a mask would wait for the device.
    """
    xp = namespace(values)
    ranks = xp.cumulative_sum(xp.astype(xp.reshape(marked, (-1,)), xp.int64))
    in_place = xp.reshape(take_rows(new, clip(ranks - 1, min=0)), values.shape)
    return xp.where(marked if marked.ndim == values.ndim else marked[..., None], in_place, values)


def take_each(matrix: Array, index: Array) -> Array:
    """Pick `index[b]` out of row `b`. One flat gather is faster than `take_along_axis`."""
    rows, width = matrix.shape
    return take_flat(matrix, index + width * backend_of(matrix).arange(rows)[:, None])


def take_blocks(matrices: Array, which: Array, rows: Array, columns: Array) -> Array:
    """Return, for each b, the block `rows[b]` by `columns[b]` of `matrices[which[b]]`."""
    _, height, width = matrices.shape
    starts = (which[:, None] * height + rows) * width
    return take_flat(matrices, starts[:, :, None] + columns[:, None, :])


def diagonals(matrices: Array) -> Array:
    """Return the diagonal of each matrix in a stack."""
    count, size, _ = matrices.shape
    return namespace(matrices).reshape(matrices, (count, size * size))[:, :: size + 1]


def add_to_diagonals(matrices: Array, values: Array) -> Array:
    """Add `values[b]` to the diagonal of matrix b. The input may be overwritten."""
    xp = namespace(matrices)
    count, size, _ = matrices.shape
    flat = xp.reshape(matrices, (count, size * size))
    flat[:, :: size + 1] += values
    return xp.reshape(flat, (count, size, size))


def slots_of(mask: Array) -> Array:
    """Number the marked entries of each row from 0, as `Packing` places them. Others get 0."""
    xp = namespace(mask)
    marks = xp.astype(mask, xp.int64)
    return (xp.cumulative_sum(marks, axis=1) - 1) * marks


class Packing:
    """Moves the marked entries of each row to its front, in order, so that batches stay dense.

    Rows with fewer marks than the fullest one are padded. There is always at least one slot.
    """

    def __init__(self, mask: Array) -> None:
        backend = backend_of(mask)
        self._backend = backend
        self.mask = mask
        counts = backend.xp.count_nonzero(mask, axis=1)
        self.most = int(backend.xp.max(counts))
        self.valid = backend.arange(max(self.most, 1)) < counts[:, None]

    @cached_property
    def index(self) -> Array:
        """The position that each slot came from. Padding points at unmarked entries."""
        xp = self._backend.xp
        order = xp.argsort(xp.astype(~self.mask, xp.uint8), axis=1, stable=True)
        return order[:, : self.valid.shape[1]]

    @cached_property
    def _places(self) -> Array:
        rows, width = self.mask.shape
        return self.index + width * self._backend.arange(rows)[:, None]

    def pack(self, values: Array, padding: float | bool = 0.0) -> Array:
        return self._backend.xp.where(self.valid, take_flat(values, self._places), padding)

    @cached_property
    def _slots(self) -> Array:
        return slots_of(self.mask)

    def unpack(self, packed: Array) -> Array:
        """Put packed values back in their places, with zeros elsewhere."""
        xp = self._backend.xp
        # Assigning through the mask would make the host wait for its count.
        values = take_each(packed, self._slots)
        return xp.where(self.mask, values, xp.zeros_like(values[:1, :1]))
