"""How penalties and bounds differ between columns, and how lambda1 divides between its terms."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core import checks
from .._core.types import (
    Limits,
    PenaltyFactor,
)
from .._sources.base import Source
from . import frames
from .columns import each_of, origins
from .vectors import require_numbers, untangle


class Bounds(NamedTuple):
    """(p,) each, in the caller's units. They are infinite where there is none."""

    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class PenaltyOptions:
    """An unpaired column pays ``lambda1 * (l1_ratio |b| + (1 - l1_ratio) b² / 2)``."""

    l1_ratio: float
    factors: np.ndarray | None
    """(p,): multiplies all of a column's penalties. None if all are 1."""
    bounds: Bounds | None

    @property
    def plain(self) -> bool:
        return self.l1_ratio == 1 and self.factors is None and self.bounds is None

    def columns_at(self, factor: float) -> np.ndarray:
        return np.flatnonzero([] if self.factors is None else self.factors == factor)


def read_penalty(
    source: Source, l1_ratio: float, penalty_factor: PenaltyFactor | None, bounds: Limits | None
) -> PenaltyOptions:
    return PenaltyOptions(
        l1_ratio=_read_ratio(l1_ratio),
        factors=_read_factors(penalty_factor, source),
        bounds=_read_bounds(bounds, source),
    )


def _read_ratio(l1_ratio: float) -> float:
    # A number out of range gets the message below; what is no number gets the check's own.
    with suppress(ValueError):
        ratio = checks.between("l1_ratio", l1_ratio, 0)
        if ratio <= 1:
            return ratio
    raise ValueError(
        f"l1_ratio must be above 0 and at most 1; got {l1_ratio}. For a ridge penalty alone, "
        "pass paired='all' or screening='ridge'."
    )


def _read_factors(given: PenaltyFactor | None, source: Source) -> np.ndarray | None:
    if given is None:
        return None
    factors = _for_each_column(given, "penalty_factor", source, default=1.0)
    wrong = np.flatnonzero(~(factors >= 0))
    if wrong.size:
        raise ValueError(
            f"penalty_factor is {factors[wrong[0]]} for {source.context.column(wrong[0])}. Use a "
            "positive number, 0 to keep the column unpenalised, or infinity to leave it out."
        )
    return None if (factors == 1).all() else factors


def _read_bounds(given: Limits | None, source: Source) -> Bounds | None:
    if given is None:
        return None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise TypeError(
            "bounds must be a pair (lower, upper), such as (0, None) for coefficients that are not "
            "negative. Each side is None, a number, a number for each column, or a dict by name."
        )
    lower = _read_side(given[0], "bounds[0]", source, default=-np.inf)
    upper = _read_side(given[1], "bounds[1]", source, default=np.inf)
    mistakes = {
        "A bound is NaN. Use None or infinity for no bound.": np.isnan(lower) | np.isnan(upper),
        "The lower bound is above the upper one. Pass (lower, upper).": lower > upper,
        "Every interval must hold 0, so that a column can be left out. To keep a coefficient away "
        "from 0, move its least size, times the column, into offset.": (lower > 0) | (upper < 0),
    }
    for remedy, is_wrong in mistakes.items():
        if is_wrong.any():
            first = int(is_wrong.argmax())
            raise ValueError(
                f"bounds is ({lower[first]:g}, {upper[first]:g}) for "
                f"{source.context.column(first)}. {remedy}"
            )
    return Bounds(lower=lower, upper=upper) if np.isfinite([lower, upper]).any() else None


def _read_side(given: Any, option: str, source: Source, default: float) -> np.ndarray:
    if given is None:
        return np.full(source.shape[1], default)
    if not isinstance(given, Mapping) and (values := _numbers(given, option)).ndim == 0:
        return np.full(source.shape[1], values)
    return _for_each_column(given, option, source, default)


def _for_each_column(given: Any, option: str, source: Source, default: float) -> np.ndarray:
    if isinstance(given, Mapping) or frames.row_index(given) is not None:
        return _by_name(given, option, source, default)
    return _in_order(given, option, source)


def _numbers(values: Any, option: str) -> np.ndarray:
    return require_numbers(untangle(values, option), option)


def _by_name(given: Any, option: str, source: Source, default: float) -> np.ndarray:
    if isinstance(given, Mapping):
        labels = list(given)
        values = _numbers(list(given.values()), option)
    else:
        labels = _index_labels(frames.row_index(given), option, source)
        values = _numbers(given, option)
    if values.ndim != 1:
        raise ValueError(f"{option} has shape {values.shape}. Give each column exactly one number.")
    found = np.full(source.shape[1], default)
    for columns, value in zip(each_of(labels, option, source), values, strict=True):
        found[columns] = value
    return found


def _index_labels(index: Any, option: str, source: Source) -> list[Any]:
    if not index.is_unique:
        raise ValueError(
            f"{option} repeats a label in its index. Give each column exactly one number."
        )
    labels = list(index)
    are_own = set(labels) == set(source.context.column_labels or ())
    are_positions = set(labels) == set(range(len(labels)))
    if are_own and not are_positions:
        # These can only be X's labels. As text, numbers such as wavelengths are no positions.
        return [str(label) for label in labels]
    return labels


def _in_order(given: Any, option: str, source: Source) -> np.ndarray:
    values = _numbers(given, option)
    context = source.context
    labels = context.column_labels or ()
    if context.factors and values.shape == (len(labels),):
        return values[origins(frames.names_of(labels, "X"), context.factors)]
    p = source.shape[1]
    if values.shape != (p,):
        raise ValueError(
            f"{option} has shape {values.shape}, but X has {p} columns. Pass one number for each "
            "column, or a dict for some of them."
        )
    return values
