"""Operations whose standard spelling is slow in some library."""

from typing import Any

import numpy as np

from .device import backend_of
from .kinds import Array, is_strict, namespace, storage_of


def clip(values: Array, min: Array = None, max: Array = None) -> Array:
    """Do as the standard's `clip`. Its wrappers index with masks, which makes a GPU wait."""
    if is_strict(values):
        return namespace(values).clip(values, min, max)
    return values.clip(min, max)


def take_tile(matrix: Array, rows: Array, columns: slice) -> Array:
    """Copy some rows of a run of columns, reading nothing else."""
    if not isinstance(matrix, np.ndarray):
        return namespace(matrix).take(matrix[:, columns], rows, axis=0)
    # NumPy's `take` first copies what is not C-contiguous, and its indexing is slow across rows.
    strip = matrix[:, columns]
    if strip.flags.f_contiguous:
        return np.take(strip.T, rows, axis=1, mode="clip").T
    return strip[rows]


def take_band(matrix: Array, rows: slice, columns: Array) -> Array:
    """Copy some columns of a run of rows, reading nothing else."""
    return take_tile(matrix.T, columns, rows).T


def take_columns(matrix: Array, columns: np.ndarray) -> Array:
    """Copy some columns of a matrix whose layout is unknown."""
    index = backend_of(matrix).asarray(columns)
    if is_strict(matrix):
        return namespace(matrix).take(matrix, index, axis=1)
    # NumPy's `take` would first copy a matrix that is not C-contiguous, whole.
    return matrix[:, index]


def side_by_side(blocks: list[Any]) -> Any:
    """Join host arrays, and lazy or device arrays of one kind, as columns of the latter kind."""
    lead = next((block for block in blocks if not isinstance(block, np.ndarray)), blocks[0])
    if storage_of(lead) == "array":
        blocks = [backend_of(lead).asarray(block, block.dtype) for block in blocks]
    # NumPy hands this over to Dask and to CuPy.
    return np.concatenate(blocks, axis=1)
