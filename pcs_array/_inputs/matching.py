"""Open new rows of known columns. Whatever has column labels is matched by name."""

from typing import Any

import numpy as np

from .._core.backend import counted_alleles
from .._core.workspace import Workspace
from .._sources.base import Context, Source
from . import frames
from .factors import Factors, coded_values, dummy_names
from .matrix import checked, expanded_names, home_of, source_of, with_labels


def open_used(
    X: Any, label: str, used: np.ndarray, width: int, names: tuple[Any, ...] | None,
    factors: Factors, workspace: Workspace,
) -> tuple[Source, np.ndarray]:  # fmt: skip
    """Return a source, and where it has the `used` columns. Labelled data needs no others."""
    data, labels = with_labels(X, label, names)
    present = None if labels is None else frames.names_of(labels, label)
    if present is None or names is None:
        data = checked(
            coded_values(data, present or (), (), label) if frames.is_frame(data) else data, label
        )
        if data.shape[1] != width:
            hint = " It looks transposed: pass its transpose." if data.shape[0] == width else ""
            raise ValueError(
                f"{label} has {data.shape[1]} columns, but the model's data has {width}. "
                f"Pass the same columns in the same order.{hint}"
            )
        return source_of(data, Context(workspace, home_of(data), label, names)), used
    wanted = [names[column] for column in used]
    # A dummy comes from its factor's column, unless X already has it.
    origins = {own: name for name, levels in factors for own in dummy_names(name, levels)}
    origins = {own: name for own, name in origins.items() if own not in present}
    needed = list(dict.fromkeys(origins.get(name, name) for name in wanted))
    places = find_columns(present, needed, names, label)
    if frames.is_frame(data):
        coded = tuple(factor for factor in factors if factor[0] in needed)
        data = _frame_part(data, present, places, set(names), coded, label)
        present = expanded_names(tuple(needed), coded)
        places = find_columns(present, wanted, wanted, label)
    else:
        data = checked(data, label)
    return source_of(data, Context(workspace, home_of(data), label, present)), np.array(places, int)


def check_alleles(
    X: Any, label: str, known: tuple[str, ...] | None, used: np.ndarray, places: np.ndarray
) -> None:
    """Refuse a PLINK file whose columns at `places` count other alleles than the `used` ones."""
    if known is None or (alleles := counted_alleles(X)) is None:
        return
    if wrong := [int(at) for k, at in zip(used, places, strict=True) if alleles[at] != known[k]]:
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
    frame: Any, present: tuple[Any, ...], places: list[int], known: set[Any], factors: Factors,
    label: str,
) -> Any:  # fmt: skip
    if len(frame) == 0:
        raise ValueError(f"{label} is empty: it has no rows. Pass at least one row.")
    values = np.empty((len(frame), 0), dtype=np.float32)
    if places:
        part = (
            frame if places == list(range(len(present))) else frames.select_columns(frame, places)
        )
        values = coded_values(part, tuple(present[place] for place in places), factors, label)
    # The precision of a prediction should not depend on which columns were selected.
    dtypes = [
        kind
        for name, kind in zip(present, frames.column_types(frame), strict=True)
        if name in known
    ]
    return values if dtypes and frames.all_single(dtypes) else values.astype(float, copy=False)
