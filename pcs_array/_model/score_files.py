"""A model's weights, in the files that PLINK 2 and the PGS Catalog's tools score with."""

import gzip
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from .._core.alerts import VariantWarning, warn
from .._core.backend import to_host
from .._core.variants import UNSEEN, Variants, standard_allele, standard_chromosome
from .._inputs.frames import listing
from .._inputs.variant_matcher import Variant
from .fitted import Fitted
from .genetics import variants_in

ScoreFormat: TypeAlias = Literal["plink2", "pgs_catalog"]

# PLINK 2 counts a call on these as 0 or 1, where a .bed file has 0 or 2.
_HAPLOID = ("Y", "MT")
# How PLINK 2 is told to name variants as `_place_id` does.
_TEMPLATE = "'@:#:$1:$2'"
_WEIGHT_TYPES = {"binomial": "log(OR)", "cox": "log(HR)"}
# A spreadsheet would run a cell that begins so.
_FORMULA = re.compile(r"[=+@]|-.")


def write_scores(
    model: Fitted, path: str | os.PathLike[str], format: ScoreFormat, genome_build: str | None
) -> None:
    target = Path(path).expanduser()
    variants, columns = variants_in(model, "write_scores")
    if not len(columns):
        raise ValueError(
            "The model gives no variant a weight, so there is no score to write. Try "
            "screening='ridge', which gives every variant one."
        )
    if format == "plink2":
        lines = _for_plink(model, variants, columns)
    else:
        lines = _for_catalog(model, variants, columns, target.name.partition(".")[0], genome_build)
    content = "".join(f"{line}\n" for line in lines).encode()
    target.write_bytes(gzip.compress(content) if target.suffix == ".gz" else content)


def _variant(model: Fitted, variants: Variants, column: int) -> Variant:
    """Describe a column with its chromosome and its alleles as PLINK 2 spells them."""
    found = Variant.of(variants, column, model.feature_names and model.feature_names[column])
    # An older model has only the name that it made up for a variant with no ID of its own.
    place = f"{variants.chromosome[column]}:{variants.position[column]}:"
    is_made_up = variants.id is None and str(found.name).startswith(place)
    return found._replace(
        id=None if is_made_up else found.id,
        chromosome=standard_chromosome(variants.chromosome[column]) or found.chromosome,
        alleles=(variants.allele[column], variants.other_allele[column]),
    )


def _line(texts: list[object], weights: np.ndarray) -> str:
    return "\t".join([*map(_as_text, texts), *map(repr, np.atleast_1d(weights).tolist())])


def _as_text(value: object) -> str:
    text = "" if value is None else re.sub(r"\s", "_", str(value))
    return f"'{text}" if _FORMULA.match(text) else text


def _for_plink(model: Fitted, variants: Variants, columns: np.ndarray) -> Iterator[str]:
    each = [_variant(model, variants, column) for column in columns]
    weights = to_host(model.coef)[columns].astype(float)
    weights[[variant.chromosome in _HAPLOID for variant in each]] *= 2
    if on_y := [variant.name for variant in each if variant.chromosome == "Y"]:
        warn(
            f"PLINK 2 scores the variants on Y ({listing(on_y)}) only for people whose sex is male "
            "in the .fam file. Fill in the sexes there.",
            VariantWarning,
        )
    classes = model.classes if weights.ndim > 1 else None
    scores = [f"SCORE_{label}" for label in classes] if classes else ["SCORE"]
    yield _line(["ID", "ALLELE", *scores], np.empty(0))
    ids = _plink_ids(each, Counter(variants.id or ()))
    for own_id, variant, weight in zip(ids, each, weights, strict=True):
        yield _line([own_id, variant.alleles[0]], weight)


def _plink_ids(variants: list[Variant], id_counts: Counter[str | None]) -> list[str]:
    """Use places where IDs will not do, and say how to have PLINK use the same."""
    unnamed = [own.name for own in variants if own.id is None]
    unfit = [own.name for own in variants if own.id and _is_unfit(own.id, id_counts)]
    if unfit:
        ids = [_place_id(own) for own in variants]
        warn(
            f"The IDs of {listing(unfit)} occur twice, or are no plain text. So the file names all "
            f"variants by their places. Add --set-all-var-ids {_TEMPLATE} to PLINK's command.",
            VariantWarning,
        )
    else:
        ids = [own.id or _place_id(own) for own in variants]
        if unnamed:
            warn(
                f"The variants {listing(unnamed)} have no ID, so the file names them by their "
                f"places. PLINK skips them unless you add --set-missing-var-ids {_TEMPLATE} to its "
                "command.",
                VariantWarning,
            )
    if repeated := [own for own, count in Counter(ids).items() if count > 1]:
        raise ValueError(
            f"PLINK cannot tell the variants at {listing(repeated)} apart, as they share their "
            "place and their alleles. Give them IDs of their own, and fit again."
        )
    return ids


def _is_unfit(own_id: str, id_counts: Counter[str | None]) -> bool:
    return id_counts[own_id] > 1 or _as_text(own_id) != own_id


def _place_id(variant: Variant) -> str:
    alleles = sorted("." if own in UNSEEN else str(own) for own in variant.alleles)
    return ":".join([variant.chromosome or "0", str(variant.position or 0), *alleles])


def _for_catalog(
    model: Fitted, variants: Variants, columns: np.ndarray, name: str, genome_build: str | None
) -> Iterator[str]:
    if model.coef.ndim > 1:
        raise ValueError(
            "format='pgs_catalog' holds one weight for each variant, but a multinomial model has "
            "one for each class. Use format='plink2', or fit one class against the rest."
        )
    yield "###PGS CATALOG SCORING FILE"
    yield "#format_version=2.0"
    yield "##POLYGENIC SCORE (PGS) INFORMATION"
    facts = {
        "pgs_id": name,
        "pgs_name": name,
        "trait_reported": "NR",
        "weight_type": _WEIGHT_TYPES.get(model.family, "beta"),
        "genome_build": genome_build or "NR",
        "variants_number": len(columns),
    }
    yield from (f"#{key}={_as_text(value)}" for key, value in facts.items())
    yield "rsID\tchr_name\tchr_position\teffect_allele\tother_allele\teffect_weight"
    coef = to_host(model.coef).astype(float)
    for column in columns:
        variant = _variant(model, variants, column)
        rs_id = variant.id if re.fullmatch(r"rs\d+", variant.id or "") else None
        if rs_id is None and variant.place is None:
            raise ValueError(
                f"The variant {variant.name!r} has neither an rsID nor a place, and "
                "format='pgs_catalog' needs one of them. Use format='plink2'."
            )
        alleles = map(standard_allele, variant.alleles)
        yield _line([rs_id, variant.chromosome, variant.position, *alleles], coef[column])
