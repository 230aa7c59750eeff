"""`fit_many`: a separate model for each of many responses."""

from dataclasses import replace
from typing import Unpack

from .._core.types import (
    Matrix,
    Target,
)
from .._model.assemble import assemble_models
from .._model.model import Model
from .._problem.folds import Folds, draw_seed
from .._problem.problem import Problem
from .._tuning.many import fit_responses
from .arguments import KeywordsWithValidation
from .call import Call, Shortfalls, open_call
from .fit import with_defaults


def fit_many(X: Matrix, Y: Target, **options: Unpack[KeywordsWithValidation]) -> list[Model]:
    """Fit a separate model to each column of Y, as a loop over `fit` would, but sooner.

    X is opened once, and ridge screening's kernel is computed once. Gaussian responses also share
    their folds and each scan of X, and are solved together in batches that fit the budget. Under
    soft screening or with `penalty_factor`, that needs a `lambda1` from you, as an automatic search
    takes its own course for each. Other families, and the elastic net, are solved one by one.

    Parameters
    ----------
    X
        As for `fit`.
    Y : array or data frame, shape (n, responses)
        Traits, transcripts or voxels. Any family but "cox".
    **options
        Any option of `fit`. They hold for all responses, and `validation` is a pair (X, Y). A
        `seed` that is not a number is drawn from once, so that the responses share their folds.

    Returns
    -------
    list of Model
        In the order of Y's columns.

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> [model.coef.shape for model in pcs.fit_many(data.X[:, 2:], data.X[:, :2])]
    [(998,), (998,)]
    """
    arguments = with_defaults("fit_many", options, validates=True)
    if arguments.family == "cox":
        raise ValueError("A column of Y cannot hold a survival outcome. Loop over fit for 'cox'.")
    if arguments.seed is None or hasattr(arguments.seed, "integers"):
        arguments = replace(arguments, seed=draw_seed(arguments.seed))
    shortfalls = Shortfalls()
    with open_call(X, Y, arguments, many=True) as call:
        models = _fit_each(call, shortfalls)
    shortfalls.warn()
    return models


def _fit_each(call: Call, shortfalls: Shortfalls) -> list[Model]:
    problem = call.problem
    held_out = call.validation(many=True)

    def folds_of(own: Problem, subject: str) -> list[Folds]:
        if held_out:
            return []
        return call._replace(problem=own).folds(own.weights, subject=subject)

    models: list[Model] = []
    with problem.source.workspace.progress.task("Responses", len(problem.responses)) as advance:
        for outcome in fit_responses(problem, folds_of, held_out, call.options):
            shortfalls.note(outcome)
            found = assemble_models(outcome, call.options)
            models += found
            advance(len(found))
    return models
