"""The method, for a set of splits: screen, pair, solve, score, choose."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.background import Background
from .._problem.design import Design
from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .._screening.screens import screen_in_pairs, screen_marginally
from .._solvers.grid.backgrounds import Backgrounds
from .._solvers.grid.batch import Batch
from .._solvers.grid.drivers import Driver, choose_driver
from .._solvers.grid.least_squares import LeastSquares
from .._solvers.grid.null import add_background, fit_null
from .budget import splits_per_batch
from .final import Outcome, finish
from .grid import background_penalties, finite, make_grid
from .paths import Paths
from .scores import Scores
from .scoring import Scorer
from .search import search, solve_points

# The violation that the worst of a run of held-out fits may keep by default, as a share of lambda1.
# Most end far below it.
_ROUGH_TOL = 0.05
# Splits share their gathered columns, so beyond this a larger batch only adds unused ones.
_MOST_SPLITS = 66


class Approach(NamedTuple):
    d: int
    """The number of columns that pass the marginal screen."""
    driver: type
    grams: bool
    """Whether the driver solves the whole grid at once, from Gram matrices."""
    steers: bool
    """Whether the losses so far may decide what is solved next, so that models must go alone."""

    @classmethod
    def of(cls, problem: Problem, rows: np.ndarray, options: FitOptions) -> Self:
        n = int(np.count_nonzero(rows))
        d = options.screen.size(n, len(problem.candidates()))
        driver = choose_driver(problem, options.screen.soft, n, d)
        grams = driver is LeastSquares
        return cls(d, driver, grams, not grams and options.tuning.lambda1 is None)


def screen_splits(
    problem: Problem, splits: Splits, d: int, options: FitOptions,
    backgrounds: Backgrounds | None = None, grams: bool = False,
) -> Batch:  # fmt: skip
    """Run both screens on each split's training rows, from one scan of X."""
    weights = splits.train / splits.train.sum(axis=1, keepdims=True)
    fixed = Design.of_fixed_terms(problem, problem.source.backend.asarray(weights))
    null = plain = fit_null(fixed, weights)
    if backgrounds is not None:
        null = add_background(plain, fixed, backgrounds, options.solver, _held_out_tol(options))
    strongest = screen_marginally(fixed, null.residual, splits, d, options.screen)
    screens = screen_in_pairs(strongest, plain.residual, splits, options.screen, grams)
    return Batch(null, screens, options.screen.soft, backgrounds, plain)


def _held_out_tol(options: FitOptions) -> float:
    return _ROUGH_TOL if options.rough else options.solver.tol


def fit_models(
    problem: Problem,
    wholes: np.ndarray,
    folds_of: Callable[[int], list[tuple[np.ndarray, np.ndarray]]],
    options: FitOptions,
    rules: tuple[str, ...],
) -> Iterator[Outcome]:
    """Fit a model to each row of weights in `wholes`, as many at once as gives each its own fit."""
    approach, first = Approach.of(problem, wholes[0], options), folds_of(0)
    room = splits_per_batch(problem, options.screen, approach.d, approach.grams, _MOST_SPLITS)
    # A background needs the scaling of its own model's rows.
    alone = options.tuning.has_background or approach.steers
    each = 1 + sum(len(train) for train, _ in first)
    for models in slices(len(wholes), 1 if alone else room // each):
        own = (folds_of(model) if model else first for model in range(models.start, models.stop))
        yield fit_splits(problem, Splits.of(wholes[models], chain(*own)), None, options, rules)


def fit_splits(
    problem: Problem, splits: Splits, validation: Sample | None, options: FitOptions,
    rules: tuple[str, ...], background: Background | None = None,
) -> Outcome:  # fmt: skip
    """Fit each model of `splits`, at what each rule makes of its folds or of `validation`.

    A `background` from another response on the same rows is used again if it can be.
    """
    n, p = int(np.count_nonzero(splits.train[0])), problem.source.shape[1]
    approach, lambda3 = Approach.of(problem, splits.train[0], options), np.array([np.inf])
    d, grams = approach.d, approach.grams
    if options.tuning.lambda1 is None and problem.penalty.l1_ratio < 1:
        problem = replace(problem, response=problem.response.in_own_spread(splits.train[0]))
    if options.tuning.has_background:
        if background is None or not np.array_equal(background.base, splits.train.max(axis=0)):
            background = Background.of(problem, splits.train, validation)
        background = replace(background, problem=problem)
        lambda3 = background_penalties(background, splits.train[:1], options.tuning)
    variants, splits = len(lambda3), splits.repeated(len(lambda3))
    problem, validation = problem.repeated(variants), validation and validation.repeated(variants)
    lambda3, repeats = np.resize(lambda3, len(splits.owner)), splits.repeats
    runs = len(splits.owner) // repeats
    batches = slices(runs, splits_per_batch(problem, options.screen, d, grams, runs, repeats))
    batches = [slice(batch.start * repeats, batch.stop * repeats) for batch in batches]

    def screen(batch: slice) -> tuple[Driver, Scorer]:
        own = splits.part(batch)
        backgrounds = (
            Backgrounds(background, own.train, finite(lambda3[batch])) if background else None
        )
        screened = screen_splits(problem, own, d, options, backgrounds, grams)
        scorer = Scorer(problem, own, validation, background, splits.lone or validation is not None)
        return approach.driver(screened, options.solver), scorer

    driver, scorer = screen(batches[0])
    models = slice(0, splits.models)
    grid = make_grid(driver.batch, splits.train[models], lambda3[models], options.tuning)
    scores = Scores(grid, splits, variants, validation, problem)
    rough, tol = (
        options.rough and not grams,
        options.solver.tol if grams else _held_out_tol(options),
    )
    # Only if all folds are solved together can their losses steer the search.
    steered = len(batches) == 1 and splits.models == 1 and not grams
    may_stop = steered and (rough or (p if options.screen.soft else d) > n)
    all_paired = steered and not driver.batch.part(slice(0, 1)).has_penalties[1]
    paths = Paths(splits.models, exact=not rough)
    with problem.source.workspace.progress.task("Tuning", scores.size) as advance:
        for points in search(scores, steered and rough, may_stop, all_paired):
            # The models' own rows lead the first batch. Coming last, it is at hand afterwards.
            for batch in reversed(batches):
                if len(batches) > 1:
                    del driver, scorer
                    driver, scorer = screen(batch)
                numbers, owners = np.arange(batch.start, batch.stop), splits.owner[batch]
                for place, found in solve_points(driver, scores.grid, owners, points, tol):
                    advance(
                        scores.record(numbers[found.splits], place, scorer.of(found), found.solved)
                    )
                    if batch.start == 0:
                        paths.record(place, found)
                if np.isnan(scores.null[batch]).any():
                    scores.null[batch] = scorer.of_null(driver.batch)
    choices = [
        [scores.choose(model, rule) for model in range(len(scores.extent))] for rule in rules
    ]
    return finish(driver, paths, choices, options.solver, scores.solved)
