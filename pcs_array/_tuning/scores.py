"""The held-out losses found so far, for every split and every point of the grid."""

from typing import NamedTuple

import numpy as np

from .._problem.problem import Problem
from .._problem.splits import Splits
from .grid import Grid
from .rules import Table


class Points(NamedTuple):
    """A rectangle of the grid: places of lambda2, and increasing places of lambda1."""

    rows: np.ndarray
    columns: np.ndarray


class Choice(NamedTuple):
    """One model's grid, the evidence over it, and the place that its rule picks."""

    grid: Grid
    table: Table | None
    folds: int
    row: int
    column: int
    null: bool
    """Whether the null model beats that place."""


class Scores:
    """Models share a grid's shape. Each sees only its `extent`, the part that it has grown."""

    def __init__(self, grid: Grid, splits: Splits, validated: bool, problem: Problem) -> None:
        self.grid, self.splits, self._validated = grid, splits, validated
        self._relative = problem.response.loss_type.quadratic
        # Fits that are the same but for the solvers' tolerance must tie.
        self._tie = max(5e-7, 4 * problem.source.backend.eps)
        first = 0 if validated else splits.models
        self._judges = [
            first + np.flatnonzero(splits.owner[first:] == model) for model in range(splits.models)
        ]
        """For each model, the splits whose scores count: its folds, or else its own rows."""
        self._sizes = splits.test.sum(axis=1)
        self._values = np.full((2, len(splits.owner), *grid.shape), np.nan)
        self._tables: dict[int, Table] = {}
        self.extent = np.tile(grid.shape, (splits.models, 1))
        self.null = np.full(len(splits.owner), np.nan)
        self.solved, self.size = True, self._values[0].size

    def record(self, splits: np.ndarray, points: Points, values: np.ndarray, solved: bool) -> int:
        """Note losses and errors (2, S, J or 1, L or 1). Return how many that makes."""
        self._values[:, splits[:, None, None], points.rows[:, None], points.columns] = values
        self.solved &= solved
        self._tables.clear()
        return len(splits) * len(points.rows) * len(points.columns)

    def table(self, model: int = 0) -> Table:
        if model not in self._tables:
            own, (rows, columns) = self._judges[model], self.extent[model]
            values = self._values[:, own, :rows, :columns]
            self._tables[model] = Table.of_folds(
                values, self.null[own], self._sizes[own], self._tie
            )
        return self._tables[model]

    def grow(self, model: int) -> bool:
        """Extend a model's automatic grid, if its best loss is at an edge and still falling."""
        table, own = self.table(model), self.grid.of(model, self.extent[model])
        for axis, penalties in enumerate((own.lambda2[0], own.lambda1[0])):
            if own.can_grow(axis) and table.falls_at_edge(axis, penalties, self._relative):
                self.extent[model] = own.grown(axis).shape
                if self.extent[model, axis] > self.grid.shape[axis]:
                    self.grid = self.grid.grown(axis)
                    room = np.subtract(
                        (*self._values.shape[:2], *self.grid.shape), self._values.shape
                    )
                    self._values = np.pad(
                        self._values, [(0, more) for more in room], constant_values=np.nan
                    )
                self._tables.clear()
                return True
        return False

    def choose(self, model: int, rule: str) -> Choice:
        grid = self.grid.of(model, self.extent[model])
        if grid.shape == (1, 1):
            return Choice(grid, None, 0, 0, 0, null=False)
        table, folds = self.table(model), 0 if self._validated else len(self._judges[model])
        null = all(grid.automatic) and table.null_wins(rule)
        return Choice(grid, table, folds, *table.choose(rule), null)
