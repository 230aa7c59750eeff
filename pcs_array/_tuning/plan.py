"""Choose a fit's solver, storage, batches and tolerances, by their estimated costs.

What is solved depends on the shape of X and on the options. X's storage and the memory budget
choose among ways to solve it, whose inexact fits differ within their tolerance. What depends on how
the steps fare, such as when to turn to Newton's method, is left to the solver.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.workspace import WORD, slices
from .._inputs.options import FitOptions
from .._problem.background import kernel_is_cheaper
from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .._solvers.accuracy import Accuracy
from .._solvers.grid.grid_solver import GridSolver
from .._solvers.grid.least_squares import LeastSquares, LeastSquaresOnBackgrounds
from .._solvers.grid.subgrid_solver import SMALL_ARRAY
from .._solvers.grid.walk import SEARCHED_POINTS, Walk
from .budget import Footprint, require_room_for_grid, responses_as_columns, responses_per_batch
from .grid import RIDGE_VALUES, count_backgrounds

# The Gram matrices of least squares are not taken from more elements than this.
_GRAM_ELEMENTS = 30_000_000
# Nor from more columns than the default screens from 3,900 rows, as exact solutions cost the cube.
_GRAM_COLUMNS = 472
# So few columns have Gram matrices even if the rows are fewer.
_FEW_COLUMNS = 32
# Newton's method is cheap while a Hessian takes at most so many multiplications.
_CHEAP_HESSIAN = 100_000_000
# A search's products with a background take as long as those of so many vectors at once would.
_VECTORS = 30_000
# The violation that held-out fits may keep by default, as a share of lambda1, or of the sampling
# noise of a gradient if that is less. With few rows the chosen point moves easily, so the share
# grows with their number to the power 2 / 3, up to a limit.
_TOL_OF_ONE_ROW = 0.0015
_LOOSEST_TOL = 0.5
# A search screens about so many backgrounds.
_SEARCHED_BACKGROUNDS = 3
# Splits share their gathered columns, so beyond this a larger batch only adds unused ones.
_MOST_SPLITS = 66


@dataclass(frozen=True, kw_only=True)
class Plan:
    screen_size: int
    """d, the number of columns that pass the marginal screen."""
    solver: type[GridSolver]
    dense_design: bool
    """Whether the screened columns are one array in full precision, or known by their products."""
    kernel: bool
    """Whether a background is held as a kernel's features, or as a coefficient on each column."""
    backgrounds: int
    """T, their number. Having none counts as one."""
    responses_as_columns: bool
    """Whether backgrounds alone are scored in closed form, for all folds and responses at once."""
    backgrounds_together: bool
    """Whether all are solved on the whole grid. If not, each is screened once it is asked for."""
    backgrounds_at_once: int
    """How many a batch has room for."""
    batches: tuple[slice, ...]
    """The splits that are solved together, once each is posed with every background."""
    whole_grid: bool
    """Whether every lambda1 is solved with every lambda2 and background. Shapes alone decide."""
    held_out: Accuracy
    path: Accuracy
    tunes_exact_paths: bool
    """Whether the tuning leaves the paths that get reported."""
    completes_path: bool
    """Whether a reported path goes to the end of the grid, wherever the search stopped."""
    polishes: bool
    """Whether the chosen point of an exact path takes further Newton steps."""

    @classmethod
    def of(
        cls, problem: Problem, splits: Splits, validation: Sample | None, options: FitOptions
    ) -> Plan:
        """Plan the fit of `splits`, which have no backgrounds yet. Refuse one that cannot fit."""
        costs = _Costs.of(problem, splits.trains[0], validation, options)
        require_room_for_grid(problem, options.tuning, len(splits), costs.screen_size)
        backgrounds = count_backgrounds(problem, options.tuning)
        together = backgrounds == 1 or costs.takes_backgrounds_together
        whole_grid = costs.solves_whole_grid(together)
        exact = Accuracy(tol=options.solver.tol)
        held_out = exact
        if costs.loosens_held_out_fits:
            tol = min(_TOL_OF_ONE_ROW * costs.rows ** (2 / 3), _LOOSEST_TOL)
            # A caller who passes lambda1 reads the whole table, and not only its best point.
            tol /= 4 if whole_grid else 1
            held_out = Accuracy(tol=tol, inexact=True, ceiling=costs.rows**-0.5)

        # Folds that need no screen and no solver join no batch.
        needs_folds = costs.screen_size or not costs.responses_as_columns
        runs = len(splits) // splits.repeats if needs_folds else 1
        repeats = splits.repeats * backgrounds
        in_batch = repeats if together else splits.repeats
        room = costs.footprint.runs_per_batch(runs, in_batch, may_grow=not whole_grid)
        at_once = costs.backgrounds_at_once(min(room, runs) * splits.repeats, backgrounds)
        is_cheap = costs.by_gram or costs.has_cheap_hessians
        path = exact if is_cheap or whole_grid else held_out
        held_out = held_out if costs.screen_size else path
        return cls(
            screen_size=costs.screen_size,
            solver=costs.solver,
            dense_design=costs.dense_design,
            kernel=costs.kernel,
            backgrounds=backgrounds,
            responses_as_columns=costs.responses_as_columns,
            backgrounds_together=together,
            backgrounds_at_once=backgrounds if together else at_once,
            batches=tuple(
                slice(own.start * repeats, own.stop * repeats) for own in slices(runs, room)
            ),
            whole_grid=whole_grid,
            held_out=held_out,
            path=path,
            tunes_exact_paths=(whole_grid or not costs.screen_size) and not held_out.inexact,
            completes_path=is_cheap and together and costs.has_regular_path,
            polishes=is_cheap and not options.tuning.has_background,
        )

    def splits_of(self, batch: int, backgrounds: tuple[int, ...]) -> np.ndarray:
        """Return a batch's splits with some of the backgrounds."""
        splits = self.batches[batch]
        firsts = np.arange(splits.start, splits.stop, self.backgrounds)
        return (firsts[:, None] + np.array(backgrounds)).ravel()

    def reporting(self, backgrounds: list[int]) -> tuple[int, ...]:
        """Return the own splits of a batch that has each model with its entry in `backgrounds`."""
        if self.backgrounds_together:
            return tuple(range(len(backgrounds) * self.backgrounds))
        return tuple(model * self.backgrounds + own for model, own in enumerate(backgrounds))

    @property
    def own_batch_last(self) -> range:
        """The batches, in an order that leaves the models' own at hand."""
        return range(len(self.batches))[::-1]

    def groups_of(self, backgrounds: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Cut some backgrounds into those that a batch takes at once."""
        return [backgrounds[own] for own in slices(len(backgrounds), self.backgrounds_at_once)]


def models_per_fit(problem: Problem, rows: np.ndarray, folds: int, options: FitOptions) -> int:
    """Count the models of such `rows` that can go together, and each get the fit it would alone."""
    costs = _Costs.of(problem, rows, None, options)
    # A background needs the scaling of its own model's rows.
    if options.tuning.has_background or costs.searches or not costs.dense_design:
        return 1
    return costs.footprint.runs_per_batch(_MOST_SPLITS, repeats=1) // (1 + folds)


def responses_per_fit(
    problem: Problem, splits: Splits, validation: Sample | None, options: FitOptions
) -> int:
    """Do as `models_per_fit`, for the problem's responses on the same `splits`."""
    costs = _Costs.of(problem, splits.trains[0], validation, options)
    if costs.takes_responses_singly:
        return 1
    tuning = options.tuning
    backgrounds = count_backgrounds(problem, tuning)
    if not costs.screen_size and costs.responses_as_columns:
        return responses_as_columns(costs.footprint, splits.tests, backgrounds)
    if costs.searches:
        backgrounds = min(backgrounds, _SEARCHED_BACKGROUNDS)
    return responses_per_batch(costs.footprint, len(splits), backgrounds, costs.points_at_once)


@dataclass(frozen=True, kw_only=True)
class _Costs:
    """Estimates what each way to solve would take."""

    problem: Problem
    validation: Sample | None
    options: FitOptions
    rows: int
    screen_size: int

    @classmethod
    def of(
        cls, problem: Problem, weights: np.ndarray, validation: Sample | None, options: FitOptions
    ) -> _Costs:
        rows = int(np.count_nonzero(weights))
        return cls(
            problem=problem,
            validation=validation,
            options=options,
            rows=rows,
            screen_size=options.screen.size(rows, len(problem.candidates())),
        )

    @property
    def most_selected(self) -> int:
        return self.problem.source.shape[1] if self.options.screen.soft else self.screen_size

    @property
    def _design_elements(self) -> int:
        """Between them the folds use about twice the columns that one does."""
        n, p = self.problem.source.shape
        return n * min(p, 2 * min(self.most_selected, self.rows))

    @property
    def _kernel_elements(self) -> int:
        n, p = self.problem.source.shape
        return n * min(n, p)

    @property
    def _suits_gram(self) -> bool:
        """Near interpolation the Gram matrices are singular, and their exact solutions slow."""
        problem = self.problem
        is_least_squares = problem.response.loss_type.quadratic and problem.penalty.plain
        is_regular = self.screen_size <= max(self.rows // 2, _FEW_COLUMNS)
        # A background costs the walk at every step, and a Gram matrix only once.
        most_columns = _GRAM_COLUMNS * (2 if self.options.tuning.has_background else 1)
        is_small = self._design_elements <= _GRAM_ELEMENTS and self.screen_size <= most_columns
        return is_least_squares and not self.options.screen.soft and is_regular and is_small

    @property
    def by_gram(self) -> bool:
        """Whether each split is solved from its Gram matrix."""
        return self._suits_gram and (self.kernel or not self.options.tuning.has_background)

    @property
    def solver(self) -> type[GridSolver]:
        if not self.by_gram:
            return Walk
        return LeastSquaresOnBackgrounds if self.kernel else LeastSquares

    @property
    def kernel(self) -> bool:
        # Bounds hold for each column's whole coefficient, which a kernel's features mix.
        if not self.options.tuning.has_background or self.problem.penalty.bounds is not None:
            return False
        if self._kernel_elements <= SMALL_ARRAY:
            return True
        source = self.problem.source
        further = self.validation.source if self.validation else None
        # A step multiplies twice as often by a kernel's features as by X.
        on_features = 2 * (min(source.shape) if self._suits_gram else _VECTORS)
        # With no screen, all responses share the work on the features too.
        shares = not self.screen_size and self.problem.response.loss_type.quadratic
        vectors = _VECTORS * (len(self.problem.responses) if shares else 1)
        return kernel_is_cheaper(source, further, vectors=vectors, on_features=on_features)

    @property
    def _has_closed_form(self) -> bool:
        """Whether the fit of a background alone is linear in y."""
        return self.problem.response.loss_type.quadratic and self.kernel

    @property
    def responses_as_columns(self) -> bool:
        return self._has_closed_form and self.validation is None

    def solves_whole_grid(self, backgrounds_together: bool) -> bool:
        tuning = self.options.tuning
        if not self.screen_size:
            return self._has_closed_form or tuning.lambda3 is not None
        return (self.by_gram and backgrounds_together) or tuning.lambda1 is not None

    @property
    def takes_backgrounds_together(self) -> bool:
        return self.by_gram and self.screen_size > 0 and self._kernel_elements <= SMALL_ARRAY

    def backgrounds_at_once(self, runs: int, wanted: int) -> int:
        """More vectors cost a dense product little, but the rest of a step their full share."""
        source = self.problem.source
        if source.product_cost < 1 and not self.kernel:
            wanted = min(wanted, max(1, SMALL_ARRAY // (runs * max(source.shape))))
        return self.footprint.backgrounds_per_batch(runs, wanted)

    @property
    def dense_design(self) -> bool:
        if self.by_gram or self.options.tuning.has_background:
            return self.by_gram or self.kernel
        source = self.problem.source
        elements = self._design_elements
        if elements <= SMALL_ARRAY:
            return True
        # Products alone take a third of the memory, and only a sparse matrix's entries.
        is_cheaper = source.product_cost < 1 or elements > _GRAM_ELEMENTS / 10
        if source.is_remote:
            is_cheaper = elements > _GRAM_ELEMENTS
        return not is_cheaper and source.workspace.can_hold(3 * WORD * elements)

    @property
    def has_cheap_hessians(self) -> bool:
        unknowns = min(self.most_selected, self.rows)
        if self.options.tuning.has_background:
            unknowns += min(self.problem.source.shape)
        return self.rows * unknowns**2 * self.problem.response.outputs <= _CHEAP_HESSIAN

    @property
    def loosens_held_out_fits(self) -> bool:
        """Whether the caller has left their accuracy to us, and less of it saves time."""
        tuning = self.options.tuning
        if self.by_gram or tuning.fixed or not self.options.solver.default_tol:
            return False
        return tuning.lambda1 is None or tuning.lambda2 is None or not self.has_cheap_hessians

    @property
    def has_regular_path(self) -> bool:
        """Whether the smallest penalties stay far from interpolation, which is slow to solve."""
        return self.most_selected <= max(self.rows // 2, _FEW_COLUMNS)

    @property
    def searches(self) -> bool:
        """Whether a model's losses decide which points are solved."""
        return not self.solves_whole_grid(
            self.takes_backgrounds_together or not self.options.tuning.has_background
        )

    @property
    def points_at_once(self) -> int:
        """The most that the walk may solve together in each split, if there is room."""
        tuning = self.options.tuning
        ridges = SEARCHED_POINTS if tuning.lambda2 is None else len(tuning.lambda2)
        if tuning.lambda1 is None:
            return max(ridges, SEARCHED_POINTS)
        return len(tuning.lambda1) * (RIDGE_VALUES if tuning.lambda2 is None else ridges)

    @property
    def takes_responses_singly(self) -> bool:
        """Whether their company could change their models, or one alone makes a wide batch."""
        problem = self.problem
        penalty = problem.penalty
        # Each y has a unit of its own in the solvers, and so its own bounds and elastic net there.
        has_own_penalty = penalty.bounds is not None or penalty.l1_ratio < 1
        # The number of values of lambda1 depends on the factors of the screened columns.
        has_own_grid = penalty.factors is not None and self.options.tuning.lambda1 is None
        # These methods stop when a whole batch has settled.
        stops_together = self.loosens_held_out_fits and self.options.solver.method != "auto"
        is_stackable = problem.response.is_stackable and self.dense_design
        return not is_stackable or has_own_penalty or has_own_grid or stops_together

    @property
    def footprint(self) -> Footprint:
        return Footprint(
            problem=self.problem,
            options=self.options.screen,
            screen_size=self.screen_size,
            grams=self.by_gram,
            dense_design=self.dense_design,
            kernel=self.kernel,
        )
