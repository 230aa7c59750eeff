"""Find a model's variants among another file's: by ID and alleles, then by place and alleles."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from .._core.variants import NO_ID, Variants, standard_allele, standard_chromosome

Outcome = Literal[
    "same",
    "swapped",
    "other strand",
    "other strand, swapped",
    "other alleles",
    "other chromosome",
    "no calls",
    "absent",
]
_USABLE: tuple[Outcome, ...] = ("same", "swapped", "other strand", "other strand, swapped")

_COMPLEMENTS = {"A": "T", "T": "A", "C": "G", "G": "C", None: None}
# Files disagree on whether the ends of X are a chromosome of their own.
_PARTS_OF_X = ("XY", "PAR1", "PAR2")
_PLACE_IN_NAME = re.compile(r"([^:]+):(\d+):[^:]+:[^:#]+")


class Variant(NamedTuple):
    """One column, in a standard spelling. None stands for what is not known."""

    name: Any
    id: str | None
    chromosome: str | None
    position: int | None
    alleles: tuple[str | None, ...]
    """The counted one, and the other."""

    @classmethod
    def of(cls, variants: Variants, column: int, name: Any) -> Variant:
        """Take from the column's `name` what an older model, or an array, does not tell."""
        own_id = (variants.id and variants.id[column]) or name
        chromosome = variants.chromosome[column]
        position = variants.position[column]
        if chromosome is None and (place := _PLACE_IN_NAME.fullmatch(str(name))):
            chromosome = place[1]
            position = int(place[2])
        chromosome = standard_chromosome(chromosome)
        pair = variants.allele[column], variants.other_allele[column]
        return cls(
            name=name,
            id=None if own_id in (None, NO_ID) else str(own_id),
            chromosome="X" if chromosome in _PARTS_OF_X else chromosome,
            position=position if position and position > 0 else None,
            alleles=tuple(map(standard_allele, pair)),
        )

    @property
    def place(self) -> tuple[str, int] | None:
        return (self.chromosome, self.position) if self.chromosome and self.position else None

    @property
    def is_palindromic(self) -> bool:
        """Whether it looks only swapped when it is read from the other strand."""
        return set(self.alleles) in ({"A", "T"}, {"C", "G"})

    @property
    def has_own_id(self) -> bool:
        """Whether its ID is unique in its file. If not, it is named by its place."""
        return self.id == self.name

    @property
    def is_indel(self) -> bool:
        return len({len(allele) for allele in self.alleles if allele}) > 1


class Match(NamedTuple):
    """What became of one of the model's variants."""

    outcome: Outcome
    column: int | None = None
    """The file's column that was taken, or else the one that was turned down."""
    by: Literal["ID", "place", "order"] | None = None
    is_ambiguous: bool = False
    """Whether the other allele could be the model's just as well."""

    @property
    def is_usable(self) -> bool:
        return self.outcome in _USABLE

    @property
    def is_swapped(self) -> bool:
        return self.outcome.endswith("swapped")


def match_variants(wanted: dict[int, Variant], offered: dict[int, Variant]) -> dict[int, Match]:
    """Give each `wanted` variant one of those `offered`, and none of those to two."""
    by_id = _columns_by(offered, "id")
    by_name = _columns_by(offered, "name")
    # An earlier version let a file's only variant without an ID be called by the dot.
    if len(unnamed := [column for column, own in offered.items() if own.id is None]) == 1:
        by_name[NO_ID] = unnamed
    taken: set[int | None] = set()

    def best_among(variant: Variant, columns: Iterable[int], by: Any) -> Match:
        free = {column: offered[column] for column in columns if column not in taken}
        match = _best(variant, free, by)
        if match.is_usable:
            taken.add(match.column)
        return match

    matches = {}
    for column, variant in wanted.items():
        # A variant with neither an ID nor a place has only the name that its number gave it.
        is_bare = variant.id is None and variant.place is None
        named = by_name[variant.name] if is_bare else by_id[variant.id]
        matches[column] = best_among(variant, named, "ID")

    if _share_a_build(wanted, offered, matches):
        by_place = _columns_by(offered, "place")
        for column in [column for column, match in matches.items() if not match.is_usable]:
            match = best_among(wanted[column], by_place[wanted[column].place], "place")
            if match.is_usable or matches[column].outcome == "absent":
                matches[column] = match
    return matches


def match_in_order(wanted: dict[int, Variant], offered: dict[int, Variant]) -> dict[int, Match]:
    """Do the same where one side has no names, so that the columns must line up."""
    return {
        column: _best(variant, {column: offered[column]}, "order")
        for column, variant in wanted.items()
        if column in offered
    }


def _columns_by(variants: dict[int, Variant], attribute: str) -> dict[Any, list[int]]:
    columns = defaultdict(list)
    for column, variant in variants.items():
        if (value := getattr(variant, attribute)) is not None:
            columns[value].append(column)
    return columns


def _share_a_build(
    wanted: dict[int, Variant], offered: dict[int, Variant], matches: dict[int, Match]
) -> bool:
    """If most variants with one ID have moved, an equal place would be a coincidence."""
    positions = [
        (wanted[column].position, offered[match.column].position)
        for column, match in matches.items()
        if match.is_usable and match.column is not None
    ]
    moved = [first != second for first, second in positions if first and second]
    return 2 * sum(moved) <= len(moved)


def _best(variant: Variant, candidates: dict[int, Variant], by: Any) -> Match:
    """Prefer the candidate that needs the least mending, and whose alleles are both known."""
    if not candidates:
        return Match(outcome="absent")
    outcomes = {column: _compare(variant, other) for column, other in candidates.items()}

    def doubts(column: int) -> tuple[bool, ...]:
        outcome = outcomes[column]
        return (
            outcome not in _USABLE,
            outcome.startswith("other strand"),
            None in candidates[column].alleles,
            variant.position != candidates[column].position,
            outcome != "same",
        )

    column = min(candidates, key=doubts)
    found = candidates[column]
    # At one place, the insertion A/AT has the letters of the deletion AT/A.
    may_be_its_twin = variant.is_indel and not (
        by == "ID" and variant.has_own_id and found.has_own_id
    )
    is_ambiguous = variant.is_palindromic or found.is_palindromic or may_be_its_twin
    return Match(
        outcome=outcomes[column],
        column=column,
        by=by,
        is_ambiguous=is_ambiguous and outcomes[column] in _USABLE,
    )


def _compare(known: Variant, found: Variant) -> Outcome:
    if known.chromosome and found.chromosome and known.chromosome != found.chromosome:
        return "other chromosome"
    if _agree(known.alleles, found.alleles):
        return "same"
    if _agree(known.alleles, found.alleles[::-1]):
        return "swapped"
    if all(allele in _COMPLEMENTS for allele in found.alleles):
        complements = [_COMPLEMENTS[allele] for allele in found.alleles]
        if _agree(known.alleles, complements):
            return "other strand"
        if _agree(known.alleles, complements[::-1]):
            return "other strand, swapped"
    return "other alleles"


def _agree(first: Sequence[str | None], second: Sequence[str | None]) -> bool:
    """Tell whether no allele differs in its place, or shows up in the other place."""
    in_place = all(None in (a, b) or a == b for a, b in zip(first, second, strict=True))
    crossed = any(a is not None and a == b for a, b in zip(first, second[::-1], strict=True))
    return tuple(first) == tuple(second) or (in_place and not crossed)
