"""The spellings of a survival response."""

from typing import Any, NamedTuple

import numpy as np

from . import frames
from .vectors import Rows, untangle

_FORMS = "(time, event) or (start, stop, event): a tuple, columns in that order, or named fields"


class Survival(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    entry: np.ndarray
    """A row is at risk after this time. It is minus infinity unless y has starts."""


def read_survival(y: Any, rows: Rows, name: str) -> Survival:
    *start, time, event = _parts(y, rows.shape[0], name)
    time = rows.numbers(time, f"{name}'s time")
    event = rows.numbers(event, f"{name}'s event")
    entry = rows.numbers(start[0], f"{name}'s start") if start else np.full(len(time), -np.inf)
    rows.refuse(time < 0, name, "a negative time", "Measure time from the start of follow-up")
    rows.refuse(
        (event != 0) & (event != 1),
        name,
        "an event flag other than 0 or 1",
        f"Pass ({'start, stop' if start else 'time'}, event) in that order, with 1 for an event "
        "and 0 for censoring",
    )
    rows.refuse(
        entry >= time, name, "a start that is not before its stop", "Drop or correct the row"
    )
    return Survival(time=time, event=event > 0, entry=entry)


def _parts(y: Any, n: int, name: str) -> list[Any]:
    """Return (time, event) or (start, stop, event), however y spells them."""
    if _lists_parts(y, n, name):
        return list(y)
    first, *others = _table_columns(y, name)
    # scikit-survival puts the boolean event first.
    if _is_boolean(untangle(first, name)):
        return [*others, first]
    return [first, *others]


def _lists_parts(y: Any, n: int, name: str) -> bool:
    if not isinstance(y, tuple | list) or len(y) not in (2, 3):
        return False
    # Three parts of length 2 are three rows, unless there are only two.
    are_rows = len(y) == n == 3 and untangle(y[0], name).shape == (2,)
    return not are_rows


def _table_columns(y: Any, name: str) -> list[Any]:
    if frames.is_frame(y) and y.shape[1] in (2, 3):
        return [frames.select_columns(y, [position]) for position in range(y.shape[1])]
    table = y if isinstance(y, np.ndarray) else untangle(y, name)
    fields = table.dtype.names or ()
    if len(fields) in (2, 3):
        return [table[field] for field in fields]
    if table.ndim == 2 and table.shape[1] in (2, 3):
        return list(table.T)
    raise ValueError(f"For family='cox', {name} must be {_FORMS}; got shape {table.shape}.")


def _is_boolean(values: np.ndarray) -> bool:
    if values.dtype != object:
        return values.dtype == bool
    # A gap turns booleans into objects.
    present = [value for value in values.ravel() if value is not None and value == value]
    return bool(present) and all(isinstance(value, bool | np.bool_) for value in present)
