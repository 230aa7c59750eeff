"""The grid of penalties, in the solvers' units."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.backend import to_host
from .._inputs.options import TuningOptions
from .batches import Batches

_LAMBDA1_STEPS = 50
_LAMBDA2 = np.geomspace(10, 0.001, 10)
# With more rows than columns little shrinkage may be best, so the grid reaches further down.
_DEPTH_WIDE, _DEPTH_TALL = 0.01, 0.001
_LAMBDA1_GROWTH = np.geomspace(1, 0.1, 11)[1:]
_LAMBDA2_GROWTH = np.geomspace(1, 0.01, 5)[1:]
# Below this share of an axis's top, rounding outweighs a penalty.
_DEEPEST = 2e-9


@dataclass(frozen=True)
class Grid:
    """Decreasing penalties, with a row for each model."""

    lambda1: np.ndarray
    lambda2: np.ndarray
    automatic: tuple[bool, bool]
    """Whether lambda2 and lambda1, the axes of a table of losses, were left to us."""

    def grown(self, axis: int) -> "Grid | None":
        """Continue an automatic axis downwards. Return None if it has gone far enough."""
        name, descent = (("lambda2", _LAMBDA2_GROWTH), ("lambda1", _LAMBDA1_GROWTH))[axis]
        values = getattr(self, name)
        if not self.automatic[axis] or values[0, -1] < _DEEPEST * values[0, 0]:
            return None
        return replace(self, **{name: np.hstack([values, values[:, -1:] * descent])})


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
    return Grid(lambda1, lambda2, (options.lambda2 is None, options.lambda1 is None))
