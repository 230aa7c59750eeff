"""Any loss over the grid: walk down lambda1 in short subgrids, started from solved neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import numpy as np

from ..._core.arrays import Selection, spread, take_last, widened
from ..._core.backend import Array, to_host
from ..._core.workspace import WORD, slices
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..accuracy import Accuracy
from .batch import Batch
from .grid_solver import GridSolver, Polished
from .solutions import Parametrization, Solutions
from .subgrid_solver import (
    Solved,
    SubgridSolver,
    points_for_free,
)
from .terms import Subgrid
from .ties import Ties
from .warm_starts import WarmStarts
from .working_set import check_outside

# Paired columns get plain steps if they have more elements than this...
_LARGE_BLOCK = 100_000
# ...and their typical correlation is below this. Exact steps cost `relathe` three times as much.
_COLLINEAR = 0.25
# Penalties within this factor of a solved one are solved together. A wider subgrid needs more
# iterations, and a narrower one leaves each with too little work.
_REACH = 1.8
# The arrays of a subgrid's size that the steps hold at once.
_COPIES = 24
# A copy of more than this share of the gathered columns costs more than its products save.
_WORTH_A_COPY = 0.7


class Walk(GridSolver):
    """Solves on a working set of columns, which grows under soft screening."""

    name = "walk"

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        super().__init__(batch, options)
        self._work_on(batch.design, earlier=None)
        self._subgrid_solver = SubgridSolver(self._terms, self._collinear_columns(), options)
        lambda_max = to_host(batch.screens.lambda_max).astype(float)
        self._starts = WarmStarts.of_null(batch.null.among(batch.design), lambda_max)

    def _work_on(self, design: Design, earlier: Ties | None) -> None:
        """Take the columns of `design` as those that are gathered. Tied ones are solved as one."""
        terms = self.batch.terms(design)
        self._ties = Ties.of(terms, earlier)
        self._terms = self._ties.leaders_among(terms)
        self._parametrization = Parametrization()

    def _collinear_columns(self) -> Array:
        """Mark (S, W) the columns that are worth a preconditioner."""
        count, correlation = self.batch.screens.pairs.typical()
        is_loose = count * self.batch.design.rows > _LARGE_BLOCK and correlation < _COLLINEAR
        # Beside a background, the paired columns have the weaker penalty, and are slower to solve.
        if self.batch.has_ridge and not is_loose:
            return self._terms.ridge
        return self._terms.collinear_background

    def part(self, splits: Selection) -> Self:
        part = super().part(splits)
        part._starts = self._starts.part(splits)
        part._subgrid_solver.prefers_newton = self._subgrid_solver.prefers_newton
        grown = self._terms.design
        if grown.width > self.batch.design.width:
            used = part._starts.drop_unused(self.batch.design.width, grown.width, grown.outputs)
            part._work_on(grown.part(splits).only(used), earlier=None)
        return part

    def solve(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Iterator[Solutions]:
        together = 1 if self.batch.backgrounds.is_summed else self._room
        for ridges in slices(lambda2.shape[1], together):
            start = 0
            while start < lambda1.shape[1]:
                length = self._next_length(lambda1[0, start:], ridges.stop - ridges.start)
                steps = slice(start, start + length)
                found = self._solve_rectangle(lambda1[:, steps], lambda2[:, ridges], accuracy)
                yield Solutions(
                    splits=np.arange(self.batch.design.splits),
                    lambda2=ridges,
                    lambda1=steps,
                    design=self._terms.design,
                    parametrization=self._parametrization,
                    coef=found.coef,
                    solved=found.converged,
                )
                start = steps.stop

    def _next_length(self, lambda1: np.ndarray, ridges: int) -> int:
        """Count the leading values of `lambda1` to solve together, each with so many lambda2."""
        wanted = self._starts.within_reach(lambda1, _REACH)
        if not self.batch.soft:
            wanted = max(wanted, points_for_free(self._terms) // ridges)
        return max(1, min(wanted, self._room // ridges, len(lambda1)))

    def complete(
        self, design: Design, coef: Array, lambda1: np.ndarray, lambda2: np.ndarray
    ) -> Polished:
        accuracy = Accuracy(tol=self.options.tol)
        start = self._ties.on_leaders(widened(coef, self._terms.size))
        found = self._solve_subgrid(start, self.batch.subgrid(lambda1, lambda2, accuracy), accuracy)
        coef = self._ties.shared(found.coef)
        return Polished(design=self._terms.design, coef=coef, solved=found.converged)

    @property
    def _room(self) -> int:
        """The number of points that may be solved together."""
        design = self._terms.design
        word = WORD // 2 if design.problem.spares_float64 else WORD
        point_bytes = word * design.splits * max(design.width, design.rows) * design.outputs
        # The search asks for three at a time, and inexact fits depend on their company.
        return max(3, design.workspace.capacity(point_bytes, _COPIES, caches=None))

    def _solve_rectangle(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Solved:
        """Solve `lambda1` (S, L) by `lambda2` (S, J), to give coefficients (S, J, L, size)."""
        design = self.batch.design
        shape = design.splits, lambda2.shape[1], lambda1.shape[1], -1
        each_lambda1 = np.tile(lambda1, lambda2.shape[1])
        each_lambda2 = np.repeat(lambda2, lambda1.shape[1], axis=1)
        subgrid = self.batch.subgrid(each_lambda1, each_lambda2, accuracy)
        lasso = self._terms.marking(self._terms.lasso)
        start = self._starts.guess(each_lambda1[0], each_lambda2[0], lasso)
        found = self._solve_subgrid(start, subgrid, accuracy)
        self._starts.remember(each_lambda1, each_lambda2, found.coef)
        return found._replace(coef=design.backend.xp.reshape(self._ties.shared(found.coef), shape))

    def _solve_subgrid(self, start: Array, subgrid: Subgrid, accuracy: Accuracy) -> Solved:
        """Screen X against the guess, solve on the working sets, and check, until none violates."""
        problem = self.batch.design.problem
        has_all = self.batch.design.width - self.batch.design.fixed >= len(problem.selectable)
        if has_all or not self.batch.soft:
            return self._subgrid_solver.solve(self._terms, start, subgrid, accuracy)

        members = self._first_members(start)
        places = self._places_of(members)
        coef = take_last(start, self._terms.design.coefficients_of(places))
        design = self._terms.design.only(places)
        found = None
        while True:
            outsiders = check_outside(self.batch, design, members, coef, subgrid, accuracy.inexact)
            members |= outsiders.wanted
            self._gather(members)
            coef = spread(coef, design.coefficients_of(places), self._terms.size)
            if found is not None and not outsiders.violate:
                return found._replace(coef=coef)
            places = self._places_of(members)
            terms = self._terms.only(places, members)
            design = terms.design
            start = take_last(coef, design.coefficients_of(places))
            found = self._subgrid_solver.solve(terms, start, subgrid, accuracy)
            coef = found.coef

    def _first_members(self, start: Array) -> np.ndarray:
        """Mark (S, p) the columns that each split has screened, or that its guesses use."""
        design = self._terms.design
        xp = design.backend.xp
        by_column = xp.reshape(start, (*start.shape[:2], design.width, design.outputs))
        is_screened = widened(self.batch.screens.screened | self.batch.screens.ridge, design.width)
        members = np.zeros((design.splits, design.problem.source.shape[1]), bool)
        is_used = xp.any(by_column != 0, axis=(1, 3))
        members[:, design.columns] = to_host(is_screened | is_used)[:, 1:]
        return members

    def _places_of(self, members: np.ndarray) -> np.ndarray:
        """Return the design's places for some working sets. The batch's own columns always lead."""
        is_needed = np.r_[True, np.any(members, axis=0)[self._terms.design.columns]]
        is_needed[: self.batch.design.width] = True
        return np.flatnonzero(is_needed | (is_needed.mean() > _WORTH_A_COPY))

    def _gather(self, members: np.ndarray) -> None:
        design = self._terms.design
        is_lacking = np.any(members, axis=0)
        is_lacking[design.columns] = False
        if is_lacking.any():
            self._work_on(design.extended(np.flatnonzero(is_lacking)), earlier=self._ties)
