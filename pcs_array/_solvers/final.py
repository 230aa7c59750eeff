"""The coefficients that get reported: a path in lambda1, and one point of it to full accuracy."""

from typing import NamedTuple

import numpy as np

from .._core.backend import Array
from .._inputs.options import SolverOptions
from .._problem.design import Design
from .batch import Batch
from .newton import minimize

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
