"""The coefficients that get reported: a path in lambda1, and one point of it to full accuracy."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, join
from .._core.backend import Array
from .._inputs.options import SolverOptions
from .._problem.design import Design
from .batch import Batch, widened
from .least_squares import solve_grid
from .newton import minimize
from .path import PathWalk

# One more Newton step on one problem costs little, and pins down ill-conditioned coefficients.
_POLISH = 1e-4
_POLISH_STEPS = 4


class SolvedPath(NamedTuple):
    design: Design
    coef: Array
    """(S, L, W)"""
    solved: bool


def solve_path(
    batch: Batch, lambda1: np.ndarray, lambda2: np.ndarray, options: SolverOptions
) -> SolvedPath:
    """Solve each split at its own `lambda1` (S, L) and its one `lambda2` (S,)."""
    design = batch.screens.design
    backend = design.problem.source.backend
    if batch.solves_at_once:
        patches = list(solve_grid(batch, lambda1, lambda2[:, None], options))
        position = backend.arange(design.width)
        coef = [
            patch.coef[0, ...] @ as_real(patch.index[:, :, None] == position) for patch in patches
        ]
        return SolvedPath(design, join(coef), all(patch.solved for patch in patches))
    walk = PathWalk(batch, lambda1, lambda2[:, None], options)
    points, solved = [], True
    with design.problem.source.workspace.progress.task("Fitting", lambda1.shape[1]) as advance:
        for stride in walk:
            points += [stride.coef[0, ...]] * int(stride.stop[0] - stride.start[0])
            solved &= stride.solved
            advance(int(stride.stop[0] - stride.start[0]))
    coef = backend.xp.stack([widened(point, walk.design.width) for point in points], axis=1)
    return SolvedPath(walk.design, coef, solved)


def solve_model(
    batch: Batch, lambda1: np.ndarray, lambda2: float, place: int, options: SolverOptions
) -> SolvedPath:
    """Solve one split's path, then sharpen its point `place` against the data themselves."""
    design, path, solved = solve_path(batch, lambda1[None], np.array([lambda2]), options)
    workspace = design.problem.source.workspace
    l1, l2 = (workspace.backend.asarray(np.array([[value]])) for value in (lambda1[place], lambda2))
    coef = path[:, place, :]
    # Rounding may put the sharper tolerance out of reach. The caller's one then decides.
    for tol in (options.tol * _POLISH, options.tol):
        objective = batch.objective(design, l1, l2, tol)
        coef, _, _, confirmed = minimize(objective, coef, options, workspace, _POLISH_STEPS)
        if confirmed:
            break
    path[:, place, :] = coef
    return SolvedPath(design, path, solved and confirmed)
