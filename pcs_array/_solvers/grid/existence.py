"""Which unpenalised columns have no finite estimate, as when one separates the classes."""

import numpy as np

from ..._core.arrays import widened
from ..._core.backend import to_host
from ..._core.outputs import for_each_output, predictors
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..loss.newton import EXCLUDED, Objective, minimize
from .null import NullFit

# A column is blamed if it runs away at least this fast, as a share of the fastest.
_BLAME = 0.01
# Up to this many are then tried one by one.
_MOST_SUSPECTS = 30


def infinite_estimates(design: Design, null: NullFit, free: np.ndarray) -> np.ndarray:
    """Return the columns of X along which one split's loss falls for ever.

    A penalty stops any column that has one, so only the `free` ones (W,) are fitted.
    """
    speed = _runaway_speeds(design, null, free[None])[0]
    speed[0] = 0
    order = np.argsort(-speed, kind="stable")
    blamed = order[speed[order] > _BLAME * speed.max()]
    if 1 < len(blamed) <= _MOST_SUSPECTS:
        # Once the outcomes are separated every column drifts. Those that do so alone are the cause.
        alone = free & np.isin(np.arange(design.width), 0)
        alone = alone | (blamed[:, None] == np.arange(design.width))
        culprits = _runaway_speeds(design, null, alone).any(axis=1)
        blamed = blamed[culprits] if culprits.any() else blamed
    return design.columns[blamed - 1]


def _runaway_speeds(design: Design, null: NullFit, free: np.ndarray) -> np.ndarray:
    """Fit B sets of columns (B, W) roughly, then closely. Return how far infinite estimates moved.

    A finite optimum hardly moves in between, and the loss rises beyond it. An infinite one moves
    far, and further still is no worse.
    """
    workspace = design.problem.source.workspace
    backend, xp, eps = workspace.backend, workspace.backend.xp, workspace.backend.eps
    l1, size = backend.asarray(EXCLUDED * ~free), null.floor / eps**0.8
    l1, units = (for_each_output(values, design.outputs) for values in (l1, design.units))
    loss = null.loss.select(0 * backend.arange(len(free)))
    fits = [widened(null.start, l1.shape[1]) + 0 * l1]
    for accuracy in (eps**0.35, eps**0.6):
        target = accuracy * size * units + 0 * l1
        objective = Objective(design.regressors.values, loss, l1, 0 * l1, target)
        fits.append(minimize(objective, fits[-1], SolverOptions(), workspace)[0])
    drift = fits[2] - fits[1]
    # With more columns than rows the drift is noisy, and the whole way so far shows the direction.
    points = xp.stack([fits[2], fits[2] + 2 * drift, 2 * fits[2] - fits[0]], axis=1)
    values = objective.value(points, predictors(points, design.regressors.values))
    moved = xp.max(xp.abs(predictors(drift, design.regressors.values)), axis=1) > 1
    infinite = moved & (xp.min(values[:, 1:], axis=1) <= values[:, 0] + eps**0.5 * size)
    speeds = to_host(xp.where(infinite[:, None], xp.abs(drift) * units, 0.0))
    return speeds.reshape(*free.shape, -1).max(axis=2)
