"""Sparse matrices, in memory on any device or on disk. Only gathered columns are ever dense."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from .._core.arrays import as_run, row_major
from .._core.backend import (
    HOST,
    Array,
    SparseMatrix,
    has_sparse_kernels,
    moved_sparse,
    sparse_matrix,
)
from .._core.workspace import WORD, Workspace
from .base import Context, Source, Sums
from .dense import LoadableSource
from .products import Block

_STRIP_CACHES = 50
# An entry and its row; and both again in single precision, by column and by row.
_ENTRY_BYTES = 12 + 2 * 8


def on_working_device(matrix: SparseMatrix, workspace: Workspace) -> SparseMatrix:
    """Move a matrix to where the work is, if there is room for it and for its held columns."""
    if matrix.backend is workspace.backend or not workspace.can_hold(_ENTRY_BYTES * matrix.stored):
        return matrix
    return moved_sparse(matrix, workspace.backend)


def _within_reach(matrix: SparseMatrix, context: Context) -> SparseMatrix:
    """CuPy cannot multiply on one card in the midst of work elsewhere, so its matrix must move."""
    workspace = context.workspace
    if matrix.backend is workspace.backend or not matrix.backend.must_be_current:
        return matrix
    workspace.require(
        f"Copying the sparse {context.label} to {workspace.backend}",
        "leave device out",
        resident=_ENTRY_BYTES * matrix.stored,
    )
    has_kernels = has_sparse_kernels(workspace.backend)
    return moved_sparse(matrix, workspace.backend if has_kernels else HOST)


class SparseSource(LoadableSource):
    """The products run where the matrix is, and their results go to the working device."""

    data: SparseMatrix

    def __init__(self, data: Any, context: Context) -> None:
        super().__init__(_within_reach(sparse_matrix(data), context), context)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        backend = self.backend
        own = self.data.backend
        p = self.shape[1]
        is_single = vectors.dtype == backend.xp.float32
        dtype = own.float_dtype(is_single)
        square_dtype = own.float_dtype(is_single and weights.dtype == vectors.dtype)
        left = row_major(own.asarray(vectors, dtype).T)
        square_left = row_major(own.asarray(weights, square_dtype).T)
        products = backend.zeros(vectors.shape[0], p, dtype=self.dtype)
        squares = backend.zeros(weights.shape[0], p, dtype=self.dtype)
        column_bytes = WORD * (2 * self.data.stored // p + vectors.shape[0])
        with self.workspace.progress.task("Scanning", p) as advance:
            for strip in self.workspace.pieces(p, column_bytes, 4, _STRIP_CACHES):
                tile = self.data.between(strip).astype(dtype)
                products[:, strip] = backend.asarray(tile.transposed_times(left).T, self.dtype)
                if weights.shape[0]:
                    sums = tile.squared().astype(square_dtype).transposed_times(square_left)
                    squares[:, strip] = backend.asarray(sums.T, self.dtype)
                advance(strip.stop - strip.start)
        # A shift would fill the matrix in. The few columns that need one are gathered later.
        return Sums(products=products, squares=squares, origin=backend.zeros(p, dtype=self.dtype))

    @property
    def is_sparse(self) -> bool:
        return True

    def loaded(self, columns: np.ndarray) -> Source:
        return SparseSource(self.data.take_columns(columns), self.context)

    def blocks(self, columns: np.ndarray) -> Iterator[Block]:
        for run in self.workspace.uneven_pieces(self.data.counts[columns], WORD, copies=6):
            own = as_run(columns[run])
            values = (
                self.data.between(own) if isinstance(own, slice) else self.data.take_columns(own)
            )
            yield Block(rows=slice(0, self.shape[0]), places=run, values=values)

    def _part(self, strip: slice, context: Context) -> Source:
        return SparseSource(self.data.between(strip), context)

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        return self if rows is None else SparseSource(self.data.take_rows(rows), self.context)

    def stored_columns(self, columns: np.ndarray) -> Array:
        return self.data.take_columns(columns).dense()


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
            yield Block(rows=rows, places=places, values=sparse_matrix(values))

    def _joined(self, columns: np.ndarray | None) -> Any:
        stack = scipy.sparse.vstack if self.data.format == "csr" else scipy.sparse.hstack
        return stack([block for _, _, block in self._reads(columns)], format="csc")

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        return SparseSource(self._joined(None), self.context).in_memory(rows)

    def loaded(self, columns: np.ndarray) -> Source:
        order = np.argsort(columns)
        return SparseSource(self._joined(columns[order])[:, np.argsort(order)], self.context)

    def stored_columns(self, columns: np.ndarray) -> Array:
        return self.loaded(columns).data.dense()
