"""pandas and polars objects, read through their own methods so that neither is ever imported."""

from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from .._core.backend import storage_of

_LISTED = 10


def is_frame(data: Any) -> bool:
    return storage_of(data) in ("pandas", "polars") and len(data.shape) == 2


def listing(names: list[Any]) -> str:
    """Name the first few of possibly thousands of columns."""
    rest = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + rest


def column_labels(data: Any) -> tuple[Any, ...] | None:
    """Return a frame's column labels as they are, and None for anything else."""
    return tuple(data.columns) if is_frame(data) else None


def column_names(frame: Any, label: str) -> tuple[Any, ...]:
    """Return the labels as results hold them. Whole numbers stay numbers; all else becomes text."""
    names = tuple(
        int(name) if isinstance(name, int | np.integer) else str(name)
        for name in list(frame.columns)
    )
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"{label} repeats the column names {listing(repeated)}. Make them unique.")
    return names


def are_automatic(names: tuple[Any, ...]) -> bool:
    """Tell whether these are the labels that pandas or polars gives to an array's columns."""
    return all(name in (place, f"column_{place}") for place, name in enumerate(names))


def select_columns(frame: Any, positions: list[int]) -> Any:
    return frame.iloc[:, positions] if storage_of(frame) == "pandas" else frame[:, positions]


def frame_values(frame: Any, names: tuple[Any, ...], label: str) -> np.ndarray:
    """Return a frame's numbers, as a view where it allows one. Missing values become NaN."""
    is_pandas = storage_of(frame) == "pandas"
    dtypes = list(frame.dtypes)
    numeric = {dtype: _is_numeric(dtype, is_pandas) for dtype in set(dtypes)}
    if not all(numeric.values()):
        wrong = [
            (name, kind) for name, kind in zip(names, dtypes, strict=True) if not numeric[kind]
        ]
        raise TypeError(
            f"{label} has columns that are not numeric: {listing([name for name, _ in wrong])} "
            f"(the first is {wrong[0][1]}). Drop them, or encode text and categorical columns "
            "as dummies."
        )
    if not is_pandas:
        values = frame.to_numpy()
        return values.astype(float) if values.dtype == object else values
    if len(numeric) == 1 and isinstance(dtypes[0], np.dtype):
        return frame.to_numpy()
    return frame.to_numpy(dtype=np.float32 if all_single(numeric) else np.float64, na_value=np.nan)


def all_single(dtypes: Iterable[Any]) -> bool:
    """Tell whether columns of these types are all floats that float32 can hold."""
    # pandas' nullable, Arrow and sparse types each wrap a NumPy type.
    plain = (getattr(kind, "numpy_dtype", getattr(kind, "subtype", kind)) for kind in set(dtypes))
    return all(str(kind).lower() in ("float32", "float16") for kind in plain)


def _is_numeric(dtype: Any, is_pandas: bool) -> bool:
    if is_pandas:
        return dtype.kind in "biuf" or dtype.type is Decimal
    return dtype.is_numeric() or str(dtype) == "Boolean"


def row_index(data: Any) -> Any:
    """Return the index of a pandas object, and None for anything else."""
    return data.index if storage_of(data) == "pandas" else None


def same_index(first: Any, second: Any) -> bool:
    """Compare labels and order. pandas alone tells int64 labels from equal nullable ones."""
    return first.equals(second) or first.astype(object).equals(second.astype(object))
