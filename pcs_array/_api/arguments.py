"""`fit`'s options as the caller gave them, before any check.

`fit`'s signature has their defaults, and its docstring their meanings.
"""

from dataclasses import dataclass
from typing import TypedDict

from .._core.types import (
    Budget,
    Columns,
    Correlation,
    CrossValidation,
    Device,
    Limits,
    Matrix,
    Missing,
    Paired,
    Penalties,
    PenaltyFactor,
    PerRow,
    Rule,
    Screening,
    Seed,
    Solver,
    Target,
    Ties,
    Values,
)
from .._families import Family


class CommonKeywords(TypedDict, total=False):
    """The options that `fit`, `screen` and all the estimators have."""

    correlation: Correlation
    calibrated: bool
    screen_size: int | None
    alpha: float
    delta: float
    paired: Paired | None
    penalty_factor: PenaltyFactor | None
    bounds: Limits | None
    keep: Columns | None
    fit_intercept: bool
    missing: Missing
    missing_value: float | None
    feature_names: Values | None
    device: Device | None
    memory_budget: Budget | None
    progress: bool | None


class Keywords(CommonKeywords, total=False):
    """All of `fit`'s options but a validation set."""

    family: Family
    ties: Ties
    strata: PerRow | None
    screening: Screening
    lambda1: Penalties | None
    lambda2: Penalties | None
    lambda3: Penalties | None
    l1_ratio: float
    cv: CrossValidation
    groups: PerRow | None
    rule: Rule
    solver: Solver
    sample_weight: PerRow | None
    offset: PerRow | None
    seed: Seed
    tol: float | None
    max_iter: int


class KeywordsWithValidation(Keywords, total=False):
    """All of `fit`'s options."""

    validation: tuple[Matrix, Target] | None
    validation_weight: PerRow | None
    validation_offset: PerRow | None
    validation_strata: PerRow | None


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """A value for every option. It has no defaults, so that none can be left behind."""

    family: Family
    ties: Ties
    strata: PerRow | None
    correlation: Correlation
    calibrated: bool
    screening: Screening
    screen_size: int | None
    alpha: float
    delta: float
    paired: Paired | None
    lambda1: Penalties | None
    lambda2: Penalties | None
    lambda3: Penalties | None
    l1_ratio: float
    penalty_factor: PenaltyFactor | None
    bounds: Limits | None
    cv: CrossValidation
    groups: PerRow | None
    validation: tuple[Matrix, Target] | None
    validation_weight: PerRow | None
    validation_offset: PerRow | None
    validation_strata: PerRow | None
    rule: Rule
    solver: Solver
    keep: Columns | None
    sample_weight: PerRow | None
    offset: PerRow | None
    fit_intercept: bool
    missing: Missing
    missing_value: float | None
    feature_names: Values | None
    seed: Seed
    tol: float | None
    max_iter: int
    device: Device | None
    memory_budget: Budget | None
    progress: bool | None
