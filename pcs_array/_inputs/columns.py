"""Options that name columns."""

from typing import Any

import numpy as np

from .._core.checks import suggestion
from .vectors import untangle


def read_columns(values: Any, option: str, p: int, names: tuple[Any, ...] | None) -> np.ndarray:
    """Turn positions, names or a mask into sorted, distinct positions."""
    if values is None:
        return np.empty(0, dtype=np.int64)
    parts = values if isinstance(values, list | tuple | set | frozenset | range) else [values]
    items = [item for part in parts for item in untangle(part, option).ravel().tolist()]
    if items and all(isinstance(item, bool) for item in items):
        if len(items) != p:
            raise ValueError(
                f"{option} is a mask of length {len(items)}, but X has {p} columns. "
                "Pass one flag per column, or the columns' positions."
            )
        return np.flatnonzero(items)
    by_name = {name: position for position, name in enumerate(names or ())}
    return np.unique([_position(item, option, p, by_name) for item in items]).astype(np.int64)


def _position(item: Any, option: str, p: int, by_name: dict[Any, int]) -> int:
    if isinstance(item, str):
        if item in by_name:
            return by_name[item]
        if not by_name:
            raise ValueError(
                f"{option} names the column {item!r}, but X has no column names. "
                "Pass positions, or X as a data frame."
            )
        raise ValueError(
            f"{option} names the column {item!r}, which X lacks.{suggestion(item, by_name)}"
        )
    if isinstance(item, bool) or not isinstance(item, int):
        raise TypeError(f"{option} must hold column positions or names; got {item!r}.")
    if by_name.get(item, item) != item:
        raise ValueError(
            f"{option} has {item}, which is both a position and the label of another column. "
            "Give the columns text names, as with X.rename(columns=str)."
        )
    if not -p <= item < p:
        raise ValueError(f"{option} has column {item}, but X has columns 0 to {p - 1} only.")
    return item % p
