"""The ways in which the pipeline touches X."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import join, select
from .._core.backend import (
    Array,
    Backend,
    SparseMatrix,
    backend_of,
    dtype_kind,
    namespace,
    storage_of,
    to_host,
)
from .._core.variants import Variants
from .._core.workspace import FOR_PRODUCTS, WORD, Workspace, slices
from . import products
from .products import Block, Centred

# A value that was computed, such as a sum of shares, is off by a few roundings.
_ROUNDINGS = 2
# A stored entry of a sparse matrix costs a product about as much as so many dense ones.
SPARSE_SLOWNESS = 10
PanelWork: TypeAlias = Callable[["Source"], tuple[Array, Array]]


class Sums(NamedTuple):
    """What a scan returns. Columns are shifted by `origin` first, to keep their digits."""

    products: Array
    """``vectors @ (X - origin)``"""
    squares: Array
    """``weights @ (X - origin) ** 2``"""
    origin: Array


@dataclass(frozen=True)
class Context:
    """What a source knows besides its data."""

    workspace: Workspace
    home: Backend
    """Where the caller's X lives, and so where results go."""
    label: str = "X"
    names: tuple[Any, ...] | None = None
    """The columns' names as results report and save them: text or whole numbers."""
    column_labels: tuple[Any, ...] | None = None
    """The labels, of any type, that the names were made from."""

    factors: tuple[tuple[Any, tuple[str, ...]], ...] = ()
    """The columns that became dummies, with their levels. `names` has the dummies instead."""
    variants: Variants | None = None
    is_widened: bool = False
    """Whether float32 data are scanned in full precision, as columns beside them are."""
    first: int = 0
    """Where a panel's columns begin among X's."""

    def span(self, width: int) -> slice:
        return slice(self.first, self.first + width)

    def column(self, index: int) -> str:
        index += self.first
        return f"column {index}" if self.names is None else f"column {self.names[index]!r}"


class Source(ABC):
    """A matrix that can be scanned in tiles, and from which a few columns can be gathered."""

    is_remote = False
    """Whether `sum_panels` runs its work in other processes."""

    def __init__(self, data: Any, context: Context) -> None:
        self.data = data
        self.context = context
        self.workspace = context.workspace
        self.backend = context.workspace.backend
        self.shape: tuple[int, int] = (int(data.shape[0]), int(data.shape[1]))
        kind, size = dtype_kind(data)
        self.single = kind == "f" and size <= 4 and not context.is_widened
        """Whether scans and results are in float32."""

    @property
    def dtype(self) -> Any:
        return self.backend.float_dtype(self.single)

    @property
    def itemsize(self) -> int:
        return self.backend.xp.finfo(self.dtype).bits // 8

    @abstractmethod
    def scan(self, vectors: Array, weights: Array) -> Sums:
        """Pass over X once. Both arguments have one column per row of X; `weights` may be empty.

        Vectors in float32 allow the products to be taken in that precision.
        """

    @abstractmethod
    def stored_columns(self, columns: np.ndarray) -> Array:
        """Return some columns as they are stored, in shape (n, k)."""

    def with_each_part(self, change: Callable[[Source], Source]) -> Source:
        """Change each of the containers that X was put together from."""
        return change(self)

    def _strips(self, width: int) -> list[slice]:
        return slices(self.shape[1], width)

    def _part(self, strip: slice, context: Context) -> Source:
        return type(self)(self.data[:, strip], context)

    def panels(self, width: int) -> Iterator[Source]:
        """Cut X into sources of about `width` consecutive columns. None is read yet."""
        strips = self._strips(width)
        for strip in strips:
            context = replace(self.context, first=self.context.first + strip.start)
            yield self if len(strips) == 1 else self._part(strip, context)

    @abstractmethod
    def held(self, values: Array) -> Source:
        """Return a source of this one's context for an array in memory."""

    @abstractmethod
    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        """Return all or some rows of a panel, as a dense or a sparse source."""

    @property
    def is_sparse(self) -> bool:
        """Whether X is stored without its zeros, so that `picked` gives a sparse source."""
        return False

    @property
    def product_cost(self) -> float:
        """The cost of a product with X, as a share of that with a dense array of its shape."""
        if not (self.is_sparse and isinstance(self.data, SparseMatrix)):
            return 1.0
        n, p = self.data.shape
        return min(1.0, SPARSE_SLOWNESS * (self.data.stored + n + p) / (n * p))

    def entry_counts(self, columns: np.ndarray) -> np.ndarray:
        """Count what is stored of each of some columns. Where only reading would tell, say 1."""
        if not (self.is_sparse and isinstance(self.data, SparseMatrix)):
            return np.ones(len(columns), dtype=int)
        return self.data.counts[columns]

    def with_entries(self, columns: np.ndarray) -> np.ndarray:
        """Return the `columns`, less any that are known to be empty."""
        return columns[self.entry_counts(columns) > 0]

    def loaded(self, columns: np.ndarray) -> Source:
        """Do as `picked`, for at least one column, whatever the values are."""
        return self.held(self.stored_columns(columns))

    def picked(self, columns: np.ndarray) -> Source:
        """Return distinct `columns` as a source in memory, with a `SparseMatrix` if X is sparse.

        NaN and infinity are refused, by their place in X.
        """
        if len(columns) == 0:
            return self.loaded(np.arange(1)).loaded(np.arange(0))
        part = self.loaded(columns)
        self._refuse_bad_values(part.data, columns)
        return part

    def times(self, centred: Centred, coef: Array) -> Array:
        """Return ``coef @ (X[:, columns] - centre).T`` (m, n), in the widest precision."""
        order = np.argsort(centred.columns, kind="stable")
        return self._sorted_times(centred.take(order), select(coef.T, order).T)

    def transposed_times(self, centred: Centred, vectors: Array) -> Array:
        """Return ``vectors @ (X[:, columns] - centre)`` (m, k), in the widest precision."""
        order = np.argsort(centred.columns, kind="stable")
        found = self._sorted_transposed_times(centred.take(order), vectors)
        return select(found.T, np.argsort(order, kind="stable")).T

    def _sorted_times(self, centred: Centred, coef: Array) -> Array:
        blocks = self.blocks(centred.columns)
        wide = self.backend.asarray(coef)
        return products.times(blocks, centred, wide, self.shape[0], self.workspace)

    def _sorted_transposed_times(self, centred: Centred, vectors: Array) -> Array:
        blocks = self.blocks(centred.columns)
        wide = self.backend.asarray(vectors)
        return products.transposed_times(blocks, centred, wide, self.workspace)

    def blocks(self, columns: np.ndarray) -> Iterator[Block]:
        """Cover some sorted columns, at least one, with blocks that fit in memory."""
        n = self.shape[0]
        rows = slice(0, n)
        if storage_of(self.data) == "array":
            yield Block(rows=rows, places=slice(0, len(columns)), values=self.data, picks=columns)
            return
        for piece in self.workspace.pieces(len(columns), WORD * n, copies=2, caches=None):
            yield Block(rows=rows, places=piece, values=self.loaded(columns[piece]).data)

    def dense(self) -> Array:
        """Return a panel's values in `dtype`. They may be a view of the caller's."""
        return self.backend.asarray(self.stored_columns(np.arange(self.shape[1])), self.dtype)

    def sum_panels(
        self, work: PanelWork, in_place: bool = False, rows: np.ndarray | None = None
    ) -> tuple[Array, Array]:
        """Add up the first results of `work` on all panels, and join the second ones by column.

        A source may run it where its data are, unless it must run `in_place`, in this process.
        """
        total = 0.0
        per_column = []
        with self.workspace.progress.task("Reading", self.shape[1]) as advance:
            for panel in self.panels(self._panel_width()):
                summand, own = work(panel.in_memory(rows))
                total += summand
                per_column.append(own)
                advance(panel.shape[1])
        return total, join(per_column, axis=1)

    def _panel_width(self) -> int:
        # A panel narrower than it is high would spend its time on adding up the results.
        n = self.shape[0]
        fast = max(2 * n, self.workspace.capacity(WORD * n, copies=5, caches=FOR_PRODUCTS))
        return min(fast, self.workspace.capacity(WORD * n, copies=5, caches=None))

    def gather(self, columns: np.ndarray) -> Array:
        """Return distinct `columns` as the rows of a new array of finite, widest floats."""
        if len(columns) == 0:
            return self.backend.zeros(0, self.shape[0])
        values = self.backend.asarray(self.stored_columns(columns), self.backend.real)
        self._refuse_bad_values(values, columns)
        return values.T

    def require_finite(self, columns: np.ndarray) -> None:
        """Read `columns`, and refuse the first NaN or infinity in them."""
        for piece in self.workspace.pieces(len(columns), WORD * self.shape[0], 3, caches=None):
            self.picked(columns[piece])

    def _refuse_bad_values(self, values: Array, columns: np.ndarray) -> None:
        """Refuse the first NaN or infinity in the dense or sparse `values` (n, k) of `columns`."""
        is_sparse = isinstance(values, SparseMatrix)
        entries = values.entries if is_sparse else values
        xp = namespace(entries)
        with backend_of(entries).current():
            if dtype_kind(entries)[0] != "f" or xp.all(xp.isfinite(entries)):
                return
        if is_sparse:
            entry = int(xp.nonzero(~xp.isfinite(entries))[0][0])
            place = np.searchsorted(values.starts, entry, side="right") - 1
            raise self._not_finite(float(entries[entry]), int(values.rows[entry]), columns[place])
        on_host = to_host(values)
        place, row = np.argwhere(~np.isfinite(on_host.T))[0]
        raise self._not_finite(on_host[row, place], row, columns[place])

    def _not_finite(self, value: float, row: int, column: int) -> ValueError:
        if np.isnan(value):
            found = "NaN (a missing value)"
            remedy = "Fit with missing='mean' to impute it"
        else:
            found = "infinity"
            remedy = "Correct the value"
        return ValueError(
            f"{self.context.label} has {found} in {self.context.column(column)}, "
            f"row {row}. {remedy}, or drop the row or the column."
        )


def rounding_of(values: Array, dtype: Any) -> Array:
    """Return the standard deviation that rounding to `dtype` alone could give such `values`.

    A column that varies no more than this, such as one of 0.3 and 0.1 + 0.2, is constant.
    """
    xp = namespace(values)
    return xp.abs(values) * (_ROUNDINGS * float(xp.finfo(dtype).eps))


def has_small_integers(data: Any) -> bool:
    kind, size = dtype_kind(data)
    return kind != "f" and size <= 2


def origin_of(first_rows: Array) -> Array:
    """Return a typical value of each column: the median of three rows, which one outlier spares."""
    xp = namespace(first_rows)
    if first_rows.shape[0] < 3:
        return first_rows[0, :]
    a = first_rows[0, :]
    b = first_rows[1, :]
    c = first_rows[2, :]
    return xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))


def worth_shifting(origin: Array, backend: Backend) -> bool:
    """Tell whether to subtract `origin`. Only on a CPU is it cheaper to look than to do it."""
    return backend.cache_bytes is None or bool(backend.xp.any(origin != 0))
