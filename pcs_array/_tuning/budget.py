"""How many splits fit in the memory budget together."""

import math
from dataclasses import replace

import numpy as np

from .._core.workspace import DEFAULT_BUDGET, WORD
from .._inputs.options import ScreenOptions, TuningOptions
from .._problem.background import require_kernel_room
from .._problem.problem import Problem

# Arrays of p statistics that a scan and the marginal screen hold for each split.
_STATISTICS = 8
_ROW_VECTORS = 12
# The folds of one response gather about this many times d columns between them.
_COLUMNS_PER_WINNER = 3
_CACHES = 6
# Numbers for each split and given penalty: its loss and error along an automatic axis, and copies.
_TABLES = 50
# Vectors of the rows, in words, that a split holds while it is solved by products.
_PRODUCT_VECTORS = 13


def splits_per_batch(
    problem: Problem, options: ScreenOptions, d: int, grams: bool, wanted: int, repeats: int = 1
) -> int:
    """Return how many of `wanted` runs of `repeats` splits go in a batch. Refuse if not even one.

    With `grams`, each split holds the correlations of its d screened columns.
    """
    source = problem.source
    n, p = source.shape
    if options.screening == "ridge":
        require_kernel_room(source, None)
    fixed = len(problem.keep) + 1
    outputs = problem.response.outputs
    splits = repeats * np.arange(1, wanted + 1)

    # Only soft screening holds every split's statistics of all columns at once.
    statistics = source.itemsize * p * (_STATISTICS if options.soft else 0)
    each_split = (statistics + WORD * _ROW_VECTORS * n) * outputs + WORD * grams * d * d
    reported = 0 if options.soft else source.itemsize * p * (_STATISTICS + 2 * repeats * outputs)
    # Splits share most of their columns, but nothing guarantees it.
    design = WORD * n * (np.minimum(p, splits * d) + fixed) * (1 + problem.uncentred)
    ranks = WORD * n * d if options.correlation == "spearman" else 0
    kernel = WORD * 4 * n * min(n, p) if options.screening == "ridge" else 0
    resident = splits * each_split + reported + design + ranks + kernel
    source.workspace.require(
        f"Screening {p} columns of {n} rows down to {d}",
        "use a smaller screen_size",
        resident=resident[0],
        scratch=6 * WORD * ((d + fixed) * outputs) ** 2,
    )
    return max(1, int(np.count_nonzero(resident <= source.workspace.resident)))


def responses_per_batch(
    problem: Problem, options: ScreenOptions, d: int, grams: bool, splits: int
) -> int:
    """Return how many responses, each with so many `splits`, to solve together."""
    # Every split has moments of all responses' columns, so their number grows as a square.
    counts = np.arange(1, len(problem.responses) + 1)
    columns = np.minimum(problem.source.shape[1], _COLUMNS_PER_WINNER * d * counts)
    room = problem.source.workspace.capacity(WORD, copies=4, caches=_CACHES)
    most = max(1, int(np.count_nonzero(counts * splits * columns <= room)))
    return max(1, splits_per_batch(problem, options, d, grams, most * splits) // splits)


def require_room_for_products(
    problem: Problem, options: ScreenOptions, d: int, splits: int
) -> None:
    """Refuse a fit by products whose vectors do not fit. The columns can always be streamed."""
    n, p = problem.source.shape
    width = min(p, 2 * d) if options.screening == "sis" else p
    vectors = splits * problem.response.outputs * WORD * (_PRODUCT_VECTORS * n + 20 * width)
    fixed = len(problem.keep) + 1
    # Diagonalising the fixed terms' block takes several copies of it.
    blocks = 8 * splits * WORD * (fixed * problem.response.outputs) ** 2
    problem.source.workspace.require(
        f"Solving {splits} sets of {n} rows together",
        "use fewer folds",
        resident=vectors + blocks + WORD * n * fixed,
    )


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
