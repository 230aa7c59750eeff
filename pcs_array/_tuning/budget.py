"""How many splits fit in the memory budget together."""

import numpy as np

from .._core.workspace import WORD
from .._inputs.options import FitOptions, ScreenOptions
from .._problem.problem import Problem

# Arrays of p statistics that a scan and the marginal screen hold for each split.
_STATISTICS = 8
_ROW_VECTORS = 12
# The folds of one response gather about this many times d columns between them.
_COLUMNS_PER_WINNER = 3
_CACHES = 6


def splits_per_batch(
    problem: Problem, options: ScreenOptions, d: int, grams: bool, wanted: int, repeats: int = 1
) -> int:
    """Return how many of `wanted` runs of `repeats` splits go in a batch. Refuse if not even one.

    With `grams`, each split holds the correlations of its d screened columns.
    """
    source, fixed = problem.source, len(problem.keep) + 1
    (n, p), outputs = source.shape, problem.response.outputs
    ranks = WORD * n * d if options.correlation == "spearman" else 0
    kernel = WORD * 4 * n * min(n, p) if options.screening == "ridge" else 0
    # Only soft screening holds every split's statistics of all columns at once.
    statistics = source.itemsize * p * (_STATISTICS if options.soft else 0)
    each = (statistics + WORD * _ROW_VECTORS * n) * outputs + WORD * grams * d * d
    splits = repeats * np.arange(1, wanted + 1)
    # Splits share most of their columns, but nothing guarantees it.
    columns = (np.minimum(p, splits * d) + fixed) * (1 + problem.uncentred)
    reported = source.itemsize * p * (_STATISTICS + 2 * repeats * outputs)
    resident = splits * each + WORD * n * columns + ranks + kernel + reported * (not options.soft)
    source.workspace.require(
        f"Screening {p} columns of {n} rows down to {d}",
        "use a smaller screen_size",
        resident=resident[0],
        scratch=6 * WORD * ((d + fixed) * outputs) ** 2,
    )
    return int(np.count_nonzero(resident <= source.workspace.resident))


def responses_per_batch(
    problem: Problem, options: FitOptions, d: int, grams: bool, splits: int
) -> int:
    """Return how many responses, each with so many `splits`, to solve together."""
    workspace, p, wanted = problem.source.workspace, problem.source.shape[1], len(problem.responses)
    if options.tuning.has_background:
        lambda3 = options.tuning.lambda3
        splits *= len(problem.response.strengths if lambda3 is None else lambda3)
    # Every split has moments of all responses' columns, so their number grows as a square.
    counts = np.arange(1, wanted + 1)
    moments = counts * splits * np.minimum(p, _COLUMNS_PER_WINNER * d * counts)
    most = max(
        1, int(np.count_nonzero(moments <= workspace.capacity(WORD, copies=4, caches=_CACHES)))
    )
    return max(1, splits_per_batch(problem, options.screen, d, grams, most * splits) // splits)
