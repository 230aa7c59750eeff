"""PyTorch's and CuPy's sparse kernels, and the way from one library's matrix to another's.

Both multiply only in CSR form, which the arrays of a CSC matrix are for its transpose.
"""

from __future__ import annotations

import importlib
import sys
import warnings
from abc import abstractmethod
from functools import cache, cached_property
from typing import Any

import array_api_compat as compat
import numpy as np

from .device import HOST, Backend, backend_of
from .kinds import Array, dtype_kind, storage_of
from .sparse import SciPyMatrix, SparseMatrix
from .transfer import to_host

_TORCH_DEVICES = ("cpu", "cuda")


class _DeviceMatrix(SparseMatrix):
    @abstractmethod
    def _compressed(self, form: str, shape: tuple[int, int]) -> Any:
        """Wrap the arrays as the library's matrix, of the form "csr" or "csc"."""

    def _indices(self) -> tuple[Array, Array]:
        """Return the rows and the starts in one type, as cuSPARSE wants them."""
        backend = self.backend
        dtype = _index_type(self, backend)
        return backend.asarray(self.rows, dtype), backend.asarray(self.starts, dtype)

    @property
    def native(self) -> Any:
        return self._compressed("csc", self.shape)

    @cached_property
    def _native_transposed(self) -> Any:
        return self._compressed("csr", self.shape[::-1])

    def transposed_times(self, dense: Array) -> Array:
        if self.stored == 0 or dense.shape[1] == 0:
            return self.backend.zeros(self.shape[1], dense.shape[1], dtype=dense.dtype)
        return self._native_transposed @ dense

    def transposed(self) -> SparseMatrix:
        backend = self.backend
        xp = backend.xp
        n, width = self.shape
        order = xp.argsort(self.rows, stable=True)
        every_row = xp.astype(backend.arange(n + 1), self.rows.dtype)
        starts = xp.searchsorted(self.rows[order], every_row)
        columns = xp.astype(self._entry_columns(), _index_type(self, backend))
        found = type(self)(
            entries=self.entries[order], rows=columns[order], starts=to_host(starts), height=width
        )
        # A twin, as a circle of references would keep the device's memory until a collection.
        found._by_row = self.with_entries(self.entries)
        return found


class TorchMatrix(_DeviceMatrix):
    @classmethod
    def of(cls, X: Any) -> SparseMatrix:
        torch = sys.modules["torch"]
        _spend_torchs_warning()
        X = X.detach() if X.device.type in _TORCH_DEVICES else X.detach().cpu()
        if X.layout is torch.sparse_coo:
            return cls._from_coordinates(X._values(), X._indices()[0], X._indices()[1], X.shape)
        if X.layout is torch.sparse_csr:
            by_row = cls._canonical(X.values(), X.col_indices(), X.crow_indices(), X.shape[1])
            return by_row.transposed()
        return cls._canonical(X.values(), X.row_indices(), X.ccol_indices(), X.shape[0])

    @classmethod
    def _canonical(cls, entries: Array, rows: Array, starts: Array, height: int) -> SparseMatrix:
        """PyTorch asks for sorted and distinct indices, but by default it does not check them."""
        matrix = cls(
            entries=entries.contiguous(),
            rows=rows.contiguous(),
            starts=to_host(starts),
            height=height,
        )
        falls = (rows[1:] <= rows[:-1]).nonzero()[:, 0] + 1
        if np.isin(to_host(falls), matrix.starts).all():
            return matrix
        return cls._from_coordinates(entries, rows, matrix._entry_columns(), matrix.shape)

    @classmethod
    def _from_coordinates(
        cls, entries: Array, rows: Array, columns: Array, shape: tuple[int, int]
    ) -> SparseMatrix:
        torch = sys.modules["torch"]
        n, width = shape
        places = torch.stack([columns.long(), rows.long()])
        ordered = torch.sparse_coo_tensor(
            places, entries, (width, n), device=entries.device, check_invariants=False
        ).coalesce()
        columns, rows = ordered.indices()
        starts = torch.searchsorted(columns, torch.arange(width + 1, device=entries.device))
        return cls(entries=ordered.values(), rows=rows.clone(), starts=to_host(starts), height=n)

    def _compressed(self, form: str, shape: tuple[int, int]) -> Any:
        _spend_torchs_warning()
        build = getattr(sys.modules["torch"], f"sparse_{form}_tensor")
        rows, starts = self._indices()
        device = self.backend.device
        return build(starts, rows, self.entries, shape, device=device, check_invariants=False)

    def column_maxima(self, values: Array) -> Array:
        maxima = self.backend.zeros(self.shape[1], dtype=values.dtype)
        return maxima.scatter_reduce_(0, self._entry_columns(), values, "amax")


@cache
def _spend_torchs_warning() -> None:
    """PyTorch says once in a process that its compressed layouts are in beta."""
    torch = sys.modules["torch"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sparse ")
        torch.zeros(1, 1, device="cpu").to_sparse_csr()


class CuPyMatrix(_DeviceMatrix):
    @classmethod
    def of(cls, X: Any) -> SparseMatrix:
        if X.format not in ("csr", "csc"):
            # Converting sums repeated entries in place.
            X = X.copy().tocsc()
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        starts = to_host(X.indptr)
        own = slice(0, int(starts[-1]))
        if X.format == "csr":
            return cls(
                entries=X.data[own], rows=X.indices[own], starts=starts, height=X.shape[1]
            ).transposed()
        return cls(entries=X.data[own], rows=X.indices[own], starts=starts, height=X.shape[0])

    def _compressed(self, form: str, shape: tuple[int, int]) -> Any:
        build = getattr(importlib.import_module("cupyx.scipy.sparse"), f"{form}_matrix")
        matrix = build((self.entries, *self._indices()), shape=shape)
        # Otherwise a product would first check that, and wait for the answer.
        matrix.has_canonical_format = True
        return matrix

    def column_maxima(self, values: Array) -> Array:
        maxima = self.backend.zeros(self.shape[1], dtype=values.dtype)
        if self.stored:
            sys.modules["cupy"].maximum.at(maxima, self._entry_columns(), values)
        return maxima


def _index_type(matrix: SparseMatrix, backend: Backend) -> Any:
    return backend.xp.int32 if max(matrix.stored, *matrix.shape) < 2**31 else backend.xp.int64


def home_of(X: Any) -> Backend:
    """Return the backend that holds a dense or a sparse X. Whatever is stored is the host's."""
    storage = storage_of(X)
    if storage == "device sparse":
        return backend_of(X if compat.is_torch_array(X) else X.data)
    return backend_of(X) if storage == "array" else HOST


def sparse_matrix(X: Any) -> SparseMatrix:
    """Read a sparse matrix of SciPy, PyTorch or CuPy where it is."""
    if isinstance(X, SparseMatrix):
        return X
    if storage_of(X) == "sparse":
        return SciPyMatrix.of(X)
    with home_of(X).activate():
        return TorchMatrix.of(X) if compat.is_torch_array(X) else CuPyMatrix.of(X)


def moved_sparse(matrix: SparseMatrix, backend: Backend) -> SparseMatrix:
    """Copy a matrix to a backend. It stays where it is if that has no sparse products."""
    kind = _matrix_type(backend)
    if kind is None or matrix.backend is backend:
        return matrix
    letter, size = dtype_kind(matrix)
    # Devices lack kernels for some of the wider integers.
    dtype = None if size == 1 else backend.float_dtype(single=letter == "f" and size <= 4)
    with backend.activate():
        entries = backend.asarray(matrix.entries, dtype)
        rows = backend.asarray(matrix.rows, _index_type(matrix, backend))
    return kind(entries=entries, rows=rows, starts=matrix.starts, height=matrix.shape[0])


def _matrix_type(backend: Backend) -> type[SparseMatrix] | None:
    if backend is HOST:
        return SciPyMatrix
    if compat.is_cupy_namespace(backend.xp):
        return CuPyMatrix
    if compat.is_torch_namespace(backend.xp) and backend.device.type in _TORCH_DEVICES:
        return TorchMatrix
    return None
