"""Many responses on one X, as many at once as gives each the fit that it would get alone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.folds import Folds, UnusableFoldsError
from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .final import Outcome
from .pipeline import fit_splits
from .plan import responses_per_fit


def fit_responses(
    problem: Problem,
    weights: np.ndarray,
    folds_of: Callable[[Problem, str], list[Folds]],
    validation: Sample | None,
    options: FitOptions,
    rules: tuple[str, ...],
) -> Iterator[Outcome]:
    """Fit each of the problem's responses to the rows of these `weights`, in their order.

    `folds_of` takes the problem of one response, and the name that messages give that.
    """

    # The first response's are needed twice, and should warn once.
    @lru_cache(1)
    def own_folds(place: int) -> list[Folds]:
        part = slice(place, place + 1)
        with _naming(_subject(problem, part), UnusableFoldsError):
            return folds_of(problem.answering(part), _subject(problem, part))

    first = Splits.of(weights[None], own_folds(0))
    room = responses_per_fit(problem, first, validation, options)
    background = None
    for part in slices(len(problem.responses), room):
        # Folds are stratified by the response, except under squared loss.
        if problem.response.loss_type.quadratic:
            splits = first.for_responses(part.stop - part.start)
        else:
            splits = Splits.of_responses(
                weights, list(map(own_folds, range(part.start, part.stop)))
            )
        with _naming(_subject(problem, part), ValueError):
            outcome = fit_splits(
                problem.answering(part),
                splits,
                validation and validation.answering(part),
                options,
                rules,
                background,
            )
        background = outcome.background
        yield outcome


def _subject(problem: Problem, part: slice) -> str:
    assert problem.response_places is not None
    known = problem.response_names
    names = [known[place] if known else place for place in problem.response_places[part].tolist()]
    if len(names) == 1:
        return f"Y's column {names[0]!r}"
    return f"Y's columns {names[0]!r} to {names[-1]!r}"


@contextmanager
def _naming(subject: str, kind: type[Exception]) -> Iterator[None]:
    """Begin the message of any error of that `kind` with the responses that it concerns."""
    try:
        yield
    except kind as error:
        error.args = (f"{subject} cannot be fitted. {error}",)
        raise
