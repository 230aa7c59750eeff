"""Any loss over the grid: walk down lambda1 in short subgrids, started from solved neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from ..._core.arrays import Selection, spread, take_last, widened
from ..._core.backend import Array, to_host
from ..._core.workspace import WORD, slices
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..._problem.products import ProductDesign
from ..accuracy import Accuracy
from .batch import Batch
from .grid_solver import GridSolver, Polished
from .solutions import Parametrization, Run, Solutions
from .subgrid import Subgrid
from .subgrid_solver import (
    Solved,
    SubgridSolver,
    points_for_free,
)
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
SEARCHED_POINTS = 3
"""The most that a search asks for at a time, on automatic axes."""
WALK_COPIES = 24
"""The arrays of a subgrid's size that the steps hold at once."""


class Walk(GridSolver):
    """Solves on a working set of columns, which grows under soft screening."""

    name = "walk"

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        super().__init__(batch, options)
        self._work_on(batch.design, earlier=None)
        self._subgrid_solver = SubgridSolver(self._terms, self._collinear_columns(), options)
        lambda_max = to_host(batch.screens.lambda_max).astype(float)[batch.teams.leaders]
        self._starts = WarmStarts.of_null(batch.null.among(batch.design), lambda_max)

    def _work_on(self, design: Design, earlier: Ties | None) -> None:
        """Take the columns of `design` as those that are gathered. Tied ones are solved as one."""
        terms = self.batch.terms(design)
        self._ties = Ties.of(terms, earlier)
        self._terms = self._ties.leaders_among(terms)
        self._parametrization = Parametrization()

    def _collinear_columns(self) -> Array:
        """Mark (S, W) the columns that are worth a preconditioner."""
        batch = self.batch
        count, correlation = batch.screens.typical_pairs.T
        is_loose = (count * batch.design.rows > _LARGE_BLOCK) & (correlation < _COLLINEAR)
        # Beside a background, the paired columns have the weaker penalty, and are slower to solve.
        takes_pairs = batch.design.backend.asarray(batch.teams.any(batch.has_ridge) & ~is_loose)
        terms = self._terms
        return batch.design.backend.xp.where(
            takes_pairs[:, None], terms.ridge, terms.collinear_background
        )

    def part(self, splits: Selection) -> Self:
        part = super().part(splits)
        part._starts = self._starts.part(splits)
        part._subgrid_solver.prefers_newton = self._subgrid_solver.prefers_newton[splits]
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
            counts = np.count_nonzero(~np.isnan(lambda2[:, ridges]), axis=1)
            left = np.where(counts[:, None] > 0, lambda1, np.nan)
            start = np.zeros((len(left), 1), int)
            while not np.isnan(left).all():
                length = self._next_lengths(left, np.maximum(counts, 1))[:, None]
                steps = _moved_up(left, 0, length)[:, : length.max()]
                found = self._solve_rectangle(
                    steps, lambda2[:, ridges][:, : counts.max()], accuracy
                )
                yield Solutions(
                    splits=np.arange(len(left)),
                    lambda2=Run(ridges.start, ridges.stop),
                    lambda1=Run(start, start + length),
                    design=self._terms.design,
                    parametrization=self._parametrization,
                    coef=found.coef,
                    solved=found.converged,
                )
                left = _moved_up(left, length, left.shape[1])
                start = start + length

    def _next_lengths(self, lambda1: np.ndarray, ridges: np.ndarray) -> np.ndarray:
        """Count (S,) the leading values of `lambda1` to solve together, with so many lambda2."""
        teams = self.batch.teams
        wanted = np.count_nonzero(lambda1 * _REACH >= self._starts.least_lambda1, axis=1)
        if not self.batch.soft:
            wanted = np.maximum(wanted, points_for_free(self._terms) // ridges)
        wanted = np.maximum(1, np.minimum(wanted, self._room // ridges))
        return teams.max(np.minimum(wanted, np.count_nonzero(~np.isnan(lambda1), axis=1)))

    def complete(
        self, design: Design, coef: Array, lambda1: np.ndarray, lambda2: np.ndarray
    ) -> Polished:
        accuracy = Accuracy(tol=self.options.tol)
        start = self._ties.on_leaders(widened(coef, self._terms.size))
        subgrid = self.batch.subgrid(self._terms, lambda1, lambda2, accuracy)
        found = self._solve_subgrid(subgrid, start)
        coef = self._ties.shared(found.coef)
        return Polished(design=self._terms.design, coef=coef, solved=found.converged)

    @property
    def _room(self) -> int:
        """The number of points that may be solved together."""
        design = self._terms.design
        word = WORD // 2 if design.problem.spares_float64 else WORD
        point_bytes = word * design.splits * max(design.width, design.rows) * design.outputs
        # Inexact fits depend on their company, so the budget must not part a search's points.
        return max(
            SEARCHED_POINTS, design.workspace.capacity(point_bytes, WALK_COPIES, caches=None)
        )

    def _solve_rectangle(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Solved:
        """Solve `lambda1` (S, L) by `lambda2` (S, J), to give coefficients (S, J, L, size)."""
        design = self.batch.design
        shape = design.splits, lambda2.shape[1], lambda1.shape[1], -1
        each_lambda1 = np.tile(lambda1, lambda2.shape[1])
        each_lambda2 = np.repeat(lambda2, lambda1.shape[1], axis=1)
        subgrid = self.batch.subgrid(self._terms, each_lambda1, each_lambda2, accuracy)
        lasso = self._terms.marking(self._terms.lasso)
        start = self._starts.guess(each_lambda1, each_lambda2, lasso)
        found = self._solve_subgrid(subgrid, start)
        self._starts.remember(each_lambda1, each_lambda2, found.coef)
        return found._replace(coef=design.backend.xp.reshape(self._ties.shared(found.coef), shape))

    def _solve_subgrid(self, subgrid: Subgrid, start: Array) -> Solved:
        """Screen X against the guess, solve on the working sets, and check, until none violates."""
        design = self.batch.design
        has_all = isinstance(design, ProductDesign) and design.problem.source.is_sparse
        if has_all or not self.batch.soft:
            return self._subgrid_solver.solve(subgrid, start)

        members = self._first_members(subgrid, start)
        subgrid, coef = self._on_working_sets(subgrid, start, members)
        converged = np.ones(design.splits, bool)
        is_guess = True
        while True:
            outsiders = check_outside(self.batch, subgrid, members, coef)
            members |= outsiders.wanted
            coef = self._gathered(members, coef, subgrid.terms.design)
            subgrid = subgrid.asking(outsiders.violate | is_guess)
            if not subgrid.asked.any():
                return Solved(coef=coef, converged=converged)
            subgrid, coef = self._on_working_sets(subgrid, coef, members)
            coef, now_converged = self._subgrid_solver.solve(subgrid, coef)
            converged = np.where(subgrid.asked.any(axis=1), now_converged, converged)
            is_guess = False

    def _first_members(self, subgrid: Subgrid, start: Array) -> np.ndarray:
        """Mark (S, p) the columns that each split has screened, or that its guesses use."""
        design = self._terms.design
        xp = design.backend.xp
        by_column = xp.reshape(start, (*start.shape[:2], design.width, design.outputs))
        is_screened = widened(self.batch.screens.screened | self.batch.screens.ridge, design.width)
        members = np.zeros((design.splits, design.problem.source.shape[1]), bool)
        is_asked = design.backend.asarray(subgrid.asked[:, :, None, None])
        is_used = xp.any((by_column != 0) & is_asked, axis=(1, 3))
        members[:, design.columns] = to_host(is_screened | is_used)[:, 1:]
        return members

    def _on_working_sets(
        self, subgrid: Subgrid, coef: Array, members: np.ndarray
    ) -> tuple[Subgrid, Array]:
        """Narrow a subgrid, and coefficients of all the gathered columns, to the `members`."""
        places = self._places_of(members)
        terms = self._terms.only(places, members)
        return replace(subgrid, terms=terms), take_last(coef, terms.design.coefficients_of(places))

    def _places_of(self, members: np.ndarray) -> np.ndarray:
        """Return the design's places for some working sets. The batch's own columns always lead."""
        is_needed = np.r_[True, np.any(members, axis=0)[self._terms.design.columns]]
        is_needed[: self.batch.design.width] = True
        return np.flatnonzero(is_needed)

    def _gathered(self, members: np.ndarray, coef: Array, narrow: Design) -> Array:
        """Gather the new `members`. Spread the `coef` of a `narrow` design over all the columns."""
        design = self._terms.design
        is_lacking = np.any(members, axis=0)
        is_lacking[design.columns] = False
        if is_lacking.any():
            self._work_on(design.extended(np.flatnonzero(is_lacking)), earlier=self._ties)
        places = np.r_[0, design.places_of(narrow.columns)]
        return spread(coef, design.coefficients_of(places), self._terms.size)


def _moved_up(values: np.ndarray, start: np.ndarray | int, count: np.ndarray | int) -> np.ndarray:
    """Return `count` of each row's `values` from its `start` on, followed by NaN."""
    width = values.shape[1]
    steps = np.arange(width)
    places = np.where((steps < count) & (start + steps < width), start + steps, width)
    return np.c_[values, np.full(len(values), np.nan)][np.arange(len(values))[:, None], places]
