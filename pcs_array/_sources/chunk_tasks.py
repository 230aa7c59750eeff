"""What Dask's workers do with their chunks. Each computes on its chunk's own device.

Sums and products are small, and go to the host to be added up. Columns of X never do.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .._core.arrays import join
from .._core.backend import (
    HOST,
    Array,
    Backend,
    home_of,
    is_pydata_sparse,
    joined_sparse,
    moved_sparse,
    sparse_matrix,
    storage_of,
    take_columns,
    to_host,
)
from .._core.workspace import DEFAULT_BUDGET, WORD, Workspace
from . import products
from .base import Context, PanelWork, Source, origin_of
from .dense import DenseSource, scan_block
from .products import Block, Centred
from .sparse import SparseSource


def is_sparse_chunk(chunk: Any) -> bool:
    return _is_compressed(chunk) or is_pydata_sparse(chunk)


def _is_compressed(chunk: Any) -> bool:
    return storage_of(chunk) in ("sparse", "device sparse")


def _plain(chunk: Any) -> Any:
    """Turn the `sparse` package's chunk into SciPy's, unless it has a fill value."""
    if not is_pydata_sparse(chunk):
        return chunk
    chunk = chunk.asformat("coo")
    return chunk.to_scipy_sparse() if chunk.fill_value == 0 else chunk


@contextmanager
def _on_device_of(chunk: Any, budget: int = DEFAULT_BUDGET) -> Iterator[Context]:
    # Dask's own operations, and so ours on its chunks, take NumPy's types for granted.
    if not isinstance(getattr(chunk, "dtype", None), np.dtype):
        raise TypeError(
            f"X is a Dask array whose chunks are of type {type(chunk).__name__}, which Dask does "
            "not support. Use chunks of NumPy, SciPy or CuPy, or pass the tensor itself."
        )
    backend = home_of(chunk)
    with backend.activate():
        yield Context(workspace=Workspace(backend, budget), home=backend)


def _dense(chunk: Any) -> Array:
    if _is_compressed(chunk):
        return sparse_matrix(chunk).dense()
    if is_pydata_sparse(chunk):
        return chunk.todense()
    if np.ma.is_masked(chunk):
        # A masked entry becomes NaN, which the pipeline reports with its column.
        return chunk.astype(float).filled(np.nan)
    return to_host(chunk) if home_of(chunk) is HOST else chunk


def chunk_columns(picks: list[np.ndarray], dense: bool, chunk: Any, block_id: Any = None) -> Any:
    chunk = _plain(chunk)
    columns = picks[block_id[1]]
    with _on_device_of(chunk):
        if _is_compressed(chunk):
            picked = sparse_matrix(chunk).take_columns(columns)
            return picked.dense() if dense else picked.native
        if is_pydata_sparse(chunk):
            return _dense(chunk[:, columns])
        return take_columns(_dense(chunk), columns)


def chunks_joined(chunks: list[list[Any]], backend: Backend) -> Any:
    """Put a grid of chunks together on one device. The result is sparse if all of them are."""
    chunks = [list(map(_plain, band)) for band in chunks]
    if not all(_is_compressed(chunk) for band in chunks for chunk in band):
        return _dense_joined(chunks, backend)
    if backend is HOST:
        return scipy.sparse.block_array(chunks, format="csc")
    single = chunks[0][0].dtype == np.float32

    def side_by_side(matrices: list[Any]) -> Any:
        return joined_sparse([moved_sparse(own, backend) for own in matrices], backend, single)

    with backend.activate():
        bands = [side_by_side(list(map(sparse_matrix, band))).transposed() for band in chunks]
        return side_by_side(bands).transposed()


def _dense_joined(chunks: list[list[Any]], backend: Backend) -> Array:
    def here(chunk: Any) -> Array:
        with _on_device_of(chunk):
            values = _dense(chunk)
        return backend.asarray(values, values.dtype)

    with backend.activate():
        return join([join(list(map(here, band)), axis=1) for band in chunks])


def run_on_panel(
    work: PanelWork,
    rows: np.ndarray | None,
    chunks: list[list[Any]],
    first: int,
    budget: int,
    single: bool,
) -> tuple[Any, np.ndarray]:
    with _on_device_of(chunks[0][0], budget) as context:
        values = chunks_joined(chunks, context.home)
        kind = DenseSource if storage_of(values) == "array" else SparseSource
        panel: Source = kind(values, replace(context, first=first, is_widened=not single))
        summand, per_column = work(panel.in_memory(rows))
        return to_host(summand), to_host(per_column)


def chunk_times(chunk: Any, centred: Centred, coef: np.ndarray, budget: int) -> np.ndarray:
    with _on_device_of(chunk, budget) as context:
        blocks = _blocks(chunk, centred.columns, context)
        own = context.home.asarray(coef)
        return to_host(products.times(blocks, centred, own, chunk.shape[0], context.workspace))


def chunk_transposed_times(
    chunk: Any, centred: Centred, vectors: np.ndarray, budget: int
) -> np.ndarray:
    with _on_device_of(chunk, budget) as context:
        blocks = _blocks(chunk, centred.columns, context)
        own = context.home.asarray(vectors)
        return to_host(products.transposed_times(blocks, centred, own, context.workspace))


def _blocks(chunk: Any, columns: np.ndarray, context: Context) -> Iterator[Block]:
    chunk = _plain(chunk)
    n = chunk.shape[0]
    if _is_compressed(chunk):
        yield from SparseSource(chunk, context).blocks(columns)
    elif is_pydata_sparse(chunk):
        # It has a fill value, so it is filled in by strips.
        for piece in context.workspace.pieces(len(columns), WORD * n, copies=2, caches=None):
            yield Block(rows=slice(0, n), places=piece, values=_dense(chunk[:, columns[piece]]))
    else:
        yield from DenseSource(_dense(chunk), context).blocks(columns)


def chunk_origin(chunk: Any, precision: Any) -> np.ndarray:
    if is_sparse_chunk(chunk):
        # A shift would fill the chunk in. The few columns that need one are gathered later.
        return np.zeros((1, chunk.shape[1]), precision)
    with _on_device_of(chunk) as context:
        return to_host(origin_of(context.home.asarray(_dense(chunk[:3]), precision)))[None]


def chunk_sums(
    chunk: Any, origin: np.ndarray, left: np.ndarray, count: int, budget: int
) -> np.ndarray:
    chunk = _plain(chunk)
    with _on_device_of(chunk, budget) as context:
        backend = context.home
        vectors = backend.asarray(left[:count], left.dtype)
        weights = backend.asarray(left[count:], left.dtype)
        if _is_compressed(chunk) and not origin.any():
            source = SparseSource(chunk, replace(context, is_widened=origin.dtype != np.float32))
            sums = source.scan(vectors, weights)
            return to_host(join([sums.products, sums.squares]))[None]
        shift = backend.asarray(origin, origin.dtype)
        parts = [
            join(scan_block(values, shift[strip], vectors, weights, context.workspace))
            for strip, values in _dense_strips(chunk, context.workspace)
        ]
        return to_host(join(parts, axis=1))[None]


def _dense_strips(chunk: Any, workspace: Workspace) -> Iterator[tuple[slice, Array]]:
    """A sparse chunk that has a fill value, or lies below a dense one, is filled in by strips."""
    n, p = chunk.shape
    if not is_sparse_chunk(chunk):
        yield slice(0, p), _dense(chunk)
        return
    matrix = sparse_matrix(chunk) if _is_compressed(chunk) else None
    for strip in workspace.pieces(p, WORD * n, copies=2, caches=None):
        yield strip, _dense(chunk[:, strip]) if matrix is None else matrix.between(strip).dense()
