"""Check the caller's y and all that goes with the rows, and make a `Problem` of them."""

from collections.abc import Iterable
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
from .._inputs.matching import KnownColumns, open_used
from .._inputs.matrix import read_gaps
from .._inputs.penalties import PenaltyOptions
from .._inputs.vectors import Rows, columns_of
from .._sources.base import Source
from .._sources.gaps import Gaps, Mended
from .._sources.views import ColumnOrder, RowSubset
from .problem import Problem, Sample

_VALIDATION_X = "validation X"


def read_problem(
    source: Source,
    X: Matrix,
    y: Target,
    *,
    penalty: PenaltyOptions,
    places: np.ndarray | None,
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
    """Read y, or its columns at some `places`, against the `source` that X was opened as."""
    response_type = FAMILIES[checks.one_of("family", family, FAMILIES)]
    ties = checks.one_of("ties", ties, get_args(Ties))
    intercept = checks.flag("fit_intercept", fit_intercept) and response_type.has_intercept
    given = Rows(source.shape, row_index(X))
    weights = given.weights(sample_weight)
    if np.count_nonzero(weights) < 2:
        raise ValueError("X has too few rows: only 1 sample is in use. Pass more rows.")
    source = _gaps(source, weights, missing, missing_value).over(source)
    shift = given.offset(offset)
    named = _named(y, "y", places, given)

    responses = []
    for name, values in named.items():
        response = response_type.read(values, shift, given, weights > 0, name)
        responses.append(response.stratified(strata, given, "strata"))
    sample = _in_use(source, responses, weights, given)
    responses = [own.configured(fit_intercept=intercept, ties=ties) for own in sample.responses]
    _refuse_degenerate(named, responses, sample.weights)

    kept = read_columns_of(keep, "keep", source)
    return Problem(
        source=sample.source,
        response=responses[0],
        responses=tuple(responses),
        weights=sample.weights,
        rows=sample.rows,
        given=given,
        keep=np.union1d(kept, penalty.columns_at(0)),
        penalty=penalty,
        intercept=intercept,
        has_offset=offset is not None,
        response_names=None if places is None else column_names(y, "Y"),
        response_places=places,
        mended=source if isinstance(source, Mended) else None,
    )


def _gaps(
    source: Source, weights: np.ndarray, missing: Missing, missing_value: float | None
) -> Gaps:
    fills, code = read_gaps(missing, missing_value)
    return Gaps(
        fills=fills,
        code=code,
        rows=None if weights.all() else weights > 0,
        dummies=dummy_columns(source.context.names, source.context.factors),
    )


def _named(
    y: Target,
    name: str,
    places: np.ndarray | None,
    given: Rows,
    order: tuple[Any, ...] | None = None,
) -> dict[str, Any]:
    """Return each response under the name that errors give it."""
    if places is None:
        return {name: y}
    name = name.replace("y", "Y")
    given.check_index(y, name)
    columns = list(columns_of(y, name, order).items())
    return dict(columns[place] for place in places)


def _in_use(source: Source, responses: list[Response], weights: np.ndarray, given: Rows) -> Sample:
    """Return the rows of positive weight, in the family's order."""
    rows = responses[0].ordered(np.flatnonzero(weights))
    if not np.array_equal(rows, np.arange(len(weights))):
        source = RowSubset(source, rows)
        responses = [own.take(rows) for own in responses]
    return Sample(
        source=source,
        response=responses[0],
        responses=tuple(responses),
        weights=weights[rows],
        rows=rows,
        given=given,
    )


def _refuse_degenerate(
    names: Iterable[str], responses: list[Response], weights: np.ndarray
) -> None:
    for name, response in zip(names, responses, strict=True):
        if not response.informative(weights[None])[0]:
            raise ValueError(
                f"{name} has {response.degenerate}, so no model exists. Check the values of "
                f"{name}, and check that family is right."
            )


def read_validation(
    problem: Problem,
    validation: tuple[Matrix, Target] | None,
    *,
    weights: PerRow | None,
    offset: PerRow | None,
    strata: PerRow | None,
) -> Sample | None:
    """Read the validation set, if there is one, in the coding of the problem's own rows."""
    if validation is None:
        if weights is not None or offset is not None or strata is not None:
            raise ValueError(
                "validation_weight, validation_offset and validation_strata need validation=(X, y)."
            )
        return None
    X, y = as_pair(validation)
    if problem.has_offset and offset is None:
        raise ValueError(
            "The model has an offset, so validation needs one: pass validation_offset."
        )
    source = _open_validation(problem, X)
    given = Rows(source.shape, index=row_index(X), label=_VALIDATION_X)
    if weights is not None:
        # If their indexes disagree, the error should blame the weights.
        given.check_index(y, "validation y" if problem.response_places is None else "validation Y")
    row_weights = given.weights(weights, "validation_weight")
    shift = given.offset(offset, "validation_offset")
    named = _named(y, "validation y", problem.response_places, given, problem.response_names)

    responses = []
    for known, (name, values) in zip(problem.responses, named.items(), strict=True):
        response = known.read_more(values, shift, given, name)
        responses.append(response.stratified(strata, given, "validation_strata"))
    sample = _in_use(source, responses, row_weights, given)
    _warn_degenerate(named, sample)
    return sample


def as_pair(validation: tuple[Matrix, Target]) -> tuple[Matrix, Target]:
    if not isinstance(validation, tuple | list) or len(validation) != 2:
        raise TypeError("validation must be a pair (X, y). For Cox, pass (X, (time, event)).")
    return validation


def _open_validation(problem: Problem, X: Matrix) -> Source:
    """Open X with the training columns, in their order, and with their means for its gaps."""
    context = problem.source.context
    p = problem.source.shape[1]
    known = KnownColumns(
        width=p,
        names=context.names,
        factors=context.factors,
        variants=context.variants,
        fills_gaps=problem.mended is not None and problem.mended.gaps.fills,
    )
    source, places, mismatch = open_used(X, _VALIDATION_X, np.arange(p), known, context.workspace)
    mismatch.warn(_VALIDATION_X)
    if problem.mended is None:
        gaps = Gaps(fills=False, code=None)
    else:
        gaps = replace(problem.mended.gaps, rows=None, means=problem.mended.means_of)
    return gaps.over(ColumnOrder(source, places))


def _warn_degenerate(names: Iterable[str], sample: Sample) -> None:
    for name, response in zip(names, sample.responses, strict=True):
        if not response.can_judge(sample.weights):
            warn(
                f"{name} has {response.degenerate}, so the tuning favours any model that always "
                "predicts that outcome. Tune on a more varied validation set, or by "
                "cross-validation."
            )
