"""`assess` and `assess_many`: how well the whole procedure predicts rows that it has not seen."""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, Unpack

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.backend import to_host
from .._core.seeds import check_seed, draw_seed, random_generator
from .._core.types import (
    CrossValidation,
    Matrix,
    Seed,
    Target,
)
from .._families.base import Response
from .._inputs.frames import column_names
from .._model.assemble import assemble_models
from .._model.assessment import Assessment, over_repeats
from .._model.assessments import Assessments
from .._model.clamping import Clamping
from .._model.held_out import HeldOutPredictions, centred_by_stratum
from .._model.linear import by_model, predictors_of, product
from .._model.model import Model
from .._model.records import Names, moved
from .._model.table import counted
from .._problem.folds import Folds, draw_folds
from .._problem.problem import Problem
from .._tuning.final import Outcome
from .arguments import Keywords
from .call import Call, Shortfalls, open_call
from .fit import fit, with_defaults
from .many import each_response, for_many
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


def assess(
    X: Matrix,
    y: Target,
    *,
    outer_cv: CrossValidation = 5,
    repeats: int = 1,
    outer_seed: Seed = None,
    **options: Unpack[Keywords],
) -> Assessment:
    """Measure accuracy by nested cross-validation.

    The held-out loss that a model reports is optimistic, because it is the lowest of the losses at
    many penalties. Here the rows of each outer fold are predicted by a model that was screened,
    tuned and fitted without those rows.

    Parameters
    ----------
    X, y
        As for `fit`.
    outer_cv : int, array of shape (n,), iterable of (train, test) or splitter
        The outer folds, in any form that `cv` takes for the inner folds. If you pass a number, the
        folds are stratified by class or by event. No row may be held out twice.
    repeats : int
        How many times to repeat the assessment, each time with new random outer folds. More than 1
        requires that `outer_cv` is a number. The scores are means over the repeats.
    outer_seed : int or numpy.random.Generator, optional
        The seed for drawing the outer folds. The default is `seed`, which also draws the inner
        folds.
    **options
        Any option of `fit` except a validation set. `groups` keeps related rows together in the
        outer and the inner folds.

    Returns
    -------
    Assessment

    Notes
    -----
    Every held-out row is scored, even in the following cases, each of which gives a warning. If the
    training rows of a fold lack a class, the fold's model gives that class the probability 0.
    Held-out rows of that class then count as errors, and the deviance is infinite. The deviance is
    also infinite if a Poisson model is trained on zeros only and a positive count is held out. If
    the training rows of a Cox fold have no event, all rows get the same risk. If `cv` gives no
    usable inner folds within an outer fold, the model is tuned on random folds of the training rows
    instead. If that fails too, the outer fold is predicted by the null model.

    The AUC and the concordance compare only rows of the same fold, because the models of different
    folds have different intercepts. Sometimes most rows have no row to be compared with in their
    fold, as when one row is left out at a time. Each model's predictions are then standardised, and
    rows are compared across all folds.

    The Cox deviance of a fold comes from the partial log-likelihood of its training and held-out
    rows together, minus the partial log-likelihood of its training rows. Cross-validation in `fit`
    uses the same loss. `Model.score` gives the "within_set_deviance" instead, which uses the test
    rows alone.

    Standard errors come from a jackknife that leaves out one fold at a time. For the accuracy, the
    AUC and the concordance they have a lower bound, because even a perfect score is uncertain when
    it is measured on few rows. The bound is set so that, for a perfect score, 1 minus 1.96 standard
    errors is the lower end of a 95% score interval. If the score is perfect and you passed
    `groups`, the bound is computed from the number of groups instead of the number of rows.

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> pcs.assess(data.X, data.y).scores["r2"] > 0.9
    True
    """
    arguments = with_defaults("assess", options, own=["outer_cv", "repeats", "outer_seed"])
    design = _OuterFolds.read(outer_cv, repeats, outer_seed)
    alerts = _Alerts()
    with open_call(X, y, arguments) as call:
        (report,) = _assess_all(call, design, alerts)
    alerts.warn()
    return report


def assess_many(
    X: Matrix,
    Y: Target,
    *,
    outer_cv: CrossValidation = 5,
    repeats: int = 1,
    outer_seed: Seed = None,
    **options: Unpack[Keywords],
) -> Assessments:
    """Assess a separate model of each column of Y, as a loop over `assess` would, but faster.

    Gaussian responses share their outer folds, and are fitted in each as `fit_many` fits them.

    Parameters
    ----------
    X, Y
        As for `fit_many`.
    outer_cv, repeats, outer_seed, **options
        As for `assess`. They apply to all responses.

    Returns
    -------
    Assessments
        A list of `Assessment` in the order of Y's columns.

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> pcs.assess_many(data.X[:, 2:], data.X[:, :2]).scores["r2"].shape
    (2,)
    """
    arguments = with_defaults("assess_many", options, own=["outer_cv", "repeats", "outer_seed"])
    arguments = for_many("assess_many", arguments)
    if isinstance(outer_seed, np.random.Generator):
        outer_seed = draw_seed(outer_seed)
    design = _OuterFolds.read(outer_cv, repeats, outer_seed)
    alerts = _Alerts()

    def assess_each(call: Call) -> list[Assessment]:
        problem = call.problem
        # Folds are stratified by the response, except under squared loss.
        if problem.response.loss_type.quadratic:
            return _assess_all(call, design, alerts)
        alone = (replace(problem, response=own, responses=(own,)) for own in problem.responses)
        return [_assess_all(call._replace(problem=own), design, alerts)[0] for own in alone]

    reports = each_response(X, Y, arguments, assess_each)
    alerts.warn()
    return Assessments(reports, column_names(Y, "Y"))


class _OuterFolds(NamedTuple):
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
class _Alerts:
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


def _assess_all(call: Call, design: _OuterFolds, alerts: _Alerts) -> list[Assessment]:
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
    call: Call, folds: Folds, alerts: _Alerts, advance: Callable[[int], None]
) -> list[Assessment]:
    problem = call.problem
    train, test = folds
    subsets = Subsets(call, wholes=_averaging_one(train), noun="outer folds")
    eps = float(problem.source.backend.xp.finfo(problem.source.dtype).eps)
    tuned = [HeldOutPredictions(response=own, test=test, eps=eps) for own in problem.responses]
    null = [HeldOutPredictions(response=own, test=test, eps=eps) for own in problem.responses]
    for fold in subsets.barren:
        eta = _limit(problem.response, train[fold])
        tuned[0].record(fold, eta, train[fold])
        null[0].record(fold, eta, train[fold])
        advance(1)

    done = np.zeros(len(train), int)
    for fold, models in _models(call, subsets, alerts.shortfalls):
        of_tuned, clamped = _linear_parts(problem, models)
        of_null, _ = _linear_parts(problem, list(map(_null_model, models)))
        alerts.note(problem, clamped)
        for place in range(len(models)):
            own = done[fold] + place
            for record, found in ((tuned[own], of_tuned), (null[own], of_null)):
                eta = _predictor(problem, problem.responses[own], found[..., place], train[fold])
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


def _linear_parts(problem: Problem, models: list[Model]) -> tuple[np.ndarray, Clamping]:
    """Return the linear predictors (n, K, models) with no offset, and what the clamp did."""
    source = problem.source
    bare = tuple(replace(model, alternatives=(), tuning=None) for model in models)
    predictors, order = predictors_of(moved(bare, source.backend))
    outputs = []
    clamping = Clamping.none()
    for predictor in predictors:
        eta, clamped = product(source, predictor.used, predictor)
        outputs.append(to_host(eta) + predictor.intercept.astype(float))
        clamping = clamping.joined(clamped)
    return by_model(outputs, order), clamping


def _predictor(
    problem: Problem, response: Response, eta: np.ndarray, train: np.ndarray
) -> np.ndarray:
    """Complete a fold's linear predictors (n, K), so that those of all folds can be compared."""
    if response.outputs > 1:
        every_class = np.full((len(eta), response.outputs), -np.inf)
        every_class[:, response.classes_in(train)] = eta
        return every_class
    eta = eta[:, 0]
    if response.strata is not None:
        # A small stratum may have no training rows. The mean of all its rows uses no outcome.
        eta = centred_by_stratum(response, eta, problem.weights)
    elif not response.has_intercept:
        eta = eta - np.average(eta, weights=train)
    return eta + response.offset


def _limit(response: Response, train: np.ndarray) -> np.ndarray:
    """Return the linear predictor that fits tend to, on rows that admit no finite model."""
    with np.errstate(divide="ignore"):
        (intercept,) = response.null_intercept(train[None] / train.sum())
    return np.add.outer(response.offset, intercept)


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
