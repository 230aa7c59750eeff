"""The method, for a set of splits: screen, pair, solve, score, choose."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions, ScreenOptions
from .._problem.design import Design
from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .._screening.screens import screen_in_pairs, screen_marginally
from .._solvers.grid.batch import Batch
from .._solvers.grid.drivers import Driver, choose_driver
from .._solvers.grid.least_squares import LeastSquares
from .._solvers.grid.null import fit_null
from .budget import splits_per_batch
from .final import Fit, Paths, finish
from .grid import make_grid
from .scores import Scores
from .scoring import Scorer
from .search import search, solve_points

# The violation that the worst of a run of held-out fits may keep by default, as a share of lambda1.
# Most end far below it.
_ROUGH_TOL = 0.05
# Splits share their gathered columns, so beyond this a larger batch only adds unused ones.
_MOST_SPLITS = 66


def screen_splits(
    problem: Problem, train: np.ndarray, d: int, options: ScreenOptions, grams: bool = False
) -> Batch:
    """Run both screens on each split's `train` rows, from one scan of X."""
    weights = train / train.sum(axis=1, keepdims=True)
    fixed = Design.of_fixed_terms(problem, problem.source.backend.asarray(weights))
    null = fit_null(fixed, weights)
    strongest = screen_marginally(fixed, null.residual, d, options)
    return Batch(null, screen_in_pairs(strongest, train, options, grams), options.soft)


def fit_models(
    problem: Problem,
    wholes: np.ndarray,
    folds_of: Callable[[int], list[tuple[np.ndarray, np.ndarray]]],
    options: FitOptions,
) -> Iterator[Fit]:
    """Fit a model to each row of weights in `wholes`, as many at once as gives each its own fit."""
    d, driver_type = _approach(problem, wholes[0], options)
    grams, first = driver_type is LeastSquares, folds_of(0)
    room = splits_per_batch(problem, options.screen, d, grams, _MOST_SPLITS)
    # A search that is steered by the losses takes its own course for each model.
    steered = not grams and options.tuning.lambda1 is None
    each = 1 + sum(len(train) for train, _ in first)
    for models in slices(len(wholes), 1 if steered else room // each):
        own = (folds_of(model) if model else first for model in range(models.start, models.stop))
        yield from fit_splits(problem, Splits.of(wholes[models], chain(*own)), None, options)


def _approach(problem: Problem, rows: np.ndarray, options: FitOptions) -> tuple[int, type]:
    """Return the number of columns that pass the marginal screen, and the driver for them."""
    n, quadratic = int(np.count_nonzero(rows)), problem.response.loss_type.quadratic
    d = options.screen.size(n, problem.source.shape[1] - len(problem.keep))
    return d, choose_driver(quadratic, options.screen.soft, n, d)


def fit_splits(
    problem: Problem, splits: Splits, validation: Sample | None, options: FitOptions
) -> list[Fit]:
    """Fit each model of `splits`, at the penalties that its folds or `validation` choose."""
    n, p = int(np.count_nonzero(splits.train[0])), problem.source.shape[1]
    d, driver_type = _approach(problem, splits.train[0], options)
    grams, count = driver_type is LeastSquares, len(splits.owner)
    batches = slices(count, splits_per_batch(problem, options.screen, d, grams, count))
    rough = options.rough and not grams

    def screen(batch: slice) -> tuple[Driver, Scorer]:
        train, test = splits.train[batch], splits.test[batch]
        screened = screen_splits(problem, train, d, options.screen, grams)
        scorer = Scorer(problem, train, test, validation, splits.lone or validation is not None)
        return driver_type(screened, options.solver), scorer

    driver, scorer = screen(batches[0])
    grid = make_grid(driver.batch.screens, splits.train[: splits.models], options.tuning)
    scores = Scores(grid, splits, validation is not None, problem)
    # Only if all folds are solved together can their losses steer the search.
    steered = len(batches) == 1 and splits.models == 1 and not grams
    may_stop = steered and (rough or (p if options.screen.soft else d) > n)
    tol = _ROUGH_TOL if rough else options.solver.tol
    paths = None if rough or len(batches) > 1 or options.tuning.fixed else Paths(splits.models)
    with problem.source.workspace.progress.task("Tuning", scores.size) as advance:
        for points in search(scores, sparse=steered and rough, may_stop=may_stop):
            # The models' own rows lead the first batch. Coming last, it is at hand afterwards.
            for batch in reversed(batches):
                if len(batches) > 1:
                    del driver, scorer
                    driver, scorer = screen(batch)
                for place, found in solve_points(
                    driver, scores.grid, splits.owner[batch], points, tol
                ):
                    own = np.arange(batch.start, batch.stop)[found.splits]
                    advance(scores.record(own, place, scorer.of(found), found.solved))
                    if paths is not None:
                        paths.record(place, found)
                if np.isnan(scores.null[batch]).any():
                    scores.null[batch] = scorer.of_null(driver.batch)
    choices = [scores.choose(model, options.tuning.rule) for model in range(splits.models)]
    return finish(driver, paths, choices, options.solver, scores.solved)
