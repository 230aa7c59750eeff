"""PyTorch's and CuPy's sparse kernels, and the way from one library's matrix to another's.

Both multiply only in CSR form, which the arrays of a CSC matrix are for its transpose.
"""

from __future__ import annotations

import importlib
import sys
import warnings
from abc import abstractmethod
from functools import cache, cached_property
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np

from .device import HOST, Backend, backend_of
from .kinds import Array, dtype_kind, storage_of
from .sparse import SciPyMatrix, SparseMatrix
from .transfer import to_host

_TORCH_DEVICES = ("cpu", "cuda")
# A matrix is transposed in so many runs of entries, unless those would be shorter than this.
_RUNS = 16
_SHORTEST_RUN = 50_000
# For each entry that is sorted: its order, row, column and place, and their temporaries.
_SORTING_BYTES = 64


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
        """Place the entries a run at a time. Sorting all at once takes three times their room."""
        backend = self.backend
        runs = _runs_of_entries(self.stored)
        counts = sum(self._row_counts(self.rows[run]) for run in runs)
        starts = np.r_[0, np.cumsum(to_host(counts))]
        found = type(self)(
            entries=backend.zeros(self.stored, dtype=self.dtype),
            rows=backend.zeros(self.stored, dtype=_index_type(self, backend)),
            starts=starts,
            height=self.shape[1],
        )
        ends = backend.asarray(self.starts[1:].astype(np.int64))
        next_free = backend.asarray(starts[:-1])
        for run in runs:
            next_free = self._place(run, ends, next_free, found)
        # A twin, as a circle of references would keep the device's memory until a collection.
        found._by_row = self.with_entries(self.entries)
        return found

    def _row_counts(self, rows: Array) -> Array:
        """Count (n,) how often each row occurs."""
        xp = self.backend.xp
        every_row = xp.astype(self.backend.arange(self.shape[0] + 1), rows.dtype)
        bounds = xp.searchsorted(xp.sort(rows), every_row)
        return bounds[1:] - bounds[:-1]

    def _place(self, run: slice, ends: Array, next_free: Array, target: SparseMatrix) -> Array:
        """Append a `run` of entries to their rows in `target`, and advance `next_free`."""
        xp = self.backend.xp
        order = xp.argsort(self.rows[run], stable=True)
        rows = self.rows[run][order]
        rank_in_row = self.backend.arange(rows.shape[0]) - xp.searchsorted(rows, rows)
        places = next_free[rows] + rank_in_row
        columns = xp.searchsorted(ends, order + run.start, side="right")
        target.entries[places] = self.entries[run][order]
        target.rows[places] = xp.astype(columns, target.rows.dtype)
        return next_free + self._row_counts(rows)


def _runs_of_entries(count: int) -> list[slice]:
    length = max(_SHORTEST_RUN, -(-count // _RUNS))
    return [slice(start, min(start + length, count)) for start in range(0, max(count, 1), length)]


class Conversion(NamedTuple):
    """The bytes that it takes to bring a device's sparse matrix to CSC form."""

    kept: int
    peak: int


def conversion_of(X: Any) -> Conversion:
    if storage_of(X) != "device sparse":
        return Conversion(kept=0, peak=0)
    if compat.is_torch_array(X):
        form = str(X.layout).removeprefix("torch.sparse_")
        count = X._nnz()
    else:
        form = X.format
        count = X.nnz
    if form == "csc":
        return Conversion(kept=0, peak=0)
    index_bytes = 4 if form == "csr" and count < 2**31 else 8
    kept = count * (X.dtype.itemsize + index_bytes)
    sorted_at_once = _runs_of_entries(count)[0].stop if form == "csr" else count
    return Conversion(kept=kept, peak=kept + _SORTING_BYTES * (sorted_at_once + max(X.shape)))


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
    if storage == "dask":
        # Dask's empty sample of a chunk tells its library without reading one.
        return home_of(X._meta)
    if storage == "stack":
        return next((home for home in map(home_of, X.parts) if home is not HOST), HOST)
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


def joined_sparse(pieces: list[Any], working: Backend, single: bool) -> SparseMatrix:
    """Put sparse matrices and dense arrays side by side, where the first sparse one is."""
    backends = [piece.backend for piece in pieces if isinstance(piece, SparseMatrix)]
    backend = next(own for own in (*backends, working, HOST) if has_sparse_kernels(own))
    dtype = backend.float_dtype(single)
    index_type = backend.xp.int32 if pieces[0].shape[0] < 2**31 else backend.xp.int64
    entries = []
    rows = []
    counts = []
    for piece in pieces:
        if isinstance(piece, SparseMatrix):
            entries.append(backend.asarray(piece.entries, dtype))
            rows.append(backend.asarray(piece.rows, index_type))
            counts.append(piece.counts)
        else:
            values = backend.asarray(piece, dtype).T
            columns, own_rows = backend.xp.nonzero(values)
            entries.append(values[columns, own_rows])
            rows.append(backend.asarray(own_rows, index_type))
            counts.append(to_host(backend.xp.count_nonzero(values, axis=1)))
    kind = _matrix_type(backend)
    assert kind is not None
    return kind(
        entries=backend.xp.concat(entries),
        rows=backend.xp.concat(rows),
        starts=np.r_[0, np.cumsum(np.concatenate(counts))],
        height=pieces[0].shape[0],
    )


def has_sparse_kernels(backend: Backend) -> bool:
    return _matrix_type(backend) is not None


def _matrix_type(backend: Backend) -> type[SparseMatrix] | None:
    if backend is HOST:
        return SciPyMatrix
    if compat.is_cupy_namespace(backend.xp):
        return CuPyMatrix
    if compat.is_torch_namespace(backend.xp) and backend.device.type in _TORCH_DEVICES:
        return TorchMatrix
    return None
