"""`fit_many`: a separate model for each of many responses."""

from typing import Any

from .._model.assemble import assemble_models
from .._model.model import Model
from .._problem.folds import Folds, random_generator, read_folds
from .._problem.problem import Problem
from .._tuning.many import fit_responses
from .call import Shortfalls, open_call
from .fit import with_defaults


def fit_many(X: Any, Y: Any, **options: Any) -> list[Model]:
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
    given, shortfalls = with_defaults("fit_many", options, validates=True), Shortfalls()
    if given["family"] == "cox":
        raise ValueError("A column of Y cannot hold a survival outcome. Loop over fit for 'cox'.")
    if given["seed"] is None or hasattr(given["seed"], "integers"):
        given["seed"] = int(random_generator(given["seed"]).integers(2**63))
    models: list[Model] = []
    with open_call(X, Y, given, many=True) as call:
        problem, held_out = call.problem, call.validation(many=True)

        def folds_of(own: Problem, subject: str) -> list[Folds]:
            if held_out or call.options.tuning.fixed:
                return []
            rng = random_generator(given["seed"])
            cv = call.given["cv"]
            return [read_folds(own, cv, rng, own.weights, call.groups, subject=subject)]

        with problem.source.workspace.progress.task("Responses", len(problem.responses)) as advance:
            for outcome in fit_responses(problem, folds_of, held_out, call.options):
                found = assemble_models(shortfalls.note(outcome), call.options)
                models += found
                advance(len(found))
    shortfalls.warn()
    return models
