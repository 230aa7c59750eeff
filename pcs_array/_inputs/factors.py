"""Turn a frame's categorical columns into dummies, one for each level."""

from typing import Any, NoReturn

import numpy as np

from .._core.backend import side_by_side
from . import frames

Factors = tuple[tuple[Any, tuple[str, ...]], ...]
"""The name of each coded column, and its levels as text."""


def dummy_names(name: Any, levels: tuple[str, ...]) -> list[str]:
    return [f"{name}={level}" for level in levels]


def dummy_columns(names: tuple[Any, ...] | None, factors: Factors) -> np.ndarray | None:
    """Return where `names` has the dummies of `factors`, if there are any."""
    if not names or not factors:
        return None
    dummies = {own for name, levels in factors for own in dummy_names(name, levels)}
    return np.flatnonzero([name in dummies for name in names])


def _text(level: Any) -> str:
    # A gap turns a column of whole numbers into floats.
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def find_factors(frame: Any, names: tuple[Any, ...], kept: np.ndarray, label: str) -> Factors:
    """Find the levels that occur in categorical columns, and in the text columns `kept`."""
    dtypes = frames.column_types(frame)
    positions = frames.not_numeric(frame, dtypes)
    found = []
    for place, position in enumerate(positions):
        levels = _levels(frame, position, is_kept=position in kept)
        if levels is None:
            # The later columns are not read, as there may be thousands.
            later = [other for other in positions[place + 1 :] if other not in kept]
            refuse_columns([names[k] for k in (position, *later)], dtypes[position], label)
        found.append((names[position], levels))
    return tuple(found)


def _levels(frame: Any, position: int, is_kept: bool) -> tuple[str, ...] | None:
    """Return the levels that occur in a column, or None if it is no factor."""
    values, declared = frames.labels_in(frame, position)
    present = dict.fromkeys(value for value in values if value is not None)
    if declared is None and not (is_kept and all(isinstance(value, str) for value in present)):
        return None
    order = [level for level in declared if level in present] if declared else sorted(present)
    return tuple(map(_text, order))


def refuse_columns(names: list[Any], dtype: Any, label: str) -> NoReturn:
    raise TypeError(
        f"{label} has columns that are not numeric: {frames.listing(names)} (the first is "
        f"{dtype}). If a column is an identifier, drop it. To get dummies for a column of text, "
        "make it categorical or name it in keep."
    )


def coded_values(frame: Any, names: tuple[Any, ...], factors: Factors, label: str) -> Any:
    """Return the frame's numbers, with dummies in place of each of the `factors` that it has."""
    dtypes = frames.column_types(frame)
    levels = dict(factors)
    wrong = [k for k in frames.not_numeric(frame, dtypes) if names[k] not in levels]
    if wrong:
        refuse_columns([names[k] for k in wrong], dtypes[wrong[0]], label)
    coded = [k for k, name in enumerate(names) if name in levels] if levels else []
    if not coded:
        return frames.numbers(frame, dtypes)
    blocks = []
    start = 0
    for stop in (*coded, len(names)):
        if start < stop:
            run = frames.select_columns(frame, range(start, stop))
            blocks.append(frames.numbers(run, dtypes[start:stop]))
        if stop < len(names):
            blocks.append(_dummies(frame, stop, names[stop], levels[names[stop]], label))
        start = stop + 1
    return side_by_side(blocks)


def _dummies(
    frame: Any, position: int, name: Any, levels: tuple[str, ...], label: str
) -> np.ndarray:
    """Return zeros and ones, in the narrowest float; NaN across a row whose level is missing."""
    labels, _ = frames.labels_in(frame, position)
    values = [None if value is None else _text(value) for value in labels]
    unseen = sorted({value for value in values if value is not None} - set(levels))
    if unseen:
        raise ValueError(
            f"{label} has levels of {name!r} that the model has not seen: "
            f"{frames.listing(unseen)}. Recode them as one of {frames.listing(list(levels))}, "
            "or drop those rows."
        )
    place = {level: k for k, level in enumerate((*levels, None))}
    table = np.vstack([np.eye(len(levels)), np.full(len(levels), np.nan)]).astype(np.float32)
    return table[[place[value] for value in values]]
