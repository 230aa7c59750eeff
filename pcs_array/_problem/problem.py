"""X, y and all that goes with their rows, checked and put in the family's order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.arrays import reciprocal
from .._families import FAMILIES
from .._families.base import Response
from .._inputs.columns import read_columns_of
from .._inputs.frames import row_index
from .._inputs.matching import open_used
from .._inputs.matrix import read_gaps
from .._inputs.penalties import Penalty
from .._inputs.vectors import Rows
from .._sources.base import Source
from .._sources.gaps import Gaps, Mended
from .._sources.views import ColumnOrder, RowSubset


@dataclass(frozen=True)
class Sample:
    """The rows of positive weight."""

    source: Source
    response: Response
    weights: np.ndarray
    rows: np.ndarray
    """Where each row stood in the caller's data."""
    given: Rows


@dataclass(frozen=True)
class Problem(Sample):
    """A sample, and the terms that every model of it holds."""

    keep: np.ndarray
    penalty: Penalty
    intercept: bool
    has_offset: bool
    mended: Mended | None
    """All of X's rows, if they may have gaps."""

    @cached_property
    def favour(self) -> np.ndarray | None:
        """(p,): one over each penalty factor, and 0 for a kept column. None if all are 1."""
        if (factors := self.penalty.factors) is None and not len(self.keep):
            return None
        favour = np.ones(self.source.shape[1]) if factors is None else reciprocal(factors)
        favour[self.keep] = 0
        return favour

    def candidates(self, columns: np.ndarray | None = None) -> np.ndarray:
        """Return those of the `columns`, or of all, that are neither kept nor left out."""
        columns = np.arange(self.source.shape[1]) if columns is None else columns
        return columns if self.favour is None else columns[self.favour[columns] > 0]

    @property
    def uncentred(self) -> bool:
        """Whether the columns' means matter, as no intercept or baseline hazard absorbs them."""
        return self.response.has_intercept and not self.intercept


def _in_use(source: Source, response: Response, weights: np.ndarray, given: Rows) -> Sample:
    rows = response.ordered(np.flatnonzero(weights))
    if not np.array_equal(rows, np.arange(len(weights))):
        source, response = RowSubset(source, rows), response.take(rows)
    return Sample(source, response, weights[rows], rows, given)


def read_problem(
    source: Source,
    X: Any,
    y: Any,
    penalty: Penalty,
    *,
    family: Any,
    ties: Any,
    strata: Any,
    keep: Any,
    sample_weight: Any,
    offset: Any,
    fit_intercept: Any,
    missing: Any,
    missing_value: Any,
) -> Problem:
    response_type = FAMILIES[checks.one_of("family", family, FAMILIES)]
    ties = checks.one_of("ties", ties, ("efron", "breslow"))
    intercept = checks.flag("fit_intercept", fit_intercept) and response_type.has_intercept
    given = Rows(source.shape, row_index(X))
    weights = given.weights(sample_weight)
    if np.count_nonzero(weights) < 2:
        raise ValueError("X has too few rows: only 1 sample is in use. Pass more rows.")
    source = Gaps(*read_gaps(missing, missing_value), None if weights.all() else weights > 0).over(
        source
    )
    response = response_type.read(y, given.offset(offset), given, weights > 0, "y")
    sample = _in_use(source, response.stratified(strata, given, "strata"), weights, given)
    response = sample.response.configured(fit_intercept=intercept, ties=ties)
    if not response.informative(sample.weights[None])[0]:
        raise ValueError(f"y has {response.degenerate}, so no model exists. Check y and family.")
    return Problem(
        **{**vars(sample), "response": response},
        keep=np.union1d(read_columns_of(keep, "keep", source), penalty.columns_at(0)),
        penalty=penalty,
        intercept=intercept,
        has_offset=offset is not None,
        mended=source if isinstance(source, Mended) else None,
    )


def read_validation(
    problem: Problem, validation: Any, weights: Any, offset: Any, strata: Any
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
    if problem.mended is not None:
        gaps = replace(problem.mended.gaps, rows=None, means=problem.mended.means_of)
    source = gaps.over(ColumnOrder(source, places))
    given = Rows(source.shape, row_index(X), label)
    offset = given.offset(offset, "validation_offset")
    response = problem.response.read_more(y, offset, given, "validation y")
    response = response.stratified(strata, given, "validation_strata")
    sample = _in_use(source, response, given.weights(weights, "validation_weight"), given)
    if not sample.response.can_judge(sample.weights):
        warn(
            f"validation y has {response.degenerate}, so it rewards any model that predicts just "
            "that. Tune on a more varied set, or by cross-validation."
        )
    return sample
