"""A PLINK file's variants and people. `open_bed` may have skipped any property."""

from collections import Counter
from typing import Any

from ..variants import NO_ID, Variants, joined_variants, with_alleles_only
from .kinds import library_of
from .stack import Stack


def variant_names(bed: Any) -> tuple[str, ...] | None:
    """Name each variant by its ID, or by its place if it has no ID of its own."""
    if bed.sid is None:
        return None
    ids = bed.sid.tolist()
    id_counts = Counter(ids)
    if len(id_counts) == len(ids) and NO_ID not in id_counts:
        return tuple(ids)
    places = _places(bed)
    place_counts = Counter(places)
    is_placed = [False] * len(ids) if bed.bp_position is None else (bed.bp_position > 0).tolist()

    def name_of(column: int) -> str:
        if id_counts[ids[column]] == 1 and ids[column] != NO_ID:
            return ids[column]
        place = places[column]
        is_unique = place_counts[place] == 1 and place not in id_counts
        return place if is_unique and is_placed[column] else f"{place}#{column}"

    return tuple(map(name_of, range(len(ids))))


def _places(bed: Any) -> list[str]:
    """Return "chromosome:position:allele:allele" for each variant."""
    properties = bed.chromosome, bed.bp_position, bed.allele_1, bed.allele_2
    parts = [["?"] * bed.sid_count if own is None else own.tolist() for own in properties]
    return [":".join(map(str, place)) for place in zip(*parts, strict=True)]


def people_of(bed: Any) -> list[Any] | None:
    """Return each row's (FID, IID); or its IID, if the FIDs are only placeholders."""
    if bed.iid is None:
        return None
    if bed.fid is None or ((bed.fid == "0") | (bed.fid == bed.iid)).all():
        return bed.iid.tolist()
    return list(zip(bed.fid.tolist(), bed.iid.tolist(), strict=True))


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
        id=listed(X.sid),
    )
