"""SciPy sparse matrices and arrays. Only gathered columns are ever dense."""

from typing import Any

import numpy as np

from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .base import Context, Source, Sums

_STRIP_CACHES = 50


class SparseSource(Source):
    """The products run on the host, where the matrix is, and their results go to the device."""

    def __init__(self, data: Any, context: Context) -> None:
        columnwise = data.tocsc()
        if not columnwise.has_canonical_format:
            # Repeated entries stand for their sum, and only that may be squared.
            columnwise = columnwise.copy()
            columnwise.sum_duplicates()
        super().__init__(columnwise, context)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        backend, p = self.backend, self.shape[1]
        left, square_left = (np.ascontiguousarray(to_host(v).T) for v in (vectors, weights))
        products = backend.zeros(vectors.shape[0], p, dtype=self.dtype)
        squares = backend.zeros(weights.shape[0], p, dtype=self.dtype)
        column_bytes = WORD * (2 * self.data.nnz // p + vectors.shape[0])
        with self.workspace.progress.task("Scanning", p) as advance:
            for strip in self.workspace.pieces(p, column_bytes, 4, _STRIP_CACHES):
                tile = self.data[:, strip].astype(left.dtype).T
                products[:, strip] = backend.asarray((tile @ left).T, self.dtype)
                if weights.shape[0]:
                    squares[:, strip] = backend.asarray((tile.power(2) @ square_left).T, self.dtype)
                advance(strip.stop - strip.start)
        # A shift would fill the matrix in. The few columns that need one are gathered later.
        return Sums(products, squares, backend.zeros(p, dtype=self.dtype))

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        return self if rows is None else SparseSource(self.data[rows], self.context)

    def _columns(self, columns: np.ndarray) -> Array:
        return self.data[:, columns].toarray(order="F")
