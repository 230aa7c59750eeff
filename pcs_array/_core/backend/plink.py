"""The names and alleles of a PLINK file's variants. `open_bed` may have skipped any property."""

from collections import Counter
from collections.abc import Collection
from typing import Any

from ..variants import Variants, joined_variants, with_alleles_only
from .kinds import library_of
from .stack import Stack

_NO_ID = "."


def variant_names(bed: Any, known: Collection[Any] | None = None) -> tuple[str, ...] | None:
    """Name each variant by its ID, or by its place if it has no ID of its own.

    A variant that an earlier file, with the `known` names, called by the other takes that one.
    """
    if bed.sid is None:
        return None
    ids = bed.sid.tolist()
    known = set(known or ())
    id_counts = Counter(ids)
    if len(id_counts) == len(ids) and _NO_ID not in id_counts and known <= id_counts.keys():
        return tuple(ids)
    places = _places(bed, bed.allele_1, bed.allele_2)
    swapped_places = _places(bed, bed.allele_2, bed.allele_1)
    place_counts = Counter(places)
    is_placed = [False] * len(ids) if bed.bp_position is None else (bed.bp_position > 0).tolist()

    def name_of(column: int) -> str:
        own = ids[column]
        place = places[column]
        swapped = swapped_places[column]
        unique_id = id_counts[own] == 1
        unique_place = place_counts[place] == 1 and place not in id_counts
        if unique_id and own in known:
            return own
        if unique_place and place in known:
            return place
        if unique_place and swapped in known and swapped not in place_counts:
            return swapped
        if unique_id and own != _NO_ID:
            return own
        return place if unique_place and is_placed[column] else f"{place}#{column}"

    return tuple(map(name_of, range(len(ids))))


def _places(bed: Any, first_alleles: Any, second_alleles: Any) -> list[str]:
    """Return "chromosome:position:allele:allele" for each variant."""
    properties = bed.chromosome, bed.bp_position, first_alleles, second_alleles
    parts = [["?"] * bed.sid_count if own is None else own.tolist() for own in properties]
    return [":".join(map(str, place)) for place in zip(*parts, strict=True)]


def variants_of(X: Any) -> Variants | None:
    """Describe the columns of a PLINK file, or of a stack that has one. None for any other X."""
    if isinstance(X, Stack):
        found = list(map(variants_of, X.parts))
        if not any(found):
            return None
        blanks = (with_alleles_only((None,) * part.shape[1]) for part in X.parts)
        return joined_variants([own or blank for own, blank in zip(found, blanks, strict=True)])
    if library_of(X) != "bed_reader":
        return None

    def listed(values: Any) -> tuple[Any, ...]:
        return (None,) * X.sid_count if values is None else tuple(values.tolist())

    return Variants(
        allele=listed(X.allele_1 if X.count_A1 else X.allele_2),
        other_allele=listed(X.allele_2 if X.count_A1 else X.allele_1),
        chromosome=listed(X.chromosome),
        position=listed(X.bp_position),
    )
