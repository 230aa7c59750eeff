"""Turn a frame's categorical columns into dummies, one for each level."""

from typing import Any

import numpy as np

from .._core.backend import side_by_side
from . import frames

Factors = tuple[tuple[Any, tuple[str, ...]], ...]
"""The name of each coded column, and its levels as text."""


def dummy_names(name: Any, levels: tuple[str, ...]) -> list[str]:
    return [f"{name}={level}" for level in levels]


def dummy_columns(names: tuple[Any, ...] | None, factors: Factors) -> np.ndarray | None:
    """Return where `names` has the dummies of `factors`, if there are any."""
    dummies = {own for factor in factors for own in dummy_names(*factor)}
    return np.flatnonzero([name in dummies for name in names]) if names and factors else None


def _text(level: Any) -> str:
    # A gap turns a column of whole numbers into floats.
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def find_factors(frame: Any, names: tuple[Any, ...], kept: np.ndarray, label: str) -> Factors:
    """Find the levels that occur in categorical columns, and in the text columns `kept`."""
    wrong: list[int] = []
    dtypes, found = frames.column_types(frame), []
    for position in frames.not_numeric(frame, dtypes):
        values, declared = frames.labels_in(frame, position) if not wrong else ([], None)
        present = dict.fromkeys(value for value in values if value is not None)
        if declared is None and not (position in kept and all(isinstance(v, str) for v in present)):
            wrong.append(position)
        else:
            order = (
                [level for level in declared if level in present] if declared else sorted(present)
            )
            found.append((names[position], tuple(map(_text, order))))
    if wrong:
        refuse_columns([names[k] for k in wrong], dtypes[wrong[0]], label)
    return tuple(found)


def refuse_columns(names: list[Any], dtype: Any, label: str) -> None:
    raise TypeError(
        f"{label} has columns that are not numeric: {frames.listing(names)} (the first is "
        f"{dtype}). Drop an identifier. To get dummies for text, make it categorical or name it "
        "in keep."
    )


def coded_values(frame: Any, names: tuple[Any, ...], factors: Factors, label: str) -> Any:
    """Return the frame's numbers, with dummies in place of each of the `factors` that it has."""
    dtypes, levels = frames.column_types(frame), dict(factors)
    if wrong := [k for k in frames.not_numeric(frame, dtypes) if names[k] not in levels]:
        refuse_columns([names[k] for k in wrong], dtypes[wrong[0]], label)
    coded = [k for k, name in enumerate(names) if name in levels] if levels else []
    if not coded:
        return frames.numbers(frame, dtypes)
    blocks, start = [], 0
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
    values = [v if v is None else _text(v) for v in frames.labels_in(frame, position)[0]]
    if unseen := sorted({value for value in values if value is not None} - set(levels)):
        raise ValueError(
            f"{label} has levels of {name!r} that the model has not seen: "
            f"{frames.listing(unseen)}. Recode them as one of {frames.listing(list(levels))}, "
            "or drop those rows."
        )
    place = {level: k for k, level in enumerate((*levels, None))}
    table = np.vstack([np.eye(len(levels)), np.full(len(levels), np.nan)]).astype(np.float32)
    return table[[place[value] for value in values]]
