"""The Newton finish: an active-set method after Lawson and Hanson (1974), with block moves.

Given the signs of the solution, one linear solve gives it exactly, however ill-conditioned the
problem. Each step solves for the current guess of the signs and never raises the objective.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.arrays import (
    Packing,
    add_to_diagonals,
    as_real,
    diagonals,
    join,
    take_blocks,
    take_rows,
)
from ..._core.backend import Array, namespace, to_host
from ..._core.workspace import WORD, Workspace
from .problem import Quadratic, damping, violation

# Once no sign changes, further steps only chase rounding.
_PATIENCE = 4

Pick = Callable[[Array], Array]


def by_size(
    work: Callable[[Pick], list[Array]], working: Array, workspace: Workspace
) -> list[Array]:
    """Apply `work` to groups of problems whose `working` sets are alike in size.

    A batch is padded to its largest set, and the cost is cubic in that. `work` gets a function
    that picks a group's rows, and returns arrays with a row for each of its problems.
    """
    backend = workspace.backend
    if workspace.capacity(WORD * working.shape[1] ** 2, copies=8, caches=12) >= working.shape[0]:
        return work(lambda values: values)
    sizes = to_host(backend.xp.count_nonzero(working, axis=1))
    order = np.argsort(-sizes, kind="stable")
    results, start = [], 0
    while start < len(order):
        count = workspace.capacity(WORD * int(sizes[order[start]]) ** 2, copies=8, caches=12)
        if start == 0 and count >= len(order):
            return work(lambda values: values)
        results.append(
            work(partial(take_rows, index=backend.asarray(order[start : start + count])))
        )
        start += count
    back = backend.asarray(np.argsort(order))
    return [take_rows(join(parts), back) for parts in zip(*results, strict=True)]


def finish(problem: Quadratic, x: Array, steps: int, workspace: Workspace) -> tuple[Array, bool]:
    """Return the solutions, and whether all of them met their targets within `steps`."""
    xp = workspace.backend.xp
    # The signs are those of x, and of the variables that are about to leave zero. A problem is
    # settled if its last step reached the optimum for its signs.
    x, signs, idle = xp.asarray(x, copy=True), xp.sign(x), xp.zeros_like(x[..., 0])
    settled = xp.ones_like(x[..., :1], dtype=xp.bool)
    # The method is finite, so far more steps than variables mean that rounding has stalled it.
    steps = min(steps, 50 + 5 * x.shape[-1])
    for step in range(steps + 1):
        gradient = problem.gradient(x)
        # What may be only rounding still gets one step.
        unsolved = ~(problem.distance(x, gradient, 2 if step else 0) <= 1)
        live, before = unsolved & (idle < _PATIENCE), signs * 1
        places = xp.nonzero(xp.reshape(live, (-1,)))[0]
        if step == steps or places.shape[0] == 0:
            break
        state = (x, signs, settled, gradient, problem.l1, problem.target)
        own = (take_rows(xp.reshape(v, (-1, v.shape[-1])), places) for v in state)
        moved = _step(problem.hessian, places // x.shape[1], *own, workspace=workspace)
        x[live], signs[live], settled[live] = moved
        idle = xp.where(xp.all(signs == before, axis=-1), idle + 1, 0.0)
    return x, not xp.any(unsolved)


def _step(hessians: Array, which: Array, *state: Array, workspace: Workspace) -> list[Array]:
    """Advance a flat batch. Variables join only at a settled point, so the method is finite."""
    xp, (x, signs, settled, gradient, l1, target) = workspace.backend.xp, state
    joining = settled & (signs == 0) & (violation(x, gradient, l1) > target)
    signs = xp.where(joining, -xp.sign(gradient), signs)
    working = (signs != 0) | (l1 == 0)
    slope, bound_signs = gradient + l1 * signs, xp.where(l1 > 0, signs, 0.0)

    def solve(pick: Pick) -> list[Array]:
        packing = Packing(pick(working))
        index = packing.index
        hessian = take_blocks(hessians, pick(which), index, index)
        packed = (packing.pack(pick(values)) for values in (x, slope, bound_signs))
        *moved, settled = _move(hessian, packing.valid, *packed)
        return [*map(packing.unpack, moved), settled]

    return by_size(solve, working, workspace)


def _move(hessian: Array, valid: Array, x: Array, slope: Array, signs: Array) -> list[Array]:
    """Head for the optimum with these `signs`; a sign of 0 binds nothing."""
    xp = namespace(x)
    hessian *= as_real(valid)[:, :, None]
    ridge = xp.where(valid, damping(x) * (1 + diagonals(hessian)), 1.0)
    hessian = add_to_diagonals(hessian, ridge)
    step = xp.where(valid, xp.linalg.solve(hessian, -slope[:, :, None])[:, :, 0], 0.0)
    crosses = (signs != 0) & ((x + step) * signs <= 0)

    # Zeroing all that cross sheds many variables at once, but may go uphill.
    projected = xp.where(crosses, -x, step)
    bend = (hessian @ projected[:, :, None])[:, :, 0]
    settled = ~xp.any(crosses, axis=1, keepdims=True)
    downhill = settled | (xp.sum(projected * (slope + bend / 2), axis=1, keepdims=True) < 0)

    # Stopping where the first one reaches zero never does.
    reach = xp.where(crosses, -x / xp.where(step == 0, 1.0, step), 1.0)
    length = xp.min(reach, axis=1, keepdims=True)
    leaving = crosses & (downhill | (reach <= length))
    x = xp.where(leaving, 0.0, x + xp.where(downhill, 1.0, length) * step)
    return [x, xp.where(leaving, 0.0, xp.where(x == 0, signs, xp.sign(x))), settled]
