"""Some rows or columns of a source, in a given order. Nothing is copied."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._core.backend import Array
from .base import Context, PanelWork, Source, Sums
from .dense import LoadableSource
from .products import Centred


class ColumnOrder(LoadableSource):
    """New rows, whose columns are at other `places`."""

    def __init__(self, whole: Source, places: np.ndarray) -> None:
        names = whole.context.names and tuple(whole.context.names[place] for place in places)
        super().__init__(whole.data, replace(whole.context, names=names))
        self.shape = (whole.shape[0], len(places))
        self._whole = whole
        self._places = places

    @property
    def is_sparse(self) -> bool:
        return self._whole.is_sparse

    def with_each_part(self, change: Callable[[Source], Source]) -> Source:
        return ColumnOrder(self._whole.with_each_part(change), self._places)

    def _part(self, strip: slice, context: Context) -> Source:
        part = ColumnOrder(self._whole, self._places[strip])
        part.context = context
        return part

    def loaded(self, columns: np.ndarray) -> Source:
        return self._whole.loaded(self._places[columns])

    def _in_whole(self, centred: Centred) -> Centred:
        return replace(centred, columns=self._places[centred.columns])

    def times(self, centred: Centred, coef: Array) -> Array:
        return self._whole.times(self._in_whole(centred), coef)

    def transposed_times(self, centred: Centred, vectors: Array) -> Array:
        return self._whole.transposed_times(self._in_whole(centred), vectors)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        index = self.backend.asarray(self._places)
        xp = self.backend.xp
        sums = self._whole.scan(vectors, weights)
        return Sums(
            products=xp.take(sums.products, index, axis=-1),
            squares=xp.take(sums.squares, index, axis=-1),
            origin=xp.take(sums.origin, index, axis=-1),
        )

    def stored_columns(self, columns: np.ndarray) -> Array:
        return self._whole.stored_columns(self._places[columns])


class RowSubset(LoadableSource):
    """Some rows of a source, in a given order. Nothing is copied."""

    def __init__(self, whole: Source, rows: np.ndarray) -> None:
        super().__init__(whole.data, whole.context)
        self.shape = (len(rows), whole.shape[1])
        self._whole = whole
        self._host_rows = rows
        self._rows = self.backend.asarray(rows)
        # Rows left out read the zero that `_spread` appends.
        places = np.full(whole.shape[0], len(rows))
        places[rows] = np.arange(len(rows))
        self._places = self.backend.asarray(places)

    @property
    def is_sparse(self) -> bool:
        return self._whole.is_sparse

    def loaded(self, columns: np.ndarray) -> Source:
        # The whole refuses what is not finite, as only it knows the rows by X's own numbers.
        return self._whole.picked(columns).in_memory(self._host_rows)

    def _spread(self, vectors: Array) -> Array:
        xp = self.backend.xp
        padded = xp.concat([vectors, xp.zeros_like(vectors[:, :1])], axis=1)
        return xp.take(padded, self._places, axis=1)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        return self._whole.scan(self._spread(vectors), self._spread(weights))

    def times(self, centred: Centred, coef: Array) -> Array:
        return self.backend.xp.take(self._whole.times(centred, coef), self._rows, axis=1)

    def transposed_times(self, centred: Centred, vectors: Array) -> Array:
        return self._whole.transposed_times(centred, self._spread(vectors))

    def panels(self, width: int) -> Iterator[Source]:
        for panel in self._whole.panels(width):
            yield self if panel is self._whole else RowSubset(panel, self._host_rows)

    def sum_panels(
        self, work: PanelWork, in_place: bool = False, rows: np.ndarray | None = None
    ) -> tuple[Array, Array]:
        own = self._host_rows if rows is None else self._host_rows[rows]
        return self._whole.sum_panels(work, in_place, own)

    def stored_columns(self, columns: np.ndarray) -> Array:
        return self.backend.xp.take(self._whole.gather(columns), self._rows, axis=1).T
