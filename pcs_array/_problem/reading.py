"""Check the caller's y and all that goes with the rows, and make a `Problem` of them."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.types import (
    Columns,
    Matrix,
    Missing,
    PerRow,
    Target,
    Ties,
)
from .._families import FAMILIES, Family
from .._families.base import Response
from .._inputs.columns import read_columns_of
from .._inputs.factors import dummy_columns
from .._inputs.frames import column_names, row_index
from .._inputs.matching import check_alleles, open_used
from .._inputs.matrix import read_gaps
from .._inputs.penalties import Penalty
from .._inputs.vectors import Rows, columns_of
from .._sources.base import Source
from .._sources.gaps import Gaps, Mended
from .._sources.views import ColumnOrder, RowSubset
from .problem import Problem, Sample


def _in_use(source: Source, responses: list[Response], weights: np.ndarray, given: Rows) -> Sample:
    rows = responses[0].ordered(np.flatnonzero(weights))
    if not np.array_equal(rows, np.arange(len(weights))):
        source, responses = RowSubset(source, rows), [own.take(rows) for own in responses]
    return Sample(source, responses[0], tuple(responses), weights[rows], rows, given)


def _named(y: Any, name: str, many: bool, given: Rows, order: Any = None) -> dict[str, Any]:
    """Return each response under the name that errors give it."""
    if many:
        given.check_index(y, name.replace("y", "Y"))
    return columns_of(y, name.replace("y", "Y"), order) if many else {name: y}


def read_problem(
    source: Source,
    X: Matrix,
    y: Target,
    *,
    penalty: Penalty,
    many: bool,
    family: Family,
    ties: Ties,
    strata: PerRow | None,
    keep: Columns | None,
    sample_weight: PerRow | None,
    offset: PerRow | None,
    fit_intercept: bool,
    missing: Missing,
    missing_value: float | None,
) -> Problem:
    response_type = FAMILIES[checks.one_of("family", family, get_args(Family))]
    ties = checks.one_of("ties", ties, get_args(Ties))
    intercept = checks.flag("fit_intercept", fit_intercept) and response_type.has_intercept
    given = Rows(source.shape, row_index(X))
    weights = given.weights(sample_weight)
    if np.count_nonzero(weights) < 2:
        raise ValueError("X has too few rows: only 1 sample is in use. Pass more rows.")
    dummies = dummy_columns(source.context.names, source.context.factors)
    gaps = Gaps(*read_gaps(missing, missing_value), None if weights.all() else weights > 0, dummies)
    source, shift, named = gaps.over(source), given.offset(offset), _named(y, "y", many, given)
    responses = [
        response_type.read(own, shift, given, weights > 0, name).stratified(strata, given, "strata")
        for name, own in named.items()
    ]
    sample = _in_use(source, responses, weights, given)
    responses = [own.configured(fit_intercept=intercept, ties=ties) for own in sample.responses]
    for name, own in zip(named, responses, strict=True):
        if not own.informative(sample.weights[None])[0]:
            raise ValueError(
                f"{name} has {own.degenerate}, so no model exists. Check it and family."
            )
    return Problem(
        **{**vars(sample), "response": responses[0], "responses": tuple(responses)},
        keep=np.union1d(read_columns_of(keep, "keep", source), penalty.columns_at(0)),
        penalty=penalty,
        intercept=intercept,
        has_offset=offset is not None,
        response_names=column_names(y, "Y") if many else None,
        mended=source if isinstance(source, Mended) else None,
    )


def read_validation(
    problem: Problem, validation: Any, weights: Any, offset: Any, strata: Any, many: bool = False
) -> Sample | None:
    if validation is None:
        if weights is not None or offset is not None or strata is not None:
            raise ValueError(
                "validation_weight, validation_offset and validation_strata need validation=(X, y)."
            )
        return None
    if not isinstance(validation, tuple | list) or len(validation) != 2:
        raise TypeError("validation must be a pair (X, y). For Cox, pass (X, (time, event)).")
    if problem.has_offset and offset is None:
        raise ValueError(
            "The model has an offset, so validation needs one: pass validation_offset."
        )
    X, y = validation
    training, label = problem.source, "validation X"
    p, context, gaps = training.shape[1], training.context, Gaps(False, None)
    source, places = open_used(
        X, label, np.arange(p), p, context.names, context.factors, context.workspace
    )
    check_alleles(X, label, context.alleles, np.arange(p), places)
    if problem.mended is not None:
        gaps = replace(problem.mended.gaps, rows=None, means=problem.mended.means_of)
    source = gaps.over(ColumnOrder(source, places))
    given = Rows(source.shape, row_index(X), label)
    if weights is not None:
        # If their indexes disagree, the error should blame the weights.
        given.check_index(y, "validation Y" if many else "validation y")
    weights = given.weights(weights, "validation_weight")
    offset = given.offset(offset, "validation_offset")
    named = _named(y, "validation y", many, given, problem.response_names)
    if len(named) != len(problem.responses):
        raise ValueError(
            f"validation Y has {len(named)} columns, but Y has {len(problem.responses)}. "
            "Pass the same responses."
        )
    responses = [
        known.read_more(own, offset, given, name).stratified(strata, given, "validation_strata")
        for known, (name, own) in zip(problem.responses, named.items(), strict=True)
    ]
    sample = _in_use(source, responses, weights, given)
    for name, response in zip(named, sample.responses, strict=True):
        if not response.can_judge(sample.weights):
            warn(
                f"{name} has {response.degenerate}, so it rewards any model that predicts just "
                "that. Tune on a more varied set, or by cross-validation."
            )
    return sample
