"""The two ways in which the pipeline touches X."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.backend import Array, Backend, dtype_kind, namespace, to_host
from .._core.workspace import Workspace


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

    def column(self, index: int) -> str:
        return f"column {index}" if self.names is None else f"column {self.names[index]!r}"


class Source(ABC):
    """A matrix that can be scanned in tiles, and from which a few columns can be gathered."""

    def __init__(self, data: Any, context: Context) -> None:
        self.data = data
        self.context = context
        self.workspace = context.workspace
        self.backend = context.workspace.backend
        self.shape: tuple[int, int] = (int(data.shape[0]), int(data.shape[1]))
        kind, size = dtype_kind(data)
        self.single = kind == "f" and size <= 4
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
    def _columns(self, columns: np.ndarray) -> Array:
        """Return some columns as they are stored, in shape (n, k)."""

    def gather(self, columns: np.ndarray) -> Array:
        """Return distinct `columns` as the rows of a new array of finite, widest floats."""
        xp = self.backend.xp
        if len(columns) == 0:
            return self.backend.zeros(0, self.shape[0])
        values = self.backend.asarray(self._columns(columns), self.backend.real).T
        if not xp.all(xp.isfinite(values)):
            host = to_host(values)
            column, row = np.argwhere(~np.isfinite(host))[0]
            found = "NaN (a missing value)" if np.isnan(host[column, row]) else "infinity"
            raise ValueError(
                f"{self.context.label} has {found} in {self.context.column(columns[column])}, "
                f"row {row}. Impute the value, or drop the row or the column."
            )
        return values


def origin_of(first_rows: Array) -> Array:
    """Return a typical value of each column: the median of three rows, which one outlier spares."""
    xp = namespace(first_rows)
    if first_rows.shape[0] < 3:
        return first_rows[0, :]
    a, b, c = (first_rows[row, :] for row in range(3))
    return xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))


def worth_shifting(origin: Array, backend: Backend) -> bool:
    """Tell whether to subtract `origin`. Only on a CPU is it cheaper to look than to do it."""
    return backend.cache_bytes is None or bool(backend.xp.any(origin != 0))


class RowSubset(Source):
    """Some rows of a source, in a given order. Nothing is copied."""

    def __init__(self, whole: Source, rows: np.ndarray) -> None:
        super().__init__(whole.data, whole.context)
        self.shape = (len(rows), whole.shape[1])
        self._whole = whole
        self._rows = self.backend.asarray(rows)
        # Rows left out read the zero that `_spread` appends.
        places = np.full(whole.shape[0], len(rows))
        places[rows] = np.arange(len(rows))
        self._places = self.backend.asarray(places)

    def _spread(self, vectors: Array) -> Array:
        xp = self.backend.xp
        padded = xp.concat([vectors, xp.zeros_like(vectors[:, :1])], axis=1)
        return xp.take(padded, self._places, axis=1)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        return self._whole.scan(self._spread(vectors), self._spread(weights))

    def _columns(self, columns: np.ndarray) -> Array:
        return self.backend.xp.take(self._whole.gather(columns), self._rows, axis=1).T
