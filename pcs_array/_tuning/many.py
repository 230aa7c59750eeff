"""Many responses on one X, as many at once as gives each the fit that it would get alone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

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

    def splits_of(part: slice) -> Splits:
        subject = _subject(problem, part)
        with _naming(subject, UnusableFoldsError):
            return Splits.of(weights[None], folds_of(problem.answering(part), subject))

    splits = splits_of(slice(0, 1))
    background = None
    for part in slices(
        len(problem.responses), responses_per_fit(problem, splits, validation, options)
    ):
        # Folds are stratified by the response, except under squared loss.
        if part.start and not problem.response.loss_type.quadratic:
            splits = splits_of(part)
        with _naming(_subject(problem, part), ValueError):
            outcome = fit_splits(
                problem.answering(part),
                splits.for_responses(part.stop - part.start),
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
