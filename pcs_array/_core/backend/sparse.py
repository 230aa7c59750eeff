"""A sparse matrix by columns, whose entries are a dense array of some backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .device import backend_of
from .kinds import Array
from .transfer import to_host


class SparseMatrix(ABC):
    """CSC form without repeated entries. Its arrays may be the caller's, and never change.

    Arguments and results are arrays of its `backend`, except that columns and rows are picked
    from the host. A subclass supplies its library's kernels.
    """

    def __init__(self, *, entries: Array, rows: Array, starts: np.ndarray, height: int) -> None:
        self.entries = entries
        self.rows = rows
        """The row of each entry."""
        self.starts = starts
        """Where each column begins. On the host, so that cutting work never waits for a device."""
        self.shape = (height, len(starts) - 1)
        self.backend = backend_of(entries)

    @classmethod
    @abstractmethod
    def of(cls, X: Any) -> SparseMatrix:
        """Read the library's own matrix, in any format. Repeated entries stand for their sum."""

    @property
    @abstractmethod
    def native(self) -> Any:
        """The library's own CSC matrix."""

    @abstractmethod
    def transposed_times(self, dense: Array) -> Array:
        """Return ``X.T @ dense``, for a matrix of the entries' type, float32 or float64."""

    @abstractmethod
    def transposed(self) -> SparseMatrix:
        """Return X.T, which takes a copy of the entries."""

    @abstractmethod
    def column_maxima(self, values: Array) -> Array:
        """Return each column's largest of `values`, one for each entry; at least 0."""

    @property
    def dtype(self) -> Any:
        return self.entries.dtype

    @property
    def stored(self) -> int:
        """The number of entries."""
        return int(self.starts[-1])

    @property
    def counts(self) -> np.ndarray:
        """The number of entries in each column."""
        return np.diff(self.starts)

    def with_entries(self, entries: Array) -> SparseMatrix:
        return type(self)(entries=entries, rows=self.rows, starts=self.starts, height=self.shape[0])

    def astype(self, dtype: Any) -> SparseMatrix:
        if dtype == self.dtype:
            return self
        return self.with_entries(self.backend.xp.astype(self.entries, dtype))

    def squared(self) -> SparseMatrix:
        return self.with_entries(self.entries * self.entries)

    def scaled(self, factors: Array) -> SparseMatrix:
        """Multiply each column by its factor."""
        return self.with_entries(self.entries * self.per_entry(factors))

    def per_entry(self, values: Array) -> Array:
        """Repeat each column's value for all of its entries."""
        return self.backend.xp.take(values, self._entry_columns(), axis=0)

    def _entry_columns(self) -> Array:
        ends = self.backend.asarray(self.starts[1:].astype(np.int64))
        return self.backend.xp.searchsorted(ends, self.backend.arange(self.stored), side="right")

    def times(self, dense: Array) -> Array:
        """Return ``X @ dense``. Devices multiply fast only by rows, so that form is kept."""
        return self._by_row.transposed_times(dense)

    @cached_property
    def _by_row(self) -> SparseMatrix:
        return self.transposed()

    def column_sums(self, values: Array) -> Array:
        """Add up `values`, one for each entry, by column, in the widest float."""
        backend = self.backend
        summands = self.with_entries(values).astype(backend.real)
        return summands.transposed_times(backend.zeros(self.shape[0], 1) + 1)[:, 0]

    def between(self, strip: slice) -> SparseMatrix:
        """Return consecutive columns, as a view."""
        if strip.stop - strip.start == self.shape[1]:
            return self
        starts = self.starts[strip.start : strip.stop + 1]
        own = slice(int(starts[0]), int(starts[-1]))
        return type(self)(
            entries=self.entries[own],
            rows=self.rows[own],
            starts=starts - starts[0],
            height=self.shape[0],
        )

    def take_columns(self, columns: np.ndarray) -> SparseMatrix:
        backend = self.backend
        first = self.starts[columns].astype(np.int64)
        starts = np.r_[0, np.cumsum(self.starts[columns + 1] - first)]
        places = backend.arange(int(starts[-1]))
        layout = type(self)(entries=places, rows=places, starts=starts, height=self.shape[0])
        return self._entries_at(
            places + layout.per_entry(backend.asarray(first - starts[:-1])), starts
        )

    def take_rows(self, rows: np.ndarray) -> SparseMatrix:
        return self.transposed().take_columns(rows).transposed()

    def only(self, marked: Array) -> SparseMatrix:
        """Drop the entries that are not `marked`."""
        xp = self.backend.xp
        places = xp.nonzero(marked)[0]
        starts = xp.searchsorted(places, self.backend.asarray(self.starts.astype(np.int64)))
        return self._entries_at(places, to_host(starts))

    def _entries_at(self, places: Array, starts: np.ndarray) -> SparseMatrix:
        return type(self)(
            entries=self.entries[places],
            rows=self.rows[places],
            starts=starts,
            height=self.shape[0],
        )

    def with_columns(self, columns: np.ndarray, values: Array) -> SparseMatrix:
        """Put dense `values` (n, k) in the place of some columns."""
        xp = self.backend.xp
        n, width = self.shape
        added = np.arange(len(columns))
        rows = xp.astype(self.backend.arange(n * len(columns)) % n, self.rows.dtype)
        longer = type(self)(
            entries=xp.concat([self.entries, xp.reshape(values.T, (-1,))]),
            rows=xp.concat([self.rows, rows]),
            starts=np.r_[self.starts, self.stored + n * (added + 1)],
            height=n,
        )
        order = np.arange(width)
        order[columns] = width + added
        return longer.take_columns(order)

    def dense(self) -> Array:
        """Return all values, column-major. It is meant for a few columns."""
        n, width = self.shape
        flat = self.backend.zeros(n * width, dtype=self.dtype)
        flat[self._entry_columns() * n + self.rows] = self.entries
        return self.backend.xp.reshape(flat, (width, n)).T

    def on_host(self) -> Any:
        """Return SciPy's CSC array. It is meant for products of two sparse matrices."""
        parts = to_host(self.entries), to_host(self.rows), self.starts
        return scipy.sparse.csc_array(parts, shape=self.shape)


class SciPyMatrix(SparseMatrix):
    """SciPy has compiled loops for the steps that other libraries compose."""

    @classmethod
    def of(cls, X: Any) -> SparseMatrix:
        columnwise = X.tocsc()
        if not columnwise.has_canonical_format:
            columnwise = columnwise.copy()
            columnwise.sum_duplicates()
        return cls._around(columnwise)

    @classmethod
    def _around(cls, X: Any) -> SparseMatrix:
        return cls(
            entries=X.data[: X.nnz], rows=X.indices[: X.nnz], starts=X.indptr, height=X.shape[0]
        )

    @cached_property
    def native(self) -> Any:
        return self.on_host()

    @cached_property
    def _native_transposed(self) -> Any:
        parts = self.entries, self.rows, self.starts
        return scipy.sparse.csr_array(parts, shape=self.shape[::-1])

    def times(self, dense: Array) -> Array:
        return self.native @ dense

    def transposed_times(self, dense: Array) -> Array:
        return self._native_transposed @ dense

    def transposed(self) -> SparseMatrix:
        return self._around(self._native_transposed.tocsc())

    def column_maxima(self, values: Array) -> Array:
        maxima = np.zeros(self.shape[1], values.dtype)
        filled = self.counts > 0
        maxima[filled] = np.maximum.reduceat(values, self.starts[:-1][filled])
        return maxima

    def scaled(self, factors: Array) -> SparseMatrix:
        return self._around(self.native @ scipy.sparse.diags_array(factors))

    def squared(self) -> SparseMatrix:
        # A product leaves its rows unsorted.
        ordered = self.of(self.native)
        return ordered.with_entries(ordered.entries * ordered.entries)

    def per_entry(self, values: Array) -> Array:
        return np.repeat(values, self.counts)

    def take_columns(self, columns: np.ndarray) -> SparseMatrix:
        return self._around(self.native[:, columns])

    def take_rows(self, rows: np.ndarray) -> SparseMatrix:
        return self.of(self.native[rows])

    def dense(self) -> Array:
        return self.native.toarray(order="F")
