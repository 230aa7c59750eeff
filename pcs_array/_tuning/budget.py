"""How many splits fit in the memory budget together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.workspace import DEFAULT_BUDGET, WORD
from .._inputs.options import ScreenOptions, TuningOptions
from .._problem.background import require_kernel_room
from .._problem.problem import Problem
from .._solvers.grid.walk import WALK_COPIES

# Arrays of p statistics that a scan and the marginal screen hold for each split.
_STATISTICS = 8
# The vectors that the solvers hold for each split.
_ROW_VECTORS = 12
_COLUMN_VECTORS = 20
# The folds of one response gather about this many times d columns between them.
_COLUMNS_PER_WINNER = 3
# The lasso's screen tries about this many columns that end in no path.
_LASSO_WORKING_SET = 1_000
_CACHES = 2
_RULES = 3
# Numbers for each split and given penalty: its loss and error along an automatic axis, and copies.
_TABLES = 50


@dataclass(frozen=True, kw_only=True)
class Footprint:
    """What a planned fit holds in memory."""

    problem: Problem
    options: ScreenOptions
    screen_size: int
    grams: bool
    """Whether each split holds the normal equations of its screened columns."""
    dense_design: bool
    kernel: bool

    def runs_per_batch(self, wanted: int, repeats: int, may_grow: bool = False) -> int:
        """Return how many of `wanted` runs of `repeats` splits go in a batch. Refuse if not one.

        If the budget `may_grow`, all go together when there is free memory for them.
        """
        source = self.problem.source
        n, p = source.shape
        if self.kernel:
            require_kernel_room(source, None)
        splits = repeats * np.arange(1, wanted + 1)
        resident = self._dense(splits) if self.dense_design else self._of_products(splits)
        if self.options.screening == "lasso":
            resident = resident + self._of_lasso_screen(splits)
        unknowns = len(self.problem.keep) + 1 + self.screen_size * self.dense_design
        source.workspace.require(
            f"Screening {p} columns of {n} rows down to {self.screen_size}",
            "use a smaller screen_size",
            resident=resident[0],
            scratch=6 * WORD * (unknowns * self.problem.response.outputs) ** 2,
        )
        if (may_grow or not self.dense_design) and source.workspace.can_hold(resident[-1]):
            return wanted
        return max(1, int(np.count_nonzero(resident <= source.workspace.resident)))

    def backgrounds_per_batch(self, runs: int, wanted: int) -> int:
        """Return with how many of `wanted` backgrounds so many splits fit in memory at once."""
        splits = runs * np.arange(1, wanted + 1)
        resident = self._dense(splits) if self.dense_design else self._of_products(splits)
        return max(1, sum(map(self.problem.source.workspace.can_hold, resident)))

    def _dense(self, splits: np.ndarray) -> np.ndarray:
        problem = self.problem
        source = problem.source
        n, p = source.shape
        d = self.screen_size
        outputs = problem.response.outputs
        holds_all = self.options.scans_again

        # A further scan needs every split's statistics of all columns at once.
        statistics = source.itemsize * p * (_STATISTICS if holds_all else 0)
        equations = WORD * self.grams * d * (d + n // 2 * self.kernel)
        each_split = (statistics + WORD * _ROW_VECTORS * n) * outputs + equations
        reported = 0 if holds_all else source.itemsize * p * (_STATISTICS + 2 * splits[0] * outputs)
        # Splits share most of their columns, but nothing guarantees it.
        width = np.minimum(p, splits * d) + len(problem.keep) + 1
        design = WORD * n * width * (1 + problem.uncentred)
        ranks = WORD * n * d if self.options.correlation == "spearman" else 0
        kernel = WORD * 3 * n * min(n, p) * self.kernel
        return splits * each_split + reported + design + ranks + kernel

    def _of_lasso_screen(self, splits: np.ndarray) -> np.ndarray:
        """Its working set, and each path's vectors at each kink."""
        source = self.problem.source
        n, p = source.shape
        outputs = self.problem.response.outputs
        paths = splits * outputs
        width = np.minimum(p, _LASSO_WORKING_SET + 4 * paths * self.screen_size)
        working_set = 3 * n * (width + len(self.problem.keep) + 1)
        kinks = 2 * self.screen_size * paths
        statistics = 0 if self.dense_design else source.itemsize * p * _STATISTICS * paths
        return WORD * (working_set + kinks * (5 * width + 3 * n)) + statistics

    def _of_products(self, splits: np.ndarray) -> np.ndarray:
        """Only the vectors count, as the columns can always be streamed."""
        n, p = self.problem.source.shape
        outputs = self.problem.response.outputs
        width = min(p, 2 * self.screen_size) if self.options.discards else p
        vectors = outputs * (_ROW_VECTORS * n + _COLUMN_VECTORS * width)
        fixed = len(self.problem.keep) + 1
        # Diagonalising the fixed terms' block takes several copies of it.
        block = 8 * (fixed * outputs) ** 2
        return WORD * (splits * (vectors + block) + n * fixed)


def responses_per_batch(footprint: Footprint, splits: int, backgrounds: int, points: int) -> int:
    """Return how many responses to solve together, each with so many `splits` and `backgrounds`.

    The walk must keep its room for the `points` that it would solve at once for one of them.
    """
    problem = footprint.problem
    workspace = problem.source.workspace
    n, p = problem.source.shape
    # Every split has moments of all responses' columns, so their number grows as a square.
    counts = np.arange(1, len(problem.responses) + 1)
    used = n if footprint.options.soft else footprint.screen_size
    columns = np.minimum(p, _COLUMNS_PER_WINNER * used * counts)
    fits = counts * splits * backgrounds * columns <= workspace.capacity(WORD, 4, caches=_CACHES)
    if not footprint.grams:
        elements = counts * splits * points * np.maximum(columns, n)
        # A CPU gains only on tiny data, and next to nothing if the searches part over backgrounds.
        caches = 0 if footprint.kernel and footprint.screen_size else 1
        fits &= elements <= workspace.capacity(WORD, WALK_COPIES, caches)
    most = max(1, int(np.count_nonzero(fits)))
    each = splits * backgrounds
    return max(1, footprint.runs_per_batch(most * each, repeats=1) // each)


def responses_as_columns(footprint: Footprint, tests: np.ndarray, backgrounds: int) -> int:
    """Return how many responses to score together, with so many backgrounds and no screen."""
    source = footprint.problem.source
    n, p = source.shape
    # Each background leaves held-out residuals, and coefficients on the features.
    of_backgrounds = backgrounds * (int(np.count_nonzero(tests)) + 3 * min(n, p))
    each = WORD * (of_backgrounds + _RULES * (_ROW_VECTORS * n + 3 * p))
    return max(1, footprint.runs_per_batch(source.workspace.resident // each or 1, repeats=1))


def require_room_for_grid(problem: Problem, options: TuningOptions, splits: int, d: int) -> None:
    """Refuse grids whose losses and coefficients cannot be held."""
    grids = (options.lambda1, options.lambda2, options.lambda3)
    given = [grid for grid in grids if grid is not None]
    points = math.prod(map(len, given))
    # These are results and not working memory, so a small budget does not count against them.
    workspace = problem.source.workspace
    workspace = replace(workspace, budget=max(workspace.budget, DEFAULT_BUDGET))
    workspace.require(
        f"A grid of {points:,} penalties",
        "pass fewer values of lambda1, lambda2 or lambda3",
        resident=WORD * points * (_TABLES * splits + d * problem.response.outputs),
    )
