"""Batches of lasso problems with a quadratic loss, and the measure on which all solvers stop."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Packing, take_rows
from ..._core.backend import Array, backend_of, namespace

_SATURATION = 1e30


def violation(coef: Array, gradient: Array, l1: Array) -> Array:
    """Return how far each coordinate is from the optimality conditions."""
    xp = namespace(coef)
    # Clipping gives the penalty's best subgradient with no branches, unlike `sign` and `where`.
    pull = coef * _SATURATION
    pull -= gradient
    pull = xp.maximum(xp.minimum(pull, l1), -l1)
    pull += gradient
    return xp.abs(pull)


def apply_move(x: Array, move: Array, to_zero: Array) -> Array:
    """Add a single-precision `move` to `x`. Where it equals `to_zero`, the result is exactly 0."""
    xp = namespace(x)
    x = x + xp.astype(move, x.dtype, copy=False)
    x *= xp.astype(move != to_zero, x.dtype)
    return x


def damping(like: Array) -> float:
    """Return a ridge that makes a singular system of unit diagonal solvable, with little bias."""
    return max(1e-12, 16 * float(namespace(like).finfo(like.dtype).eps))


@dataclass(frozen=True)
class Quadratic:
    """Minimise ``x H x / 2 - c x + l1 |x|`` for G matrices H, each with L penalties.

    Unknowns have shape (G, L, d). `l1` and `target` have that shape, or 1 in place of d.
    """

    hessian: Array
    linear: Array
    """(G, 1, d)"""
    l1: Array
    target: Array
    """The violation that counts as solved."""

    def gradient(self, x: Array) -> Array:
        gradient = x @ self.hessian
        gradient -= self.linear
        return gradient

    def distance(self, x: Array, gradient: Array) -> Array:
        """Return each problem's worst violation as a multiple of its target, in shape (G, L)."""
        backend = backend_of(x)
        xp = backend.xp
        # Large coefficients put a floor of rounding error under the gradient.
        rounding = 2 * backend.eps * xp.sum(xp.abs(x), axis=-1, keepdims=True)
        excess = violation(x, gradient, self.l1)
        excess /= self.target + rounding
        return xp.max(excess, axis=-1)


class Unsolved:
    """Drops solved problems from a batch, and remembers their solutions."""

    def __init__(self, problem: Quadratic, start: Array) -> None:
        self._xp = xp = namespace(start)
        self.problem = problem
        self._solution: Array | None = None
        self._live = xp.ones_like(start[..., 0], dtype=xp.bool)
        self._valid = xp.ones_like(self._live)

    def among(self, marks: Array) -> Array:
        """Clear the marks on padding."""
        return marks & self._valid

    def solution(self, x: Array) -> Array:
        """Return the whole batch's unknowns, given the current ones of the problems still held."""
        if self._solution is None:
            return x
        self._solution[self._live] = x[self._valid]
        return self._solution

    def shrink(self, unsolved: Array, x: Array, *others: Array) -> list[Array]:
        """Keep the `unsolved` problems only, and return what remains of `x` and `others`."""
        xp, problem = self._xp, self.problem
        self._solution = xp.asarray(x, copy=True) if self._solution is None else self.solution(x)
        self._live[xp.asarray(self._live, copy=True)] = unsolved[self._valid]
        groups = xp.nonzero(xp.any(unsolved, axis=1))[0]
        packing = Packing(take_rows(unsolved, groups))
        self._valid = packing.valid
        places = groups[:, None] * unsolved.shape[1] + packing.index

        def remaining(values: Array) -> Array:
            return take_rows(xp.reshape(values, (-1, *values.shape[2:])), places)

        hessian, linear = problem.hessian, problem.linear
        if groups.shape[0] < unsolved.shape[0]:
            hessian, linear = take_rows(hessian, groups), take_rows(linear, groups)
        self.problem = Quadratic(hessian, linear, remaining(problem.l1), remaining(problem.target))
        return [remaining(values) for values in (x, *others)]
