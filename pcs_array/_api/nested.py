"""Nested cross-validation: fit in each outer fold, predict its rows, and report the scores."""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.seeds import check_seed, random_generator
from .._core.types import (
    CrossValidation,
    Seed,
)
from .._families.base import Response
from .._model.assemble import assemble_models
from .._model.assessment import Assessment, over_repeats
from .._model.clamping import Clamping
from .._model.fold_predictors import comparable, limit_of_fits, linear_parts
from .._model.held_out import HeldOutPredictions
from .._model.model import Model
from .._model.records import Names
from .._model.table import counted
from .._problem.folds import Folds, draw_folds
from .._problem.problem import Problem
from .._tuning.final import Outcome
from .call import Call, Shortfalls
from .fit import fit
from .subsets import Subsets

_SHAPING = (
    "lambda1",
    "lambda2",
    "lambda3",
    "l1_ratio",
    "penalty_factor",
    "bounds",
    "screen_size",
    "correlation",
    "calibrated",
    "alpha",
    "delta",
    "paired",
    "keep",
    "offset",
    "strata",
    "fit_intercept",
)


class OuterFolds(NamedTuple):
    """The checked options that say how to draw them."""

    cv: CrossValidation
    repeats: int
    seed: Seed

    @classmethod
    def read(cls, outer_cv: CrossValidation, repeats: int, seed: Seed) -> Self:
        repeats = checks.integer("repeats", repeats, 1)
        if repeats > 1 and not isinstance(outer_cv, numbers.Real):
            raise ValueError(
                f"repeats={repeats} draws new outer folds each time, but outer_cv fixes them. "
                "Pass a number of folds as outer_cv."
            )
        seed = check_seed(seed, "outer_seed")
        cv = list(outer_cv) if isinstance(outer_cv, Iterator) else outer_cv
        return cls(cv=cv, repeats=repeats, seed=seed)

    def draw(self, call: Call) -> list[Folds]:
        rng = random_generator(call.arguments.seed if self.seed is None else self.seed)
        return [_outer_folds(call, self.cv, rng) for _ in range(self.repeats)]


@dataclass
class Alerts:
    """What all repeats warn of together."""

    shortfalls: Shortfalls = field(default_factory=Shortfalls)
    clamping: Clamping = field(default_factory=Clamping.none)
    column_names: Names = None

    def note(self, problem: Problem, clamped: Clamping) -> None:
        self.clamping = self.clamping.joined(replace(clamped, rows=problem.rows[clamped.rows]))
        self.column_names = problem.source.context.names

    def warn(self) -> None:
        self.clamping.warn(self.column_names)
        self.shortfalls.warn()


def assess_all(call: Call, design: OuterFolds, alerts: Alerts) -> list[Assessment]:
    """Assess each of the call's responses, on the same outer folds."""
    problem = call.problem
    # All are drawn first, so that they do not depend on what the fits draw from a generator.
    draws = design.draw(call)
    trains = np.concatenate([train for train, _ in draws])
    total = len(trains) * len(problem.responses)
    with problem.source.workspace.progress.task("Assessing", total) as advance:
        reports = [_assess_once(call, folds, alerts, advance) for folds in draws]
    _warn_uninformed(problem.response, trains)
    return [over_repeats(list(own)) for own in zip(*reports, strict=True)]


def _assess_once(
    call: Call, folds: Folds, alerts: Alerts, advance: Callable[[int], None]
) -> list[Assessment]:
    problem = call.problem
    train, test = folds
    subsets = Subsets(call, wholes=_averaging_one(train), noun="outer folds")
    eps = float(problem.source.backend.xp.finfo(problem.source.dtype).eps)
    tuned = [HeldOutPredictions(response=own, test=test, eps=eps) for own in problem.responses]
    null = [HeldOutPredictions(response=own, test=test, eps=eps) for own in problem.responses]
    for fold in subsets.barren:
        eta = limit_of_fits(problem.response, train[fold])
        tuned[0].record(fold, eta, train[fold])
        null[0].record(fold, eta, train[fold])
        advance(1)

    done = np.zeros(len(train), int)
    for fold, models in _models(call, subsets, alerts.shortfalls):
        of_tuned, clamped = linear_parts(problem, models)
        of_null, _ = linear_parts(problem, list(map(_null_model, models)))
        alerts.note(problem, clamped)
        for place in range(len(models)):
            own = done[fold] + place
            for record, found in ((tuned[own], of_tuned), (null[own], of_null)):
                eta = comparable(problem, problem.responses[own], found[..., place], train[fold])
                record.record(fold, eta, train[fold])
        done[fold] += len(models)
        advance(len(models))
    subsets.warn()
    return [_report(call, *own, train) for own in zip(problem.responses, tuned, null, strict=True)]


def _outer_folds(call: Call, outer_cv: CrossValidation, rng: np.random.Generator) -> Folds:
    problem = call.problem
    train, test = draw_folds(problem, outer_cv, rng, problem.weights, call.groups, name="outer_cv")
    if np.count_nonzero(test, axis=0).max() > 1:
        raise ValueError(
            "outer_cv holds a row out more than once, so that row has no single prediction. Use "
            "folds that do not overlap, or pass a number of folds as outer_cv and set repeats."
        )
    return train, test


def _averaging_one(weights: np.ndarray) -> np.ndarray:
    """Rescale each fold's weights as `fit` would, so that the positive ones average 1."""
    rows = np.count_nonzero(weights, axis=1, keepdims=True)
    return weights * rows / weights.sum(axis=1, keepdims=True)


def _models(
    call: Call, subsets: Subsets, shortfalls: Shortfalls
) -> Iterator[tuple[int, list[Model]]]:
    """Yield a fold's number, and its models of the next responses."""

    def inner_folds(own: Call, fold: int) -> list[Folds]:
        return own.folds(subsets.wholes[fold], subset=True)

    def assembled(outcome: Outcome) -> list[Model]:
        shortfalls.note(outcome)
        return assemble_models(outcome, call.options)

    rules = (call.options.tuning.rule, "null")
    if len(call.problem.responses) > 1:
        for fold, outcome in subsets.fit_all_responses(inner_folds, rules):
            yield fold, assembled(outcome)
    else:
        for folds, outcome in subsets.fit(inner_folds, rules):
            yield from ((fold, [own]) for fold, own in zip(folds, assembled(outcome), strict=True))


def _null_model(model: Model) -> Model:
    """Return the model of the last rule. One that could not be tuned is the null model itself."""
    return model.alternatives[-1] if model.alternatives else model


def _warn_uninformed(response: Response, train: np.ndarray) -> None:
    lacking = ~response.informative(train)
    if not lacking.any():
        return
    effect = "The models of those folds give all rows the same risk."
    if response.has_intercept:
        effect = (
            "The models of those folds give probability 0 to an outcome that they never saw, so "
            "holding out such an outcome makes the deviance infinite."
        )
    warn(
        f"The training rows of {np.count_nonzero(lacking)} of the {len(train)} outer folds have "
        f"{response.shortage(train[lacking])}. {effect}"
    )


def _report(
    call: Call,
    response: Response,
    tuned: HeldOutPredictions,
    null: HeldOutPredictions,
    train: np.ndarray,
) -> Assessment:
    problem = call.problem
    held = tuned.weights > 0

    def in_callers_order(values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        placed = np.full((problem.given.shape[0], *values.shape[1:]), missing)
        placed[problem.rows[held]] = values[held]
        return placed

    home = problem.source.context.home
    classes = response.classes
    predictions = in_callers_order(response.mean(tuned.eta))
    return Assessment(
        predictions=home.asarray(predictions, home.float_dtype(problem.source.single)),
        scores=tuned.scores(),
        standard_errors=tuned.standard_errors(call.groups),
        null_scores=null.scores(),
        observed=in_callers_order(response.y if classes is None else response.labels),
        weights=in_callers_order(tuned.weights, 0.0),
        family=response.name,
        classes=None if classes is None else tuple(classes.tolist()),
        method=_method_in_words(call),
        folds=len(train),
        fold_scores=tuned.fold_scores,
        training_rows=np.count_nonzero(train) / len(train),
        fold=in_callers_order(tuned.fold, -1),
        groups=None if call.groups is None else in_callers_order(call.groups, -1),
        standardized=None if tuned.within_folds else in_callers_order(tuned.standardized),
    )


def _method_in_words(call: Call) -> str:
    """Name the screening and the tuning, and any other option that shapes the model."""
    arguments = call.arguments
    tuning = call.options.tuning
    words = [
        f"{arguments.screening} screening of {counted(call.problem.source.shape[1], 'column')}"
    ]
    if not tuning.fixed:
        folds = f"{arguments.cv}-fold" if isinstance(arguments.cv, numbers.Real) else "the given"
        words.append(f"tuned by {folds} CV under rule {tuning.rule!r}")
    if call.groups is not None:
        words.append(f"with each of {call.groups.max() + 1} groups in one fold")
    for name in _SHAPING:
        value = getattr(arguments, name)
        default = (fit.__kwdefaults__ or {})[name]
        if not np.isscalar(value):
            words += [] if value is None else [f"with {name}"]
        elif value != default:
            words.append(f"{name}={np.asarray(value).item()!r}")
    return ", ".join(words)
