"""The grid of penalties, in the solvers' units."""

from dataclasses import dataclass

import numpy as np

from .._core.backend import to_host
from .._inputs.options import TuningOptions
from .batches import Batches

_LAMBDA1_STEPS = 50
_LAMBDA2 = np.geomspace(10, 0.001, 10)
# With more rows than columns little shrinkage may be best, so the grid reaches further down.
_DEPTH_WIDE, _DEPTH_TALL = 0.01, 0.001


@dataclass(frozen=True)
class Grid:
    """Decreasing penalties, with a row for each model."""

    lambda1: np.ndarray
    lambda2: np.ndarray
    automatic: bool


def make_grid(batches: Batches, options: TuningOptions) -> Grid:
    problem, models = batches.plan.problem, batches.splits.models
    train = batches.splits.train[:models]
    if options.lambda1 is None:
        largest = to_host(batches[0].screens.lambda_max)[:models].astype(float)
        tall = np.count_nonzero(train[0]) > problem.source.shape[1]
        descent = np.geomspace(1, _DEPTH_TALL if tall else _DEPTH_WIDE, _LAMBDA1_STEPS)
        # The margin keeps rounding from letting a column in at the top of the grid.
        lambda1 = np.where(largest > 0, largest * (1 + 1e-6), 1.0)[:, None] * descent
    else:
        lambda1 = np.tile(options.lambda1 / problem.response.unit, (models, 1))
    if options.lambda2 is None:
        lambda2 = problem.response.magnitude(train)[:, None] * _LAMBDA2
    else:
        lambda2 = np.tile(options.lambda2, (models, 1))
    return Grid(lambda1, lambda2, automatic=options.lambda1 is None)
