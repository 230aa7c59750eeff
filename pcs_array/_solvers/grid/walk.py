"""The drivers for any loss: walk down lambda1 in short runs, started from solved neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import numpy as np

from ..._core.arrays import Selection, widened
from ..._core.backend import Array, to_host
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from ..accuracy import Accuracy
from .batch import Batch
from .drivers import Driver
from .outside import check_outside
from .solutions import Coding, Solutions
from .starts import Starts
from .steps import Solved, Stepper, Steps, by_newton
from .terms import Run

# Paired columns get plain steps if a copy for each split leaves the cache...
_LARGE_BLOCK = 100_000
# ...and their typical correlation is below this. Exact steps cost `relathe` three times as much.
_COLLINEAR = 0.25
# A rough fit is not repeated for a column that it missed by less than this many tolerances.
_LENIENCE = 3
# Fewer problems than this do not repay the fixed costs of a Newton step for each lambda1.
_MANY_PROBLEMS = 20
# The arrays of a run's size that the steps hold at once.
_COPIES = 24


class Walk(Driver):
    """Solves on the screened columns."""

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        super().__init__(batch, options)
        self._terms = batch.terms(batch.design)
        self._steps = self._new_steps()
        lambda_max = to_host(batch.screens.lambda_max).astype(float)
        self._starts = Starts.of_null(batch.null.among(self._terms), lambda_max)

    def _new_steps(self) -> Stepper:
        count, correlation = self.batch.screens.pairs.typical()
        loose = count * self.batch.design.rows > _LARGE_BLOCK and correlation < _COLLINEAR
        return Steps(self._terms, exact=self._terms.ridge & (not loose), options=self.options)

    def part(self, splits: Selection) -> Self:
        part = super().part(splits)
        part._starts = self._starts.part(splits)
        part._steps.takes_first_order = self._steps.takes_first_order
        return part

    def solve(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Iterator[Solutions]:
        for ridges in self._ridge_parts(lambda2.shape[1]):
            height = ridges.stop - ridges.start
            start = 0
            while start < lambda1.shape[1]:
                steps = slice(start, start + self._run_length(lambda1[0, start:], height, accuracy))
                found = self._solve_rectangle(lambda1[:, steps], lambda2[:, ridges], accuracy)
                yield Solutions(
                    splits=np.arange(self.batch.design.splits),
                    lambda2=ridges,
                    lambda1=steps,
                    design=self._terms.design,
                    coding=Coding(),
                    coef=found.coef,
                    solved=found.converged,
                )
                start = steps.stop

    @property
    def _point_bytes(self) -> int:
        design = self._terms.design
        word = WORD // 2 if design.problem.spares_float64 else WORD
        return word * design.splits * max(design.width, design.rows) * design.outputs

    def _ridge_parts(self, count: int) -> list[slice]:
        """Cut the values of lambda2 into those that are solved together."""
        return self.batch.design.workspace.pieces(count, self._point_bytes, _COPIES, caches=None)

    def _run_length(self, lambda1: np.ndarray, height: int, accuracy: Accuracy) -> int:
        """Count the leading values of `lambda1` to solve together, for `height` lambda2."""
        room = self.batch.design.workspace.capacity(height * self._point_bytes, _COPIES, None)
        return self._starts.within_reach(lambda1[:room], accuracy.reach)

    def _solve_rectangle(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Solved:
        """Solve `lambda1` (S, L) by `lambda2` (S, J), to give coefficients (S, J, L, size)."""
        design = self.batch.design
        shape = design.splits, lambda2.shape[1], lambda1.shape[1], -1
        each_lambda1 = np.tile(lambda1, lambda2.shape[1])
        each_lambda2 = np.repeat(lambda2, lambda1.shape[1], axis=1)
        run = self.batch.run(each_lambda1, each_lambda2, accuracy)
        lasso = self._terms.marking(self._terms.lasso)
        start = self._starts.guess(each_lambda1[0], each_lambda2[0], lasso)
        found = self._solve_run(start, run, accuracy, lambda2.shape[1])
        self._starts.remember(each_lambda1, each_lambda2, found.coef, design.workspace)
        return found._replace(coef=design.backend.xp.reshape(found.coef, shape))

    def _solve_run(self, start: Array, run: Run, accuracy: Accuracy, height: int) -> Solved:
        return self._steps.solve(self._terms, start, run, accuracy)


class GrowingWalk(Walk):
    """For soft screening: the design grows until no column outside it violates optimality."""

    def part(self, splits: Selection) -> Self:
        part = super().part(splits)
        grown = self._terms.design
        used = part._starts.drop_unused(self.batch.design.width, grown.width, grown.outputs)
        part._terms = part.batch.terms(grown.part(splits).only(used))
        return part

    def _suits_newton(self, height: int, accuracy: Accuracy) -> bool:
        """Tell whether to go down one lambda1 at a time, by Newton steps alone.

        Under squared loss one such step from the last solutions' line is mostly exact. It uses
        only the active columns, where first-order steps use the whole design.
        """
        design = self.batch.design
        is_wide = design.problem.source.shape[1] > design.rows
        is_exact = not accuracy.rough and self._terms.loss.quadratic
        return is_exact and is_wide and design.splits * height >= _MANY_PROBLEMS

    def _run_length(self, lambda1: np.ndarray, height: int, accuracy: Accuracy) -> int:
        if self._suits_newton(height, accuracy):
            return 1
        return super()._run_length(lambda1, height, accuracy)

    def _solve_run(self, start: Array, run: Run, accuracy: Accuracy, height: int) -> Solved:
        slack = run.target * (_LENIENCE if accuracy.rough else 1)
        while True:
            if self._suits_newton(height, accuracy):
                found = by_newton(self._terms, start, run, self.options)
            else:
                found = self._steps.solve(self._terms, start, run, accuracy)
            design = self._terms.design
            outsiders = check_outside(
                self.batch, design, found.coef, run.lambda1, slack, accuracy.rough
            )
            if len(outsiders.wanted):
                self._terms = self.batch.terms(design.extended(outsiders.wanted))
            start = widened(found.coef, self._terms.size)
            if not outsiders.violate:
                return found._replace(coef=start)
