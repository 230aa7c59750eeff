"""What `fit` and the functions built on it share: reading their options and their data."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.alerts import warn_infinite, warn_unconverged
from .._core.backend import require_linear_algebra
from .._core.seeds import check_seed, random_generator
from .._core.types import (
    Matrix,
    Target,
)
from .._inputs.matrix import open_matrix
from .._inputs.options import (
    FitOptions,
    read_screen_options,
    read_solver_options,
    read_tuning_options,
)
from .._inputs.penalties import read_penalty
from .._problem.folds import Folds, read_folds, read_groups
from .._problem.problem import Problem, Sample
from .._problem.reading import read_problem, read_validation
from .._sources.base import Source
from .._tuning.final import Outcome
from .arguments import Arguments


class Call(NamedTuple):
    """The checked data and options of one call."""

    problem: Problem
    options: FitOptions
    arguments: Arguments
    groups: np.ndarray | None
    """A number for each of the problem's rows, shared by those that must stay in one fold."""

    def validation(self) -> Sample | None:
        return read_validation(
            self.problem,
            self.arguments.validation,
            weights=self.arguments.validation_weight,
            offset=self.arguments.validation_offset,
            strata=self.arguments.validation_strata,
        )

    def folds(
        self,
        weights: np.ndarray,
        rng: np.random.Generator | None = None,
        *,
        subset: bool = False,
        subject: str = "",
    ) -> list[Folds]:
        """Return the folds that tune a model of the weighted rows: one set, or none."""
        if self.options.tuning.fixed:
            return []
        rng = rng or random_generator(self.arguments.seed)
        folds = read_folds(
            self.problem,
            self.arguments.cv,
            rng,
            weights,
            self.groups,
            subset=subset,
            subject=subject,
        )
        return [folds]


@contextmanager
def open_call(
    X: Matrix, y: Target, arguments: Arguments, places: np.ndarray | None = None
) -> Iterator[Call]:
    """Check `fit`'s options and the data, and keep X's library set up for the work.

    With `places`, y has a column for each response, and these are to be fitted.
    """
    source = open_matrix(
        X,
        device=arguments.device,
        memory_budget=arguments.memory_budget,
        progress=arguments.progress,
        keep=arguments.keep,
        feature_names=arguments.feature_names,
    )
    require_linear_algebra(source.backend)
    options = _read_options(source, arguments)
    check_seed(arguments.seed)
    # Several models each read the folds anew, which would use up a generator.
    if isinstance(arguments.cv, Iterator):
        arguments = replace(arguments, cv=list(arguments.cv))
    with source.backend.activate(source.shape):
        problem = _read_problem(source, X, y, arguments, places)
        groups = read_groups(problem, arguments.groups)
        yield Call(problem=problem, options=options, arguments=arguments, groups=groups)


def _read_options(source: Source, arguments: Arguments) -> FitOptions:
    screen = read_screen_options(
        source,
        correlation=arguments.correlation,
        calibrated=arguments.calibrated,
        screening=arguments.screening,
        screen_size=arguments.screen_size,
        alpha=arguments.alpha,
        delta=arguments.delta,
        paired=arguments.paired,
    )
    tuning = read_tuning_options(
        lambda1=arguments.lambda1,
        lambda2=arguments.lambda2,
        lambda3=arguments.lambda3,
        rule=arguments.rule,
        screen=screen,
    )
    solver = read_solver_options(
        solver=arguments.solver,
        tol=arguments.tol,
        max_iter=arguments.max_iter,
    )
    return FitOptions(screen=screen, tuning=tuning, solver=solver)


def _read_problem(
    source: Source, X: Matrix, y: Target, arguments: Arguments, places: np.ndarray | None
) -> Problem:
    penalty = read_penalty(source, arguments.l1_ratio, arguments.penalty_factor, arguments.bounds)
    return read_problem(
        source,
        X,
        y,
        penalty=penalty,
        places=places,
        family=arguments.family,
        ties=arguments.ties,
        strata=arguments.strata,
        keep=arguments.keep,
        sample_weight=arguments.sample_weight,
        offset=arguments.offset,
        fit_intercept=arguments.fit_intercept,
        missing=arguments.missing,
        missing_value=arguments.missing_value,
    )


class Shortfalls:
    """Collects what went wrong in any number of fits, to warn of it once."""

    def __init__(self) -> None:
        self._infinite: dict[str, None] = {}
        self._solved = True

    def note(self, outcome: Outcome) -> None:
        context = outcome.batch.screens.design.problem.source.context
        fits = outcome.fits
        for choice, infinite in zip(fits.choices, fits.infinite, strict=True):
            if choice.rule == fits.choices[0].rule:
                self._infinite |= dict.fromkeys(map(context.column, infinite))
        self._solved &= bool(fits.solved.all())

    def warn(self) -> None:
        if self._infinite:
            warn_infinite(list(self._infinite))
        elif not self._solved:
            warn_unconverged()
