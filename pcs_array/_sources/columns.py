"""Some standardised columns of X as two products, for data too large to gather in full precision.

The values are ``(raw - centre) / scale``. Held ones are multiplied in single precision.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import join, select
from .._core.backend import Array, Backend, namespace, to_host
from .._core.workspace import WORD
from .base import Source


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
        found = xp.astype(coef, xp.float32, copy=False) @ self.values
        return xp.astype(found, coef.dtype, copy=False)

    def transposed_times(self, vectors: Array) -> Array:
        xp = namespace(vectors)
        found = xp.astype(vectors, xp.float32, copy=False) @ self.values.T
        return xp.astype(found, vectors.dtype, copy=False)

    def only(self, places: np.ndarray) -> Columns:
        return DenseColumns(select(self.values, places))


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseColumns(Columns):
    """They are centred around the products, so that they stay sparse. Those run on the host."""

    scaled: Any
    """(n, k), in CSC form: the values plus their `shift`."""
    shift: np.ndarray
    """(k,)"""
    backend: Backend

    @property
    def width(self) -> int:
        return self.scaled.shape[1]

    def times(self, coef: Array) -> Array:
        on_host = to_host(coef).astype(self.scaled.dtype, copy=False)
        found = np.ascontiguousarray((self.scaled @ on_host.T).T)
        found -= (on_host @ self.shift)[:, None]
        return self.backend.asarray(found, coef.dtype)

    def transposed_times(self, vectors: Array) -> Array:
        on_host = to_host(vectors).astype(self.scaled.dtype, copy=False)
        found = np.ascontiguousarray((self.scaled.T @ on_host.T).T)
        found -= on_host.sum(axis=1, keepdims=True) * self.shift
        return self.backend.asarray(found, vectors.dtype)

    def only(self, places: np.ndarray) -> Columns:
        return replace(self, scaled=self.scaled[:, places], shift=self.shift[places])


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

    def _pieces(self) -> list[slice]:
        column_bytes = WORD * self.source.shape[0]
        return self.source.workspace.pieces(self.width, column_bytes, copies=4, caches=None)

    def _centred(self, piece: slice) -> Array:
        return self.source.gather(self.columns[piece]) - self.centre[piece, None]

    def times(self, coef: Array) -> Array:
        backend = self.source.backend
        slopes = backend.asarray(coef) / self.scale
        found = sum(slopes[:, piece] @ self._centred(piece) for piece in self._pieces())
        return backend.asarray(found, coef.dtype)

    def transposed_times(self, vectors: Array) -> Array:
        backend = self.source.backend
        wide = backend.asarray(vectors)
        found = join([wide @ self._centred(piece).T for piece in self._pieces()], axis=1)
        return backend.asarray(found / self.scale, vectors.dtype)

    def only(self, places: np.ndarray) -> Columns:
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
        return JoinedColumns(tuple(kept))
