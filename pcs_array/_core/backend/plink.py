"""The names and alleles of a PLINK file's variants. `open_bed` may have skipped any property."""

from collections import Counter
from collections.abc import Collection
from typing import Any

from .kinds import library_of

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
    places = _places(bed)
    place_counts = Counter(places)
    is_placed = [False] * len(ids) if bed.bp_position is None else (bed.bp_position > 0).tolist()

    def name_of(column: int) -> str:
        own = ids[column]
        place = places[column]
        unique_id = id_counts[own] == 1
        unique_place = place_counts[place] == 1 and place not in id_counts
        if unique_id and own in known:
            return own
        if unique_place and place in known:
            return place
        if unique_id and own != _NO_ID:
            return own
        return place if unique_place and is_placed[column] else f"{place}#{column}"

    return tuple(map(name_of, range(len(ids))))


def _places(bed: Any) -> list[str]:
    """Return "chromosome:position:allele:allele" for each variant."""
    properties = bed.chromosome, bed.bp_position, bed.allele_1, bed.allele_2
    parts = [["?"] * bed.sid_count if own is None else own.tolist() for own in properties]
    return [":".join(map(str, place)) for place in zip(*parts, strict=True)]


def counted_alleles(X: Any) -> tuple[str, ...] | None:
    """Return the allele that each column counts, if X is a PLINK file that tells."""
    if library_of(X) != "bed_reader":
        return None
    alleles = X.allele_1 if X.count_A1 else X.allele_2
    return None if alleles is None else tuple(alleles.tolist())
