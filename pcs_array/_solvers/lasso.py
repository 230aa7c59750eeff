"""Solve a batch of quadratic lasso problems: first-order rounds, then the Newton finish."""

import math

from .._core.backend import Array, namespace
from .._core.workspace import Workspace
from .._inputs.options import SolverOptions
from .active_set import Guess, newton_step
from .coordinate import coordinate_sweeps
from .proximal import proximal_steps
from .quadratic import Quadratic, Unsolved

# Each round ends with one look at the batch from the host.
_FIRST_ROUND = 18
_SHORTEST_ROUND = 6
_LONGEST_ROUND = 100
_EAGER_STEPS = 3
# A Newton step launches about as many operations as this many first-order steps.
_NEWTON_OVERHEAD = 15
# An operation costs as much to launch as to run on this many elements.
_LAUNCH_ELEMENTS = 3000


def solve_lasso(
    problem: Quadratic, start: Array, options: SolverOptions, workspace: Workspace, warm: bool
) -> tuple[Array, bool]:
    """Return the solutions, and whether all of them met their targets.

    From a `warm` start the signs are nearly right, so `solver="auto"` goes straight to the finish.
    """
    batch = Unsolved(problem, start)
    x, spent, solved = start, 0, False
    if not (warm and options.method == "auto"):
        x, spent, solved = _first_order(batch, x, options)
    if not solved:
        x, solved = _finish(batch, x, options.max_iter - spent, workspace)
    return batch.solution(x), solved


def _first_order(batch: Unsolved, x: Array, options: SolverOptions) -> tuple[Array, int, bool]:
    """Run rounds for as long as they promise to be cheaper than the finish."""
    xp = namespace(x)
    advance = coordinate_sweeps if options.method == "coordinate" else proximal_steps
    spent, steps, before = 0, 0, math.inf
    while True:
        distance = batch.problem.distance(x, batch.problem.gradient(x))
        unsolved = batch.among(~(distance <= 1))
        count = int(xp.count_nonzero(unsolved))
        if count == 0 or spent >= options.max_iter:
            return x, spent, count == 0
        # The typical problem's remaining way, in factors of e.
        remaining = float(xp.sum(xp.log(xp.where(unsolved, distance, 1.0)))) / count
        if count < 0.8 * math.prod(unsolved.shape):
            (x,) = batch.shrink(unsolved, x)
        if spent == 0:
            steps = _FIRST_ROUND
        else:
            rate = (before - remaining) / steps
            needed = (remaining + 2) / rate if rate > 0 else math.inf
            if not max(needed, spent / 2) < _finish_cost(x.shape, count):
                return x, spent, False
            steps = min(_LONGEST_ROUND, max(_SHORTEST_ROUND, math.ceil(needed)))
        steps = min(steps, options.max_iter - spent)
        x, spent, before = advance(batch.problem, x, steps), spent + steps, remaining


def _finish_cost(shape: tuple[int, ...], count: int) -> float:
    """Estimate the cost of a few Newton steps on `count` problems, in first-order steps."""
    elements, d = math.prod(shape), shape[-1]
    step = _NEWTON_OVERHEAD * _LAUNCH_ELEMENTS + count * d * (40 + d)
    return 3 * step / (_LAUNCH_ELEMENTS + elements)


def _finish(batch: Unsolved, x: Array, steps: int, workspace: Workspace) -> tuple[Array, bool]:
    xp = workspace.backend.xp
    guess = Guess(xp.asarray(x, copy=True), xp.sign(x), xp.ones_like(x[..., :1], dtype=xp.bool))
    # The method is finite, so far more steps than variables mean that rounding has stalled it.
    steps = min(steps, 50 + 5 * x.shape[-1])
    for step in range(steps + 1):
        gradient = batch.problem.gradient(guess.x)
        unsolved = batch.among(~(batch.problem.distance(guess.x, gradient) <= 1))
        count = int(xp.count_nonzero(unsolved))
        if count == 0 or step == steps:
            break
        if count < 0.3 * math.prod(unsolved.shape) and math.prod(x.shape) > 10 * _LAUNCH_ELEMENTS:
            *state, gradient = batch.shrink(unsolved, *guess, gradient)
            guess, x = Guess(*state), state[0]
            unsolved = batch.among(xp.ones_like(x[..., 0], dtype=xp.bool))
        guess = newton_step(
            batch.problem, guess, gradient, unsolved, step < _EAGER_STEPS, workspace
        )
    return guess.x, count == 0
