"""Many responses on one X, as many at once as gives each the fit that it would get alone."""

from collections.abc import Callable, Iterator

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.problem import Problem, Sample
from .._problem.splits import Folds, Splits
from .budget import responses_per_batch
from .final import Outcome
from .pipeline import Approach, fit_splits


def fit_responses(
    problem: Problem, folds_of: Callable[[Problem], list[Folds]], validation: Sample | None,
    options: FitOptions,
) -> Iterator[Outcome]:  # fmt: skip
    """Fit each of the problem's responses, in their order."""
    approach, room, background = Approach.of(problem, problem.weights, options), 1, None
    splits = Splits.of(problem.weights[None], folds_of(problem))
    # Only under squared loss are the folds, and the backgrounds' penalties, the same for every y.
    alike = problem.response.loss_type.quadratic
    if alike and problem.penalty.l1_ratio == 1 and not approach.steers:
        room = responses_per_batch(problem, options, approach.d, approach.grams, len(splits.owner))
    for part in slices(len(problem.responses), room):
        own, held_out = problem.answering(part), validation and validation.answering(part)
        if part.start and not alike:
            splits = Splits.of(problem.weights[None], folds_of(own))
        repeated = splits.repeated(part.stop - part.start)
        outcome = fit_splits(own, repeated, held_out, options, options.tuning.rules, background)
        background = outcome.batch.backgrounds.shared if outcome.batch.backgrounds else None
        yield outcome
