"""Dask arrays. Scans and products run on the workers; of X, only gathered columns come back."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse

from .._core.arrays import join
from .._core.backend import HOST, Array, is_pydata_sparse, to_host
from .._core.workspace import WORD, Workspace, slices
from . import products
from .base import Context, PanelWork, Source, Sums, origin_of
from .dense import DenseSource, LoadableSource, scan_block
from .products import Block, Centred
from .sparse import SparseSource


class DaskSource(LoadableSource):
    """Every task is a pure function of its chunk, so the scheduler can rerun a lost one."""

    is_remote = True

    def __init__(self, data: Any, context: Context) -> None:
        super().__init__(_without_empty_chunks(data), context)

    @property
    def is_sparse(self) -> bool:
        # Dask's empty sample of a chunk tells its type without reading one.
        sample = self.data._meta
        return _is_sparse(sample) and bool(getattr(sample, "fill_value", 0) == 0)

    def loaded(self, columns: np.ndarray) -> Source:
        import dask

        if not self.is_sparse:
            return super().loaded(columns)
        order = np.argsort(columns)
        lazy = take_dask_columns(self.data, columns[order], dense=False)
        (chunks,) = dask.compute(lazy.to_delayed().tolist())
        bands = [[scipy.sparse.csc_array(chunk) for chunk in band] for band in chunks]
        joined = scipy.sparse.block_array(bands, format="csc")
        return SparseSource(joined[:, np.argsort(order)], self.context)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        import dask.array as da

        count = vectors.shape[0]
        dtype = HOST.float_dtype(self.single)
        origin = _lazy_origin(self.data, dtype)
        stacked = np.concatenate([to_host(vectors), to_host(weights)])
        sums = _lazy_sums(self.data, origin, stacked, count, self.workspace.budget)
        sums, origin = da.compute(sums, origin)
        return Sums(
            products=self.backend.asarray(sums[:count], self.dtype),
            squares=self.backend.asarray(sums[count:], self.dtype),
            origin=self.backend.asarray(origin, self.dtype),
        )

    @cached_property
    def _chunks(self) -> np.ndarray:
        """The delayed chunks, in their grid. Their graph is optimised once, for all products."""
        return self.data.to_delayed()

    def _owners(self, centred: Centred) -> Iterator[tuple[np.ndarray, slice, Centred]]:
        """Yield each strip of chunks that has some of the columns, their places, and them in it."""
        edges = np.cumsum([0, *self.data.chunks[1]])
        cuts = np.searchsorted(centred.columns, edges).tolist()
        for strip in np.flatnonzero(np.diff(cuts)):
            places = slice(cuts[strip], cuts[strip + 1])
            own = centred.take(places)
            yield self._chunks[:, strip], places, replace(own, columns=own.columns - edges[strip])

    def _sorted_times(self, centred: Centred, coef: Array) -> Array:
        import dask

        run = dask.delayed(partial(_chunk_times, budget=self.workspace.budget))
        on_host = to_host(coef)
        strips = []
        for chunks, places, own in self._owners(centred):
            shared = _sent_once(own)
            slopes = _sent_once(on_host[:, places])
            strips.append([run(chunk, shared, slopes) for chunk in chunks])
        bands = [_lazy_total(list(terms)) for terms in zip(*strips, strict=True)]
        return self._joined(bands)

    def _sorted_transposed_times(self, centred: Centred, vectors: Array) -> Array:
        import dask

        run = dask.delayed(partial(_chunk_transposed_times, budget=self.workspace.budget))
        cuts = np.cumsum(self.data.chunks[0])[:-1]
        bands = [_sent_once(band) for band in np.split(to_host(vectors), cuts, axis=1)]
        strips = []
        for chunks, _, own in self._owners(centred):
            shared = _sent_once(own)
            terms = [run(chunk, shared, band) for chunk, band in zip(chunks, bands, strict=True)]
            strips.append(_lazy_total(terms))
        return self._joined(strips)

    def _joined(self, parts: list[Any]) -> Array:
        import dask

        return self.backend.asarray(np.concatenate(dask.compute(*parts), axis=1))

    def _strips(self, width: int) -> list[slice]:
        """Join neighbouring chunks of columns up to `width`, and cut those that are wider."""
        strips = [slice(0, 0)]
        start = 0
        for size in self.data.chunks[1]:
            if start + size - strips[-1].start <= width:
                strips[-1] = slice(strips[-1].start, start + size)
            else:
                strips += [slice(start + s.start, start + s.stop) for s in slices(size, width)]
            start += size
        return [strip for strip in strips if strip.stop > strip.start]

    def _part(self, strip: slice, context: Context) -> Source:
        columns = np.arange(strip.start, strip.stop)
        return DaskSource(take_dask_columns(self.data, columns, dense=False), context)

    def sum_panels(
        self, work: PanelWork, in_place: bool = False, rows: np.ndarray | None = None
    ) -> tuple[Array, Array]:
        import dask

        if in_place:
            return super().sum_panels(work, in_place, rows)
        run = dask.delayed(partial(_run_on_panel, work, rows), nout=2)
        terms = []
        for panel in self.panels(self._panel_width()):
            chunks = panel.data.to_delayed(optimize_graph=False).tolist()
            terms.append(run(chunks, panel.context.first, self.workspace.budget))
        total = _lazy_total([term[0] for term in terms])
        total, per_column = dask.compute(total, [term[1] for term in terms])
        return self.backend.asarray(total), self.backend.asarray(np.concatenate(per_column, axis=1))

    def stored_columns(self, columns: np.ndarray) -> Array:
        order = np.argsort(columns)
        return take_dask_columns(self.data, columns[order]).compute()[:, np.argsort(order)]


def _lazy_origin(X: Any, dtype: Any) -> Any:
    """Return each column's origin (p,), from the first band of chunks."""
    import dask.array as da

    origins = da.blockwise(
        _chunk_origin,
        "ij",
        X.blocks[0],
        "ij",
        adjust_chunks={"i": 1},
        dtype=dtype,
        precision=dtype,
        meta=np.empty((0, 0), dtype),
    )
    return origins[0]


def _lazy_sums(X: Any, origin: Any, stacked: np.ndarray, count: int, budget: int) -> Any:
    """Return products above squares (V + S, p). `stacked` has `count` vectors above the weights."""
    import dask.array as da

    left = da.from_array(stacked, chunks=(-1, X.chunks[0]))
    # The index i runs over X's rows, j over its columns, and k over the rows of `stacked`.
    per_chunk = da.blockwise(
        _chunk_sums,
        "ikj",
        X,
        "ij",
        origin,
        "j",
        left,
        "ki",
        adjust_chunks={"i": 1},
        dtype=origin.dtype,
        meta=np.empty((0, 0, 0), origin.dtype),
        count=count,
        budget=budget,
    )
    return per_chunk.sum(axis=0)


def _sent_once(item: Any) -> Any:
    """Make `item` one node of the graph, however many tasks use it, without hashing it."""
    import dask

    return dask.delayed(item, pure=False, traverse=False)


def _lazy_total(terms: list[Any]) -> Any:
    """Add delayed terms in a tree, so that no task holds more than four."""
    import dask

    while len(terms) > 1:
        terms = [dask.delayed(sum)(terms[start : start + 4]) for start in range(0, len(terms), 4)]
    return terms[0]


def take_dask_columns(X: Any, columns: np.ndarray, dense: bool = True) -> Any:
    """Pick sorted columns, lazily. Dask's indexing fails on some sparse ones."""
    X = _without_empty_chunks(X)
    starts = np.cumsum([0, *X.chunks[1]])
    owners = np.searchsorted(starts, columns, side="right") - 1
    blocks, counts = np.unique(owners, return_counts=True)
    picks = np.split(columns - starts[owners], np.cumsum(counts)[:-1])
    return X.blocks[:, blocks.tolist()].map_blocks(
        partial(_chunk_columns, picks, dense),
        chunks=(X.chunks[0], tuple(counts.tolist())),
        meta=np.empty((0, 0), X.dtype) if dense else X._meta,
    )


def _without_empty_chunks(X: Any) -> Any:
    """Drop the chunks that filtering has left without rows or columns."""
    rows = np.flatnonzero(X.chunks[0]).tolist()
    columns = np.flatnonzero(X.chunks[1]).tolist()
    return X if (len(rows), len(columns)) == X.numblocks else X.blocks[rows].blocks[:, columns]


def _sliceable(chunk: Any) -> Any:
    """Return a chunk whose columns can be picked: in CSC form, if it is sparse around zero."""
    if is_pydata_sparse(chunk):
        chunk = chunk.asformat("coo")
        return chunk.to_scipy_sparse().tocsc() if chunk.fill_value == 0 else chunk
    return chunk.tocsc() if scipy.sparse.issparse(chunk) else chunk


def _is_sparse(chunk: Any) -> bool:
    return scipy.sparse.issparse(chunk) or is_pydata_sparse(chunk)


def _dense(chunk: Any) -> np.ndarray:
    if _is_sparse(chunk):
        return np.asarray(chunk.todense())
    # A masked entry becomes NaN, which the pipeline reports with its column.
    return chunk.astype(float).filled(np.nan) if np.ma.is_masked(chunk) else to_host(chunk)


def _chunk_columns(picks: list[np.ndarray], dense: bool, chunk: Any, block_id: Any = None) -> Any:
    picked = _sliceable(chunk)[:, picks[block_id[1]]]
    return picked if scipy.sparse.issparse(picked) and not dense else _dense(picked)


def _run_on_panel(
    work: PanelWork, rows: np.ndarray | None, chunks: list[list[Any]], first: int, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    context = Context(Workspace(HOST, budget), HOST, first=first)
    chunks = [[_sliceable(chunk) for chunk in band] for band in chunks]
    if all(scipy.sparse.issparse(chunk) for band in chunks for chunk in band):
        panel: Source = SparseSource(scipy.sparse.block_array(chunks, format="csc"), context)
    else:
        panel = DenseSource(np.block([list(map(_dense, band)) for band in chunks]), context)
    with HOST.activate():
        return work(panel.in_memory(rows))


def _chunk_times(chunk: Any, centred: Centred, coef: np.ndarray, budget: int) -> np.ndarray:
    workspace = Workspace(HOST, budget)
    blocks = _chunk_blocks(chunk, centred.columns, workspace)
    with HOST.activate():
        return products.times(blocks, centred, HOST.asarray(coef), chunk.shape[0], workspace)


def _chunk_transposed_times(
    chunk: Any, centred: Centred, vectors: np.ndarray, budget: int
) -> np.ndarray:
    workspace = Workspace(HOST, budget)
    blocks = _chunk_blocks(chunk, centred.columns, workspace)
    with HOST.activate():
        return products.transposed_times(blocks, centred, HOST.asarray(vectors), workspace)


def _chunk_blocks(chunk: Any, columns: np.ndarray, workspace: Workspace) -> Iterator[Block]:
    chunk = _sliceable(chunk)
    context = Context(workspace, HOST)
    n = chunk.shape[0]
    if scipy.sparse.issparse(chunk):
        yield from SparseSource(chunk, context).blocks(columns)
    elif is_pydata_sparse(chunk):
        # It has a fill value, so it is filled in by strips.
        for piece in workspace.pieces(len(columns), WORD * n, copies=2, caches=None):
            yield Block(rows=slice(0, n), places=piece, values=_dense(chunk[:, columns[piece]]))
    else:
        yield from DenseSource(_dense(chunk), context).blocks(columns)


def _chunk_origin(chunk: Any, precision: Any) -> np.ndarray:
    if _is_sparse(chunk):
        # A shift would fill the chunk in. The few columns that need one are gathered later.
        return np.zeros((1, chunk.shape[1]), precision)
    return origin_of(_dense(chunk[:3]).astype(precision))[None]


def _chunk_sums(
    chunk: Any, origin: np.ndarray, left: np.ndarray, count: int, budget: int
) -> np.ndarray:
    chunk = _sliceable(chunk)
    workspace = Workspace(HOST, budget)
    n, p = chunk.shape
    vectors = left[:count]
    weights = left[count:]
    with HOST.activate():
        if scipy.sparse.issparse(chunk) and not origin.any():
            sums = SparseSource(chunk, Context(workspace, HOST)).scan(vectors, weights)
            return np.concatenate([sums.products, sums.squares])[None]
        # A sparse chunk that has a fill value, or lies below a dense one, is filled in by strips.
        strips = workspace.pieces(p, WORD * n, 2, None) if _is_sparse(chunk) else [slice(None)]
        parts = (
            scan_block(_dense(chunk[:, strip]), origin[strip], vectors, weights, workspace)
            for strip in strips
        )
        return join([np.concatenate(part) for part in parts], axis=1)[None]
