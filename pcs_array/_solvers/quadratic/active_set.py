"""The Newton finish: an active-set method after Lawson and Hanson (1974), with block moves.

Given the signs of the solution, one linear solve gives it exactly, however ill-conditioned the
problem. Each step solves for the current guess of the signs and never raises the objective.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import (
    Packing,
    add_to_diagonals,
    as_real,
    diagonals,
    map_floats,
    take_blocks,
    take_each,
    take_flat_rows,
    with_rows,
)
from ..._core.backend import Array, backend_of, namespace, sign, solve_regular
from ..._core.workspace import Workspace
from ..accuracy import PATIENCE
from .problem import Quadratic, damping
from .sizes import Pick, by_size


class _Guess(NamedTuple):
    x: Array
    signs: Array
    """Those of x, and of the variables that are about to leave zero."""
    settled: Array
    """(..., 1): whether the last step reached the optimum for these signs."""


def finish(problem: Quadratic, x: Array, steps: int, workspace: Workspace) -> tuple[Array, bool]:
    """Return the solutions (G, L, d), and whether all of them met their targets within `steps`."""
    xp = workspace.backend.xp
    guess = _Guess(
        x=x,
        signs=sign(x),
        settled=xp.ones_like(x[..., :1], dtype=xp.bool),
    )
    idle_steps = xp.zeros_like(x[..., 0])
    # The method is finite, so far more steps than variables mean that rounding has stalled it.
    steps = min(steps, 50 + 5 * x.shape[-1])
    for step in range(steps + 1):
        gradient = problem.gradient(guess.x)
        # What may be only rounding still gets one step.
        unsolved = ~(problem.distance(guess.x, gradient, roundings=2 if step else 0) <= 1)
        live = unsolved & (idle_steps < PATIENCE)
        places = xp.nonzero(xp.reshape(live, (-1,)))[0]
        if step == steps or places.shape[0] == 0:
            break
        signs_before = guess.signs
        moved = _step(problem, guess, gradient, places, workspace)
        guess = _Guess._make(
            with_rows(values, live, new) for values, new in zip(guess, moved, strict=True)
        )
        idle_steps = xp.where(xp.all(guess.signs == signs_before, axis=-1), idle_steps + 1, 0.0)
    return guess.x, not xp.any(unsolved)


def _step(
    problem: Quadratic, guess: _Guess, gradient: Array, places: Array, workspace: Workspace
) -> list[Array]:
    """Advance the B problems at the flat `places`. Return the fields of their next guess."""
    xp = workspace.backend.xp
    live = partial(take_flat_rows, places=places)
    x = live(guess.x)
    penalty = map_floats(problem.penalty, live)
    signs = live(guess.signs)
    gradient = live(gradient)
    # Variables join only at a settled point, so the method is finite.
    violates = penalty.violation(x, gradient) > live(problem.target)
    signs = xp.where(live(guess.settled) & (signs == 0) & violates, -sign(gradient), signs)
    working = penalty.support(signs)
    slope = gradient + penalty.slope(signs)
    binding_signs = xp.where(penalty.has_kink, signs, 0.0)
    hessian_of = places // guess.x.shape[1]

    def solve(pick: Pick) -> list[Array]:
        packing = Packing(pick(working))
        hessian = take_blocks(problem.hessian, pick(hessian_of), packing.index, packing.index)
        moved = _move(
            _made_solvable(hessian, packing.valid),
            valid=packing.valid,
            x=packing.pack(pick(x)),
            slope=packing.pack(pick(slope)),
            signs=packing.pack(pick(binding_signs)),
        )
        return [packing.unpack(moved.x), packing.unpack(moved.signs), moved.settled]

    return by_size(solve, working, workspace)


def _made_solvable(hessian: Array, valid: Array) -> Array:
    """Decouple the padding of Hessians (B, k, k), and damp them. They are overwritten."""
    hessian *= as_real(valid)[:, :, None]
    ridge = namespace(hessian).where(valid, damping(hessian) * (1 + diagonals(hessian)), 1.0)
    return add_to_diagonals(hessian, ridge)


def _move(hessian: Array, *, valid: Array, x: Array, slope: Array, signs: Array) -> _Guess:
    """Head from x (B, k) for the optimum with these `signs`; a sign of 0 binds nothing."""
    xp = namespace(x)
    step = solve_regular(hessian, -slope[:, :, None])[:, :, 0]
    step = xp.where(valid, step, 0.0)
    crosses = (signs != 0) & ((x + step) * signs <= 0)
    settled = ~xp.any(crosses, axis=1, keepdims=True)

    # Stopping where the first one reaches zero never goes uphill. Going further, with those that
    # reach it held there, sheds many at once (Moré and Toraldo 1991).
    to_zero = xp.where(crosses, -x / xp.where(step == 0, 1.0, step), 1.0)
    best = _best_length(hessian, slope=slope, step=step, to_zero=to_zero)
    length = xp.where(settled, 1.0, best)
    leaving = crosses & (to_zero <= length)
    x = xp.where(leaving, 0.0, x + length * step)
    signs = xp.where(leaving, 0.0, xp.where(x == 0, signs, sign(x)))
    return _Guess(x=x, signs=signs, settled=settled)


def _best_length(hessian: Array, *, slope: Array, step: Array, to_zero: Array) -> Array:
    """Choose (B, 1) among the lengths at which 1, 2, 4 and so on have reached zero."""
    xp = namespace(step)
    size = step.shape[1]
    ranks = np.minimum(2 ** np.arange(size.bit_length() + 1), size) - 1
    lengths = xp.take(
        xp.sort(to_zero, axis=1, stable=False), backend_of(step).asarray(ranks), axis=1
    )
    moves = xp.minimum(lengths[:, :, None], to_zero[:, None, :]) * step[:, None, :]
    rises = xp.vecdot(moves, slope[:, None, :] + moves @ hessian / 2)
    return take_each(lengths, xp.argmin(rises, axis=1, keepdims=True))
