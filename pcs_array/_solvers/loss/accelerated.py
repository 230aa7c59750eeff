"""Accelerated proximal gradient for any loss, made of matrix products alone.

All problems share one block of columns, and a split is a row of weights. An iteration needs no
Hessian and no look from the host. The columns that have no l1 penalty are often nearly collinear,
so they get exact steps in a basis of their own, before and after each step of the others
(symmetric Gauss-Seidel; Li, Sun and Toh 2019). Momentum restarts as in O'Donoghue and
Candès (2015).

With plain steps for the paired columns, soft screening takes over twice as long on `pac`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import add_to_diagonals, diagonals, map_floats, take_rows
from ..._core.backend import Array, backend_of, clip, namespace, to_host
from ..._core.outputs import product
from ..._families.base import Loss
from ..quadratic.problem import damping

# The host asks whether all problems are solved once in this many iterations.
_ITERATIONS_PER_LOOK = 4
# A guess of the curvature shrinks by this factor in each iteration, but stays this far above what
# the last step met. A step that was too long is thereby corrected in the next.
_RELAXATION, _MARGIN = 0.85, 1.15
_TINY = 1e-30


class SmoothBasis(NamedTuple):
    """Each split's c smooth columns, rotated so that their Gram matrix and ridge are diagonal."""

    values: Array
    """(S or 1, c, n)"""
    weights: Array
    """(S, 1, n): those under which they are orthogonal. None is below the loss's own."""
    gram: Array
    """(S, 1, c)"""
    ridge: Array
    """(S, 1, c)"""

    def single(self) -> SmoothBasis:
        xp = namespace(self.values)
        return SmoothBasis(*(xp.astype(part, xp.float32) for part in self))


def diagonalize(columns: Array, weights: Array, ridge: Array) -> tuple[SmoothBasis, Array, Array]:
    """Rotate `columns` (S, c, n) whose coefficients have the squared penalties `ridge` (S, c).

    Also return the matrices that take coefficients into the basis, and out of it.
    """
    xp = namespace(columns)
    gram = (columns * weights) @ columns.mT
    # Padding and collinear kept columns would make the sum singular.
    size = diagonals(gram) + ridge
    extra = xp.where(size > 0, max(1e-10, 8 * damping(gram)) * size, 1.0)
    factor = xp.linalg.cholesky(add_to_diagonals(gram * 1, ridge + extra))
    inverse = xp.linalg.inv(factor)
    shares, vectors = xp.linalg.eigh(inverse @ gram @ inverse.mT)
    out_of = vectors.mT @ inverse
    penalty = xp.vecdot(out_of * out_of, ridge[:, None, :])
    # The two add up to 1, except along what is singular. There nothing should move.
    values = xp.where((shares + penalty > 0.5)[:, :, None], out_of @ columns, 0.0)
    basis = SmoothBasis(values, weights, xp.abs(shares)[:, None, :], penalty[:, None, :])
    return basis, factor @ vectors, out_of


class Problems(NamedTuple):
    """R problems on each of S splits. Arrays of numbers for each problem have shape (S, R, 1).

    Minimise ``loss((b * scale) @ regressors + c @ smooth.values)`` plus the penalties
    ``l1 |b| + l2 b² / 2 + smooth_l2 * smooth.ridge * c² / 2``. With several outputs, b and c
    and what goes with them hold one output after another.
    """

    loss: Loss
    regressors: Array
    scale: Array
    """(S, 1 or R, W): standardises the regressors. A 0 leaves one out."""
    l1: Array
    l2: Array | None
    smooth: SmoothBasis
    smooth_l2: Array
    target: Array
    """The violation that counts as solved."""
    steadiness: Array
    """The most that a smooth step may then move the predictors, in root mean square."""

    def select(self, splits: Array) -> Problems:
        """Return the problems of some splits, which must share their smooth basis."""

        def own(values: Array) -> Array:
            is_own = values is not None and values.ndim == 3 and values.shape[0] > 1
            return take_rows(values, splits) if is_own else values

        smooth = SmoothBasis(*map(own, self.smooth))
        before, after = map(own, self[1:5]), map(own, self[6:])
        return Problems(self.loss.select(splits), *before, smooth, *after)  # type: ignore[call-arg]


def descend(
    problems: Problems, b: Array, c: Array, iterations: int, least: int
) -> tuple[Array, Array, Array]:
    """Iterate in single precision. Return b, c and the marks (S, R) of what is solved.

    Past the `least` number, the iterations that are allowed shrink with the share of problems that
    still need them: a few stragglers are finished sooner in another way.
    """
    xp = namespace(b)
    problems = problems._replace(loss=problems.loss.unchecked())
    problems, b, c = map_floats((problems, b, c), lambda v: xp.astype(v, xp.float32, copy=False))
    loss, regressors, scale, l1, l2, smooth, smooth_l2, target, steadiness = problems
    basis, weights, gram, ridge = smooth
    ridge = smooth_l2 * ridge

    def dot(first: Array, second: Array) -> Array:
        return xp.vecdot(first, second)[..., None]

    # A wild value in a held-out row must not pass for curvature.
    seen = xp.astype(loss.weights > 0, xp.float32)
    point = ahead = b, c, product(b * scale, regressors) + product(c, basis)
    residual = loss.residual(point[2])
    # Guesses of the curvature: the loss's in the predictors, and the objective's in b.
    bend = _bend(residual - loss.residual(point[2] + 0.01), 0.01 + 0 * point[2], weights)
    bend = xp.where(bend > 1e-4, bend, 0.5)
    stiffness, age = 8 * bend, xp.zeros_like(bend)
    for iteration in range(1, iterations + 1):
        b, c, eta = ahead
        compliance = 1 / (bend * gram + ridge + 1e-7 * bend)
        first = (product(residual, basis.mT) - ridge * c) * compliance
        lead = product(first, basis)
        absorbed = bend * weights * lead
        pull = product(residual - absorbed * seen, regressors.mT)
        pull *= scale
        pull += stiffness * b
        pull -= clip(pull, -l1, l1)
        pull *= 1 / (stiffness if l2 is None else stiffness + l2)
        step = pull - b
        change = product(step * scale, regressors) * seen
        weighted = bend * weights * change
        overlap = product(weighted, basis.mT)
        second = overlap * compliance
        new = pull, c + first - second, eta + lead + change - product(second, basis)

        if iteration % _ITERATIONS_PER_LOOK == 0 or iteration == iterations:
            force = stiffness * step if l2 is None else (stiffness + l2) * step
            sway = xp.sqrt(dot(lead, weights * lead))
            worst = xp.maximum(xp.max(xp.abs(force), axis=-1, keepdims=True), bend * sway)
            solved = (worst <= target) & (sway <= steadiness)
            unsolved = ~solved & xp.isfinite(worst)
            left = to_host(xp.count_nonzero(unsolved, axis=(1, 2))) / unsolved.shape[1]
            if not left.any() or iteration >= least + (iterations - least) * left.mean():
                break
            # Backgrounds differ widely in the iterations that they need. Going on with all of
            # them costs ridge screening 1.4 times as much on `mdrr`.
            if basis.shape[0] == 1 and np.mean(left > 0) <= 0.5:
                busy, own = map(backend_of(b).asarray, (left > 0, np.flatnonzero(left)))
                b, c = (take_rows(values, own) for values in new[:2])
                b, c, done = descend(
                    problems.select(own), b, c, iterations - iteration, least - iteration
                )
                new[0][busy], new[1][busy], solved[busy] = b, c, done[..., None]
                break
        moves = [after - before for after, before in zip(new, point, strict=True)]
        downhill = stiffness * dot(step, moves[0]) + dot(ridge * first, moves[1])
        age = xp.where(downhill + dot(absorbed, moves[2]) < 0, 0.0, age + 1)
        momentum = age / (age + 3)
        point, ahead = new, tuple(v + momentum * move for v, move in zip(new, moves, strict=True))

        met = (dot(weighted, change) - dot(overlap, second)) / (dot(step, step) + _TINY)
        stiffness = _adapted(stiffness, met)
        last, residual = residual, loss.residual(ahead[2])
        if not loss.quadratic:
            met = _bend(last - residual, ahead[2] - eta, weights)
            eased = _adapted(bend, met)
            stiffness, bend = stiffness * eased / bend, eased
    return new[0], new[1], solved[..., 0]


def _adapted(guess: Array, met: Array) -> Array:
    xp = namespace(guess)
    return xp.where(met > 0, xp.maximum(_RELAXATION * guess, _MARGIN * met), guess)


def _bend(fall: Array, move: Array, weights: Array) -> Array:
    """Return the curvature along a `move` of the predictors, from the `fall` of the residuals."""
    xp = namespace(move)
    # The floor keeps rounding from passing for curvature once the moves are tiny.
    floor = 100 * xp.finfo(move.dtype).eps ** 2
    return (xp.vecdot(fall, move) / (xp.vecdot(move, weights * move) + floor))[..., None]
