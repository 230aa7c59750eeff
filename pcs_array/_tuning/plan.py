"""How a fit will be solved. This is the only place that decides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.problem import Problem
from .._problem.splits import Splits
from .._solvers.accuracy import Accuracy
from .._solvers.grid.drivers import Driver
from .._solvers.grid.first_order import SINGLE_TOL
from .._solvers.grid.least_squares import LeastSquares, LeastSquaresOnBackgrounds
from .._solvers.grid.walk import GrowingWalk, Walk
from . import grid
from .budget import responses_per_batch, splits_per_batch
from .search import LikelyPoints, NoSearch, Search, WholeGrid

# Up to this many columns a Gram matrix pays, even with fewer rows than columns.
_ALWAYS_SMALL = 32
# The violation that the worst of a run of held-out fits may keep by default, as a share of lambda1.
# Most end far below it.
_ROUGH_TOL = 0.05
# The screens compare small differences, so they need this many times a held-out fit's accuracy.
_SCREENS_SHARPER = 50
# From a first pass every point of a path has a start, so that all take their Newton steps together.
_FIRST_PASS_TOL = 0.02
# Rough fits with a background end after this many, or 4 times as many for the screens. What is left
# then is near interpolation, where a Newton step needs a Hessian of n rows. Ten times as many
# cost 1.8 times as much on `mdrr`.
_BACKGROUND_ITERATIONS = 40
# Splits share their gathered columns, so beyond this a larger batch only adds unused ones.
_MOST_SPLITS = 66


@dataclass(frozen=True, kw_only=True)
class Plan:
    screen_size: int
    """d, the number of columns that pass the marginal screen."""
    driver: type[Driver]
    keeps_correlations: bool
    """Whether the pair screen leaves each split's correlation matrix for the driver."""
    layout: grid.Layout
    """The automatic grids."""
    batches: tuple[slice, ...]
    """The splits that are solved together, once each is posed with every background."""
    search: Search
    screens: Accuracy
    """For the null model with a background, whose residual is screened."""
    held_out: Accuracy
    first_pass: Accuracy
    """For a reported path, before it is solved in earnest."""
    reported: Accuracy
    completes_path: bool
    """Whether a reported path goes to the end of the grid, wherever the tuning stopped."""
    polishes: bool
    """Whether the chosen point gets further Newton steps."""

    @classmethod
    def of(cls, problem: Problem, splits: Splits, options: FitOptions) -> Plan:
        """Plan the fit of `splits`, which have no backgrounds yet. Refuse one that cannot fit."""
        shape = _Shape.of(problem, splits.train[0], options)
        backgrounds = grid.count_backgrounds(problem, options.tuning)
        batches = _batches(problem, splits, backgrounds, shape, options)
        # Near interpolation fits are the dearest and the worst.
        may_interpolate = shape.most_selected > shape.rows
        tol = _ROUGH_TOL if options.rough and not shape.by_gram else options.solver.tol
        held_out = _accuracy(tol, options)
        # Only if all folds of one model are solved together can their losses steer the search.
        steered = len(batches) == 1 and splits.owners * backgrounds == 1 and not shape.by_gram
        return cls(
            screen_size=shape.screen_size,
            driver=_driver(shape, options),
            keeps_correlations=shape.by_gram,
            layout=_layout(problem, shape, options),
            batches=batches,
            search=_search(options, steered, held_out.rough, may_interpolate),
            screens=_accuracy(tol / _SCREENS_SHARPER, options),
            held_out=held_out,
            first_pass=_accuracy(_FIRST_PASS_TOL, options),
            reported=Accuracy(tol=options.solver.tol),
            completes_path=not (options.screen.soft or shape.screen_size > len(problem.rows)),
            polishes=not options.tuning.has_background,
        )


def models_per_fit(problem: Problem, rows: np.ndarray, folds: int, options: FitOptions) -> int:
    """Count the models of such `rows` that can go together, and each get the fit it would alone."""
    shape = _Shape.of(problem, rows, options)
    # A background needs the scaling of its own model's rows.
    if options.tuning.has_background or _losses_may_steer(shape, options):
        return 1
    room = splits_per_batch(problem, options.screen, shape.screen_size, shape.by_gram, _MOST_SPLITS)
    return room // (1 + folds)


def responses_per_fit(problem: Problem, splits: Splits, options: FitOptions) -> int:
    """Do as `models_per_fit`, for the problem's responses on the same `splits`."""
    shape = _Shape.of(problem, problem.weights, options)
    # Only under squared loss are the folds, and the backgrounds' penalties, the same for every y.
    alike = problem.response.loss_type.quadratic and problem.penalty.l1_ratio == 1
    if not alike or _losses_may_steer(shape, options):
        return 1
    each = len(splits) * grid.count_backgrounds(problem, options.tuning)
    return responses_per_batch(problem, options.screen, shape.screen_size, shape.by_gram, each)


@dataclass(frozen=True, kw_only=True)
class _Shape:
    """What the plan goes by."""

    rows: int
    screen_size: int
    most_selected: int
    by_gram: bool
    """Whether the whole grid can be solved at once, from each split's Gram matrix."""

    @classmethod
    def of(cls, problem: Problem, weights: np.ndarray, options: FitOptions) -> _Shape:
        rows = int(np.count_nonzero(weights))
        screen_size = options.screen.size(rows, len(problem.candidates()))
        is_small = not options.screen.soft and screen_size <= max(rows, _ALWAYS_SMALL)
        return cls(
            rows=rows,
            screen_size=screen_size,
            most_selected=problem.source.shape[1] if options.screen.soft else screen_size,
            by_gram=_is_least_squares(problem) and is_small,
        )


def _is_least_squares(problem: Problem) -> bool:
    return problem.response.loss_type.quadratic and problem.penalty.plain


def _losses_may_steer(shape: _Shape, options: FitOptions) -> bool:
    return not shape.by_gram and options.tuning.lambda1 is None


def _driver(shape: _Shape, options: FitOptions) -> type[Driver]:
    if shape.by_gram:
        return LeastSquaresOnBackgrounds if options.tuning.has_background else LeastSquares
    return GrowingWalk if options.screen.soft else Walk


def _layout(problem: Problem, shape: _Shape, options: FitOptions) -> grid.Layout:
    if options.tuning.has_background:
        return grid.WITH_BACKGROUND if _is_least_squares(problem) else grid.ITERATED
    return grid.TALL if shape.rows > problem.source.shape[1] else grid.WIDE


def _batches(
    problem: Problem, splits: Splits, backgrounds: int, shape: _Shape, options: FitOptions
) -> tuple[slice, ...]:
    """Keep the splits that have the same rows together, as they share a scan's weights."""
    repeats = splits.repeats * backgrounds
    runs = len(splits) // splits.repeats
    room = splits_per_batch(
        problem, options.screen, shape.screen_size, shape.by_gram, runs, repeats
    )
    return tuple(slice(run.start * repeats, run.stop * repeats) for run in slices(runs, room))


def _search(options: FitOptions, steered: bool, rough: bool, may_interpolate: bool) -> Search:
    if options.tuning.fixed:
        return NoSearch()
    if steered and rough:
        return LikelyPoints()
    return WholeGrid(may_stop=steered and may_interpolate and options.tuning.lambda1 is None)


def _accuracy(tol: float, options: FitOptions) -> Accuracy:
    if tol <= options.solver.tol:
        return Accuracy(tol=options.solver.tol)
    if not options.tuning.has_background:
        return Accuracy(tol=tol, rough=True)
    iterations = _BACKGROUND_ITERATIONS * (1 if tol > SINGLE_TOL else 4)
    return Accuracy(tol=tol, rough=True, iterations=iterations)
