"""Some standardised columns of X as two products, for data too large to gather in full precision.

The values are ``(raw - centre) / scale``. Held ones are multiplied in single precision.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from .._core.arrays import as_single, join, row_major, select
from .._core.backend import HOST, Array, Backend, SparseMatrix, backend_of, namespace, to_host
from .._core.workspace import in_threads, slices
from .base import Source
from .products import Centred

_MOST_BANDS = 4
# A band of fewer entries does not repay a thread.
_BAND_ENTRIES = 350_000


class Columns(ABC):
    """k columns of n rows. A product has the precision of its argument."""

    @property
    @abstractmethod
    def width(self) -> int:
        """k, the number of columns."""

    @abstractmethod
    def times(self, coef: Array) -> Array:
        """Return the combinations (m, n) of the columns with coefficients (m, k)."""

    @abstractmethod
    def transposed_times(self, vectors: Array) -> Array:
        """Return the products (m, k) of vectors (m, n) with the columns."""

    @abstractmethod
    def only(self, places: np.ndarray) -> Columns:
        """Keep the columns at these sorted places."""


@dataclass(frozen=True, eq=False)
class DenseColumns(Columns):
    values: Array
    """(k, n), in single precision."""

    @property
    def width(self) -> int:
        return self.values.shape[0]

    def times(self, coef: Array) -> Array:
        xp = namespace(coef)
        single = as_single(coef)
        # BLAS is slow at an outer product, as that with an intercept alone is.
        found = single * self.values if self.width == 1 else single @ self.values
        return xp.astype(found, coef.dtype, copy=False)

    def transposed_times(self, vectors: Array) -> Array:
        xp = namespace(vectors)
        single = as_single(vectors)
        # With few vectors, a CPU's BLAS is faster if the large operand comes first.
        is_cpu = backend_of(vectors).cache_bytes is not None
        found = (self.values @ single.T).T if is_cpu else single @ self.values.T
        return xp.astype(found, vectors.dtype, copy=False)

    def only(self, places: np.ndarray) -> Columns:
        return DenseColumns(select(self.values, places))


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseColumns(Columns):
    """They are centred around the products, so that they stay sparse. Those run where they are."""

    scaled: SparseMatrix
    """(n, k), in single precision: the values plus their `shift`."""
    shift: Array
    """(k,), on the device of `scaled`."""
    backend: Backend
    """Where the arguments and the results are."""

    @property
    def width(self) -> int:
        return self.scaled.shape[1]

    @cached_property
    def _bands(self) -> list[tuple[slice, SparseMatrix]]:
        """Runs of rows, transposed, for the host's threads to share. The data decide how many."""
        n = self.scaled.shape[0]
        most = _MOST_BANDS if self.scaled.backend is HOST else 1
        count = min(most, 1 + self.scaled.stored // _BAND_ENTRIES)
        by_row = self.scaled.transposed()
        return [(rows, by_row.between(rows)) for rows in slices(n, -(-n // count))]

    def times(self, coef: Array) -> Array:
        own = self.scaled.backend
        single = own.asarray(coef, own.xp.float32)
        count = single.shape[0]
        factors = _as_columns(single)
        centres = own.xp.vecdot(single, self.shift)[:, None]
        found = own.xp.empty((count, self.scaled.shape[0]), dtype=single.dtype, device=own.device)

        def multiply(band: tuple[slice, SparseMatrix]) -> None:
            rows, values = band
            part = found[:, rows]
            part[...] = values.transposed_times(factors)[:, :count].T
            part -= centres

        deque(in_threads(multiply, self._bands, own.threads), maxlen=0)
        return self.backend.asarray(found, coef.dtype)

    def transposed_times(self, vectors: Array) -> Array:
        own = self.scaled.backend
        single = own.asarray(vectors, own.xp.float32)

        def multiply(band: tuple[slice, SparseMatrix]) -> Array:
            rows, values = band
            return values.times(_as_columns(single[:, rows]))

        sums = reduce(own.xp.add, in_threads(multiply, self._bands, own.threads))
        found = row_major(sums[:, : single.shape[0]].T)
        found -= own.xp.sum(single, axis=1, keepdims=True) * self.shift
        return self.backend.asarray(found, vectors.dtype)

    def only(self, places: np.ndarray) -> Columns:
        return replace(
            self, scaled=self.scaled.take_columns(places), shift=select(self.shift, places)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamedColumns(Columns):
    """They stay in the source, which each product passes over, in the widest precision."""

    source: Source
    columns: np.ndarray
    """(k,): their positions in X."""
    centre: Array
    scale: Array

    @property
    def width(self) -> int:
        return len(self.columns)

    @cached_property
    def _centred(self) -> Centred:
        return Centred(columns=self.columns, centre=to_host(self.centre).astype(float))

    def times(self, coef: Array) -> Array:
        backend = self.source.backend
        if self.width == 0:
            return backend.zeros(coef.shape[0], self.source.shape[0], dtype=coef.dtype)
        slopes = backend.asarray(coef) / self.scale
        found = self.source.times(self._centred, slopes)
        self._blame_the_data(found, slopes)
        return backend.asarray(found, coef.dtype)

    def transposed_times(self, vectors: Array) -> Array:
        backend = self.source.backend
        if self.width == 0:
            return backend.zeros(vectors.shape[0], 0, dtype=vectors.dtype)
        found = self.source.transposed_times(self._centred, vectors)
        self._blame_the_data(found, vectors)
        return backend.asarray(found / self.scale, vectors.dtype)

    def _blame_the_data(self, product: Array, argument: Array) -> None:
        """Look for a bad value only if it shows in a product, which spares the others a pass."""
        xp = self.source.backend.xp
        if not xp.all(xp.isfinite(product)) and xp.all(xp.isfinite(argument)):
            self.source.require_finite(self.columns)

    def only(self, places: np.ndarray) -> StreamedColumns:
        return replace(
            self,
            columns=self.columns[places],
            centre=select(self.centre, places),
            scale=select(self.scale, places),
        )


@dataclass(frozen=True, eq=False)
class JoinedColumns(Columns):
    """Several sets of columns side by side, so that adding one copies none."""

    parts: tuple[Columns, ...]

    @property
    def width(self) -> int:
        return sum(part.width for part in self.parts)

    def _spans(self) -> list[tuple[Columns, slice]]:
        ends = np.cumsum([part.width for part in self.parts]).tolist()
        return [
            (part, slice(end - part.width, end)) for part, end in zip(self.parts, ends, strict=True)
        ]

    def times(self, coef: Array) -> Array:
        (first, span), *others = self._spans()
        found = first.times(coef[:, span])
        for part, span in others:
            found += part.times(coef[:, span])
        return found

    def transposed_times(self, vectors: Array) -> Array:
        return join([part.transposed_times(vectors) for part in self.parts], axis=1)

    def only(self, places: np.ndarray) -> Columns:
        kept = []
        for part, span in self._spans():
            own = places[(places >= span.start) & (places < span.stop)]
            if len(own):
                kept.append(part.only(own - span.start))
        dense = [part.values for part in kept if isinstance(part, DenseColumns)]
        # They have been copied anyway, and one large product is faster than many small ones.
        return (
            DenseColumns(join(dense)) if 0 < len(dense) == len(kept) else JoinedColumns(tuple(kept))
        )


def _as_columns(vectors: Array) -> Array:
    """Transpose (m, k). SciPy's loops are fastest over a multiple of four, so zeros make it one."""
    count, length = vectors.shape
    padded = count if count < 3 else -(-count // 4) * 4
    columns = backend_of(vectors).zeros(length, padded, dtype=vectors.dtype)
    columns[:, :count] = vectors.T
    return columns
