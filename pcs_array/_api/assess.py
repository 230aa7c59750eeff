"""`assess`: how well the whole procedure predicts rows that it has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from .._core.alerts import warn
from .._core.backend import Array, to_host
from .._core.types import (
    CrossValidation,
    Matrix,
    Target,
)
from .._families.base import Response
from .._model.assemble import assemble_models
from .._model.clamping import Clamping
from .._model.held_out import HeldOutPredictions, centred_by_stratum
from .._model.linear import product
from .._model.model import Model
from .._model.table import Displayed, Summary
from .._problem.folds import Folds, draw_folds, random_generator
from .._problem.problem import Problem
from .arguments import Keywords
from .call import Call, Shortfalls, open_call
from .fit import with_defaults
from .subsets import Subsets


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment(Displayed):
    """The outcome of `assess`.

    Attributes
    ----------
    predictions : array, shape (n,) or (n, classes)
        What `Model.predict` gives for each row, from the model that did not see it; NaN for a
        row that was never held out. Cox log risks are relative to that model's average row (of
        the stratum), so that those of different folds compare.
    scores, standard_errors, null_scores : dict
        By name, the family's scores of those predictions; their standard errors; and the scores
        of the model with only the fixed terms. See the notes of `assess`.
    observed, weights : ndarray
        The outcomes and the rows' weights. Classes are given by their place in `classes`, and
        survival as columns of times, events, entry times and the strata's numbers.
    family : str
    classes : tuple or None
    folds : int
        The number of outer folds.
    fold : ndarray of int, shape (n,)
        The fold that held each row out, or -1.
    standardized : ndarray or None
        If the folds are too small to rank rows within them, what is ranked in place of
        `predictions`: each model's output, less its mean and over its spread on all rows.
    """

    predictions: Array
    scores: dict[str, float]
    standard_errors: dict[str, float]
    null_scores: dict[str, float]
    observed: np.ndarray
    weights: np.ndarray
    family: str
    classes: tuple[Any, ...] | None
    folds: int
    fold: np.ndarray
    standardized: np.ndarray | None

    def _summary(self) -> Summary:
        rows = [
            (
                name,
                f"{value:.3g}",
                f"{self.standard_errors[name]:.2g}",
                f"{self.null_scores[name]:.3g}",
            )
            for name, value in self.scores.items()
        ]
        facts = [("held out", f"{np.count_nonzero(self.weights)} rows, in {self.folds} folds")]
        return Summary(
            title=f"PCS assessment ({self.family})",
            facts=facts,
            header=("score", "model", "s.e.", "null model"),
            rows=rows,
            numeric=(1, 2, 3),
        )


def assess(
    X: Matrix, y: Target, *, outer_cv: CrossValidation = 5, **options: Unpack[Keywords]
) -> Assessment:
    """Measure accuracy by nested cross-validation.

    A model's own held-out loss is the least of many, and so is optimistic. Here each outer fold
    is predicted by a model that was screened, tuned and fitted without it.

    Parameters
    ----------
    X, y
        As for `fit`.
    outer_cv : int, array of shape (n,), iterable of (train, test) or splitter
        The outer folds, as `cv` gives the inner ones. A number of folds is stratified by class or
        by event. No row may be held out twice.
    **options
        Any option of `fit` except a validation set. `groups` keeps related rows together in the
        outer and the inner folds.

    Returns
    -------
    Assessment

    Notes
    -----
    Every held-out row is scored. A fold whose training rows lack a class gives that class the
    probability 0: its rows count as errors, and the deviance is infinite. So it is with a positive
    count after training on zeros only. A Cox fold with no event to train on gives all rows one
    risk. Where `cv` cannot tune a fold, random folds of its training rows do, or else it gets the
    null model. Each case comes with a warning.

    The AUC and the concordance compare rows of the same fold, as the folds' models differ in their
    intercepts. If most rows have no partner there, as when one row is left out at a time, all
    pairs are compared after each model's predictions are standardised.

    The Cox deviance is what each fold adds to the partial likelihood of its training rows, as in
    a model's cross-validated `tuning`. `Model.score` gives the "within_set_deviance" instead.

    Standard errors come from leaving out one fold at a time. Those of the accuracy, the AUC and
    the concordance are at least what a perfect score on so many rows leaves open, so that 1 less
    1.96 errors is the end of a 95% score interval. A perfect score counts `groups`, not rows.

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> pcs.assess(data.X, data.y).scores["r2"] > 0.9
    True
    """
    arguments = with_defaults("assess", options, own=["outer_cv"])
    shortfalls = Shortfalls()
    with open_call(X, y, arguments) as call:
        problem = call.problem
        train, test = _outer_folds(call, outer_cv)
        subsets = Subsets(call, wholes=_averaging_one(train), noun="outer folds")
        eps = float(problem.source.backend.xp.finfo(problem.source.dtype).eps)
        tuned = HeldOutPredictions(response=problem.response, test=test, eps=eps)
        null = HeldOutPredictions(response=problem.response, test=test, eps=eps)
        clamping = Clamping.none()
        with problem.source.workspace.progress.task("Assessing", len(train)) as advance:
            for fold in subsets.barren:
                eta = _limit(problem.response, train[fold])
                tuned.record(fold, eta, train[fold])
                null.record(fold, eta, train[fold])
                advance(1)
            for fold, model in _models(call, subsets, shortfalls):
                eta, clamped = _predictor(problem, model, train[fold])
                tuned.record(fold, eta, train[fold])
                clamping = clamping.joined(replace(clamped, rows=problem.rows[clamped.rows]))
                null_eta, _ = _predictor(problem, _null_model(model), train[fold])
                null.record(fold, null_eta, train[fold])
                advance(1)
        report = _report(call, tuned, null, len(train))
    _warn_uninformed(problem.response, train)
    subsets.warn()
    clamping.warn(problem.source.context.names)
    shortfalls.warn()
    return report


def _outer_folds(call: Call, outer_cv: CrossValidation) -> Folds:
    problem = call.problem
    rng = random_generator(call.arguments.seed)
    train, test = draw_folds(problem, outer_cv, rng, problem.weights, call.groups, name="outer_cv")
    if np.count_nonzero(test, axis=0).max() > 1:
        raise ValueError(
            "outer_cv holds a row out more than once, so it has no single prediction. "
            "Use folds that do not overlap, and repeat assess with other seeds."
        )
    return train, test


def _averaging_one(weights: np.ndarray) -> np.ndarray:
    """Rescale each fold's weights as `fit` would, so that the positive ones average 1."""
    rows = np.count_nonzero(weights, axis=1, keepdims=True)
    return weights * rows / weights.sum(axis=1, keepdims=True)


def _models(call: Call, subsets: Subsets, shortfalls: Shortfalls) -> Iterator[tuple[int, Model]]:
    """Yield each fold's number and model."""

    def inner_folds(own: Call, fold: int) -> list[Folds]:
        return own.folds(subsets.wholes[fold], subset=True)

    rules = (call.options.tuning.rule, "null")
    for folds, outcome in subsets.fit(inner_folds, rules):
        shortfalls.note(outcome)
        models = assemble_models(outcome, call.options)
        yield from zip(folds, models, strict=True)


def _null_model(model: Model) -> Model:
    """Return the model of the last rule. One that could not be tuned is the null model itself."""
    return model.alternatives[-1] if model.alternatives else model


def _predictor(problem: Problem, model: Model, train: np.ndarray) -> tuple[np.ndarray, Clamping]:
    """Return the linear predictor of all rows, and what the clamp did."""
    response = problem.response
    model = model.to(problem.source.backend.zeros(0))
    eta, clamped = product(problem.source, None, model)
    eta = to_host(eta + model.intercept).astype(float)
    if response.outputs > 1:
        every_class = np.full((len(eta), response.outputs), -np.inf)
        every_class[:, response.classes_in(train)] = eta
        return every_class, clamped
    if response.strata is not None:
        # A small stratum may have no training rows. The mean of all its rows uses no outcome.
        eta = centred_by_stratum(response, eta, problem.weights)
    elif not response.has_intercept:
        eta -= np.average(eta, weights=train)
    return eta + response.offset, clamped


def _limit(response: Response, train: np.ndarray) -> np.ndarray:
    """Return the linear predictor that fits tend to, on rows that admit no finite model."""
    with np.errstate(divide="ignore"):
        (intercept,) = response.null_intercept(train[None] / train.sum())
    return np.add.outer(response.offset, intercept)


def _warn_uninformed(response: Response, train: np.ndarray) -> None:
    lacking = ~response.informative(train)
    if not lacking.any():
        return
    effect = "They give all rows the same risk."
    if response.has_intercept:
        effect = "They rule out what they never saw: holding that out makes the deviance infinite."
    warn(
        f"The training rows of {np.count_nonzero(lacking)} of the {len(train)} outer folds have "
        f"{response.shortage(train[lacking])}. {effect}"
    )


def _report(
    call: Call, tuned: HeldOutPredictions, null: HeldOutPredictions, folds: int
) -> Assessment:
    problem = call.problem
    response = problem.response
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
        folds=folds,
        fold=in_callers_order(tuned.fold, -1),
        standardized=None if tuned.within_folds else in_callers_order(tuned.standardized),
    )
