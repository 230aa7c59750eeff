"""The driver for any loss: walk down lambda1 in short runs, each started from solved neighbours."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Selection, widened
from ..._core.backend import Array, to_host
from ..._core.outputs import for_each_output
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from .batch import Batch, Solutions
from .outside import columns_to_gather
from .starts import Starts
from .steps import Steps

# Paired columns get plain steps if a copy for each split leaves the cache, and their typical
# correlation is below this. Exact steps cost the default fit of `relathe` three times as much.
_LARGE_BLOCK, _COLLINEAR = 100_000, 0.25
# A rough fit is not repeated for a column that it missed by less than this many tolerances.
_LENIENCE = 3
# Fewer problems than this do not repay the fixed costs of a Newton step for each lambda1.
_MANY_PROBLEMS = 20


class Walk:
    """Under soft screening its design grows until no column outside it violates optimality."""

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        self.batch, self.design, self._options = batch, batch.screens.design, options
        self._workspace = self.design.problem.source.workspace
        paired, correlation = batch.screens.pairs.typical()
        loose = paired * self.design.values.shape[1] > _LARGE_BLOCK and correlation < _COLLINEAR
        self._steps = Steps(batch.terms(self.design), options, exact_ridge=not loose)
        null = batch.null.in_design(self.design.width * self.design.outputs)
        self._starts = Starts(
            null, to_host(batch.screens.lambda_max).astype(float), self._workspace
        )

    def part(self, splits: Selection) -> Walk:
        part = Walk(self.batch.part(splits), self._options)
        part._starts, part._steps.first_order = self._starts.part(splits), self._steps.first_order
        if self.batch.soft:
            used = part._starts.drop_unused(
                part.design.width, self.design.width, self.design.outputs
            )
            part.design = self.design.part(splits).only(used)
        return part

    def solve(self, lambda1: np.ndarray, lambda2: np.ndarray, tol: float) -> Iterator[Solutions]:
        count, rows = lambda2.shape
        for ridges in self._workspace.pieces(rows, self._point_bytes, copies=24, caches=None):
            start, height = 0, ridges.stop - ridges.start
            while start < lambda1.shape[1]:
                room = self._workspace.capacity(height * self._point_bytes, 24, caches=None)
                by_newton = self._suits_newton(count * height, tol)
                steps = 1 if by_newton else self._starts.within_reach(lambda1[0, start:][:room])
                run = slice(start, start + steps)
                l1, l2 = np.tile(lambda1[:, run], height), np.repeat(lambda2[:, ridges], steps, 1)
                coef, solved = self._solve(l1, l2, tol, by_newton)
                coef = self._workspace.backend.xp.reshape(coef, (count, height, steps, -1))
                yield Solutions(np.arange(count), ridges, run, self.design, None, coef, solved)
                start = run.stop

    def _suits_newton(self, problems: int, tol: float) -> bool:
        """Tell whether to take so many problems down one lambda1 at a time, by Newton steps alone.

        Under squared loss one such step from the last solutions' line is mostly exact. It uses
        only the active columns, where first-order steps use the whole design of soft screening.
        """
        batch = self.batch
        wide = self.design.problem.source.shape[1] > self.design.problem.source.shape[0]
        exact = tol <= self._options.tol and batch.null.loss.quadratic
        return exact and batch.soft and wide and problems >= _MANY_PROBLEMS

    @property
    def _point_bytes(self) -> int:
        return (
            WORD
            * self.design.weights.shape[0]
            * max(self.design.values.shape)
            * self.design.outputs
        )

    def _solve(
        self, lambda1: np.ndarray, lambda2: np.ndarray, tol: float, by_newton: bool
    ) -> tuple[Array, bool]:
        """Solve R points (S, R) of the grid."""
        l1, l2 = map(self._workspace.backend.asarray, (lambda1, lambda2))
        target, terms = self.batch.target(l1, tol), self.batch.terms(self.design)
        slack = target * (_LENIENCE if tol > self._options.tol else 1)
        lasso = widened(for_each_output(terms.lasso, self.design.outputs), terms.size)
        coef, violated = self._starts.guess(lambda1[0], lambda2[0], lasso), True
        solve = self._steps.by_newton if by_newton else self._steps.solve
        while violated:
            coef, solved = solve(terms, coef, l1, l2, target, tol)
            violated = False
            if self.batch.soft:
                wanted, violated = columns_to_gather(self.batch, self.design, coef, l1, slack)
                self.design = self.design.extended(wanted)
                terms = self.batch.terms(self.design)
                coef = widened(coef, terms.size)
        self._starts.remember(lambda1, lambda2, coef)
        return coef, solved
