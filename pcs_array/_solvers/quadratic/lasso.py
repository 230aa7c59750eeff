"""Solve a batch of quadratic lasso problems. This is the only place that picks a method."""

import math
from dataclasses import replace

from ..._core.backend import Array, namespace
from ..._core.workspace import Workspace
from ..._inputs.options import SolverOptions
from .active_set import finish
from .coordinate import CoordinateDescent
from .homotopy import follow_paths
from .problem import Quadratic
from .proximal import ProximalGradient

# The host looks after a first round of first-order steps, and then after shorter ones.
_FIRST_ROUND, _ROUND = 18, 8
# Rounds go on while each leaves at most this share of the way. The finish then costs less.
_SLOWEST = 0.9


def solve_lasso(
    problem: Quadratic, start: Array | None, options: SolverOptions, workspace: Workspace
) -> tuple[Array, bool]:
    """Return the solutions, and whether all of them met their targets.

    Without a `start`, the penalties (G, L, 1) must decrease along L. From a start the signs are
    nearly right, so `solver="auto"` goes straight to the active-set finish.
    """
    backend, (count, steps, _), size = workspace.backend, problem.l1.shape, problem.linear.shape[2]
    x, spent, automatic = start, 0, options.method == "auto"
    if start is None and automatic and backend.follows_paths(size, steps):
        x = follow_paths(problem, options.max_iter)
        # Errors carry forward along a path, so its end shows them.
        end = replace(problem, l1=problem.l1[:, -1:, :], target=problem.target[:, -1:, :])
        if backend.xp.all(end.distance(x[:, -1:, :], end.gradient(x[:, -1:, :])) <= 1):
            return x, True
    if start is None or not automatic:
        x = backend.zeros(count, steps, size) if x is None else x
        x, spent, solved = _first_order(problem, x, options)
        if solved:
            return x, True
    return finish(problem, x, options.max_iter - spent, workspace)


def _first_order(problem: Quadratic, x: Array, options: SolverOptions) -> tuple[Array, int, bool]:
    xp, spent, before = namespace(x), 0, math.inf
    kind = CoordinateDescent if options.method == "coordinate" else ProximalGradient
    method = kind(problem.hessian)
    while spent < options.max_iter:
        gradient = problem.gradient(x)
        distance = problem.distance(x, gradient)
        # The way that remains, in factors of e, summed over the problems.
        remaining = float(xp.sum(xp.log(xp.where(distance <= 1, 1.0, distance))))
        if remaining == 0:
            return x, spent, True
        if not remaining < before * _SLOWEST:
            break
        steps = min(max(_ROUND, spent // 2) if spent else _FIRST_ROUND, options.max_iter - spent)
        x, spent, before = method.advance(x, gradient, problem.l1, steps), spent + steps, remaining
    return x, spent, False
