"""The Newton finish: an active-set method after Lawson and Hanson (1974), with block moves.

Given the signs of the solution, one linear solve gives it exactly, however ill-conditioned the
problem. Each step solves for the current guess of the signs and never raises the objective.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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


class Guess(NamedTuple):
    x: Array
    signs: Array
    """Those of x, and of the variables that are about to leave zero."""
    settled: Array
    """(G, L, 1): whether the last step reached the optimum for its signs."""


Pick = Callable[[Array], Array]


def by_size(
    work: Callable[[Pick], list[Array]], working: Array, workspace: Workspace
) -> list[Array]:
    """Apply `work` to groups of problems whose `working` sets are alike in size.

    A batch is padded to its largest set, and the cost is cubic in that. `work` gets a function
    that picks a group's rows, and returns arrays with a row for each of its problems.
    """
    backend = workspace.backend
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


def newton_step(
    problem: Quadratic,
    guess: Guess,
    gradient: Array,
    unsolved: Array,
    eager: bool,
    workspace: Workspace,
) -> Guess:
    """Advance the `unsolved` problems, in place.

    Variables join only at a settled point, which makes the method finite; while `eager`, which
    saves steps near the solution, they also join wherever none is waiting.
    """
    xp = workspace.backend.xp
    group = xp.nonzero(unsolved)[0]
    x, signs, may_join = (values[unsolved] for values in guess)
    gradient = gradient[unsolved]
    l1, target = problem.l1[unsolved], problem.target[unsolved]
    if eager:
        may_join = may_join | xp.all(signs == xp.sign(x), axis=1, keepdims=True)
    joining = may_join & (signs == 0) & (violation(x, gradient, l1) > target)
    signs = xp.where(joining, -xp.sign(gradient), signs)
    working = (signs != 0) | (l1 == 0)
    slope, bound_signs = gradient + l1 * signs, xp.where(l1 > 0, signs, 0.0)

    def solve(pick: Pick) -> list[Array]:
        packing = Packing(pick(working))
        index = packing.index
        hessian = take_blocks(problem.hessian, pick(group), index, index)
        packed = (packing.pack(pick(values)) for values in (x, slope, bound_signs))
        *moved, settled = _move(hessian, packing.valid, *packed)
        return [*map(packing.unpack, moved), settled]

    for state, update in zip(guess, by_size(solve, working, workspace), strict=True):
        state[unsolved] = update
    return guess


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
