"""Dask arrays. Scans run on the workers; only statistics and gathered columns come back."""

from typing import Any

import numpy as np
import scipy.sparse

from .._core.backend import HOST, Array, to_host
from .._core.workspace import Workspace
from .base import Source, Sums, origin_of
from .dense import scan_block


class DaskSource(Source):
    """Every task is a pure function of its chunk, so the scheduler can rerun a lost one."""

    def scan(self, vectors: Array, weights: Array) -> Sums:
        import dask.array as da

        X, count = self.data, vectors.shape[0]
        dtype = HOST.float_dtype(self.single)
        origin = da.blockwise(
            _chunk_origin, "j", X.blocks[0], "ij",
            concatenate=True, dtype=dtype, precision=dtype, meta=np.empty(0, dtype),
        )  # fmt: skip
        stacked = np.concatenate([to_host(vectors), to_host(weights)])
        left = da.from_array(stacked, chunks=(-1, X.chunks[0]))
        per_chunk = da.blockwise(
            _chunk_sums, "ikj", X, "ij", origin, "j", left, "ki",
            adjust_chunks={"i": 1}, dtype=dtype, meta=np.empty((0, 0, 0), dtype),
            count=count, budget=self.workspace.budget,
        )  # fmt: skip
        sums, origin = da.compute(per_chunk.sum(axis=0), origin)
        parts = (sums[:count], sums[count:], origin)
        return Sums(*(self.backend.asarray(part, self.dtype) for part in parts))

    def _columns(self, columns: np.ndarray) -> Array:
        order = np.argsort(columns)
        picked = self.data[:, columns[order]].map_blocks(_dense, meta=np.empty((0, 0)))
        return picked.compute()[:, np.argsort(order)]


def _dense(chunk: Any) -> np.ndarray:
    if scipy.sparse.issparse(chunk):
        return chunk.toarray()
    # A masked entry becomes NaN, which the pipeline reports with its column.
    return chunk.astype(float).filled(np.nan) if np.ma.is_masked(chunk) else to_host(chunk)


def _chunk_origin(chunk: Any, precision: Any) -> np.ndarray:
    return origin_of(_dense(chunk[:3]).astype(precision))


def _chunk_sums(
    chunk: Any, origin: np.ndarray, left: np.ndarray, count: int, budget: int
) -> np.ndarray:
    with HOST.activate():
        sums = scan_block(
            _dense(chunk), origin, left[:count], left[count:], Workspace(HOST, budget)
        )
    return np.concatenate(sums)[None]
