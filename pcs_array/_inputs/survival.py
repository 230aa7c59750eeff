"""The spellings of a survival response."""

from typing import Any

import numpy as np

from . import frames
from .vectors import Rows, refuse, untangle

_FORMS = "a pair (time, event), two columns in that order, or a structured array with both"


def read_survival(y: Any, rows: Rows, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the event flags."""
    time, event = _two_parts(y, name)
    time, event = rows.numbers(time, f"{name}'s time"), rows.numbers(event, f"{name}'s event")
    refuse(time < 0, name, "a negative time", "Measure time from the start of follow-up")
    refuse(
        (event != 0) & (event != 1),
        name,
        "an event flag other than 0 or 1",
        "Pass (time, event) in that order, with 1 for an event and 0 for censoring",
    )
    return time, event > 0


def _two_parts(y: Any, name: str) -> tuple[Any, Any]:
    if isinstance(y, tuple | list) and len(y) == 2:
        return y[0], y[1]
    if frames.is_frame(y) and y.shape[1] == 2:
        parts = [frames.select_columns(y, [position]) for position in range(2)]
    else:
        table = y if isinstance(y, np.ndarray) else untangle(y, name)
        if len(table.dtype.names or ()) == 2:
            parts = [table[field] for field in table.dtype.names or ()]
        elif table.ndim == 2 and table.shape[1] == 2:
            parts = [table[:, 0], table[:, 1]]
        else:
            raise ValueError(f"For family='cox', {name} must be {_FORMS}; got shape {table.shape}.")
    # scikit-survival puts the boolean event first.
    event_first = untangle(parts[0], name).dtype == bool
    return (parts[1], parts[0]) if event_first else (parts[0], parts[1])
