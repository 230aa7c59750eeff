"""How the penalties differ between columns, and how lambda1 divides between its two terms."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.types import (
    PenaltyFactor,
)
from .._sources.base import Source
from . import frames
from .columns import each_of, origins
from .vectors import require_numbers, untangle


@dataclass(frozen=True)
class PenaltyOptions:
    """An unpaired column pays ``lambda1 * (l1_ratio |b| + (1 - l1_ratio) b² / 2)``."""

    l1_ratio: float
    factors: np.ndarray | None
    """(p,): multiplies all of a column's penalties. None if all are 1."""

    @property
    def plain(self) -> bool:
        return self.l1_ratio == 1 and self.factors is None

    def columns_at(self, factor: float) -> np.ndarray:
        return np.flatnonzero([] if self.factors is None else self.factors == factor)


def read_penalty(
    source: Source, l1_ratio: float, penalty_factor: PenaltyFactor | None
) -> PenaltyOptions:
    return PenaltyOptions(
        l1_ratio=_read_ratio(l1_ratio), factors=_read_factors(penalty_factor, source)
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
    is_named = isinstance(given, Mapping) or frames.row_index(given) is not None
    factors = _by_name(given, source) if is_named else _in_order(given, source)
    wrong = np.flatnonzero(~(factors >= 0))
    if wrong.size:
        raise ValueError(
            f"penalty_factor is {factors[wrong[0]]} for {source.context.column(wrong[0])}. Use a "
            "positive number, 0 to keep the column unpenalised, or infinity to leave it out."
        )
    return None if (factors == 1).all() else factors


def _numbers(values: Any) -> np.ndarray:
    return require_numbers(untangle(values, "penalty_factor"), "penalty_factor")


def _by_name(given: Any, source: Source) -> np.ndarray:
    if isinstance(given, Mapping):
        labels = list(given)
        values = _numbers(list(given.values()))
    else:
        labels = _index_labels(frames.row_index(given), source)
        values = _numbers(given)
    if values.ndim != 1:
        raise ValueError(
            f"penalty_factor has shape {values.shape}. Give each column exactly one factor."
        )
    factors = np.ones(source.shape[1])
    for columns, value in zip(each_of(labels, "penalty_factor", source), values, strict=True):
        factors[columns] = value
    return factors


def _index_labels(index: Any, source: Source) -> list[Any]:
    if not index.is_unique:
        raise ValueError(
            "penalty_factor repeats a label in its index. Give each column exactly one factor."
        )
    labels = list(index)
    are_own = set(labels) == set(source.context.column_labels or ())
    are_positions = set(labels) == set(range(len(labels)))
    if are_own and not are_positions:
        # These can only be X's labels. As text, numbers such as wavelengths are no positions.
        return [str(label) for label in labels]
    return labels


def _in_order(given: Any, source: Source) -> np.ndarray:
    factors = _numbers(given)
    context = source.context
    labels = context.column_labels or ()
    if context.factors and factors.shape == (len(labels),):
        return factors[origins(frames.names_of(labels, "X"), context.factors)]
    p = source.shape[1]
    if factors.shape != (p,):
        raise ValueError(
            f"penalty_factor has shape {factors.shape}, but X has {p} columns. Pass one number for "
            "each column, or a dict for those whose factor is not 1."
        )
    return factors
