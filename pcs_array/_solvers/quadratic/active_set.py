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
from ..._problem.box import Box
from ..accuracy import PATIENCE
from .problem import Quadratic, damping
from .sizes import Pick, by_size


class _Guess(NamedTuple):
    x: Array
    signs: Array
    """Those of x, and of the variables about to leave zero; doubled where a bound holds one."""
    settled: Array
    """(..., 1): whether the last step reached the optimum for these signs."""


def finish(problem: Quadratic, x: Array, steps: int, workspace: Workspace) -> tuple[Array, bool]:
    """Return the solutions (G, L, d), and whether all of them met their targets within `steps`."""
    xp = workspace.backend.xp
    signs = sign(x)
    if (box := problem.penalty.box) is not None:
        signs *= 1 + as_real(xp.logical_or(*box.reached(x)))
    guess = _Guess(
        x=x,
        signs=signs,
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
) -> _Guess:
    """Advance the B problems at the flat `places`."""
    xp = workspace.backend.xp
    live = partial(take_flat_rows, places=places)
    x = live(guess.x)
    penalty = map_floats(problem.penalty, live)
    signs = live(guess.signs)
    gradient = live(gradient)
    # Variables join only at a settled point, so the method is finite.
    may_leave = live(guess.settled) & (penalty.violation(x, gradient) > live(problem.target))
    signs = xp.where(may_leave & (signs == 0), -sign(gradient), signs)
    working = penalty.support(signs)
    is_held = None
    if penalty.box is not None:
        signs = xp.where(may_leave, sign(signs), signs)
        is_held = xp.abs(signs) == 2
        working &= ~is_held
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
            box=map_floats(penalty.box, lambda side: packing.pack(pick(side), 1.0)),
        )
        return [packing.unpack(moved.x), packing.unpack(moved.signs), moved.settled]

    moved = _Guess._make(by_size(solve, working, workspace))
    if is_held is None:
        return moved
    return moved._replace(
        x=xp.where(is_held, x, moved.x), signs=xp.where(is_held, signs, moved.signs)
    )


def _made_solvable(hessian: Array, valid: Array) -> Array:
    """Decouple the padding of Hessians (B, k, k), and damp them. They are overwritten."""
    hessian *= as_real(valid)[:, :, None]
    ridge = namespace(hessian).where(valid, damping(hessian) * (1 + diagonals(hessian)), 1.0)
    return add_to_diagonals(hessian, ridge)


def _move(
    hessian: Array, *, valid: Array, x: Array, slope: Array, signs: Array, box: Box | None
) -> _Guess:
    """Head from x (B, k) for the optimum with these `signs`; a sign of 0 binds nothing."""
    xp = namespace(x)
    step = solve_regular(hessian, -slope[:, :, None])[:, :, 0]
    step = xp.where(valid, step, 0.0)
    goal = x + step
    meets_stop = (signs != 0) & (goal * signs <= 0)
    stops: Array = 0.0
    held_signs: Array = 0.0
    if box is not None:
        stops = xp.where(meets_stop, 0.0, box.nearest(goal))
        held_signs = 2 * sign(stops)
        meets_stop |= stops != goal
    settled = ~xp.any(meets_stop, axis=1, keepdims=True)

    # Stopping where the first one reaches zero or a bound never goes uphill. Going further, with
    # those that reach one held there, sheds many at once (Moré and Toraldo 1991).
    to_stop = xp.where(meets_stop, (stops - x) / xp.where(step == 0, 1.0, step), 1.0)
    best = _best_length(hessian, slope=slope, step=step, to_stop=to_stop)
    length = xp.where(settled, 1.0, best)
    leaving = meets_stop & (to_stop <= length)
    x = xp.where(leaving, stops, x + length * step)
    signs = xp.where(leaving, held_signs, xp.where(x == 0, signs, sign(x)))
    return _Guess(x=x, signs=signs, settled=settled)


def _best_length(hessian: Array, *, slope: Array, step: Array, to_stop: Array) -> Array:
    """Choose (B, 1) among the lengths at which 1, 2, 4 and so on have stopped."""
    xp = namespace(step)
    size = step.shape[1]
    ranks = np.minimum(2 ** np.arange(size.bit_length() + 1), size) - 1
    lengths = xp.take(
        xp.sort(to_stop, axis=1, stable=False), backend_of(step).asarray(ranks), axis=1
    )
    moves = xp.minimum(lengths[:, :, None], to_stop[:, None, :]) * step[:, None, :]
    rises = xp.vecdot(moves, slope[:, None, :] + moves @ hessian / 2)
    return take_each(lengths, xp.argmin(rises, axis=1, keepdims=True))
