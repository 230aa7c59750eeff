"""Sources side by side. Each keeps its own way of being read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._core.arrays import join, select
from .._core.backend import Array, Stack, joined_sparse, within
from .base import SPARSE_SLOWNESS, Context, PanelWork, Source, Sums
from .dense import LoadableSource
from .products import Centred
from .sparse import SparseSource


class StackedSource(LoadableSource):
    """A part's context says where its columns begin, and has the precision of the whole."""

    def __init__(self, data: Stack, context: Context, parts: list[Source]) -> None:
        super().__init__(data, context)
        self._parts = parts
        self.is_remote = any(part.is_remote for part in parts)

    def with_each_part(self, change: Callable[[Source], Source]) -> Source:
        return StackedSource(self.data, self.context, parts=list(map(change, self._parts)))

    @property
    def is_sparse(self) -> bool:
        """A few dense columns cost little as entries, but many cost more than all would dense."""
        dense = sum(part.shape[1] for part in self._parts if not part.is_sparse)
        return SPARSE_SLOWNESS * dense <= self.shape[1]

    @property
    def product_cost(self) -> float:
        if not self.is_sparse:
            return 1.0
        costs = [part.product_cost if part.is_sparse else SPARSE_SLOWNESS for part in self._parts]
        return min(1.0, float(np.average(costs, weights=[part.shape[1] for part in self._parts])))

    def _owners(self, columns: np.ndarray) -> Iterator[tuple[Source, np.ndarray]]:
        """Yield each part that has some of the `columns`, and its own numbers for them."""
        for part in self._parts:
            if len(own := within(columns, part.context.span(part.shape[1]))):
                yield part, own

    def entry_counts(self, columns: np.ndarray) -> np.ndarray:
        counts = [part.entry_counts(own) for part, own in self._owners(np.sort(columns))]
        return np.concatenate([columns[:0], *counts])[_ranks(columns)]

    def scan(self, vectors: Array, weights: Array) -> Sums:
        def joined(values: tuple[Array, ...]) -> Array:
            return join([self.backend.asarray(own, self.dtype) for own in values], axis=-1)

        sums = [part.scan(vectors, weights) for part in self._parts]
        return Sums._make(map(joined, zip(*sums, strict=True)))

    def panels(self, width: int) -> Iterator[Source]:
        if width >= self.shape[1]:
            yield self
            return
        for part in self._parts:
            yield from part.panels(width)

    def sum_panels(
        self, work: PanelWork, in_place: bool = False, rows: np.ndarray | None = None
    ) -> tuple[Array, Array]:
        total = 0.0
        per_column = []
        for part in self._parts:
            summand, own = part.sum_panels(work, in_place, rows)
            total += summand
            per_column.append(self.backend.asarray(own))
        return total, join(per_column, axis=1)

    def stored_columns(self, columns: np.ndarray) -> Array:
        pieces = [
            self.backend.asarray(part.stored_columns(own), self.dtype).T
            for part, own in self._owners(np.sort(columns))
        ]
        return select(join(pieces), _ranks(columns)).T

    def loaded(self, columns: np.ndarray) -> Source:
        if not self.is_sparse:
            return super().loaded(columns)
        pieces = [part.loaded(own).data for part, own in self._owners(np.sort(columns))]
        joined = joined_sparse(pieces, self.backend, self.single)
        return SparseSource(joined.take_columns(_ranks(columns)), self.context)

    def _shares(self, centred: Centred) -> Iterator[tuple[Source, slice, Centred]]:
        """Yield each part that has some sorted columns, their places, and them in its numbers."""
        start = 0
        for part, own in self._owners(centred.columns):
            places = slice(start, start + len(own))
            yield part, places, replace(centred.take(places), columns=own)
            start = places.stop

    def _sorted_times(self, centred: Centred, coef: Array) -> Array:
        return sum(part.times(own, coef[:, places]) for part, places, own in self._shares(centred))

    def _sorted_transposed_times(self, centred: Centred, vectors: Array) -> Array:
        products = [part.transposed_times(own, vectors) for part, _, own in self._shares(centred)]
        return join(products, axis=1)


def _ranks(columns: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(columns))
