"""Dask arrays. Scans and products run on the workers; of X, only gathered columns come back."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.backend import HOST, Array, home_of, take_columns, to_host
from .._core.workspace import slices
from .base import Context, PanelWork, Source, Sums
from .chunk_tasks import (
    chunk_columns,
    chunk_origin,
    chunk_sums,
    chunk_times,
    chunk_transposed_times,
    chunks_joined,
    is_sparse_chunk,
    run_on_panel,
)
from .dense import LoadableSource
from .products import Centred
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
        return is_sparse_chunk(sample) and bool(getattr(sample, "fill_value", 0) == 0)

    def loaded(self, columns: np.ndarray) -> Source:
        if not self.is_sparse:
            return super().loaded(columns)
        order = np.argsort(columns)
        joined = self._fetched(columns[order], dense=False)
        return SparseSource(joined, self.context).loaded(np.argsort(order))

    def _fetched(self, columns: np.ndarray, dense: bool) -> Any:
        """Bring sorted columns here, from the workers' devices to X's own."""
        import dask

        lazy = take_dask_columns(self.data, columns, dense)
        (chunks,) = dask.compute(lazy.to_delayed().tolist())
        return chunks_joined(chunks, home_of(self.data))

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

        run = dask.delayed(partial(chunk_times, budget=self.workspace.budget))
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

        run = dask.delayed(partial(chunk_transposed_times, budget=self.workspace.budget))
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
        run = dask.delayed(partial(run_on_panel, work, rows), nout=2)
        terms = []
        for panel in self.panels(self._panel_width()):
            chunks = panel.data.to_delayed(optimize_graph=False).tolist()
            terms.append(run(chunks, panel.context.first, self.workspace.budget, self.single))
        total = _lazy_total([term[0] for term in terms])
        total, per_column = dask.compute(total, [term[1] for term in terms])
        return self.backend.asarray(total), self.backend.asarray(np.concatenate(per_column, axis=1))

    def stored_columns(self, columns: np.ndarray) -> Array:
        order = np.argsort(columns)
        return take_columns(self._fetched(columns[order], dense=True), np.argsort(order))


def _lazy_origin(X: Any, dtype: Any) -> Any:
    """Return each column's origin (p,), from the first band of chunks."""
    import dask.array as da

    origins = da.blockwise(
        chunk_origin,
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
        chunk_sums,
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
        partial(chunk_columns, picks, dense),
        chunks=(X.chunks[0], tuple(counts.tolist())),
        meta=home_of(X).asarray(np.empty((0, 0), X.dtype), X.dtype) if dense else X._meta,
    )


def _without_empty_chunks(X: Any) -> Any:
    """Drop the chunks that filtering has left without rows or columns."""
    rows = np.flatnonzero(X.chunks[0]).tolist()
    columns = np.flatnonzero(X.chunks[1]).tolist()
    return X if (len(rows), len(columns)) == X.numblocks else X.blocks[rows].blocks[:, columns]
