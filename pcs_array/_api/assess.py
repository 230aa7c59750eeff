"""`assess`: how well the whole procedure predicts rows that it has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.backend import Array, to_host
from .._model.assemble import assemble_models
from .._model.linear import product, warn_clamped
from .._model.metrics import scores_of
from .._model.model import Model
from .._model.records import named
from .._model.table import Displayed, Summary
from .._problem.problem import Problem
from .._problem.splits import draw_folds, random_generator
from .._tuning.pipeline import fit_models
from .call import Shortfalls, open_call
from .fit import with_defaults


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
        By name, the family's scores of all those predictions together; their standard errors, by
        leaving out one fold at a time; and the scores of the model with only the fixed terms.
    observed, weights : ndarray
        The outcomes and the rows' weights. Classes are given by their place in `classes`, and
        survival as columns of times, events, entry times and the strata's numbers.
    family : str
    classes : tuple or None
    folds : int
        The number of outer folds.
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
        header = ("score", "model", "s.e.", "null model")
        return Summary(f"PCS assessment ({self.family})", facts, header, rows, numeric=(1, 2, 3))


def assess(X: Any, y: Any, *, outer_cv: Any = 5, **options: Any) -> Assessment:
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

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> pcs.assess(data.X, data.y).scores["r2"] > 0.9
    True
    """
    shortfalls = Shortfalls()
    with open_call(X, y, with_defaults("assess", options, "outer_cv")) as call:
        problem, rng = call.problem, random_generator(call.given["seed"])
        train, test = draw_folds(
            problem, outer_cv, rng, problem.weights, call.groups, name="outer_cv"
        )
        if np.count_nonzero(test, axis=0).max() > 1:
            raise ValueError(
                "outer_cv holds a row out more than once, so it has no single prediction. "
                "Use folds that do not overlap, and repeat assess with other seeds."
            )
        train = (
            train
            * np.count_nonzero(train, axis=1, keepdims=True)
            / train.sum(axis=1, keepdims=True)
        )
        rules = call.options.tuning.rule, "null"
        outcomes = fit_models(
            problem, train, lambda k: call.folds(train[k], subset=True), call.options, rules
        )
        models = (
            m for found in outcomes for m in assemble_models(shortfalls.note(found), call.options)
        )
        etas: Any = 0.0
        clamped = np.empty(0, dtype=int)
        with problem.source.workspace.progress.task("Assessing", len(train)) as advance:
            for model, seen, held in zip(models, train, test, strict=True):
                found = [_predictor(problem, own, seen) for own in (model, *model.alternatives)]
                both, clamped = (
                    np.array([eta for eta, _ in found]),
                    np.union1d(clamped, found[0][1]),
                )
                both[:, held == 0] = 0
                etas = etas + both
                advance(1)
        report = _report(problem, etas[0], etas[1], test)
    warn_clamped(named(clamped, problem.source.context.names))
    shortfalls.warn()
    return report


def _predictor(problem: Problem, model: Model, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    model = model.to(problem.source.backend.zeros(0))
    eta, clamped = product(problem.source, None, model)
    eta = to_host(eta + model.intercept).astype(float)
    if problem.response.strata is not None:
        # A small stratum may have no training rows. The mean of all its rows uses no outcome.
        stratum, weights = problem.response.y[:, 3].astype(int), problem.weights
        eta -= (np.bincount(stratum, weights * eta) / np.bincount(stratum, weights))[stratum]
    elif not problem.response.has_intercept:
        eta -= np.average(eta, weights=train)
    return (eta.T + problem.response.offset).T, clamped


def _report(problem: Problem, eta: np.ndarray, null: np.ndarray, test: np.ndarray) -> Assessment:
    response, weights, count = problem.response, test.sum(axis=0), len(test)
    scores = scores_of(response, eta, weights)
    without = [scores_of(response, eta, weights - own) for own in test] if count > 1 else []
    spread = {name: np.std([own[name] for own in without] or np.nan) for name in scores}

    def in_callers_order(values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        placed = np.full((problem.given.shape[0], *values.shape[1:]), missing)
        placed[problem.rows[weights > 0]] = values[weights > 0]
        return placed

    home, classes = problem.source.context.home, response.classes
    return Assessment(
        predictions=home.asarray(
            in_callers_order(response.mean(eta)), home.float_dtype(problem.source.single)
        ),
        scores=scores,
        standard_errors={name: float(value * np.sqrt(count - 1)) for name, value in spread.items()},
        null_scores=scores_of(response, null, weights),
        observed=in_callers_order(response.y if classes is None else response.labels),
        weights=in_callers_order(weights, 0.0),
        family=response.name,
        classes=None if classes is None else tuple(classes.tolist()),
        folds=count,
    )
