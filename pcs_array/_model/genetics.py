"""A model's variants by themselves: their score, and how another file's compare with them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.backend import Array, backend_of, to_host
from .._core.extras import import_extra
from .._core.variants import Variants
from .._inputs.matching import compared
from .._inputs.variant_matcher import Variant
from .fitted import Fitted, nonzero_columns
from .linear import Predictor, linear_predictors
from .screen import known_columns


def variants_in(model: Fitted, method: str) -> tuple[Variants, np.ndarray]:
    """Return the model's variants, and the sorted columns of those that have a weight."""
    variants = known_columns(model.screen).variants
    if variants is None or not any(variants.allele):
        raise ValueError(
            f"{method} needs a model that knows its variants' alleles. Fit it to a PLINK file, or "
            "to an hstack that has one. For other data, use predict and weights."
        )
    used = to_host(nonzero_columns(model.coef))
    return variants, used[[variants.allele[column] is not None for column in used]]


def genetic_part(model: Fitted, X: Any) -> Array:
    _, columns = variants_in(model, "polygenic_score")
    whole = to_host(model.coef)
    coef = np.zeros_like(whole)
    coef[columns] = whole[columns]
    backend = backend_of(model.coef)
    with backend.activate():
        alone = replace(
            model,
            coef=backend.asarray(coef, model.coef.dtype),
            intercept=np.zeros(coef.shape[1:]),
            has_offset=False,
        )
        # A genotype cannot be wild, and PLINK would not clamp it.
        score, dtype = linear_predictors(X, None, Predictor([alone], clamps=False))
        return backend.xp.astype(score[:, 0] if coef.ndim == 1 else score, dtype, copy=False)


def matches_frame(model: Fitted, X: Any) -> Any:
    pandas = import_extra("pandas", "notebook", "match_variants")
    _, columns = variants_in(model, "match_variants")
    mismatch = compared(X, "X", columns, known_columns(model.screen)).mismatch
    if len(columns) and not mismatch.matches:
        raise ValueError(
            "X has no variants to match. Pass an open PLINK file with its IDs, or an hstack that "
            "has one."
        )
    rows = []
    for column, match in mismatch.matches.items():
        wanted = mismatch.wanted[column]
        found = None if match.column is None else mismatch.offered[match.column]
        row = {
            "name": wanted.name,
            "alleles": _written(wanted),
            "outcome": match.outcome,
            "matched_by": match.by,
            "found_as": found and found.name,
            "found_alleles": found and _written(found),
            "ambiguous": match.is_ambiguous,
        }
        rows.append(row)
    return pandas.DataFrame(rows, columns=None if rows else ["name", "outcome"]).set_index("name")


def _written(variant: Variant) -> str:
    return "/".join(allele or "?" for allele in variant.alleles)
