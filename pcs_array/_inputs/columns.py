"""Options that name columns."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._core.alerts import warn
from .._core.checks import suggestion
from .._core.types import (
    Columns,
)
from .._sources.base import Source
from . import frames
from .factors import Factors
from .vectors import untangle


def read_columns(
    values: Columns | None, option: str, p: int, labels: tuple[Any, ...] | None
) -> np.ndarray:
    """Turn positions, labels or a mask into sorted, distinct positions."""
    if values is None:
        return np.empty(0, dtype=np.int64)
    columns = _Columns(option=option, p=p, labels=labels or ())
    items = list(columns.items(values))
    if items and all(isinstance(item, bool) for item in items):
        columns.check_mask(len(items), frames.row_index(values))
        return np.flatnonzero(items)
    return np.unique([columns.position(item) for item in items]).astype(np.int64)


class _Columns:
    """X's columns, each known by its position, its label, and that label as text."""

    def __init__(self, option: str, p: int, labels: tuple[Any, ...]) -> None:
        self.option = option
        self.p = p
        self.labels = labels
        self.places: dict[Any, int] = {str(label): place for place, label in enumerate(labels)}
        self.places |= {label: place for place, label in enumerate(labels)}
        self.tuple_forms = {_form(label) for label in labels if isinstance(label, tuple)}

    def items(self, values: Any, nested: bool = False) -> Iterator[Any]:
        """Flatten lists and arrays, but not the tuples that are labels."""
        if isinstance(values, tuple) and self._is_label(values, nested):
            yield values
        elif isinstance(values, list | tuple | set | frozenset | range):
            for part in values:
                yield from self.items(part, nested=True)
        else:
            yield from self._array_items(values)

    def _array_items(self, values: Any) -> Iterator[Any]:
        array = untangle(values, self.option)
        if array.dtype == object and array.ndim == 0:
            yield values
        elif array.dtype == object:
            yield from self.items(array.ravel().tolist(), nested=True)
        elif array.dtype.kind in "mM":
            # As Python objects, fine-grained times would be integers, and pass for positions.
            yield from array.ravel()
        else:
            yield from array.ravel().tolist()

    def _is_label(self, parts: tuple[Any, ...], nested: bool) -> bool:
        if _form(parts) not in self.tuple_forms or not _is_hashable(parts):
            return False
        if nested:
            # A mistyped label must not be read as positions, but `pair_names` holds tuples too.
            names = all(isinstance(part, str) and part in self.places for part in parts)
            return parts in self.places or not names
        if parts in self.places and all(map(self._is_position, parts)):
            warn(
                f"{self.option}={parts} is read as positions, but it is also a column's label. "
                f"Write [{parts}] for that column, or {list(parts)} for the positions."
            )
            return False
        return parts in self.places

    def _is_position(self, item: Any) -> bool:
        whole = isinstance(item, int | np.integer) and not isinstance(item, np.timedelta64)
        return whole and -self.p <= item < self.p

    def check_mask(self, length: int, index: Any) -> None:
        if length != self.p:
            raise ValueError(
                f"{self.option} is a mask of length {length}, but X has {self.p} columns. "
                "Pass one flag per column, or the columns' positions."
            )
        own = () if index is None else tuple(index)
        if own != self.labels and set(own) == set(self.labels):
            raise ValueError(
                f"{self.option} is a mask whose index has X's columns in another order. "
                "Align it with .reindex(X.columns)."
            )

    def position(self, item: Any) -> int:
        if isinstance(item, bool) or not _is_hashable(item):
            raise self._unknown(item)
        if isinstance(item, np.datetime64 | np.timedelta64):
            # Before NumPy 2.2 these do not hash as the pandas labels that they equal.
            item = next((label for label in self.labels if label == item), item)
        place = self.places.get(item)
        if not self._is_position(item):
            if place is None:
                raise self._unknown(item)
            return place
        position = item % self.p
        if place is not None and place != position:
            self._report_clash(item, self.labels[place])
        return position

    def _report_clash(self, item: Any, label: Any) -> None:
        """Refuse a position that is another column's label, or warn if it only resembles it."""
        clash = f"{self.option} has {item}, which is both a position and the label of another"
        remedy = f"Write {str(label)!r} for the label, or pass a mask."
        if isinstance(label, int | np.integer):
            raise ValueError(f"{clash} column. {remedy}")
        warn(f"{clash} column. It is read as the position. {remedy}")

    def _unknown(self, item: Any) -> Exception:
        option = self.option
        if isinstance(item, int) and not isinstance(item, bool):
            nor = ", and none with that label" if self.labels else ""
            return ValueError(
                f"{option} has column {item}, but X has columns 0 to {self.p - 1} only{nor}."
            )
        if isinstance(item, str) and not self.labels:
            return ValueError(
                f"{option} names the column {item!r}, but X has no column names. "
                "Pass positions, or X as a data frame."
            )
        if isinstance(item, str) or any(type(item) is type(label) for label in self.labels):
            return ValueError(
                f"{option} names the column {item!r}, which X lacks.{suggestion(item, self.labels)}"
            )
        return TypeError(f"{option} must hold column positions or names; got {item!r}.")


def _form(parts: tuple[Any, ...]) -> tuple[bool, ...]:
    return tuple(isinstance(part, str) for part in parts)


def _is_hashable(item: Any) -> bool:
    try:
        hash(item)
    except TypeError:
        return False
    return True


def origins(names: Iterable[Any], factors: Factors) -> np.ndarray:
    """Return which of a frame's own columns each column comes from, once factors are dummies."""
    levels = dict(factors)
    widths = [len(levels[name]) if name in levels else 1 for name in names]
    return np.repeat(np.arange(len(widths)), widths)


def read_columns_of(values: Columns | None, option: str, source: Source) -> np.ndarray:
    """Like `read_columns`, among a source's columns. A factor stands for all its dummies."""
    context = source.context
    labels = context.column_labels or ()
    if not context.factors or values is None:
        return read_columns(values, option, source.shape[1], labels)
    names = context.names or ()
    dummies, others = _single_dummies(values, names, labels)
    origin = origins(frames.names_of(labels, "X"), context.factors)
    chosen = np.isin(origin, read_columns(others, option, len(labels), labels))
    chosen[[names.index(name) for name in dummies]] = True
    return np.flatnonzero(chosen)


def _single_dummies(
    values: Columns, names: tuple[Any, ...], labels: tuple[Any, ...]
) -> tuple[list[str], Columns]:
    """Separate the names of single dummies from what picks the frame's own columns."""
    if not isinstance(values, str | list | tuple | set):
        return [], values
    dummies = []
    others = []
    for item in [values] if isinstance(values, str) else values:
        if isinstance(item, str) and item in names and item not in labels:
            dummies.append(item)
        else:
            others.append(item)
    return dummies, others


def each_of(items: Iterable[Any], option: str, source: Source) -> Iterator[Any]:
    """Yield the position of each item, or those of a factor's dummies."""
    context = source.context
    labels = context.names if context.factors else context.column_labels
    columns = _Columns(option=option, p=source.shape[1], labels=labels or ())
    for item in items:
        if not context.factors or (isinstance(item, str) and item in columns.places):
            yield columns.position(item)
        else:
            yield read_columns_of([item], option, source)
