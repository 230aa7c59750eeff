"""Which unpenalised columns have no finite estimate, as when one separates the classes."""

import numpy as np

from ..._core.arrays import ENDLESS, map_floats, widened
from ..._core.backend import to_host
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..loss.newton import minimize
from ..loss.objective import Objective
from ..penalty import Penalty
from .null import NullFit

# A column is blamed if it runs away at least this fast, as a share of the fastest.
_BLAME = 0.01


def infinite_estimates(design: Design, null: NullFit, free: np.ndarray) -> np.ndarray:
    """Return the columns of X along which one split's loss falls for ever.

    A penalty stops any column that has one, so only the `free` ones (W,) are fitted.
    """
    speed = _runaway_speeds(design, null, free[None])[0]
    speed[0] = 0
    order = np.argsort(-speed, kind="stable")
    blamed = order[speed[order] > _BLAME * speed.max()]
    if len(blamed) > 1:
        # Once the outcomes are separated every column drifts. Those that do so alone are the cause.
        culprits = _run_away_alone(design, null, blamed, with_intercept=free[0])
        blamed = blamed[culprits] if culprits.any() else blamed
    return design.columns[blamed - 1]


def _run_away_alone(
    design: Design, null: NullFit, suspects: np.ndarray, with_intercept: bool
) -> np.ndarray:
    """Mark the `suspects`, which are places in the design, that need no other column for it."""
    position = np.arange(design.width)
    suspect_bytes = WORD * max(design.rows, design.width) * design.outputs
    marks = []
    for piece in design.workspace.pieces(len(suspects), suspect_bytes, copies=50, caches=None):
        alone = (suspects[piece, None] == position) | (with_intercept & (position == 0))
        marks.append(_runaway_speeds(design, null, alone).any(axis=1))
    return np.concatenate(marks)


def _runaway_speeds(design: Design, null: NullFit, free: np.ndarray) -> np.ndarray:
    """Fit B sets of columns (B, W) roughly, then closely. Return how far infinite estimates moved.

    A finite optimum hardly moves in between, and the loss rises beyond it. An infinite one moves
    far, and further still is no worse.
    """
    backend = design.backend
    xp = backend.xp
    regressors = design.regressors
    l1 = regressors.for_each_coefficient(backend.asarray(ENDLESS * ~free))
    box = map_floats(design.box, lambda side: regressors.for_each_coefficient(side) + 0 * l1)
    penalty = Penalty(l1=l1, l2=0 * l1, box=box)
    units = regressors.for_each_coefficient(design.units)
    magnitude = null.floor / backend.eps**0.8
    loss = null.loss.select(0 * backend.arange(len(free)))

    def objective_to(accuracy: float) -> Objective:
        target = accuracy * magnitude * units + 0 * l1
        return Objective(regressors=regressors, loss=loss, penalty=penalty, target=target)

    start = widened(null.start, l1.shape[1]) + 0 * l1
    loose = minimize(objective_to(backend.eps**0.35), start, SolverOptions(), design.workspace).coef
    objective = objective_to(backend.eps**0.6)
    close = minimize(objective, loose, SolverOptions(), design.workspace).coef
    drift = close - loose
    # With more columns than rows the drift is noisy, and the whole way so far shows the direction.
    values = objective.value(xp.stack([close, close + 2 * drift, 2 * close - start], axis=1))
    moved = xp.max(xp.abs(regressors.predict(drift)), axis=1) > 1
    no_worse = xp.min(values[:, 1:], axis=1) <= values[:, 0] + backend.eps**0.5 * magnitude
    speeds = to_host(xp.where((moved & no_worse)[:, None], xp.abs(drift) * units, 0.0))
    return speeds.reshape(*free.shape, -1).max(axis=2)
