"""Solve a batch of quadratic lasso problems: first-order rounds, then the Newton finish."""

import math
from dataclasses import replace

from ..._core.backend import Array, backend_of
from ..._core.workspace import Workspace
from ..._inputs.options import SolverOptions
from .active_set import Guess, newton_step
from .coordinate import CoordinateDescent
from .homotopy import follow_paths
from .problem import Quadratic, Unsolved
from .proximal import ProximalGradient

# Each round ends with one look at the batch from the host.
_FIRST_ROUND = 18
_SHORTEST_ROUND = 6
_LONGEST_ROUND = 100
_EAGER_STEPS = 3
# Once no sign changes, further Newton steps only chase rounding.
_PATIENCE = 3
# A warm start gets a first-order step for every two variables, if that comes to enough to matter.
_WARM_ROUND = (12, 60)
# Following a path pays while its launches cost less than this many elements for each penalty.
_PATH_ELEMENTS = 12_000
# A Newton step launches about as many operations as this many first-order steps.
_NEWTON_OVERHEAD = 15


def first_order_method(
    hessian: Array, options: SolverOptions
) -> CoordinateDescent | ProximalGradient:
    return (CoordinateDescent if options.method == "coordinate" else ProximalGradient)(hessian)


def solve_lasso_paths(
    problem: Quadratic, options: SolverOptions, workspace: Workspace
) -> tuple[Array, bool]:
    """Like `solve_lasso`, from scratch, for penalties (G, L, 1) that decrease along L."""
    backend, (count, steps, _), size = workspace.backend, problem.l1.shape, problem.linear.shape[2]
    # A path has about a kink per variable, and they come one at a time: that suits only a CPU.
    few_kinks = size * backend.launch_elements <= _PATH_ELEMENTS * steps
    if options.method != "auto" or not few_kinks:
        return solve_lasso(problem, backend.zeros(count, steps, size), options, workspace, False)
    x = follow_paths(problem, options.max_iter)
    # Errors carry forward along a path, so its end shows them.
    end = replace(problem, l1=problem.l1[:, -1:, :], target=problem.target[:, -1:, :])
    if backend.xp.all(end.distance(x[:, -1:, :], end.gradient(x[:, -1:, :])) <= 1):
        return x, True
    return solve_lasso(problem, x, options, workspace, warm=False)


def solve_lasso(
    problem: Quadratic, start: Array, options: SolverOptions, workspace: Workspace, warm: bool
) -> tuple[Array, bool]:
    """Return the solutions, and whether all of them met their targets.

    From a `warm` start the signs are nearly right, so `solver="auto"` spends at most one
    unchecked round before the finish.
    """
    batch = Unsolved(problem, start)
    x, spent, solved = start, 0, False
    if not (warm and options.method == "auto"):
        x, spent, solved = _first_order(batch, x, options)
    elif (steps := min(x.shape[-1] // 2, _WARM_ROUND[1], options.max_iter // 2)) >= _WARM_ROUND[0]:
        x = ProximalGradient(problem.hessian).advance(x, problem.gradient(x), problem.l1, steps)
        spent = steps
    if not solved:
        x, solved = _finish(batch, x, options.max_iter - spent, workspace)
    return batch.solution(x), solved


def _first_order(batch: Unsolved, x: Array, options: SolverOptions) -> tuple[Array, int, bool]:
    """Run rounds for as long as they promise to be cheaper than the finish."""
    xp, launch = backend_of(x).xp, backend_of(x).launch_elements
    spent, steps, before = 0, 0, math.inf
    while True:
        gradient = batch.problem.gradient(x)
        distance = batch.problem.distance(x, gradient)
        unsolved = batch.among(~(distance <= 1))
        count = int(xp.count_nonzero(unsolved))
        if count == 0 or spent >= options.max_iter:
            return x, spent, count == 0
        # The typical problem's remaining way, in factors of e.
        remaining = float(xp.sum(xp.log(xp.where(unsolved, distance, 1.0)))) / count
        if count < 0.8 * math.prod(unsolved.shape) and math.prod(x.shape) > launch:
            x, gradient = batch.shrink(unsolved, x, gradient)
        if spent == 0:
            steps = _FIRST_ROUND
        else:
            rate = (before - remaining) / steps
            needed = (remaining + 2) / rate if rate > 0 else math.inf
            if not max(needed, spent / 2) < _finish_cost(x.shape, count, launch):
                return x, spent, False
            steps = min(_LONGEST_ROUND, max(_SHORTEST_ROUND, math.ceil(needed)))
        steps = min(steps, options.max_iter - spent)
        method = first_order_method(batch.problem.hessian, options)
        x = method.advance(x, gradient, batch.problem.l1, steps)
        spent, before = spent + steps, remaining


def _finish_cost(shape: tuple[int, ...], count: int, launch: int) -> float:
    """Estimate the cost of a few Newton steps on `count` problems, in first-order steps."""
    elements, d = math.prod(shape), shape[-1]
    step = _NEWTON_OVERHEAD * launch + count * d * (40 + d)
    return 3 * step / (launch + elements)


def _finish(batch: Unsolved, x: Array, steps: int, workspace: Workspace) -> tuple[Array, bool]:
    xp, launch = workspace.backend.xp, workspace.backend.launch_elements
    guess = Guess(xp.asarray(x, copy=True), xp.sign(x), xp.ones_like(x[..., :1], dtype=xp.bool))
    # The method is finite, so far more steps than variables mean that rounding has stalled it.
    steps, idle = min(steps, 50 + 5 * x.shape[-1]), 0
    for step in range(steps + 1):
        gradient = batch.problem.gradient(guess.x)
        unsolved = batch.among(~(batch.problem.distance(guess.x, gradient) <= 1))
        count = int(xp.count_nonzero(unsolved))
        if count == 0 or step == steps or idle == _PATIENCE:
            break
        before = guess.signs * 1
        if count < 0.3 * math.prod(unsolved.shape) and math.prod(x.shape) > 10 * launch:
            *state, gradient = batch.shrink(unsolved, *guess, gradient)
            guess, x, before = Guess(*state), state[0], state[1] * 1
            unsolved = batch.among(xp.ones_like(x[..., 0], dtype=xp.bool))
        guess = newton_step(
            batch.problem, guess, gradient, unsolved, step < _EAGER_STEPS, workspace
        )
        idle = idle + 1 if step >= _EAGER_STEPS and xp.all(guess.signs == before) else 0
    return guess.x, count == 0
