"""What `fit` and the functions built on it share: reading their options and their data."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._core.alerts import warn_infinite, warn_unconverged
from .._inputs.matrix import open_matrix
from .._inputs.options import (
    FitOptions,
    read_screen_options,
    read_solver_options,
    read_tuning_options,
)
from .._inputs.penalties import read_penalty
from .._problem.folds import Folds, random_generator, read_folds, read_groups
from .._problem.problem import Problem, Sample
from .._problem.reading import read_problem, read_validation
from .._tuning.final import Outcome


class Call(NamedTuple):
    problem: Problem
    options: FitOptions
    given: dict[str, Any]
    groups: np.ndarray | None
    """A number for each of the problem's rows, shared by those that must stay in one fold."""

    def validation(self, many: bool = False) -> Sample | None:
        given = self.given
        more = given["validation_weight"], given["validation_offset"], given["validation_strata"]
        return read_validation(self.problem, given["validation"], *more, many)

    def folds(self, weights: np.ndarray, rng: Any = None, subset: bool = False) -> list[Folds]:
        """Return the folds that tune a model of the weighted rows: one set, or none."""
        if self.options.tuning.fixed:
            return []
        rng = rng or random_generator(self.given["seed"])
        return [read_folds(self.problem, self.given["cv"], rng, weights, self.groups, subset)]


@contextmanager
def open_call(X: Any, y: Any, given: dict[str, Any], many: bool = False) -> Iterator[Call]:
    """Check `fit`'s options and the data, and keep X's library set up for the work."""

    def pick(names: str) -> dict[str, Any]:
        return {name: given[name] for name in names.split()}

    source = open_matrix(X, **pick("device memory_budget progress keep feature_names"))
    screening = pick("correlation calibrated screening screen_size alpha delta paired")
    options = FitOptions(
        read_screen_options(source, **screening),
        read_tuning_options(**pick("lambda1 lambda2 lambda3 rule screening")),
        read_solver_options(**pick("solver tol max_iter")),
    )
    random_generator(given["seed"])
    # Several models each read the folds anew, which would use up a generator.
    if isinstance(given["cv"], Iterator):
        given = given | {"cv": list(given["cv"])}
    with source.backend.activate(source.shape):
        terms = pick("family ties strata keep sample_weight offset fit_intercept")
        terms |= pick("missing missing_value")
        penalty = read_penalty(source, **pick("l1_ratio penalty_factor"))
        problem = read_problem(source, X, y, penalty, many, **terms)
        yield Call(problem, options, given, read_groups(problem, given["groups"]))


class Shortfalls:
    """Collects what went wrong in any number of fits, to warn of it once."""

    def __init__(self) -> None:
        self._infinite: dict[str, None] = {}
        self._solved = True

    def note(self, outcome: Outcome) -> Outcome:
        context, fits = outcome.batch.screens.design.problem.source.context, outcome.fits[0]
        self._infinite |= {context.column(column): None for own in fits.infinite for column in own}
        self._solved &= fits.solved
        return outcome

    def warn(self) -> None:
        if self._infinite:
            warn_infinite(list(self._infinite))
        elif not self._solved:
            warn_unconverged()
