"""Data frames.

pandas and polars are read through their own methods: at 20,000 columns narwhals takes 0.1 to 0.2
seconds to learn their types, which is several times a whole fit. It reads all other frames, and
every column of categories.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from itertools import accumulate, compress, groupby, pairwise
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse

from .._core.alerts import warn
from .._core.backend import frame_library, row_index, side_by_side, unwrap, without_pandas_missing

__all__ = ["row_index"]

_LISTED = 10


def is_frame(data: Any) -> bool:
    return frame_library(data) is not None


def listing(names: list[Any]) -> str:
    """Name the first few of possibly thousands of columns."""
    rest = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + rest


def _neutral(frame: Any) -> Any:
    import narwhals

    return narwhals.from_native(frame, eager_only=True)


def column_labels(frame: Any) -> tuple[Any, ...]:
    return tuple(_neutral(frame).columns if frame_library(frame) == "other" else frame.columns)


def names_of(labels: Iterable[Any], label: str) -> tuple[Any, ...]:
    """Return the labels as results hold them. Whole numbers stay numbers; all else becomes text."""
    names = tuple(int(name) if isinstance(name, int | np.integer) else str(name) for name in labels)
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"{label} repeats the column names {listing(repeated)}. Make them unique.")
    return names


def column_names(data: Any, label: str) -> tuple[Any, ...] | None:
    """Return the names of the columns of a frame or of another labelled container."""
    if is_frame(data):
        return names_of(column_labels(data), label)
    _, labels = unwrap(data) or (data, None)
    return None if labels is None else names_of(labels, label)


def are_automatic(names: tuple[Any, ...]) -> bool:
    """Tell whether these are the labels that a library gives to an array's columns."""
    return all(name in (place, str(place), f"column_{place}") for place, name in enumerate(names))


def select_columns(frame: Any, positions: Sequence[int]) -> Any:
    library = frame_library(frame)
    positions = list(positions)
    if library == "other":
        return _neutral(frame)[:, positions].to_native()
    return frame[:, positions] if library == "polars" else frame.iloc[:, positions]


def slice_columns(frame: Any, run: slice) -> Any:
    """Do as `select_columns` for a run, without a copy."""
    library = frame_library(frame)
    if library == "other":
        return _neutral(frame)[:, run].to_native()
    return frame[:, run] if library == "polars" else frame.iloc[:, run]


def runs_of_one_type(data: Any) -> list[slice]:
    """Return those of a dense frame on the host, which one array would have to copy. Else none."""
    if frame_library(data) not in ("pandas", "polars", "other"):
        return []
    dtypes = column_types(data)
    if any(map(_omits_zeros, set(dtypes))):
        return []
    ends = accumulate(len(list(run)) for _, run in groupby(dtypes))
    return [slice(start, stop) for start, stop in pairwise([0, *ends])]


def column_types(frame: Any) -> list[Any]:
    if frame_library(frame) == "other":
        return _neutral(frame).schema.dtypes()
    if frame_library(frame) == "cudf":
        # Its type for categories cannot be hashed.
        return [own if isinstance(own, Hashable) else own.to_pandas() for own in frame.dtypes]
    return list(frame.dtypes)


def not_numeric(frame: Any, dtypes: list[Any]) -> list[int]:
    """Return the columns that hold anything but numbers and gaps."""
    others = _of_other_types(dtypes)
    unclear = [position for position in others if not _is_categorical(dtypes[position])]
    if not unclear:
        return others
    numeric = set(compress(unclear, _hold_numbers(frame, unclear)))
    return [position for position in others if position not in numeric]


def _of_other_types(dtypes: list[Any]) -> list[int]:
    numeric = {dtype: _is_numeric(dtype) for dtype in set(dtypes)}
    if all(numeric.values()):
        return []
    return [position for position, dtype in enumerate(dtypes) if not numeric[dtype]]


def _hold_numbers(frame: Any, positions: list[int]) -> list[bool]:
    """Tell which columns are numeric despite their types, as one gap can make them objects."""
    library = frame_library(frame)
    if library in ("dask", "cudf"):
        return [False] * len(positions)
    part = select_columns(frame, positions)
    if library != "pandas":
        return [gaps == len(part) for gaps in _neutral(part).null_count().row(0)]
    allowed = (Real, Decimal, np.bool_, type(None))
    kinds = (set(map(type, column)) for column in _objects(part).T)
    return [all(issubclass(kind, allowed) for kind in own) for own in kinds]


def _objects(frame: Any) -> np.ndarray:
    return without_pandas_missing(frame.to_numpy(dtype=object))


def _is_categorical(dtype: Any) -> bool:
    return str(dtype).lower().startswith(("categor", "dictionary", "enum"))


def _is_numeric(dtype: Any) -> bool:
    if hasattr(dtype, "is_numeric"):
        return dtype.is_numeric() or str(dtype) == "Boolean"
    return dtype.kind in "biuf" or dtype.type is Decimal or "Decimal" in type(dtype).__name__


def all_single(dtypes: Iterable[Any]) -> bool:
    """Tell whether columns of these types are all floats that float32 can hold."""
    return all(str(_unwrapped(dtype)).lower() in ("float32", "float16") for dtype in set(dtypes))


def _unwrapped(dtype: Any) -> Any:
    """Return the NumPy type inside one of pandas' nullable, Arrow or sparse types."""
    if hasattr(dtype, "numpy_dtype"):
        return dtype.numpy_dtype
    return getattr(dtype, "subtype", dtype)


def numbers(frame: Any, dtypes: list[Any]) -> Any:
    """Return a numeric frame's values, with NaN for gaps: lazily, or as a view, where it can."""
    if untyped := _of_other_types(dtypes):
        return _numbers_with_untyped(frame, dtypes, untyped)
    library = frame_library(frame)
    dtype = np.float32 if all_single(dtypes) else np.float64
    uniform = len(set(dtypes)) == 1 and isinstance(dtypes[0], np.dtype)
    if library == "cudf":
        return frame.astype(dtype).to_cupy(na_value=np.nan)
    if library == "dask":
        return (frame if uniform else frame.astype(dtype)).to_dask_array(lengths=True)
    if library == "pandas":
        return frame.to_numpy() if uniform else _pandas_numbers(frame, dtypes, dtype)
    values = (frame if library == "polars" else _neutral(frame)).to_numpy()
    return values.astype(float) if values.dtype == object else values


def _pandas_numbers(frame: Any, dtypes: list[Any], dtype: type) -> Any:
    """Keep sparse columns sparse. `side_by_side` decides the storage if some are dense."""
    is_sparse = np.array([_omits_zeros(own) for own in dtypes], dtype=bool)
    if not is_sparse.any():
        return frame.to_numpy(dtype=dtype, na_value=np.nan)
    sparse = select_columns(frame, np.flatnonzero(is_sparse).tolist())
    dense = select_columns(frame, np.flatnonzero(~is_sparse).tolist())
    blocks = [
        scipy.sparse.csc_array(sparse.sparse.to_coo()).astype(dtype),
        dense.to_numpy(dtype=dtype, na_value=np.nan),
    ]
    return _in_order(blocks, np.argsort(~is_sparse, kind="stable"))


def _omits_zeros(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, Real | np.bool_) and bool(fill == 0)


def _in_order(blocks: list[Any], positions: Any) -> Any:
    """Join blocks, whose columns in turn belong at these `positions`."""
    return side_by_side(blocks)[:, np.argsort(positions)]


def _numbers_with_untyped(frame: Any, dtypes: list[Any], untyped: list[int]) -> Any:
    # In other libraries such columns hold only gaps.
    blocks = [np.full((len(frame), len(untyped)), np.nan)]
    if frame_library(frame) == "pandas":
        blocks = [_objects(select_columns(frame, untyped)).astype(float)]
    if typed := sorted(set(range(len(dtypes))) - set(untyped)):
        blocks.append(numbers(select_columns(frame, typed), [dtypes[k] for k in typed]))
    return _in_order(blocks, untyped + typed)


def labels_in(frame: Any, position: int) -> tuple[list[Any], list[Any] | None]:
    """Return a column's values, with None for gaps, and its categories if it declares them."""
    column = _single_column(frame, position)
    series = _neutral(column)[:, 0]
    gaps = series.is_null()
    values = [None if gap else value for value, gap in zip(series.to_list(), gaps, strict=True)]
    return values, _declared_categories(column, series.dtype)


def _single_column(frame: Any, position: int) -> Any:
    """Return a frame of one column, on the host and under a name that narwhals takes."""
    library = frame_library(frame)
    column = select_columns(frame, [position])
    if library == "cudf":
        # A cuDF series refuses to be iterated over.
        column = column.to_pandas()
    if library in ("dask", "pandas", "cudf"):
        column = column.compute() if library == "dask" else column.copy()
        column.columns = ["column"]
    return column


def _declared_categories(column: Any, dtype: Any) -> list[Any] | None:
    """Return the categories in order; none if the order is chance; None if not categorical."""
    import narwhals

    if dtype not in (narwhals.Categorical, narwhals.Enum):
        return None
    # Only a list that the user made has an order that means something.
    if dtype == narwhals.Enum:
        return list(dtype.categories)
    if frame_library(column) == "pandas" and hasattr(column.dtypes.iloc[0], "categories"):
        return column.dtypes.iloc[0].categories.tolist()
    return []


def same_index(first: Any, second: Any) -> bool:
    """Compare labels and order, but not the labels' types."""
    if len(first) != len(second):
        return False
    return first.equals(second) or first_other_row(first.tolist(), second.tolist()) is None


def first_other_row(first: list[Any], second: list[Any]) -> int | None:
    """Return where two lists of row labels first disagree. An IID may stand for (FID, IID)."""
    if _are_pairs(first) != _are_pairs(second):
        first = [label[1] for label in first] if _are_pairs(first) else first
        second = [label[1] for label in second] if _are_pairs(second) else second
        if len(set(first)) < len(first) and first_other_row(first, second) is None:
            warn(
                "Some rows are labelled by (FID, IID) and others by IID alone. The IIDs repeat, so "
                "they cannot show that the rows are the same people. Label all by (FID, IID), as "
                "set_index(['FID', 'IID']) does."
            )
    rows = enumerate(zip(first, second, strict=True))
    return next((row for row, labels in rows if not _same_label(*labels)), None)


def _are_pairs(labels: list[Any]) -> bool:
    return all(isinstance(label, tuple) and len(label) == 2 for label in labels)


def _same_label(first: Any, second: Any) -> bool:
    """PLINK and AnnData turn numbers into text."""
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return all(map(_same_label, first, second))
    return str(first) == str(second) or (first == second) is True
