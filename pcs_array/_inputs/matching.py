"""Open new rows of known columns. Whatever has column labels is matched by name."""

from typing import Any, NamedTuple

import numpy as np

from .._core.backend import counted_alleles, home_of, storage_of
from .._core.types import (
    Matrix,
)
from .._core.workspace import Workspace
from .._sources.base import Context, Source
from . import frames
from .factors import Factors, coded_values, dummy_names
from .matrix import checked, expanded_names, source_of, with_labels


def open_used(
    X: Matrix,
    label: str,
    used: np.ndarray,
    width: int,
    names: tuple[Any, ...] | None,
    factors: Factors,
    workspace: Workspace,
) -> tuple[Source, np.ndarray]:
    """Return a source, and where it has the `used` columns. Labelled data needs no others."""
    data, labels = with_labels(X, label, names)
    present = None if labels is None else frames.names_of(labels, label)
    if present is None or names is None:
        matched = _Matched(data=_whole(data, present, width, label), names=names, places=used)
    else:
        matched = _by_name(data, present, used, names, factors, label)
    context = Context(
        workspace=workspace, home=home_of(matched.data), label=label, names=matched.names
    )
    return source_of(matched.data, context), matched.places


class _Matched(NamedTuple):
    """A matrix, its columns' names, and where it has the columns in use."""

    data: Any
    names: tuple[Any, ...] | None
    places: np.ndarray


def _whole(data: Any, present: tuple[Any, ...] | None, width: int, label: str) -> Any:
    """Return a matrix to match by position, which takes all the columns."""
    if frames.is_frame(data):
        data = coded_values(data, present or (), (), label)
    data = checked(data, label)
    if data.shape[1] != width:
        hint = " It looks transposed: pass its transpose." if data.shape[0] == width else ""
        raise ValueError(
            f"{label} has {data.shape[1]} columns, but the model's data has {width}. "
            f"Pass the same columns in the same order.{hint}"
        )
    return data


def _by_name(
    data: Any,
    present: tuple[Any, ...],
    used: np.ndarray,
    names: tuple[Any, ...],
    factors: Factors,
    label: str,
) -> _Matched:
    wanted = [names[column] for column in used]
    needed = _needed_for(wanted, present, factors)
    places = find_columns(present, needed, names, label)
    if frames.is_frame(data):
        coded = tuple((name, levels) for name, levels in factors if name in needed)
        data = _frame_part(data, present, places, set(names), coded, label)
        present = expanded_names(tuple(needed), coded)
        places = find_columns(present, wanted, wanted, label)
    else:
        data = checked(data, label)
    return _Matched(data=data, names=present, places=np.array(places, int))


def _needed_for(wanted: list[Any], present: tuple[Any, ...], factors: Factors) -> list[Any]:
    """Name the columns to read. A dummy comes from its factor's column, unless X already has it."""
    origins = {own: name for name, levels in factors for own in dummy_names(name, levels)}
    origins = {own: name for own, name in origins.items() if own not in present}
    return list(dict.fromkeys(origins.get(name, name) for name in wanted))


def check_alleles(
    X: Any, label: str, known: tuple[str, ...] | None, used: np.ndarray, places: np.ndarray
) -> None:
    """Refuse a PLINK file whose columns at `places` count other alleles than the `used` ones."""
    if known is None:
        return
    alleles = counted_alleles(X)
    if alleles is None:
        return
    wrong = [int(at) for k, at in zip(used, places, strict=True) if alleles[at] != known[k]]
    if wrong:
        variants = wrong if X.sid is None else X.sid[wrong].tolist()
        raise ValueError(
            f"{label} counts another allele than the model's data, for the variants "
            f"{frames.listing(variants)}. Recode it to count model.screen.alleles."
        )


def find_columns(present: tuple[Any, ...], wanted: list[Any], known: Any, label: str) -> list[int]:
    """Return where the `wanted` names are among those `present`, some or all of the `known`."""
    # Frames made from arrays share their labels, whichever columns the arrays had.
    if len(wanted) < len(present) < len(known) and all(map(frames.are_automatic, (present, known))):
        raise ValueError(
            f"{label} has {len(present)} columns, but the model's data has {len(known)}, and their "
            "labels only count them. Pass all the columns, or exactly those that the model uses."
        )
    positions = {name: position for position, name in enumerate(present)}
    if missing := [name for name in wanted if name not in positions]:
        raise ValueError(
            f"{label} is missing the columns {frames.listing(missing)}. Add them, or pass an "
            "array of all the columns to match them by position."
        )
    return [positions[name] for name in wanted]


def _frame_part(
    frame: Any,
    present: tuple[Any, ...],
    places: list[int],
    known: set[Any],
    factors: Factors,
    label: str,
) -> Any:
    if len(frame) == 0:
        raise ValueError(f"{label} is empty: it has no rows. Pass at least one row.")
    values = np.empty((len(frame), 0), dtype=np.float32)
    if places:
        is_whole = places == list(range(len(present)))
        part = frame if is_whole else frames.select_columns(frame, places)
        names = tuple(present[place] for place in places)
        values = coded_values(part, names, factors, label)
    # The precision of a prediction should not depend on which columns were selected.
    typed = zip(present, frames.column_types(frame), strict=True)
    dtypes = [dtype for name, dtype in typed if name in known]
    if dtypes and frames.all_single(dtypes):
        return values
    if storage_of(values) == "array":
        backend = home_of(values)
        return backend.asarray(values, backend.real)
    return values.astype(float, copy=False)
