"""The paper's cyclic coordinate descent (Friedman, Hastie and Tibshirani 2010)."""

from .._core.arrays import diagonals
from .._core.backend import Array, namespace
from .quadratic import Quadratic, damping


def coordinate_sweeps(problem: Quadratic, x: Array, sweeps: int) -> Array:
    """Update each coordinate in turn, in all problems at once, `sweeps` times over."""
    xp = namespace(x)
    x = xp.asarray(x, copy=True)
    curvature = xp.clip(diagonals(problem.hessian), min=damping(x))[:, None, :]
    rows = problem.hessian / curvature.mT
    pull, bound = problem.linear / curvature, problem.l1 / curvature
    for _ in range(sweeps):
        for j in range(x.shape[-1]):
            free = x[..., j] + pull[..., j] - (x @ rows[:, j, :, None])[..., 0]
            x[..., j] = free - xp.maximum(xp.minimum(free, bound[..., j]), -bound[..., j])
    return x
