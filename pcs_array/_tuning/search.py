"""Solve every split at every point of the grid, and choose each model's penalties."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._inputs.options import SolverOptions
from .._problem.design import Design
from .._problem.problem import Sample
from .._solvers.grid.batch import Batch, widened
from .._solvers.grid.chord import solve_runs
from .._solvers.grid.final import SolvedPath
from .._solvers.grid.least_squares import solve_grid
from .._solvers.grid.patches import Paths
from .._solvers.grid.path import PathWalk
from .batches import Batches
from .grid import Grid
from .rules import Table
from .scoring import Scorer


class Choice(NamedTuple):
    """A model's place in the grid, the evidence for it, and its path at that lambda2."""

    row: int
    column: int
    table: Table | None
    folds: int
    path: SolvedPath
    grid: Grid
    null: bool
    """Whether the null model beats that place."""


def search_grid(
    batches: Batches, grid: Grid, validation: Sample | None, rule: str, options: SolverOptions
) -> list[Choice]:
    """Return each model's choice. Its own rows are solved along with its folds."""
    choices, fresh = {}, _search_once(batches, grid, validation, rule, options)
    waiting = [(model, fresh) for model in range(len(fresh))]
    relative, known = batches.plan.problem.response.loss_type.quadratic, {}
    while waiting:
        model, found = waiting.pop()
        choice = choices[model] = found[model]
        for axis, penalties in enumerate((choice.grid.lambda2, choice.grid.lambda1)):
            larger = choice.grid.grown(axis)
            if (
                larger
                and choice.table
                and choice.table.falls_at_edge(axis, penalties[model], relative)
            ):
                size = larger.lambda1.shape, larger.lambda2.shape
                if size not in known:
                    known[size] = _search_once(batches, larger, validation, rule, options)
                waiting.append((model, known[size]))
                break
    return [choices[model] for model in range(len(fresh))]


def _search_once(
    batches: Batches, grid: Grid, validation: Sample | None, rule: str, options: SolverOptions
) -> list[Choice]:
    workspace = batches.plan.problem.source.workspace
    search = _Search(batches, grid, validation, options)
    with workspace.progress.task("Tuning", search.scores[0].size) as advance:
        # The models' own rows lead the first batch. Coming last, it is still at hand afterwards.
        for number in reversed(range(len(batches.pieces))):
            design, paths = search.solve_batch(number, advance)
    tie, choices = max(1e-10, 4 * workspace.backend.eps), []
    for model, own in enumerate(search.judges):
        table = search.table(model) if search.tunes else None
        row, column = (0, 0) if table is None else table.choose(rule, tie)
        coef = paths.path(model, min(row, search.rows_solved - 1), design.width)
        path = SolvedPath(design, coef, search.solved)
        null = table is not None and all(grid.automatic) and table.null_wins(rule, tie)
        choices.append(Choice(row, column, table, 0 if validation else len(own), path, grid, null))
    return choices


class _Search:
    """Fills `scores` (2, J, S, L), one batch of splits at a time."""

    def __init__(
        self, batches: Batches, grid: Grid, validation: Sample | None, options: SolverOptions
    ) -> None:
        splits = batches.splits
        self.batches, self.grid, self.validation, self.options = batches, grid, validation, options
        first = 0 if validation else splits.models
        self.judges = [
            first + np.flatnonzero(splits.owner[first:] == model) for model in range(splits.models)
        ]
        """For each model, the splits whose scores count: its folds, or else its own rows."""
        shape = (grid.lambda2.shape[1], len(splits.owner), grid.lambda1.shape[1])
        self.scores = np.full((2, *shape), np.nan)
        self.null_losses = np.full(shape[1], np.nan)
        self.tunes = shape[0] * shape[2] > 1
        self.solved, self.rows_solved = True, 0

    def table(self, model: int) -> Table:
        own = self.judges[model]
        sizes = self.batches.splits.test[own].sum(axis=1)
        return Table.of_folds(self.scores[:, :, own], self.null_losses[own], sizes)

    def solve_batch(self, number: int, advance: Callable[[int], None]) -> tuple[Design, Paths]:
        piece, splits, plan = self.batches.pieces[number], self.batches.splits, self.batches.plan
        batch, scorer = self.batches[number], None
        if self.tunes:
            lone = any(len(own) == 1 for own in self.judges)
            train, test = splits.train[piece], splits.test[piece]
            scorer = Scorer(plan.problem, train, test, self.validation, lone)
            design = batch.screens.design
            null = widened(batch.null.coef, design.width)[None, ...]
            self.null_losses[piece] = scorer.of_stride(design, null)[0, 0]
        lambda1, lambda2 = (a[splits.owner[piece]] for a in (self.grid.lambda1, self.grid.lambda2))
        # A penalty that applies to no column needs only one value.
        if not plan.problem.source.backend.xp.any(batch.screens.ridge):
            lambda2 = lambda2[:, :1]
        self.rows_solved = lambda2.shape[1]
        scores = self.scores[:, :, piece]
        work = _Work(
            batch, lambda1, lambda2, scorer, scores[:, : self.rows_solved],
            Paths(splits.models if number == 0 else 0),
            lambda points: advance(points * scores.shape[1] // self.rows_solved),
        )  # fmt: skip
        design = self._walk(work) if plan.walks else self._solve_in_patches(work)
        scores[...] = work.scores
        return design, work.paths

    def _solve_in_patches(self, work: "_Work") -> Design:
        batch, lambda1 = work.batch, work.lambda1
        design = batch.screens.design
        has_lasso = bool(design.problem.source.backend.xp.any(batch.lasso(design)))
        solve = solve_grid if self.batches.plan.quadratic else solve_runs
        for patch in solve(
            batch, lambda1 if has_lasso else lambda1[:, :1], work.lambda2, self.options
        ):
            if not has_lasso:
                patch = patch._replace(lambda1=slice(0, lambda1.shape[1]))
            scores = work.scores[:, patch.lambda2, patch.splits, patch.lambda1]
            if work.scorer is not None:
                scores[...] = work.scorer.of_patch(design, patch)
            work.paths.record(patch)
            self.solved &= patch.solved
            work.advance(scores[0].size)
        return design

    def _walk(self, work: "_Work") -> Design:
        # Near interpolation the fits are the dearest and the worst, but it takes all folds to tell.
        may_stop = self.grid.automatic[1] and self.batches.plan.can_interpolate
        may_stop &= len(self.batches.pieces) == 1
        walk = PathWalk(work.batch, work.lambda1, work.lambda2, self.options)
        solved_at: list[list[int]] = [[] for _ in work.lambda2.T]
        for stride in walk:
            self.solved &= stride.solved
            moved = np.flatnonzero(stride.stop > stride.start)
            if work.scorer is not None and moved.size:
                found = work.scorer.of_stride(walk.design, stride.coef)
            for place in moved:
                patch = stride.patch(int(place))
                scores = work.scores[:, patch.lambda2.start, :, patch.lambda1]
                if work.scorer is not None:
                    scores[...] = found[:, place, :, None]
                work.paths.record(patch)
                solved_at[patch.lambda2.start].append(patch.lambda1.start)
                work.advance(scores[0].size)
            if may_stop and moved.size:
                tables = [self.table(model) for model in range(len(self.judges))]
                for row in stride.lambda2[moved]:
                    if all(table.overfits(row, solved_at[row]) for table in tables):
                        walk.abandon(row)
                        work.advance(int(np.isnan(work.scores[0, row]).sum()))
        return walk.design


class _Work(NamedTuple):
    """One batch's problems, and where their results go."""

    batch: Batch
    lambda1: np.ndarray
    lambda2: np.ndarray
    scorer: Scorer | None
    scores: np.ndarray
    paths: Paths
    advance: Callable[[int], None]
