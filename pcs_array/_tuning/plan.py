"""How a fit will be solved. This is the only place that decides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.problem import Problem
from .._problem.splits import Splits
from .._solvers.accuracy import Accuracy
from .._solvers.grid.drivers import Driver
from .._solvers.grid.least_squares import LeastSquares, LeastSquaresOnBackgrounds
from .._solvers.grid.walk import Walk
from . import grid
from .budget import (
    require_room_for_grid,
    require_room_for_products,
    responses_per_batch,
    splits_per_batch,
)
from .search import LikelyPoints, NoSearch, Search, WholeGrid
from .valley import Valley

# From this many rows on, products with the design beat Hessians and a kernel of the rows...
MANY_ROWS = 3_900
# ...except for least squares on a design of at most so many elements, and so many columns.
_GRAM_ELEMENTS = 30_000_000
_GRAM_COLUMNS = 1_500
# With many rows, rough fits keep this share of the sampling noise of a gradient as their violation.
_NOISE_SHARE = 0.15
# Up to this many columns a Gram matrix pays, even with fewer rows than columns.
_ALWAYS_SMALL = 32
# The violation that the worst of a run of held-out fits may keep by default, as a share of lambda1.
# Most end far below it.
_ROUGH_TOL = 0.05
# The screens compare small differences, so they need this many times a held-out fit's accuracy.
_SCREENS_SHARPER = 50
# From a first pass every point of a path has a start, so that all take their Newton steps together.
_FIRST_PASS_TOL = 0.02
# Splits share their gathered columns, so beyond this a larger batch only adds unused ones.
_MOST_SPLITS = 66


@dataclass(frozen=True, kw_only=True)
class Plan:
    screen_size: int
    """d, the number of columns that pass the marginal screen."""
    driver: type[Driver]
    by_products: bool
    """Whether the design is known by its products alone, and the pair screen works in tiles."""
    takes_all_columns: bool
    """Whether it holds all columns from the start, and not only those that it needs."""
    layout: grid.Layout
    """The automatic grids."""
    batches: tuple[slice, ...]
    """The splits that are solved together, once each is posed with every background.

    By products, each background has a batch. Otherwise the budget cuts up the folds.
    """
    walks_backgrounds: bool
    """Whether the backgrounds are first fitted alone, to drop those that are too strong."""
    search: Search
    screens: Accuracy
    """For the null model with a background, whose residual is screened."""
    held_out: Accuracy
    first_pass: Accuracy | None
    """For a reported path, before it is solved in earnest."""
    path: Accuracy
    completes_path: bool
    """Whether a reported path goes to the end of the grid, wherever the tuning stopped."""
    polishes: bool
    """Whether the chosen point is solved further than its path."""

    @classmethod
    def of(cls, problem: Problem, splits: Splits, options: FitOptions) -> Plan:
        """Plan the fit of `splits`, which have no backgrounds yet. Refuse one that cannot fit."""
        shape = _Shape.of(problem, splits.train[0], options)
        backgrounds = grid.count_backgrounds(problem, options.tuning, shape.by_products)
        require_room_for_grid(problem, options.tuning, len(splits), shape.screen_size)
        if shape.by_products:
            return cls._by_products(problem, splits, backgrounds, shape, options)
        batches = _batches(problem, splits, backgrounds, shape, options)
        # Near interpolation fits are the dearest and the worst.
        may_interpolate = shape.most_selected > shape.rows
        tol = _ROUGH_TOL if options.rough and not shape.by_gram else options.solver.tol
        # On a device a narrow step costs a launch all the same, so fewer and wider ones win.
        # Under soft screening they would overshoot, and gather many columns in vain.
        is_device = problem.source.backend.cache_bytes is None
        wide = problem.spares_float64 and is_device and not options.screen.soft
        held_out = _accuracy(tol, options, wide)
        first_pass = _accuracy(_FIRST_PASS_TOL, options, wide)
        # Only if all folds of one model are solved together can their losses steer the search.
        steered = len(batches) == 1 and splits.owners * backgrounds == 1 and not shape.by_gram
        return cls(
            screen_size=shape.screen_size,
            driver=_driver(shape, options),
            by_products=False,
            takes_all_columns=False,
            layout=_layout(problem, shape, options),
            batches=batches,
            walks_backgrounds=False,
            search=_search(options, steered, held_out.rough, may_interpolate, wide),
            screens=_accuracy(tol / _SCREENS_SHARPER, options, wide),
            held_out=held_out,
            first_pass=first_pass if first_pass.rough else None,
            path=Accuracy(tol=options.solver.tol),
            completes_path=not (options.screen.soft or shape.screen_size > len(problem.rows)),
            polishes=not options.tuning.has_background,
        )

    @classmethod
    def _by_products(
        cls, problem: Problem, splits: Splits, backgrounds: int, shape: _Shape, options: FitOptions
    ) -> Plan:
        """Plan for many rows. All folds go together, as each product serves them all."""
        require_room_for_products(problem, options.screen, shape.screen_size, len(splits))
        soft = options.screen.soft
        accuracy = Accuracy(tol=options.solver.tol)
        search: Search = Valley()
        layout = grid.DEEP
        if options.rough:
            accuracy = Accuracy(tol=_NOISE_SHARE, rough=True, ceiling=shape.rows**-0.5)
        else:
            search = _search(
                options, backgrounds == 1, rough=False, may_interpolate=True, wide=False
            )
            layout = _layout(problem, shape, options)
        return cls(
            screen_size=shape.screen_size,
            driver=Walk,
            by_products=True,
            # Products with the rare columns of a sparse matrix cost next to nothing.
            takes_all_columns=options.tuning.has_background or (soft and problem.source.is_sparse),
            layout=layout,
            batches=_batch_for_each_background(backgrounds),
            walks_backgrounds=options.rough and options.tuning.lambda3 is None,
            search=search,
            screens=accuracy,
            held_out=accuracy,
            first_pass=None,
            path=accuracy,
            completes_path=False,
            polishes=accuracy.rough,
        )

    def with_backgrounds(self, count: int) -> Plan:
        """Follow a task that has dropped some of its backgrounds."""
        if not self.walks_backgrounds:
            return self
        return replace(self, batches=_batch_for_each_background(count))

    def batches_for(self, points: grid.Points) -> tuple[slice, ...]:
        """Return those that the points concern. The first comes last, to be at hand afterwards."""
        return (
            self.batches[::-1] if points.background is None else (self.batches[points.background],)
        )

    def batch_with(self, background: int) -> slice:
        """Return the batch that has the models' own splits with a background."""
        return self.batches[background if self.by_products else 0]


def models_per_fit(problem: Problem, rows: np.ndarray, folds: int, options: FitOptions) -> int:
    """Count the models of such `rows` that can go together, and each get the fit it would alone."""
    shape = _Shape.of(problem, rows, options)
    # A background needs the scaling of its own model's rows.
    if options.tuning.has_background or _goes_alone(shape, options):
        return 1
    room = splits_per_batch(problem, options.screen, shape.screen_size, shape.by_gram, _MOST_SPLITS)
    return room // (1 + folds)


def responses_per_fit(problem: Problem, splits: Splits, options: FitOptions) -> int:
    """Do as `models_per_fit`, for the problem's responses on the same `splits`."""
    shape = _Shape.of(problem, problem.weights, options)
    # Only under squared loss are the folds, and the backgrounds' penalties, the same for every y.
    alike = problem.response.loss_type.quadratic and problem.penalty.l1_ratio == 1
    if not alike or _goes_alone(shape, options):
        return 1
    each = len(splits) * grid.count_backgrounds(problem, options.tuning, shape.by_products)
    return responses_per_batch(problem, options.screen, shape.screen_size, shape.by_gram, each)


@dataclass(frozen=True, kw_only=True)
class _Shape:
    """What the plan goes by."""

    rows: int
    screen_size: int
    most_selected: int
    by_gram: bool
    """Whether the whole grid can be solved at once, from each split's Gram matrix."""
    by_products: bool

    @classmethod
    def of(cls, problem: Problem, weights: np.ndarray, options: FitOptions) -> _Shape:
        rows = int(np.count_nonzero(weights))
        screen_size = options.screen.size(rows, len(problem.candidates()))
        is_small = not options.screen.soft and screen_size <= max(rows, _ALWAYS_SMALL)
        by_gram = _is_least_squares(problem) and is_small
        by_products = rows >= MANY_ROWS and not (
            by_gram and _has_small_gram(problem, screen_size, options)
        )
        return cls(
            rows=rows,
            screen_size=screen_size,
            most_selected=problem.source.shape[1] if options.screen.soft else screen_size,
            by_gram=by_gram and not by_products,
            by_products=by_products,
        )


def _is_least_squares(problem: Problem) -> bool:
    return problem.response.loss_type.quadratic and problem.penalty.plain


def _has_small_gram(problem: Problem, screen_size: int, options: FitOptions) -> bool:
    n, p = problem.source.shape
    # A background's features, and the solvers' copies of them, weigh several times a design.
    width = 4 * p if options.tuning.has_background else min(p, 2 * screen_size)
    return screen_size <= _GRAM_COLUMNS and n * width <= _GRAM_ELEMENTS


def _goes_alone(shape: _Shape, options: FitOptions) -> bool:
    """Tell whether a model's losses may steer its search, or its folds fill a batch."""
    return shape.by_products or (not shape.by_gram and options.tuning.lambda1 is None)


def _batch_for_each_background(count: int) -> tuple[slice, ...]:
    return tuple(slice(background, None, count) for background in range(count))


def _driver(shape: _Shape, options: FitOptions) -> type[Driver]:
    if shape.by_gram:
        return LeastSquaresOnBackgrounds if options.tuning.has_background else LeastSquares
    return Walk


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


def _search(
    options: FitOptions, steered: bool, rough: bool, may_interpolate: bool, wide: bool
) -> Search:
    if options.tuning.fixed:
        return NoSearch()
    if steered and rough:
        return LikelyPoints(wide=wide)
    return WholeGrid(may_stop=steered and may_interpolate and options.tuning.lambda1 is None)


def _accuracy(tol: float, options: FitOptions, wide: bool) -> Accuracy:
    if tol <= options.solver.tol:
        return Accuracy(tol=options.solver.tol)
    return Accuracy(tol=tol, rough=True)
