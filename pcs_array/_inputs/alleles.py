"""Bring another cohort's variants in line with the model's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.alerts import VariantWarning, warn
from .._core.backend import Stack, Stored, like, parts_of
from .._core.variants import Variants
from .frames import listing

# How PLINK writes an allele that was never seen.
_UNSEEN = (None, "0", ".")
# Read from the other strand, these pairs look as if they were only swapped.
_AMBIGUOUS = ({"A", "T"}, {"C", "G"})


def _no_columns() -> np.ndarray:
    return np.empty(0, dtype=int)


@dataclass(frozen=True, kw_only=True)
class Mismatch:
    """How new rows differ from the model's data, by the model's columns."""

    variants: np.ndarray = field(default_factory=_no_columns)
    """All that are in use."""
    swapped: np.ndarray = field(default_factory=_no_columns)
    absent: np.ndarray = field(default_factory=_no_columns)
    ambiguous: np.ndarray = field(default_factory=_no_columns)

    def __bool__(self) -> bool:
        return len(self.swapped) + len(self.absent) > 0

    def warn(
        self, label: str, names: tuple[Any, ...] | None, effects: np.ndarray | None = None
    ) -> None:
        """Say what was mended. `effects` (p,) or (p, K) are the slopes per standard deviation."""
        if not self:
            return
        text = (
            f"Of the {len(self.variants):,} variants in use, {label} has {len(self.swapped):,} "
            f"with swapped alleles, which were flipped, and lacks {len(self.absent):,}"
        )
        text += ", which were filled with their means." if len(self.absent) else "."
        if len(self.absent) and effects is not None:
            share = np.sum(effects[self.absent] ** 2) / np.sum(effects[self.variants] ** 2)
            text += (
                f" The absent ones carry {share:.1%} of the variance of the variants' score, if "
                "the variants are taken as uncorrelated."
            )
        if len(self.ambiguous):
            text += (
                f" {len(self.ambiguous):,} of those present are strand-ambiguous (A/T or C/G): "
                f"{_listed(self.ambiguous, names)}. They were matched by their letters, which is "
                "wrong for any that was read from the other strand. Check their frequencies."
            )
        warn(text, VariantWarning)


def compare_variants(
    known: Variants,
    found: Variants,
    places: dict[int, int | None],
    names: tuple[Any, ...] | None,
    label: str,
) -> Mismatch:
    """Compare the `known` columns with those `found` at their `places`. Refuse other alleles."""
    variants = [column for column in places if known.allele[column] is not None]
    absent = []
    swapped: list[int] = []
    different: list[int] = []
    ambiguous = []
    for column in variants:
        if (place := places[column]) is None:
            absent.append(column)
            continue
        expected = _alleles(known, column)
        given = _alleles(found, place)
        if not _agree(expected, given):
            (swapped if _agree(expected, given[::-1]) else different).append(column)
        if set(expected) in _AMBIGUOUS or set(given) in _AMBIGUOUS:
            ambiguous.append(column)
    if different:
        first = different[0]
        raise ValueError(
            f"{label} has other alleles than the model's data for the variants "
            f"{_listed(np.array(different), names)}. The first is "
            f"{_written(found, places[first] or 0)} here and {_written(known, first)} in the "
            "model's data. If the strand differs, flip these variants with plink --flip. "
            "Otherwise exclude them."
        )
    return Mismatch(
        variants=np.array(variants, dtype=int),
        swapped=np.array(swapped, dtype=int),
        absent=np.array(absent, dtype=int),
        ambiguous=np.array(ambiguous, dtype=int),
    )


def _alleles(variants: Variants, column: int) -> tuple[str | None, ...]:
    """Return the counted and the other allele, with None for one that is not known."""
    pair = variants.allele[column], variants.other_allele[column]
    return tuple(None if allele in _UNSEEN else str(allele).upper() for allele in pair)


def _agree(first: tuple[str | None, ...], second: tuple[str | None, ...]) -> bool:
    """Tell whether no allele differs in its place, or shows up in the other place."""
    in_place = all(None in (a, b) or a == b for a, b in zip(first, second, strict=True))
    crossed = any(a is not None and a == b for a, b in zip(first, second[::-1], strict=True))
    return first == second or (in_place and not crossed)


def _written(variants: Variants, column: int) -> str:
    return "/".join(allele or "?" for allele in _alleles(variants, column))


def _listed(columns: np.ndarray, names: tuple[Any, ...] | None) -> str:
    return listing([names[k] for k in columns] if names else columns.tolist())


def flipped(data: Any, columns: list[int]) -> Any:
    """Count the other allele in some `columns` of a PLINK matrix, or of a stack that has them."""
    marked = np.zeros(data.shape[1], dtype=bool)
    marked[columns] = True
    parts = [
        _flipped_file(part, marked[span]) if marked[span].any() else part
        for part, span in parts_of(data)
    ]
    return like(data, parts)


def _flipped_file(calls: Stored, marked: np.ndarray) -> Stored:
    def read(rows: slice, columns: slice) -> np.ndarray:
        values = calls[rows, columns]
        return np.subtract(2, values, out=values, where=marked[columns])

    return Stored(read, shape=calls.shape, dtype=calls.dtype, chunks=calls.chunks)


def with_gaps(data: Any, count: int) -> Stack:
    """Append `count` columns that hold nothing but gaps, and take no memory."""
    rows = data.shape[0]
    gaps = np.broadcast_to(np.float32(np.nan), (rows, count))
    return Stack([*(part for part, _ in parts_of(data)), gaps], rows=rows)
