"""Solve every fold at every point of the grid, and choose each model's penalties."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.backend import to_host
from .._inputs.options import SolverOptions
from .._problem.problem import Sample
from .._solvers.batch import Batch
from .._solvers.least_squares import solve_grid
from .._solvers.path import PathWalk
from .batches import Batches
from .grid import Grid
from .rules import Table
from .scoring import Scorer


class Choice(NamedTuple):
    """A model's place in the grid, and the evidence for it."""

    row: int = 0
    column: int = 0
    table: Table | None = None
    folds: int = 0
    solved: bool = True

    @property
    def depth(self) -> int:
        """How many values of lambda1 were solved at the chosen lambda2."""
        return 1 if self.table is None else int((~np.isnan(self.table.loss[self.row])).sum())


class _Search:
    """Fills `scores` (2, J, S, L) for the splits that are scored: the folds, or else the whole."""

    def __init__(
        self, batches: Batches, grid: Grid, validation: Sample | None, options: SolverOptions
    ) -> None:
        splits = batches.splits
        self.batches, self.grid, self.validation, self.options = batches, grid, validation, options
        self.first = 0 if validation else splits.models
        self.members = [
            self.first + np.flatnonzero(splits.owner[self.first :] == model)
            for model in range(splits.models)
        ]
        shape = (grid.lambda2.shape[1], len(splits.owner), grid.lambda1.shape[1])
        self.scores = np.full((2, *shape), np.nan)
        self.solved = True

    def tables(self) -> list[Table]:
        sizes = self.batches.splits.test.sum(axis=1)
        return [Table.of_folds(self.scores[:, :, own], sizes[own]) for own in self.members]

    def score_batch(self, number: int, advance: Callable[[int], None]) -> None:
        piece, splits = self.batches.pieces[number], self.batches.splits
        own = slice(max(piece.start, self.first), piece.stop)
        if own.start >= own.stop:
            return
        batch = self.batches[number].part(slice(own.start - piece.start, piece.stop - piece.start))
        problem = self.batches.plan.problem
        lone = any(len(members) == 1 for members in self.members)
        scorer = Scorer(problem, splits.train[own], splits.test[own], self.validation, lone)
        lambda1, lambda2 = (
            axis[splits.owner[own]] for axis in (self.grid.lambda1, self.grid.lambda2)
        )
        # A penalty that applies to no column needs only one value.
        xp, scores = problem.source.backend.xp, self.scores[:, :, own]
        if not xp.any(batch.screens.ridge):
            lambda2 = lambda2[:, :1]
        if batch.solves_at_once and not xp.any(batch.lasso(batch.screens.design)):
            lambda1 = lambda1[:, :1]
        distinct = scores[:, : lambda2.shape[1], :, : lambda1.shape[1]]
        worth = scores.size // distinct.size
        fill = self._at_once if batch.solves_at_once else self._walking
        fill(batch, lambda1, lambda2, scorer, distinct, lambda points: advance(points * worth))
        scores[...] = distinct

    def _at_once(
        self, batch: Batch, lambda1: np.ndarray, lambda2: np.ndarray,
        scorer: Scorer, scores: np.ndarray, advance: Callable[[int], None],
    ) -> None:  # fmt: skip
        design = batch.screens.design
        for patch in solve_grid(batch, lambda1, lambda2, self.options):
            found = to_host(scorer.of_patch(design, patch.splits, patch.index, patch.coef))
            scores[:, patch.lambda2, patch.splits] = found
            self.solved &= patch.solved
            advance(found[0].size)

    def _walking(
        self, batch: Batch, lambda1: np.ndarray, lambda2: np.ndarray,
        scorer: Scorer, scores: np.ndarray, advance: Callable[[int], None],
    ) -> None:  # fmt: skip
        # Near interpolation the fits are the dearest and the worst, but it takes all folds to tell.
        may_stop = self.grid.automatic and self.batches.plan.can_interpolate
        may_stop &= len(self.batches.pieces) == 1
        walk = PathWalk(batch, lambda1, lambda2, self.options)
        solved_at: list[list[int]] = [[] for _ in lambda2.T]
        for stride in walk:
            found = scorer.of_stride(walk.design, stride.coef)
            self.solved &= stride.solved
            moved = np.flatnonzero(stride.stop > stride.start)
            for place in moved:
                row, start, stop = (int(values[place]) for values in stride[:3])
                scores[:, row, :, start:stop] = found[:, place, :, None]
                solved_at[row].append(start)
                advance((stop - start) * len(lambda1))
            if may_stop and moved.size:
                tables = self.tables()
                for row in stride.lambda2[moved]:
                    if all(table.overfits(row, solved_at[row]) for table in tables):
                        walk.abandon(row)
                        advance(int(np.isnan(scores[0, row]).sum()))


def choose_penalties(
    batches: Batches, grid: Grid, validation: Sample | None, rule: str, options: SolverOptions
) -> list[Choice]:
    """Return each model's choice."""
    if grid.lambda1.shape[1] == grid.lambda2.shape[1] == 1:
        return [Choice()] * batches.splits.models
    workspace = batches.plan.problem.source.workspace
    search = _Search(batches, grid, validation, options)
    with workspace.progress.task("Tuning", search.scores[0, :, search.first :].size) as advance:
        for number in range(len(batches.pieces)):
            search.score_batch(number, advance)
    tie = max(1e-10, 4 * workspace.backend.eps)
    return [
        Choice(*table.choose(rule, tie), table, 0 if validation else len(own), search.solved)
        for table, own in zip(search.tables(), search.members, strict=True)
    ]
