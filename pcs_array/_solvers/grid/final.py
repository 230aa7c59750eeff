"""The coefficients that get reported: a path in lambda1, and one point of it to full accuracy."""

from typing import NamedTuple

import numpy as np

from ..._core.backend import Array, to_host
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..loss.newton import minimize
from .batch import Batch, widened
from .existence import infinite_estimates

# One more Newton step on one problem costs little, and pins down ill-conditioned coefficients.
_POLISH = 1e-4
_POLISH_STEPS = 4


class SolvedPath(NamedTuple):
    design: Design
    coef: Array
    """(L, W)"""
    solved: bool


def polish(
    batch: Batch, path: SolvedPath, place: int, lambda1: float, lambda2: float,
    options: SolverOptions,
) -> SolvedPath:  # fmt: skip
    """Sharpen the point `place` of the first split's path, against the data themselves."""
    workspace = path.design.problem.source.workspace
    split, l1, l2 = (workspace.backend.asarray(np.array([v])) for v in (0, lambda1, lambda2))
    coef = path.coef[place : place + 1, :]
    # Rounding may put the sharper tolerance out of reach. The caller's one then decides.
    for tol in (options.tol * _POLISH, options.tol):
        objective = batch.objective(path.design, split, l1, l2, batch.target(l1, tol)[0, :])
        coef, _, _, confirmed = minimize(objective, coef, options, workspace, _POLISH_STEPS)
        if confirmed:
            break
    path.coef[place, :] = coef[0, :]
    return path._replace(solved=path.solved and confirmed)


def runaway_columns(batch: Batch, design: Design, lambda1: float, lambda2: float) -> np.ndarray:
    """Return the columns that have no finite estimate in the first split, at these penalties."""
    problem = design.problem
    if batch.null.loss.quadratic or (lambda1 > 0 and lambda2 > 0 and design.fixed == 1):
        return np.empty(0, dtype=int)
    free = design.unpenalised[None, :]
    if lambda1 == 0:
        free = free | batch.lasso(design)[:1, :]
    if lambda2 == 0:
        free = free | widened(batch.screens.ridge[:1, :], design.width)
    weights, start = problem.weights[None] / problem.weights.sum(), np.zeros((1, design.width))
    if problem.intercept:
        start[:, 0] = problem.response.null_intercept(weights)
    loss, size = batch.null.loss.select(slice(0, 1)), problem.response.magnitude(weights)[0]
    return infinite_estimates(design, loss, to_host(free)[0], start, size)
