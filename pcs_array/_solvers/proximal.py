"""Accelerated proximal gradient (Beck and Teboulle 2009), restarted at every call."""

import numpy as np

from .._core.backend import Array, backend_of
from .quadratic import Quadratic

_POWER_STEPS = 8
_LEAST_MOMENTUM = 0.25


def proximal_steps(problem: Quadratic, x: Array, steps: int) -> Array:
    """Take `steps` steps on every problem. Soft thresholding leaves exact zeros."""
    backend = backend_of(x)
    xp = backend.xp
    step = 1 / _largest_eigenvalue(problem)
    # A gradient step is one product and one sum: x @ contraction + pull.
    contraction = backend.eye(x.shape[-1]) - step * problem.hessian
    # Full-size operands are faster to add and compare than broadcast ones.
    blank = xp.zeros_like(x)
    pull, upper = blank + step * problem.linear, blank + step * problem.l1
    lower = -upper

    def descend(point: Array) -> Array:
        point = point @ contraction
        point += pull
        point -= xp.maximum(xp.minimum(point, upper), lower)
        return point

    previous, x = x, descend(x)
    momentum = blank + _momentum(x - previous, contraction)
    for _ in range(steps - 1):
        ahead = x - previous
        ahead *= momentum
        ahead += x
        previous, x = x, descend(ahead)
    return x


def _momentum(move: Array, contraction: Array) -> Array:
    """Match the momentum to the curvature along the last move, in which slow modes dominate."""
    xp = backend_of(move).xp
    length = xp.sum(move * move, axis=-1, keepdims=True)
    kept = xp.sum(move * (move @ contraction), axis=-1, keepdims=True)
    root = xp.sqrt(xp.clip(1 - kept / xp.where(length > 0, length, 1.0), 1e-6, 1.0) / 2)
    return xp.clip((1 - root) / (1 + root), min=_LEAST_MOMENTUM)


def _largest_eigenvalue(problem: Quadratic) -> Array:
    """Estimate it by power iteration. Steps up to a third too long still converge."""
    backend = backend_of(problem.hessian)
    xp = backend.xp
    vector = backend.asarray(np.sin(np.arange(1, problem.hessian.shape[-1] + 1) ** 2) / 4)
    vector = vector + xp.sign(problem.linear)
    for _ in range(_POWER_STEPS // 2):
        vector = vector @ problem.hessian @ problem.hessian
        growth = xp.sqrt(xp.sum(vector * vector, axis=-1, keepdims=True)) + backend.eps**2
        vector /= growth
    return 1.05 * xp.sqrt(growth)
