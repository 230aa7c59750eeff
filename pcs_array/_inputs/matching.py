"""Open new rows of known columns. Whatever has column labels is matched by name."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.backend import Stack, home_of, like, parts_of, storage_of, variants_of, within
from .._core.types import Matrix
from .._core.variants import Variants
from .._core.workspace import Workspace
from .._sources.base import Context, Source
from . import frames
from .alleles import Mismatch
from .factors import Factors, coded_values, dummy_columns, dummy_names
from .matrix import UNNAMED, checked, coded, expanded_names, source_of, with_labels


@dataclass(frozen=True, kw_only=True)
class KnownColumns:
    """The columns of the model's data."""

    width: int
    names: tuple[Any, ...] | None
    factors: Factors
    variants: Variants | None
    fills_gaps: bool


class Opened(NamedTuple):
    source: Source
    places: np.ndarray
    """Where it has the columns in use."""
    mismatch: Mismatch


def open_used(
    X: Matrix, label: str, used: np.ndarray, known: KnownColumns, workspace: Workspace
) -> Opened:
    """Open new rows for the `used` columns. Labelled data needs no others."""
    data, present, mismatch = aligned(X, label, used, known)
    names = known.names
    if present is None or names is None:
        matched = _Matched(data=_whole(data, present, known.width, label), names=names, places=used)
    else:
        matched = _by_name(data, present, used, names, known.factors, label)
    context = Context(
        workspace=workspace, home=home_of(matched.data), label=label, names=matched.names
    )
    source = source_of(matched.data, context)
    return Opened(source=source, places=matched.places, mismatch=mismatch)


class Aligned(NamedTuple):
    data: Any
    names: tuple[Any, ...] | None
    mismatch: Mismatch


def aligned(X: Matrix, label: str, used: np.ndarray, known: KnownColumns) -> Aligned:
    """Unwrap X. Flip and rename its variants, and add gaps for those in use that it lacks."""
    found = compared(X, label, used, known)
    mismatch = found.mismatch
    if not mismatch.matches:
        return found
    is_by_name = found.names is not None and known.names is not None
    if mismatch.absent:
        _refuse_absent_variants(mismatch, known, can_fill=is_by_name, label=label)
    names = mismatch.renamed(found.names) if found.names and is_by_name else found.names
    return Aligned(data=mismatch.mended(found.data), names=names, mismatch=mismatch)


def compared(X: Matrix, label: str, used: np.ndarray, known: KnownColumns) -> Aligned:
    """Unwrap X, and match its variants with those in use. Nothing is mended yet."""
    names = known.names
    data, labels = with_labels(X, label)
    present = None if labels is None else frames.names_of(labels, label)
    if isinstance(data, Stack) and present and names:
        _refuse_other_unnamed_columns(present, names, label)
    found = variants_of(X)
    by_order = present is None or names is None
    if found is None or (by_order and (known.variants is None or data.shape[1] != known.width)):
        return Aligned(data=data, names=present, mismatch=Mismatch())
    if known.variants is None and names is not None:
        dummies = dummy_columns(names, known.factors)
        used = used if dummies is None else np.setdiff1d(used, dummies)
    mismatch = Mismatch.of(known.variants, names, used, found, present)
    if known.fills_gaps and not by_order:
        mismatch = mismatch.without_uncalled(data)
    return Aligned(data=data, names=present, mismatch=mismatch)


def _refuse_other_unnamed_columns(
    present: tuple[Any, ...], names: tuple[Any, ...], label: str
) -> None:
    """Their names only count them, so a part of another width would be matched wrongly."""
    found = sum(str(name).startswith(UNNAMED) for name in present)
    expected = sum(str(name).startswith(UNNAMED) for name in names)
    if found and expected and found != expected:
        raise ValueError(
            f"The parts of {label} that have no column names hold {found} columns, but those of "
            f"the model's data held {expected}. Pass the same columns in the same order."
        )


def _refuse_absent_variants(
    mismatch: Mismatch, known: KnownColumns, can_fill: bool, label: str
) -> None:
    absent = mismatch.absent
    lacks = f"{label} is missing the columns {mismatch.listed(absent)}"
    if known.variants is None:
        raise ValueError(f"{lacks}. Add them, under the names that they had in the model's data.")
    if not can_fill:
        raise ValueError(
            f"{lacks}.{mismatch.reasons()} Without IDs, the variants must be the model's, in the "
            "model's order."
        )
    if len(absent) == len(mismatch.matches):
        raise ValueError(
            f"{lacks}, which are all the variants that the model uses.{mismatch.reasons()} Give "
            "its variants the IDs of the model's data, or use the same build of the genome."
        )
    if not known.fills_gaps:
        raise ValueError(
            f"{lacks}.{mismatch.reasons()} Add these variants, or fit with missing='mean', so that "
            "absent variants are filled with their means."
        )


class _Matched(NamedTuple):
    """A matrix, its columns' names, and where it has the columns in use."""

    data: Any
    names: tuple[Any, ...] | None
    places: np.ndarray


def _whole(data: Any, present: tuple[Any, ...] | None, width: int, label: str) -> Any:
    """Return a matrix to match by position, which takes all the columns."""
    data = checked(coded(data, present or (), (), label), label)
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
    factors = tuple((name, levels) for name, levels in factors if name in needed)
    places = np.array(find_columns(present, needed, names, label), dtype=int)
    parts = []
    kept_names: list[Any] = []
    for part, span in parts_of(data):
        own = present[span]
        if frames.is_frame(part):
            picked = within(places, span).tolist()
            parts.append(_frame_part(part, own, picked, set(names), factors, label))
            kept_names += expanded_names(tuple(own[place] for place in picked), factors)
        else:
            parts.append(checked(part, label))
            kept_names += own
    present = tuple(kept_names)
    places = np.array(find_columns(present, wanted, wanted, label), dtype=int)
    return _Matched(data=like(data, parts), names=present, places=places)


def _needed_for(wanted: list[Any], present: tuple[Any, ...], factors: Factors) -> list[Any]:
    """Name the columns to read. A dummy comes from its factor's column, unless X already has it."""
    origins = {own: name for name, levels in factors for own in dummy_names(name, levels)}
    origins = {own: name for own, name in origins.items() if own not in present}
    return list(dict.fromkeys(origins.get(name, name) for name in wanted))


def find_columns(present: tuple[Any, ...], wanted: list[Any], known: Any, label: str) -> list[int]:
    """Return where the `wanted` names are among those `present`, some or all of the `known`."""
    # Frames made from arrays share their labels, whichever columns the arrays had.
    if len(wanted) < len(present) < len(known) and all(map(frames.are_automatic, (present, known))):
        raise ValueError(
            f"{label} has {len(present)} columns, but the model's data has {len(known)}. Both have "
            "only default labels (0, 1, 2 and so on), which do not say which columns these are. "
            "Pass all the columns, or exactly those that the model uses."
        )
    positions = {name: position for position, name in enumerate(present)}
    if missing := [name for name in wanted if name not in positions]:
        raise ValueError(
            f"{label} is missing the columns {frames.listing(missing)}. Add them, under the "
            "names that they had in the model's data."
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
