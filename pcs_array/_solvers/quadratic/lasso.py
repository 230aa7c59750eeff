"""Solve a batch of quadratic lasso problems. This is the only place that picks a method."""

import numpy as np

from ..._core.arrays import join
from ..._core.backend import Array, to_host
from ..._core.workspace import Workspace
from ..._inputs.options import SolverOptions
from .active_set import finish
from .coordinate import CoordinateDescent
from .homotopy import follow_paths
from .problem import Quadratic
from .proximal import ProximalGradient

# The host looks after each round of so many first-order steps.
_ROUND = 16
# Rounds go on while each step leaves at most this share of the way. The finish then costs less.
_SLOWEST = 0.99


def solve_paths(
    problem: Quadratic, guess: Array | None, options: SolverOptions, workspace: Workspace
) -> tuple[Array, bool]:
    """Solve for penalties (G, L, 1) that decrease along L. Tell whether all met their targets.

    A `guess` (G, L, d) is the solution of similar problems.
    """
    backend = workspace.backend
    count, steps, _ = problem.target.shape
    size = problem.linear.shape[2]
    x = backend.zeros(count, steps, size) if guess is None else guess
    if options.method == "auto" and backend.follows_paths(size, steps):
        x = follow_paths(problem, options.max_iter)
        # Errors carry forward along a path, so its end shows them.
        end = problem.from_penalty(steps - 1)
        if backend.xp.all(end.distance(x[:, -1:, :], end.gradient(x[:, -1:, :])) <= 1):
            return x, True
    return _iterate_and_finish(problem, x, options, workspace)


def solve_lasso(
    problem: Quadratic, start: Array, options: SolverOptions, workspace: Workspace
) -> tuple[Array, bool]:
    """Solve from a `start` whose signs are nearly right. Tell whether all met their targets."""
    if options.method == "auto":
        return finish(problem, start, options.max_iter, workspace)
    return _iterate_and_finish(problem, start, options, workspace)


def _iterate_and_finish(
    problem: Quadratic, x: Array, options: SolverOptions, workspace: Workspace
) -> tuple[Array, bool]:
    """Take rounds of first-order steps while they make good headway, and then the finish."""
    kind = CoordinateDescent if options.method == "coordinate" else ProximalGradient
    method = kind(problem.hessian)
    settled: list[Array] = []
    spent = 0
    before = np.inf
    while True:
        gradient = problem.gradient(x)
        way = _way_left(problem, x, gradient)
        if not way.any():
            return join([*settled, x], axis=1), True
        # The largest penalties select the fewest variables, and are solved first.
        first = int(np.argmax(way.any(axis=0)))
        settled.append(x[:, :first, :])
        problem = problem.from_penalty(first)
        x = x[:, first:, :]
        steps = min(_ROUND, options.max_iter - spent)
        if steps == 0 or not way.sum() < before * _SLOWEST**_ROUND:
            x, solved = finish(problem, x, options.max_iter - spent, workspace)
            return join([*settled, x], axis=1), solved
        x = method.advance(x, gradient[:, first:, :], problem.penalty, steps)
        spent += steps
        before = way.sum()


def _way_left(problem: Quadratic, x: Array, gradient: Array) -> np.ndarray:
    """Return by how many factors of e each problem's violation (G, L) must still fall."""
    return np.log(np.maximum(to_host(problem.distance(x, gradient)), 1))
