"""Open X, whatever its storage, as a source."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import (
    HOST,
    backend_named,
    backend_of,
    detached,
    dtype_kind,
    is_foreign,
    storage_of,
)
from .._core.progress import Progress
from .._core.workspace import Workspace
from .._sources.base import Context, Source
from .._sources.chunked import ChunkedSource
from .._sources.dask import DaskSource
from .._sources.dense import DenseSource
from .._sources.sparse import SparseSource
from . import frames
from .vectors import require_numbers, untangle

_SOURCES: dict[str, type[Source]] = {
    "array": DenseSource,
    "sparse": SparseSource,
    "chunked": ChunkedSource,
    "dask": DaskSource,
}


def open_matrix(
    X: Any, *, device: Any = None, memory_budget: Any = None, progress: bool | None = False
) -> Source:
    """Open the caller's X, and set up the workspace for the call."""
    data, names = _read(X, "X")
    home = backend_of(data) if storage_of(data) == "array" else HOST
    workspace = Workspace(
        home if device is None else backend_named(device, home),
        checks.budget_bytes(memory_budget),
        Progress(None if progress is None else checks.flag("progress", progress)),
    )
    context = Context(workspace, home, "X", names, frames.column_labels(X))
    return _SOURCES[storage_of(data)](data, context)


def open_matching(
    X: Any, label: str, width: int, names: tuple[Any, ...] | None, workspace: Workspace
) -> Source:
    """Open new rows of known columns. A frame is aligned by name, if the columns have names."""
    if names is not None and frames.is_frame(X):
        X = aligned(X, label, names)
    data, _ = _read(X, label)
    if data.shape[1] != width:
        hint = " It looks transposed: pass its transpose." if data.shape[0] == width else ""
        raise ValueError(
            f"{label} has {data.shape[1]} columns, but the model's data has {width}. "
            f"Pass the same columns in the same order.{hint}"
        )
    home = backend_of(data) if storage_of(data) == "array" else HOST
    return _SOURCES[storage_of(data)](data, Context(workspace, home, label, names))


def open_used(
    X: Any, used: np.ndarray, width: int, names: tuple[Any, ...] | None, workspace: Workspace
) -> tuple[Source, np.ndarray]:
    """Open new rows, and say where the `used` columns are. A frame needs no other column."""
    if names is None or not frames.is_frame(X):
        return open_matching(X, "X", width, names, workspace), used
    if X.shape[0] == 0:
        raise ValueError(f"X is empty: its shape is {X.shape}. Pass at least one row.")
    wanted = tuple(names[column] for column in used)
    values = np.empty((X.shape[0], 0), dtype=np.float32)
    if wanted:
        values = frames.frame_values(used_part(X, wanted, names), wanted, "X")
    # The precision of a prediction should not depend on which columns were selected.
    known, present = set(names), zip(frames.column_names(X, "X"), X.dtypes, strict=True)
    dtypes = [dtype for name, dtype in present if name in known]
    if not (dtypes and frames.all_single(dtypes)):
        values = values.astype(float, copy=False)
    return DenseSource(values, Context(workspace, HOST, "X", wanted)), np.arange(len(used))


def used_part(frame: Any, wanted: tuple[Any, ...], names: tuple[Any, ...]) -> Any:
    """Take the `wanted` columns from a frame that has some or all of the columns `names`."""
    present = frames.column_names(frame, "X")
    # Frames made from arrays share their labels, whichever columns the arrays had.
    if len(wanted) < len(present) < len(names) and all(map(frames.are_automatic, (present, names))):
        raise ValueError(
            f"X has {len(present)} columns, but the model's data has {len(names)}, and their "
            "labels only count them. Pass all the columns, or exactly those that the model uses."
        )
    return aligned(frame, "X", wanted)


def aligned(frame: Any, label: str, names: tuple[Any, ...]) -> Any:
    present = frames.column_names(frame, label)
    if present == names:
        return frame
    positions = {name: position for position, name in enumerate(present)}
    if missing := [name for name in names if name not in positions]:
        raise ValueError(
            f"{label} is missing the columns {frames.listing(missing)}. Add them, or pass an "
            "array of all the columns to match them by position."
        )
    return frames.select_columns(frame, [positions[name] for name in names])


def _read(X: Any, label: str) -> tuple[Any, tuple[Any, ...] | None]:
    """Return X as something that a source can hold, and its column names."""
    names = None
    if is_foreign(X):
        raise TypeError(
            f"{label} is a {type(X).__name__} of a kind that is not supported. Convert it to a "
            "dense NumPy, PyTorch or CuPy array, or to a SciPy sparse matrix."
        )
    if frames.is_frame(X):
        names = frames.column_names(X, label)
        X = frames.frame_values(X, names, label)
    elif storage_of(X) not in _SOURCES:
        kind, X = type(X).__name__, untangle(X, label)
        if X.ndim == 0:
            raise TypeError(
                f"{label} is of type {kind}, which holds no rows to read. Pass an array or a data "
                "frame: load a file, or collect a lazy frame, first."
            )
    _check_shape(X.shape, label)
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        column, row = np.argwhere(X.mask.T)[0]
        raise ValueError(
            f"{label} has a masked entry in column {column}, row {row}. "
            "Impute the value, or drop the row or the column."
        )
    if storage_of(X) == "array":
        X = detached(X)
    if dtype_kind(X)[0] not in "biuf":
        X = require_numbers(X, label)
    return X, names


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
