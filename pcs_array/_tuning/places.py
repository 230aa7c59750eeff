"""Which points of the grid each split is asked for, and where their solutions are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._solvers.accuracy import Accuracy
from .._solvers.grid.grid_solver import GridSolver
from .._solvers.grid.solutions import Run, Solutions
from .grid import Grid, finite


class Places(NamedTuple):
    """A rectangle of the grid for each of S splits, which may have holes.

    Each row and each column has its place among some solutions (S, J, L), or -1 if it has none.
    Where a penalty applies to nothing, one solution stands for all of its values.
    """

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, columns: np.ndarray) -> Places:
        """Number the marked rows and columns of each split."""
        return cls(
            rows=rows.cumsum(axis=1) * rows - 1, columns=columns.cumsum(axis=1) * columns - 1
        )

    def part(self, splits: np.ndarray) -> Places:
        return Places(rows=self.rows[splits], columns=self.columns[splits])

    @property
    def points(self) -> tuple[np.ndarray, ...]:
        """The split, the row and the column of each point that has a solution."""
        return np.nonzero((self.rows >= 0)[:, :, None] & (self.columns >= 0)[:, None, :])

    def find(
        self, splits: np.ndarray, split: np.ndarray, row: np.ndarray, column: np.ndarray
    ) -> Found:
        """Look some points up, given the increasing `splits` that these are the places of.

        The grid may have grown since they were solved.
        """
        at_split = np.searchsorted(splits, split) % len(splits)
        at_row = _entries(self.rows, at_split, row)
        at_column = _entries(self.columns, at_split, column)
        is_there = (splits[at_split] == split) & (at_row >= 0) & (at_column >= 0)
        return Found(is_there=is_there, split=at_split, row=at_row, column=at_column)


class Found(NamedTuple):
    """Where some points are among the solutions."""

    is_there: np.ndarray
    split: np.ndarray
    row: np.ndarray
    column: np.ndarray

    def only(self, marks: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what picks the marked ones out of an array (S, J, L, ...)."""
        return self.split[marks], self.row[marks], self.column[marks]


def _entries(table: np.ndarray, split: np.ndarray, place: np.ndarray) -> np.ndarray:
    return np.where(place < table.shape[1], table[split, place % table.shape[1]], -1)


def solve_points(
    solver: GridSolver, grid: Grid, owners: np.ndarray, asked: Places, accuracy: Accuracy
) -> Iterator[tuple[Places, Solutions]]:
    """Yield solutions and where they hold. A penalty that applies to nothing needs one value.

    Each of the solver's splits takes the penalties of its entry in `owners`.
    """
    batch = solver.batch
    lambda1, columns = _needed(
        grid.lambda1[owners], asked.columns, batch.teams.any(batch.has_lasso)
    )
    lambda2, rows = _needed(grid.lambda2[owners], asked.rows, batch.teams.any(batch.has_ridge))
    for found in solver.solve(lambda1, finite(lambda2), accuracy):
        places = Places(
            rows=np.minimum(_within(rows[found.splits], found.lambda2), found.coef.shape[1] - 1),
            columns=_within(columns[found.splits], found.lambda1),
        )
        yield places, found


def _needed(
    penalties: np.ndarray, places: np.ndarray, applies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `penalties` to solve, followed by NaN, and the `places` of all among them."""
    is_idle = ~applies[:, None] & (places >= 0).any(axis=1, keepdims=True)
    split, place = np.nonzero(np.where(is_idle, places == 0, places >= 0))
    needed = np.full((len(places), places[split, place].max() + 1), np.nan)
    needed[split, places[split, place]] = penalties[split, place]
    return needed, np.where(is_idle, 0, places)


def _within(places: np.ndarray, run: Run) -> np.ndarray:
    return np.where((run.start <= places) & (places < run.stop), places - run.start, -1)
