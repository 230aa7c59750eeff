"""The null model: the intercept, the kept columns and the offset, with no penalty."""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import reciprocal
from ..._core.backend import Array
from ..._families.base import Loss
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..loss.newton import EXCLUDED, Objective, minimize


@dataclass(frozen=True)
class NullFit:
    """The null model of each of S splits."""

    loss: Loss
    coef: Array
    start: Array
    """(S, fixed): the coefficients before any kept column is fitted."""
    residual: Array
    """(S, n), weighted; exactly 0 where the null model explains everything."""
    floor: Array
    """(S,): the size of the rounding error in a gradient."""

    def part(self, splits: slice) -> "NullFit":
        return NullFit(
            self.loss.select(splits),
            self.coef[splits, :],
            self.start[splits, :],
            self.residual[splits, :],
            self.floor[splits],
        )


def fit_null(fixed: Design, weights: np.ndarray) -> NullFit:
    """Fit the `fixed` terms under each split's `weights`, which sum to 1."""
    problem = fixed.problem
    response, workspace = problem.response, problem.source.workspace
    backend, xp = workspace.backend, workspace.backend.xp
    loss = response.loss(backend, weights)
    floor = backend.asarray(backend.eps**0.8 * response.magnitude(weights))
    start, l1 = np.zeros((2, len(weights), fixed.width))
    if problem.intercept:
        start[:, 0] = response.null_intercept(weights)
    else:
        l1[:, 0] = EXCLUDED
    start, l1 = backend.asarray(start), backend.asarray(l1)
    target = floor[:, None] * fixed.units
    objective = Objective(fixed.regressors, loss, l1, xp.zeros_like(l1), target)
    # A shortfall here does no harm: the penalised fits check the fixed terms again.
    coef, residual, _ = minimize(objective, start, SolverOptions(), workspace)
    size = xp.sqrt(xp.sum(residual * (residual * reciprocal(fixed.weights)), axis=1))
    # Within a modest multiple of rounding error (200 in float64) a residual is none at all.
    unexplained = size > backend.eps**-0.15 * floor
    return NullFit(loss, coef, start, xp.where(unexplained[:, None], residual, 0.0), floor)
