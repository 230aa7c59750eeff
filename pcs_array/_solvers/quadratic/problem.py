"""Batches of lasso problems with a quadratic loss, and the measure on which all solvers stop."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._core.arrays import add_to_diagonals, diagonals, map_floats
from ..._core.backend import Array, backend_of, namespace
from ..penalty import Penalty


def damping(like: Array) -> float:
    """Return a ridge that makes a singular system of unit diagonal solvable, with little bias."""
    return max(1e-12, 16 * float(namespace(like).finfo(like.dtype).eps))


@dataclass(frozen=True)
class Quadratic:
    """Minimise ``x H x / 2 - c x + penalty(x)`` for G matrices H, each with L lasso penalties.

    Unknowns have shape (G, L, d). So have `penalty` and `target`, or 1 in place of d.
    """

    hessian: Array
    linear: Array
    """(G, 1, d)"""
    penalty: Penalty
    target: Array
    """The violation that counts as solved."""

    def from_penalty(self, first: int) -> Quadratic:
        """Return the problems from the `first` penalty on."""
        penalty = map_floats(self.penalty, lambda values: values[:, first:, :])
        return replace(self, penalty=penalty, target=self.target[:, first:, :])

    def gradient(self, x: Array) -> Array:
        gradient = x @ self.hessian
        gradient -= self.linear
        return gradient

    def distance(self, x: Array, gradient: Array, roundings: int = 2) -> Array:
        """Return each problem's worst violation as a multiple of its target, in shape (G, L)."""
        backend = backend_of(x)
        xp = backend.xp
        # Large coefficients put a floor of rounding error under the gradient.
        rounding = roundings * backend.eps * xp.sum(xp.abs(x), axis=-1, keepdims=True)
        excess = self.penalty.violation(x, gradient)
        excess /= self.target + rounding
        return xp.max(excess, axis=-1)


def solve_singular(gram: Array, sides: Array) -> Array:
    """Solve with Gram matrices of columns that may be collinear or absent. They are overwritten."""
    xp = namespace(gram)
    diagonal = diagonals(gram)
    ridge = xp.where(diagonal > 0, max(1e-10, damping(gram)) * diagonal, 1.0)
    return xp.linalg.solve(add_to_diagonals(gram, ridge), sides)
