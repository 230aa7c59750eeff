"""`fit_many`: a separate model for each of many responses."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar, Unpack

import numpy as np

from .._core.alerts import once_for_all_responses
from .._core.seeds import draw_seed
from .._core.types import (
    Matrix,
    Target,
)
from .._inputs.frames import column_names, row_index
from .._inputs.matrix import checked, has_frames, row_count, with_labels
from .._inputs.responses import alike, gaps_in
from .._inputs.vectors import Rows
from .._model.assemble import assemble_models
from .._model.model import Model
from .._model.models import Models
from .._problem.folds import Folds
from .._problem.problem import Problem
from .._problem.reading import as_pair
from .._tuning.many import fit_responses
from .arguments import Arguments, KeywordsWithValidation
from .call import Call, Shortfalls, open_call
from .fit import with_defaults

Result = TypeVar("Result")


def fit_many(X: Matrix, Y: Target, **options: Unpack[KeywordsWithValidation]) -> Models:
    """Fit a separate model to each column of Y, as a loop over `fit` would, but faster.

    X is opened only once, and the costly part of ridge screening's background is computed only
    once. Gaussian and binomial responses also share each pass over X and each step of the solver.
    A GPU takes as many at a time as the memory budget allows, and a CPU as many as gain by it.

    For thousands of Gaussian responses, pass ``screening="ridge", screen_size=0``. That is ridge
    regression with a penalty tuned for each response, and takes a few matrix products for all.

    Responses are solved one by one in the other families, with the elastic net or bounds, and with
    `penalty_factor` unless you pass `lambda1`. So are those of an X so large that a single fit
    already keeps a device busy.

    Parameters
    ----------
    X
        As for `fit`.
    Y : array or data frame, shape (n, responses)
        The responses, such as traits, transcripts or voxels, in any family but "cox". A missing
        value drops the row for that response alone. Responses are solved together only if their
        missing values are in the same rows.
    **options
        Any option of `fit`. The options apply to all responses, and `validation` is a pair (X, Y).
        If `seed` is a generator or None, one integer seed is drawn and used for every response, so
        that the responses share their folds.

    Returns
    -------
    Models
        A list of `Model` in the order of Y's columns. It can predict, be scored, sliced, moved and
        saved as a whole. Its attribute `names` holds the names of the responses.

    Warns
    -----
    UserWarning
        Each kind of warning is given once, with a count of the others like it.

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> [model.coef.shape for model in pcs.fit_many(data.X[:, 2:], data.X[:, :2])]
    [(998,), (998,)]
    """
    arguments = for_many("fit_many", with_defaults("fit_many", options, validates=True))
    shortfalls = Shortfalls()
    models = each_response(X, Y, arguments, lambda call: _fit_each(call, shortfalls))
    shortfalls.warn()
    return Models(models, column_names(Y, "Y"))


def for_many(function: str, arguments: Arguments) -> Arguments:
    """Make the options that can be used up the same for all responses."""
    if arguments.family == "cox":
        raise ValueError(
            f"{function} does not take family='cox', because a column of Y cannot hold a survival "
            f"outcome. Loop over {function.removesuffix('_many')} instead."
        )
    if arguments.seed is None or hasattr(arguments.seed, "integers"):
        arguments = replace(arguments, seed=draw_seed(arguments.seed))
    if isinstance(arguments.cv, Iterator):
        arguments = replace(arguments, cv=list(arguments.cv))
    return arguments


def each_response(
    X: Matrix, Y: Target, arguments: Arguments, work: Callable[[Call], list[Result]]
) -> list[Result]:
    """Apply `work` to each set of responses that lack the same rows. Return all in Y's order."""
    results: dict[int, Result] = {}
    with once_for_all_responses():
        for places, own in _by_gaps(X, Y, column_names(Y, "Y"), arguments):
            with open_call(X, Y, own, places) as call:
                results.update(zip(places.tolist(), work(call), strict=True))
    return [results[place] for place in range(len(results))]


def _by_gaps(
    X: Matrix, Y: Target, names: tuple[Any, ...] | None, arguments: Arguments
) -> Iterator[tuple[np.ndarray, Arguments]]:
    """Yield the responses that lack the same rows, with options that give those no weight."""
    rows = _rows_of(X, "X")
    weights = rows.weights(arguments.sample_weight)
    gaps = gaps_in(Y, "Y", rows)
    held_gaps = gaps[:, :0]
    if arguments.validation is not None:
        held_X, held_Y = as_pair(arguments.validation)
        held_rows = _rows_of(held_X, "validation X")
        held_rows.check_index(held_Y, "validation Y")
        held_weights = held_rows.weights(arguments.validation_weight, "validation_weight")
        held_gaps = gaps_in(held_Y, "validation Y", held_rows, names)
        if len(held_gaps) != len(gaps):
            raise ValueError(
                f"validation Y has {len(held_gaps)} columns, but Y has {len(gaps)}. "
                "Pass the same responses."
            )
    for places in alike(np.c_[gaps, held_gaps]):
        own = arguments
        if (lacks := gaps[places[0]]).any():
            own = replace(own, sample_weight=weights * ~lacks)
        if (lacks := held_gaps[places[0]]).any():
            own = replace(own, validation_weight=held_weights * ~lacks)
        yield places, own


def _rows_of(X: Matrix, label: str) -> Rows:
    data = with_labels(X, label).data
    if not has_frames(data):
        data = checked(data, label)
    return Rows((row_count(data), data.shape[1]), row_index(X), label)


def _fit_each(call: Call, shortfalls: Shortfalls) -> list[Model]:
    problem = call.problem
    held_out = call.validation()

    def folds_of(own: Problem, subject: str) -> list[Folds]:
        if held_out:
            return []
        return call._replace(problem=own).folds(own.weights, subject=subject)

    models: list[Model] = []
    with problem.source.workspace.progress.task("Responses", len(problem.responses)) as advance:
        rules = call.options.tuning.rules
        for outcome in fit_responses(
            problem, problem.weights, folds_of, held_out, call.options, rules
        ):
            shortfalls.note(outcome)
            found = assemble_models(outcome, call.options)
            models += found
            advance(len(found))
    return models
