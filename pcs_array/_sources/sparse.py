"""SciPy sparse matrices and arrays. Only gathered columns are ever dense."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from .._core.arrays import as_run
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .base import Context, Source, Sums
from .dense import LoadableSource
from .products import Block

_STRIP_CACHES = 50


class SparseSource(LoadableSource):
    """The products run on the host, where the matrix is, and their results go to the device."""

    def __init__(self, data: Any, context: Context) -> None:
        columnwise = data.tocsc()
        if not columnwise.has_canonical_format:
            # Repeated entries stand for their sum, and only that may be squared.
            columnwise = columnwise.copy()
            columnwise.sum_duplicates()
        super().__init__(columnwise, context)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        backend = self.backend
        p = self.shape[1]
        left = np.ascontiguousarray(to_host(vectors).T)
        square_left = np.ascontiguousarray(to_host(weights).T)
        products = backend.zeros(vectors.shape[0], p, dtype=self.dtype)
        squares = backend.zeros(weights.shape[0], p, dtype=self.dtype)
        column_bytes = WORD * (2 * self.data.nnz // p + vectors.shape[0])
        with self.workspace.progress.task("Scanning", p) as advance:
            for strip in self.workspace.pieces(p, column_bytes, 4, _STRIP_CACHES):
                tile = _columns_between(self.data, strip).astype(left.dtype, copy=False).T
                products[:, strip] = backend.asarray((tile @ left).T, self.dtype)
                if weights.shape[0]:
                    squares[:, strip] = backend.asarray((tile.power(2) @ square_left).T, self.dtype)
                advance(strip.stop - strip.start)
        # A shift would fill the matrix in. The few columns that need one are gathered later.
        return Sums(products=products, squares=squares, origin=backend.zeros(p, dtype=self.dtype))

    @property
    def is_sparse(self) -> bool:
        return True

    def loaded(self, columns: np.ndarray) -> Source:
        return SparseSource(self.data[:, columns], self.context)

    def blocks(self, columns: np.ndarray) -> Iterator[Block]:
        # A cut wherever the running count of entries passes a multiple of what fits.
        entries = np.cumsum(np.diff(self.data.indptr)[columns])
        groups = entries // self.workspace.capacity(WORD, copies=6, caches=None)
        cuts = [0, *(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(columns)]
        for start, stop in pairwise(cuts):
            own = as_run(columns[start:stop])
            values = (
                _columns_between(self.data, own) if isinstance(own, slice) else self.data[:, own]
            )
            yield Block(rows=slice(0, self.shape[0]), places=slice(start, stop), values=values)

    def _part(self, strip: slice, context: Context) -> Source:
        return SparseSource(_columns_between(self.data, strip), context)

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        return self if rows is None else SparseSource(self.data[rows], self.context)

    def stored_columns(self, columns: np.ndarray) -> Array:
        return self.data[:, columns].toarray(order="F")


def _columns_between(X: Any, strip: slice) -> Any:
    """Return consecutive columns of a CSC matrix. SciPy's own slicing inspects every entry."""
    starts = X.indptr[strip.start : strip.stop + 1]
    entries = slice(starts[0], starts[-1])
    parts = X.data[entries], X.indices[entries], starts - starts[0]
    return scipy.sparse.csc_array(parts, shape=(X.shape[0], len(starts) - 1))


class StoredSparseSource(LoadableSource):
    """A sparse matrix on disk, as in a backed AnnData, read along the axis that it is stored by."""

    def __init__(self, data: Any, context: Context, window: slice | None = None) -> None:
        super().__init__(data, context)
        self._window = window or slice(0, data.shape[1])
        self.shape = self.shape[0], self._window.stop - self._window.start

    @property
    def is_sparse(self) -> bool:
        return True

    def _reads(self, columns: np.ndarray | None = None) -> Iterator[tuple[slice, slice, Any]]:
        """Yield the rows, the columns and the values of pieces of the window, or of `columns`."""
        n = self.shape[0]
        by_row = self.data.format == "csr"
        chosen = self._window.start + (np.arange(self.shape[1]) if columns is None else columns)
        # A view reads whole rows or columns of its file, whichever entries it keeps.
        stored = getattr(self.data, "whole", self.data)
        entries = stored.group["data"].shape[0] // stored.shape[not by_row]
        lines = n if by_row else len(chosen)
        for run in self.workspace.pieces(lines, 2 * WORD * entries, copies=4, caches=None):
            if by_row:
                yield run, slice(0, len(chosen)), self.data[run, :][:, chosen]
            else:
                own = chosen[run]
                key = slice(own[0], own[-1] + 1) if columns is None else own
                yield slice(0, n), run, self.data[:, key]

    def scan(self, vectors: Array, weights: Array) -> Sums:
        backend = self.backend
        p = self.shape[1]
        products = backend.zeros(vectors.shape[0], p, dtype=self.dtype)
        squares = backend.zeros(weights.shape[0], p, dtype=self.dtype)
        for rows, columns, block in self._reads():
            found = SparseSource(block, self.context).scan(vectors[:, rows], weights[:, rows])
            products[:, columns] += found.products
            squares[:, columns] += found.squares
        return Sums(products=products, squares=squares, origin=backend.zeros(p, dtype=self.dtype))

    def _part(self, strip: slice, context: Context) -> Source:
        start = self._window.start
        window = slice(start + strip.start, start + strip.stop)
        return StoredSparseSource(self.data, context, window=window)

    def blocks(self, columns: np.ndarray) -> Iterator[Block]:
        for rows, places, values in self._reads(columns):
            yield Block(rows=rows, places=places, values=SparseSource(values, self.context).data)

    def _joined(self, columns: np.ndarray | None) -> Any:
        stack = scipy.sparse.vstack if self.data.format == "csr" else scipy.sparse.hstack
        return stack([block for _, _, block in self._reads(columns)], format="csc")

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        return SparseSource(self._joined(None), self.context).in_memory(rows)

    def loaded(self, columns: np.ndarray) -> Source:
        order = np.argsort(columns)
        return SparseSource(self._joined(columns[order])[:, np.argsort(order)], self.context)

    def stored_columns(self, columns: np.ndarray) -> Array:
        return self.loaded(columns).data.toarray()
