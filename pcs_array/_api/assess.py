"""`assess` and `assess_many`: how well the whole procedure predicts rows that it has not seen."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from .._core.seeds import draw_seed
from .._core.types import (
    CrossValidation,
    Matrix,
    Seed,
    Target,
)
from .._inputs.frames import column_names
from .._model.assessment import Assessment
from .._model.assessments import Assessments
from .arguments import Keywords
from .call import Call, open_call
from .fit import with_defaults
from .many import each_response, for_many
from .nested import Alerts, OuterFolds, assess_all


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
    design = OuterFolds.read(outer_cv, repeats, outer_seed)
    alerts = Alerts()
    with open_call(X, y, arguments) as call:
        (report,) = assess_all(call, design, alerts)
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
    design = OuterFolds.read(outer_cv, repeats, outer_seed)
    alerts = Alerts()

    def assess_each(call: Call) -> list[Assessment]:
        problem = call.problem
        # Folds are stratified by the response, except under squared loss.
        if problem.response.loss_type.quadratic:
            return assess_all(call, design, alerts)
        alone = (replace(problem, response=own, responses=(own,)) for own in problem.responses)
        return [assess_all(call._replace(problem=own), design, alerts)[0] for own in alone]

    reports = each_response(X, Y, arguments, assess_each)
    alerts.warn()
    return Assessments(reports, column_names(Y, "Y"))
