"""Operations whose standard spelling is slow in some library."""

import math
import sys
from typing import Any

import array_api_compat as compat
import numpy as np
import scipy.linalg
import scipy.sparse

from .device import Backend, backend_of
from .kinds import Array, dtype_kind, is_strict, namespace, storage_of


def clip(values: Array, min: Array = None, max: Array = None) -> Array:
    """Do as the standard's `clip`. Its wrappers index with masks, which makes a GPU wait."""
    if is_strict(values):
        return namespace(values).clip(values, min, max)
    if isinstance(min, np.ndarray) and isinstance(max, np.ndarray):
        # NumPy's own has vector instructions only for bounds that are numbers.
        return np.minimum(np.maximum(values, min), max)
    return values.clip(min, max)


def sign(values: Array) -> Array:
    """Do as the standard's `sign`. Its wrappers restore NaN through a mask, and so wait."""
    if compat.is_cupy_array(values) or compat.is_torch_array(values):
        library = sys.modules["cupy" if compat.is_cupy_array(values) else "torch"]
        return library.where(library.isnan(values), values, library.sign(values))
    return namespace(values).sign(values)


def solve_regular(matrices: Array, sides: Array) -> Array:
    """Do as the standard's `solve`, for damped matrices. PyTorch's own waits to check them."""
    if compat.is_torch_array(matrices):
        return sys.modules["torch"].linalg.solve_ex(matrices, sides).result
    return namespace(matrices).linalg.solve(matrices, sides)


def lean_eigh(matrix: Array) -> tuple[Array, Array]:
    """Do as the standard's `eigh`, for one matrix, which may be overwritten."""
    if not isinstance(matrix, np.ndarray):
        return namespace(matrix).linalg.eigh(matrix)
    # NumPy's makes two more copies, and takes float32 to float64.
    return scipy.linalg.eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")


def require_linear_algebra(backend: Backend) -> None:
    """Refuse Apple's GPU if PyTorch has no `solve` or `cholesky` there, as before 2.7."""
    if getattr(backend.device, "type", None) != "mps":
        return
    try:
        backend.xp.linalg.solve(backend.xp.linalg.cholesky(backend.eye(1)), backend.eye(1))
    except NotImplementedError as error:
        raise ValueError(
            "The fit would run on Apple's MPS, where this version of PyTorch cannot solve linear "
            "systems. Upgrade to PyTorch 2.7 or later, or pass device='cpu'."
        ) from error


def take_tile(matrix: Array, rows: Array, columns: slice) -> Array:
    """Copy some rows of a run of columns, reading nothing else."""
    if not isinstance(matrix, np.ndarray):
        with backend_of(matrix).current():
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
    return take_band(matrix, slice(None), index)


def side_by_side(blocks: list[Any]) -> Any:
    """Join host arrays, and lazy or device arrays of one kind, as columns of the latter kind.

    With SciPy's sparse matrices, the result is sparse if that takes less memory.
    """
    if any(map(scipy.sparse.issparse, blocks)):
        return _sparse_or_dense(blocks)
    lead = next((block for block in blocks if not isinstance(block, np.ndarray)), blocks[0])
    if isinstance(lead, np.ndarray) or storage_of(lead) != "array":
        # NumPy hands a lazy one over to Dask.
        return np.concatenate(blocks, axis=1)
    backend = backend_of(lead)
    with backend.activate():
        moved = [
            backend.asarray(block, backend.float_dtype(single=dtype_kind(block) == ("f", 4)))
            for block in blocks
        ]
        return backend.xp.concat(moved, axis=1)


def _sparse_or_dense(blocks: list[Any]) -> Any:
    # A sparse matrix's size counts only its entries, and each comes with an index.
    if 2 * sum(block.size for block in blocks) < sum(math.prod(block.shape) for block in blocks):
        return scipy.sparse.hstack(list(map(scipy.sparse.csc_array, blocks)), format="csc")
    return np.hstack([own.toarray() if scipy.sparse.issparse(own) else own for own in blocks])
