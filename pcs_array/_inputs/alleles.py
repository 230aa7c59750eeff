"""Bring another cohort's genotypes in line with the model's, and say what that took."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.alerts import VariantWarning, warn
from .._core.backend import HOST, Stack, Stored, like, parts_of, within
from .._core.variants import Variants, with_alleles_only
from .._core.workspace import Workspace
from .._sources.base import Context
from .._sources.chunked import ChunkedSource
from .frames import listing
from .variant_matcher import Match, Variant, match_in_order, match_variants

Names = tuple[Any, ...] | None

# Most variants have a call among their first people, so that only the others are read whole.
_FIRST_PEOPLE = 64
_REASONS = {
    "other alleles": "other alleles",
    "other chromosome": "the same ID on another chromosome",
    "no calls": "no call at all",
}


@dataclass(frozen=True, kw_only=True)
class Mismatch:
    """How the variants of new rows compare with the model's that are in use."""

    wanted: dict[int, Variant] = field(default_factory=dict)
    """By the model's columns."""
    offered: dict[int, Variant] = field(default_factory=dict)
    """By the new rows' columns."""
    matches: dict[int, Match] = field(default_factory=dict)
    is_same_fileset: bool = True
    """Whether the files list the very variants of the model's data, so that none is in doubt."""

    @classmethod
    def of(
        cls, known: Variants | None, names: Names, used: np.ndarray, found: Variants, present: Names
    ) -> Mismatch:
        """Match the `used` columns of the `known` variants with those `found`."""
        offered = _each_variant(found, present, _variant_columns(found))
        # A frame beside the files may hold a column, which is then taken as it is.
        elsewhere = {name for column, name in enumerate(present or ()) if column not in offered}
        columns = [own for own in used.tolist() if names is None or names[own] not in elsewhere]
        if known is None:
            # A model of an array has only names, so any of the others may be a variant's.
            wanted = _each_variant(with_alleles_only((None,) * len(names or ())), names, columns)
        else:
            wanted = _each_variant(known, names, sorted({*columns} & {*_variant_columns(known)}))
        match = match_in_order if names is None or present is None else match_variants
        return cls(
            wanted=wanted,
            offered=offered,
            matches=match(wanted, offered),
            is_same_fileset=known is None or _are_listed_alike(known, found),
        )

    def without_uncalled(self, data: Any) -> Mismatch:
        """Count as absent the variants that have no call in the `data`."""
        columns = [match.column for match in self.matches.values() if match.is_usable]
        uncalled = _uncalled(data, np.sort(np.array(columns, dtype=int)))
        lost = {
            column: match._replace(outcome="no calls", is_ambiguous=False)
            for column, match in self.matches.items()
            if match.is_usable and match.column in uncalled
        }
        return replace(self, matches=self.matches | lost)

    @property
    def absent(self) -> list[int]:
        return [column for column, match in self.matches.items() if not match.is_usable]

    @property
    def _ambiguous(self) -> list[int]:
        doubtful = (column for column, match in self.matches.items() if match.is_ambiguous)
        return [] if self.is_same_fileset else list(doubtful)

    def __bool__(self) -> bool:
        """Tell whether the caller should hear of it."""
        return bool(self._ambiguous) or any(own.outcome != "same" for own in self.matches.values())

    def listed(self, columns: list[int]) -> str:
        return listing([self.wanted[column].name for column in columns])

    def reasons(self) -> str:
        """Say why some of the absent variants were turned down, each in a sentence."""
        by_outcome = defaultdict(list)
        for column in self.absent:
            by_outcome[self.matches[column].outcome].append(column)
        return "".join(
            f" Of those, {len(own):,} came with {_REASONS[outcome]}: {self.listed(own)}."
            for outcome, own in by_outcome.items()
            if outcome in _REASONS
        )

    def warn(self, label: str, effects: np.ndarray | None = None) -> None:
        """Count each outcome. `effects` (p, outputs) are the slopes per standard deviation."""
        if not self:
            return
        usable = [match for match in self.matches.values() if match.is_usable]
        text = (
            f"Of the {len(self.matches):,} variants in use, {label} has "
            f"{sum(match.is_swapped for match in usable):,} with swapped alleles, which were "
            f"flipped, and lacks {len(self.absent):,}"
        )
        text += f", which were filled with their means.{self.reasons()}" if self.absent else "."
        if self.absent and effects is not None:
            share = np.sum(effects[self.absent] ** 2) / np.sum(effects[list(self.matches)] ** 2)
            text += (
                f" The absent ones carry {share:.1%} of the variance of the variants' score, if "
                "the variants are taken as uncorrelated."
            )
        if count := sum(match.outcome.startswith("other strand") for match in usable):
            text += f" {count:,} were matched on the other strand."
        if count := sum(match.by == "place" for match in usable):
            text += f" {count:,} were matched by their place, and not by an ID."
        if ambiguous := self._ambiguous:
            text += (
                f" {len(ambiguous):,} of those present are strand-ambiguous (A/T or C/G), or may "
                f"be an insertion as well as a deletion: {self.listed(ambiguous)}. They were "
                "matched by their letters, which can be wrong. Check their frequencies."
            )
        warn(f"{text} model.match_variants(X) lists them all.", VariantWarning)

    def mended(self, data: Any) -> Any:
        """Count the model's allele in every variant, and append gaps for the absent ones."""
        swapped = [match.column for match in self.matches.values() if match.is_swapped]
        is_swapped = np.isin(np.arange(data.shape[1]), np.array(swapped))
        parts = [
            _flipped(part, is_swapped[span]) if is_swapped[span].any() else part
            for part, span in parts_of(data)
        ]
        if not self.absent:
            return like(data, parts)
        # These take no memory.
        gaps = np.broadcast_to(np.float32(np.nan), (data.shape[0], len(self.absent)))
        return Stack([*parts, gaps], rows=data.shape[0])

    def renamed(self, present: tuple[Any, ...]) -> tuple[Any, ...]:
        """Name the columns of `mended` as the model does. No other variant keeps such a name."""
        in_use = {variant.name for variant in self.wanted.values()}
        names = list(present)
        for column in self.offered:
            if names[column] in in_use:
                names[column] = f"{names[column]} (column {column})"
        for column, match in self.matches.items():
            if match.is_usable and match.column is not None:
                names[match.column] = self.wanted[column].name
        return *names, *(self.wanted[column].name for column in self.absent)


def _variant_columns(variants: Variants) -> list[int]:
    """A file may have been opened without some of its properties."""
    properties = (own for own in vars(variants).values() if own is not None)
    return [column for column, own in enumerate(zip(*properties, strict=True)) if any(own)]


def _each_variant(variants: Variants, names: Names, columns: list[int]) -> dict[int, Variant]:
    found = {column: Variant.of(variants, column, names and names[column]) for column in columns}
    return found if names else {column: own._replace(name=column) for column, own in found.items()}


def _are_listed_alike(known: Variants, found: Variants) -> bool:
    def listed(variants: Variants) -> list[tuple[Any, ...]]:
        rows = zip(variants.allele, variants.other_allele, variants.position, strict=True)
        return [own for own in rows if any(own)]

    return listed(known) == listed(found)


def _uncalled(data: Any, columns: np.ndarray) -> set[int]:
    """Return those of the sorted `columns` that are missing in every row."""
    context = Context(workspace=Workspace(backend=HOST), home=HOST)
    uncalled: set[int] = set()
    for part, span in parts_of(data):
        if not len(own := within(columns, span)):
            continue
        first_people = part[slice(0, min(_FIRST_PEOPLE, part.shape[0])), slice(0, part.shape[1])]
        own = own[np.isnan(first_people[:, own]).all(axis=0)]
        for piece in context.workspace.pieces(len(own), 4 * part.shape[0], 2, caches=None):
            if len(some := own[piece]):
                is_empty = np.isnan(ChunkedSource(part, context).stored_columns(some)).all(axis=0)
                uncalled.update((span.start + some[is_empty]).tolist())
    return uncalled


def _flipped(calls: Stored, marked: np.ndarray) -> Stored:
    def read(rows: slice, columns: slice) -> np.ndarray:
        values = calls[rows, columns]
        return np.subtract(2, values, out=values, where=marked[columns])

    return Stored(read, shape=calls.shape, dtype=calls.dtype, chunks=calls.chunks)
