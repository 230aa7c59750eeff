"""Open X, whatever its storage, as a source."""

import numbers
from typing import Any, NamedTuple, get_args

import numpy as np

from .._core import checks
from .._core.backend import (
    Backend,
    backend_named,
    counted_alleles,
    detached,
    dtype_kind,
    home_of,
    is_foreign,
    sparse_matrix,
    storage_of,
    unwrap,
)
from .._core.progress import Progress
from .._core.types import (
    Budget,
    Columns,
    Device,
    Matrix,
    Missing,
    Values,
)
from .._core.workspace import Workspace
from .._sources.base import Context, Source
from .._sources.chunked import ChunkedSource
from .._sources.dask import DaskSource
from .._sources.dense import DenseSource
from .._sources.sparse import SparseSource, StoredSparseSource, on_working_device
from . import frames
from .columns import read_columns
from .factors import Factors, coded_values, dummy_names, find_factors
from .vectors import require_numbers, untangle

_SOURCES: dict[str, type[Source]] = {
    "array": DenseSource,
    "sparse": SparseSource,
    "device sparse": SparseSource,
    "stored sparse": StoredSparseSource,
    "chunked": ChunkedSource,
    "dask": DaskSource,
}


_LABEL_ATTRIBUTES = ("column_names", "colnames", "var_names", "feature_names", "columns")


class Labelled(NamedTuple):
    """A frame, or a matrix that a source can hold; and its column labels, if any."""

    data: Any
    labels: tuple[Any, ...] | None


def open_matrix(
    X: Matrix,
    *,
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = False,
    keep: Columns | None = None,
    feature_names: Values | None = None,
) -> Source:
    """Open the caller's X, and set up the workspace for the call."""
    data, labels = with_labels(X, "X")
    if feature_names is not None:
        labels = _given_labels(feature_names, labels, data)
    names = None if labels is None else frames.names_of(labels, "X")
    factors: Factors = ()
    if names is not None and frames.is_frame(data):
        if frames.not_numeric(data, frames.column_types(data)):
            factors = find_factors(data, names, _named_in(keep, labels, names), "X")
        data = coded_values(data, names, factors, "X")
    data = checked(data, "X")
    home = home_of(data)
    context = Context(
        workspace=_workspace(home, device, memory_budget, progress),
        home=home,
        label="X",
        names=names and expanded_names(names, factors),
        column_labels=labels,
        factors=factors,
        alleles=counted_alleles(X),
    )
    if _SOURCES[storage_of(data)] is SparseSource:
        return SparseSource(on_working_device(sparse_matrix(data), context.workspace), context)
    return source_of(data, context)


def _workspace(
    home: Backend, device: Device | None, memory_budget: Budget | None, progress: bool | None
) -> Workspace:
    backend = home if device is None else backend_named(device, home)
    budget = checks.budget_bytes(memory_budget)
    if progress is not None:
        progress = checks.flag("progress", progress)
    given = memory_budget is not None
    return Workspace(backend=backend, budget=budget, progress=Progress(progress), is_capped=given)


def source_of(data: Any, context: Context) -> Source:
    return _SOURCES[storage_of(data)](data, context)


def expanded_names(names: tuple[Any, ...], factors: Factors) -> tuple[Any, ...]:
    if not factors:
        return names
    dummies = {name: dummy_names(name, levels) for name, levels in factors}
    return frames.names_of((own for name in names for own in dummies.get(name, [name])), "X")


def _named_in(keep: Any, labels: Any, names: tuple[Any, ...]) -> np.ndarray:
    """Return the frame's own columns that `keep` picks, leaving single dummies aside."""
    if isinstance(keep, list | tuple | set):
        keep = [item for item in keep if not _is_dummy(item, names)]
    return read_columns(keep, "keep", len(names), labels)


def _is_dummy(item: Any, names: tuple[Any, ...]) -> bool:
    return isinstance(item, str) and "=" in item and item not in names


def _given_labels(feature_names: Any, labels: Any, data: Any) -> tuple[Any, ...]:
    if isinstance(feature_names, str) or not hasattr(feature_names, "__len__"):
        raise TypeError(f"feature_names must be a sequence of names; got {feature_names!r}.")
    given = tuple(feature_names.tolist() if hasattr(feature_names, "tolist") else feature_names)
    if labels is not None and given != labels:
        raise ValueError("X has column names of its own. Rename them, or leave feature_names out.")
    if labels is None and len(data.shape) == 2 and len(given) != data.shape[1]:
        raise ValueError(
            f"feature_names has {len(given)} names, but X has {data.shape[1]} columns. "
            "Pass one for each column."
        )
    return given


def read_gaps(missing: Missing, missing_value: float | None) -> tuple[bool, float | None]:
    """Return whether to fill gaps, and the code that marks one besides NaN."""
    fills = checks.one_of("missing", missing, get_args(Missing)) == "mean"
    if missing_value is None:
        return fills, None
    if isinstance(missing_value, bool) or not isinstance(missing_value, numbers.Real):
        raise TypeError(f"missing_value must be a number, such as -127; got {missing_value!r}.")
    code = float(missing_value)
    return fills, None if np.isnan(code) else code


def has_labels(X: Any) -> bool:
    """Tell whether X is of a kind that may label its columns."""
    known = frames.is_frame(X) or unwrap(X) is not None
    return known or any(hasattr(X, attribute) for attribute in _LABEL_ATTRIBUTES)


def with_labels(X: Any, label: str, known: tuple[Any, ...] | None = None) -> Labelled:
    if frames.is_frame(X):
        return Labelled(data=X, labels=frames.column_labels(X))
    data, labels = unwrap(X, known) or (X, None)
    if is_foreign(data):
        raise TypeError(
            f"{label} is a {type(data).__name__} of a kind that is not supported. Convert it to a "
            "dense NumPy, PyTorch or CuPy array, or to a CSR or CSC matrix of SciPy, PyTorch "
            "or CuPy."
        )
    if storage_of(data) in _SOURCES:
        return Labelled(data=data, labels=labels)
    is_sized = hasattr(data, "__len__") or hasattr(data, "shape")
    values = untangle(data, label) if is_sized else None
    if values is None or values.ndim == 0:
        raise TypeError(
            f"{label} is of type {type(X).__name__}, which holds no rows to read. Pass an array or "
            "a data frame: load a file, or collect a lazy frame, first."
        )
    return Labelled(data=values, labels=labels or _unknown_labels(X, values, label))


def _unknown_labels(X: Any, values: np.ndarray, label: str) -> tuple[Any, ...] | None:
    """Find the column labels of a container that we do not know, rather than go by position."""
    for attribute in _LABEL_ATTRIBUTES:
        found = getattr(X, attribute, None)
        if found is not None and values.ndim == 2:
            labels = tuple(found() if callable(found) else found)
            if len(labels) == values.shape[1] and all(np.isscalar(name) for name in labels):
                return labels
            raise TypeError(
                f"{label} is a {type(X).__name__}, whose {attribute} do not label its columns in a "
                "way that can be read. Convert it to a pandas frame or to an array."
            )
    return None


def checked(data: Any, label: str) -> Any:
    """Return a matrix as a source can hold it."""
    _check_shape(data.shape, label)
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        column, row = np.argwhere(data.mask.T)[0]
        raise ValueError(
            f"{label} has a masked entry in column {column}, row {row}. Drop the row or the "
            f"column, or pass {label}.filled(np.nan) with missing='mean'."
        )
    if storage_of(data) == "array":
        data = detached(data)
    return data if dtype_kind(data)[0] in "biuf" else require_numbers(data, label)


def _check_shape(shape: tuple[Any, ...], label: str) -> None:
    if len(shape) != 2:
        hint = ""
        if len(shape) == 1:
            hint = f" Use {label}[:, None] for one column, or {label}[None, :] for one row."
        raise ValueError(
            f"{label} must be 2-D (rows by columns), but its shape is {tuple(shape)}.{hint}"
        )
    if np.isnan(shape).any():
        raise ValueError(f"{label} has chunks of unknown size. Call {label}.compute_chunk_sizes().")
    if 0 in shape:
        raise ValueError(
            f"{label} is empty: its shape is {tuple(shape)}. Pass at least one row and one column."
        )


def row_count(X: Any) -> int:
    """Count the rows, which a lazy frame's shape leaves open."""
    return len(X) if frames.is_frame(X) else X.shape[0]
