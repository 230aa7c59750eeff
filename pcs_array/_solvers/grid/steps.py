"""Solve a run of the grid on given columns: first-order steps, then Newton's for the rest."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from ..._core.arrays import take_flat_rows
from ..._core.backend import Array, namespace
from ..._inputs.options import SolverOptions
from ..accuracy import Accuracy
from ..loss.newton import minimize
from ..loss.objective import Objective
from .first_order import FirstOrder
from .terms import Run, Terms

# Once they leave this share of a run unsolved, first-order steps are given up. Going on costs soft
# screening 3 times as much on `nirsoil`.
_FAILING = 0.5


class Solved(NamedTuple):
    coef: Array
    """(S, R, size)"""
    converged: bool


class Stepper(ABC):
    """Solves successive runs on one batch."""

    takes_first_order = True

    @abstractmethod
    def solve(self, terms: Terms, start: Array, run: Run, accuracy: Accuracy) -> Solved:
        """Solve every point of the `run` from its `start` (S, R, size)."""


class Steps(Stepper):
    """Learns whether first-order steps suit the batch."""

    def __init__(self, terms: Terms, exact: Array, options: SolverOptions) -> None:
        """Offer exact first-order steps to the paired columns marked as `exact` (S, W)."""
        self._first_order = FirstOrder(terms, exact=exact, options=options)
        self._options = options
        self.takes_first_order = options.method != "coordinate"

    def solve(self, terms: Terms, start: Array, run: Run, accuracy: Accuracy) -> Solved:
        if not self.takes_first_order:
            return by_newton(terms, start, run, self._options)
        xp = namespace(start)
        coef, solved = self._first_order.solve(terms, start, run, accuracy)
        if accuracy.iterations is not None:
            return Solved(coef=where_finite(coef, start), converged=True)

        unfinished = ~solved if accuracy.rough else xp.ones_like(solved)
        places = xp.nonzero(xp.reshape(unfinished, (-1,)))[0]
        if places.shape[0] == 0:
            return Solved(coef=coef, converged=True)
        if accuracy.rough and places.shape[0] > _FAILING * math.prod(solved.shape):
            self.takes_first_order = False
        objective = terms.objective(run, places)
        better = _better_start(
            objective,
            before=take_flat_rows(start, places),
            after=take_flat_rows(coef, places),
            solved=take_flat_rows(solved[..., None], places),
        )
        found = minimize(objective, better, self._options, terms.design.workspace)
        coef[unfinished] = found.coef
        return Solved(coef=coef, converged=found.solved)


def by_newton(terms: Terms, start: Array, run: Run, options: SolverOptions) -> Solved:
    """Solve a run without first-order steps."""
    xp = namespace(start)
    flat_start = xp.reshape(start, (-1, start.shape[-1]))
    found = minimize(terms.objective(run), flat_start, options, terms.design.workspace)
    return Solved(coef=xp.reshape(found.coef, start.shape), converged=found.solved)


def where_finite(found: Array, otherwise: Array) -> Array:
    """Keep each problem's `found` coefficients, unless any of them has overflowed."""
    xp = namespace(found)
    return xp.where(xp.all(xp.isfinite(found), axis=-1, keepdims=True), found, otherwise)


def _better_start(objective: Objective, *, before: Array, after: Array, solved: Array) -> Array:
    """Choose (B, size) between the points before and after the first-order steps.

    Failed steps may have gone uphill, or left more columns than Newton's method can shed.
    """
    xp = namespace(before)
    both = xp.stack([before, after], axis=1)
    values = objective.value(both)
    counts = xp.count_nonzero(both, axis=2)
    sound = (values[:, 1:] <= values[:, :1]) & (counts[:, 1:] <= 3 * counts[:, :1] // 2 + 10)
    return xp.where(sound | solved, after, before)
