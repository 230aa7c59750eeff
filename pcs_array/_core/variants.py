"""What a PLINK file says of its columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from itertools import chain

NO_ID = "."
UNSEEN = (None, "0", ".")
"""How PLINK writes an allele that was never seen."""
# PLINK's numbers for the human chromosomes that have names, and its other spellings.
_CHROMOSOMES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Variants:
    """The alleles and genomic positions of X's columns, as read from a PLINK file.

    Each attribute has one entry for each column. The entry is None if the column is not a variant,
    or if the file does not give the value.

    Attributes
    ----------
    allele, other_allele : tuple of str
        The allele that the column counts, and the variant's other allele.
    chromosome : tuple of str
    position : tuple of int
        In base pairs.
    id : tuple of str, or None
        The ID in the file, which may be "." or occur twice. None in a model saved by version 0.3.
    """

    allele: tuple[str | None, ...]
    other_allele: tuple[str | None, ...]
    chromosome: tuple[str | None, ...]
    position: tuple[int | None, ...]
    id: tuple[str | None, ...] | None = None

    def __repr__(self) -> str:
        return f"<Variants of {len(self.allele):,} columns>"


def with_alleles_only(alleles: tuple[str | None, ...]) -> Variants:
    blank = (None,) * len(alleles)
    return Variants(allele=alleles, other_allele=blank, chromosome=blank, position=blank, id=blank)


def joined_variants(parts: list[Variants]) -> Variants:
    names = [field.name for field in fields(Variants)]
    return Variants(**{name: tuple(chain(*(vars(own)[name] for own in parts))) for name in names})


def variants_at(variants: Variants, columns: Iterable[int]) -> Variants:
    columns = list(columns)
    picked = {name: tuple(own[k] for k in columns) for name, own in vars(variants).items()}
    return Variants(**picked)


def standard_allele(allele: str | None) -> str | None:
    """Spell it in capitals, or return None if it is not known."""
    return None if allele in UNSEEN else str(allele).upper()


def standard_chromosome(name: str | None) -> str | None:
    """Spell it as PLINK 2 does, or return None if it is not known."""
    if name is None:
        return None
    short = name.upper().removeprefix("CHR").lstrip("0")
    is_standard = short.isdigit() or short in ("X", "Y", "XY", "M", "MT")
    return _CHROMOSOMES.get(short, short) if is_standard else (name if short else None)
