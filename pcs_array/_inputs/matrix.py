"""Open X, whatever its storage, as a source."""

import numbers
from dataclasses import replace
from itertools import count, islice
from typing import Any, NamedTuple, get_args

import numpy as np

from .._core import checks
from .._core.backend import (
    HOST,
    Backend,
    Stack,
    backend_named,
    conversion_of,
    detached,
    dtype_kind,
    home_of,
    is_foreign,
    like,
    parts_of,
    storage_of,
    unwrap,
    variants_of,
    within,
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
from .._core.variants import variants_at
from .._core.workspace import DEFAULT_BUDGET, WORD, Workspace
from .._sources.base import Context, Source
from .._sources.chunked import ChunkedSource
from .._sources.dask import DaskSource
from .._sources.dense import DenseSource
from .._sources.sparse import SparseSource, StoredSparseSource, on_working_device
from .._sources.stacked import StackedSource
from . import frames
from .columns import origins, read_columns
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


# Each run of a frame is scanned by itself, so one of more runs than this is converted as a whole.
_MOST_RUNS = 100
_RESULTS_PER_COLUMN = 4
UNNAMED = "unnamed_"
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
    variants = variants_of(X)
    if names is not None:
        data = _apart_by_type(data, memory_budget)
        factors = _factors_in(data, labels, names, keep)
        data = coded(data, names, factors, "X")
    if names and variants and factors:
        variants = variants_at(variants, origins(names, factors))
    data = checked(data, "X")
    home = home_of(data)
    workspace = _workspace(home, device, memory_budget, progress)
    _require_room_for_results(data.shape[1], workspace)
    context = Context(
        workspace=_with_room_to_convert(data, workspace),
        home=home,
        label="X",
        names=names and expanded_names(names, factors),
        column_labels=labels,
        factors=factors,
        variants=variants,
    )
    return source_of(data, context).with_each_part(_near_the_work)


def _apart_by_type(data: Any, memory_budget: Budget | None) -> Any:
    """Cut a frame into runs of one type, if widening all its columns would strain the budget."""
    if not has_frames(data):
        return data
    workspace = _workspace(HOST, None, memory_budget, progress=False)
    parts = []
    for part, _ in parts_of(data):
        runs = frames.runs_of_one_type(part)
        size = WORD * len(part) * part.shape[1] if len(runs) > 1 else 0
        if size > workspace.scratch and len(runs) <= _MOST_RUNS:
            parts += [frames.slice_columns(part, run) for run in runs]
        else:
            remedy = "put the columns of each type next to each other"
            workspace.require("Converting X's columns to one type", remedy, resident=size)
            parts.append(part)
    is_cut = len(parts) > len(parts_of(data))
    return Stack(parts, rows=row_count(data)) if is_cut else data


def _require_room_for_results(p: int, workspace: Workspace) -> None:
    """They are no working memory, so only what is free can refuse them."""
    workspace = replace(workspace, budget=max(workspace.budget, DEFAULT_BUDGET), is_capped=False)
    resident = _RESULTS_PER_COLUMN * WORD * p
    workspace.require(f"Describing {p:,} columns", "use fewer columns", resident=resident)


def _factors_in(data: Any, labels: Any, names: tuple[Any, ...], keep: Columns | None) -> Factors:
    factors: Factors = ()
    for part, span in parts_of(data) if has_frames(data) else ():
        if frames.is_frame(part) and frames.not_numeric(part, frames.column_types(part)):
            kept = within(_named_in(keep, labels, names), span)
            factors += find_factors(part, names[span], kept, "X")
    return factors


def has_frames(data: Any) -> bool:
    return any(map(frames.is_frame, data.parts if isinstance(data, Stack) else [data]))


def coded(data: Any, names: tuple[Any, ...], factors: Factors, label: str) -> Any:
    """Turn a frame, or those in a stack, into numbers, with dummies for the `factors`."""
    if not has_frames(data):
        return data
    parts = [
        coded_values(part, names[span], factors, label) if frames.is_frame(part) else part
        for part, span in parts_of(data)
    ]
    return like(data, parts)


def _near_the_work(source: Source) -> Source:
    if not isinstance(source, SparseSource):
        return source
    return SparseSource(on_working_device(source.data, source.workspace), source.context)


def _workspace(
    home: Backend, device: Device | None, memory_budget: Budget | None, progress: bool | None
) -> Workspace:
    backend = home if device is None else backend_named(device, home)
    budget = checks.budget_bytes(memory_budget)
    if progress is not None:
        progress = checks.flag("progress", progress)
    given = memory_budget is not None
    return Workspace(backend=backend, budget=budget, progress=Progress(progress), is_capped=given)


def _with_room_to_convert(data: Any, workspace: Workspace) -> Workspace:
    """Count the copy that a device's sparse matrix needs, unless it is stored by columns."""
    conversions = [conversion_of(part) for part, _ in parts_of(data)]
    if not (peak := sum(own.peak for own in conversions)):
        return workspace
    workspace.require("Converting the sparse X to CSC form", "pass X in CSC form", resident=peak)
    held = sum(own.kept for own in conversions) if workspace.is_capped else 0
    return replace(workspace, held=held)


def source_of(data: Any, context: Context) -> Source:
    if not isinstance(data, Stack):
        return _SOURCES[storage_of(data)](data, context)
    is_widened = data.dtype != np.float32
    parts = [
        source_of(part, replace(context, first=span.start, is_widened=is_widened))
        for part, span in parts_of(data)
        if span.stop > span.start
    ]
    return StackedSource(data, context, parts)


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
        raise ValueError(
            "X has column names of its own, so feature_names cannot be used. Rename X's columns "
            "instead, and leave feature_names out."
        )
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
    known = isinstance(X, Stack) or frames.is_frame(X) or unwrap(X) is not None
    return known or any(hasattr(X, attribute) for attribute in _LABEL_ATTRIBUTES)


def with_labels(X: Any, label: str) -> Labelled:
    if isinstance(X, Stack):
        return _stack_with_labels(X, label)
    if frames.is_frame(X):
        return Labelled(data=X, labels=frames.column_labels(X))
    data, labels = unwrap(X) or (X, None)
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
            "a data frame. If you have a file name, load the file first; if you have a lazy "
            "frame, collect it first."
        )
    return Labelled(data=values, labels=labels or _unknown_labels(X, values, label))


def _stack_with_labels(stack: Stack, label: str) -> Labelled:
    parts = [with_labels(part, label) for part in stack.parts]
    data = stack.with_parts(part.data for part in parts)
    if all(part.labels is None for part in parts):
        return Labelled(data=data, labels=None)
    # Only the unnamed columns are counted, so that their names outlast a change in the others.
    unnamed = (f"{UNNAMED}{number}" for number in count())
    labels = [own for part in parts for own in part.labels or islice(unnamed, part.data.shape[1])]
    return Labelled(data=data, labels=tuple(labels))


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
    if isinstance(data, Stack):
        return data.with_parts(checked(part, label) for part in data.parts)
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
