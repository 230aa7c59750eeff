"""The held-out losses found so far, for every split and every point of the grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .grid import Grid
from .rules import Table

_ONE_FOLD = 1 - 1e-6


class Points(NamedTuple):
    """A rectangle of the grid: places of lambda2, and increasing places of lambda1."""

    rows: np.ndarray
    columns: np.ndarray


class Choice(NamedTuple):
    """What one model's rule picks, and the evidence for it."""

    rule: str
    split: int
    """The model's own split, with the chosen background."""
    grid: Grid
    """That split's."""
    row: int
    column: int
    null: bool = False
    """Whether the null model beats that place."""
    table: Table | None = None
    lambda3: np.ndarray = np.array([np.inf])
    """All the backgrounds that were tried, T of them."""
    folds: int = 0
    shares: tuple[np.ndarray, float] | None = None
    """If the rule averages, the weights (T, J, L) of the points and that of the null model."""

    @property
    def variant(self) -> int:
        return self.split % len(self.lambda3)

    @property
    def model(self) -> int:
        return self.split // len(self.lambda3)

    def own(self, values: np.ndarray) -> np.ndarray:
        """Return the chosen background's part of a table."""
        return values.reshape(-1, *self.grid.shape)[self.variant]


class Scores:
    """A model is `variants` consecutive owners of splits, one for each background.

    All share a grid's shape. Each model sees only its `extent`, the part that it has grown.
    """

    def __init__(
        self, grid: Grid, splits: Splits, variants: int, validation: Sample | None, problem: Problem
    ) -> None:
        self.grid, self._variants, self._validated = grid, variants, validation is not None
        self._relative = problem.response.loss_type.quadratic
        # Fits that are the same but for the solvers' tolerance must tie.
        self._tie = max(5e-7, 32 * problem.source.backend.eps)
        first = 0 if validation else splits.models
        self._judges = [
            (first + np.flatnonzero(splits.owner[first:] // variants == model)).reshape(
                -1, variants
            )
            for model in range(splits.models // variants)
        ]
        """For each model, the splits (F, T) whose scores count: its folds, or else its own rows."""
        self._sizes = splits.test.sum(axis=1) + (validation.weights.sum() if validation else 0)
        self._rows = len(validation.rows) if validation else int(np.count_nonzero(splits.train[0]))
        self._values = np.full((2, len(splits.owner), *grid.shape), np.nan)
        self._tables: dict[int, Table] = {}
        self._before: dict[int, tuple[tuple[int, int], Table]] = {}
        self.extent = np.tile(grid.shape, (len(self._judges), 1))
        self.null = np.full(len(splits.owner), np.nan)
        self.solved, self.size = True, self._values[0].size
        self.tunes = variants * grid.shape[0] * grid.shape[1] > 1

    def record(self, splits: np.ndarray, points: Points, values: np.ndarray, solved: bool) -> int:
        """Note losses and errors (2, S, J or 1, L or 1). Return how many that makes."""
        self._values[:, splits[:, None, None], points.rows[:, None], points.columns] = values
        self.solved &= solved
        self._tables.clear()
        return len(splits) * len(points.rows) * len(points.columns)

    def table(self, model: int = 0) -> Table:
        if model not in self._tables:
            own, (rows, columns) = self._judges[model], self.extent[model]
            values = self._values[:, own, :rows, :columns].reshape(2, len(own), -1, columns)
            null, sizes = self.null[own[:, 0]], self._sizes[own[:, 0]]
            self._tables[model] = Table.of_folds(values, null, sizes, self._tie)
        return self._tables[model]

    def grow(self, model: int) -> bool:
        """Extend a model's automatic grid, if its best loss is at an edge and still falling.

        An extension that has gained next to nothing is taken back: it would only add variance.
        """
        best = self.choose(model, "min")
        assert best.table is not None
        if model in self._before:
            extent, table = self._before.pop(model)
            if not best.table.gains_on(table, self._relative):
                self.extent[model] = extent
                self._tables.clear()
                return False
        losses = self._values[0, self._judges[model][:, best.variant], best.row, best.column]
        # A loss that is all one fold's comes from a wild value, which smaller penalties only chase.
        if len(losses) > 1 and losses.max() > _ONE_FOLD * np.abs(losses).sum():
            return False
        table = replace(
            best.table, loss=best.own(best.table.loss), error=best.own(best.table.error)
        )
        for axis, penalties in enumerate((best.grid.lambda2[0], best.grid.lambda1[0])):
            if best.grid.can_grow(axis) and table.falls_at_edge(axis, penalties, self._relative):
                self._before[model] = best.grid.shape, best.table
                self.extent[model] = best.grid.grown(axis).shape
                if self.extent[model, axis] > self.grid.shape[axis]:
                    self.grid = self.grid.grown(axis)
                    room = [0, 0, *np.subtract(self.grid.shape, self._values.shape[2:])]
                    self._values = np.pad(
                        self._values, [(0, k) for k in room], constant_values=np.nan
                    )
                self._tables.clear()
                return True
        return False

    def choose(self, model: int, rule: str) -> Choice:
        """Apply one of the caller's rules, or "null", which always takes the null model."""
        first, extent = model * self._variants, self.extent[model]
        lambda3 = self.grid.lambda3[first : first + self._variants]
        if not self.tunes:
            return Choice(
                rule, first, self.grid.of(first, extent), 0, 0, rule == "null", lambda3=lambda3
            )
        table = self.table(model)
        row, column = table.choose(rule)
        split, row = first + row // extent[0], row % extent[0]
        competes, shares = all(self.grid.automatic), None
        null = rule == "null" or (competes and table.null_wins(rule))
        if rule == "average" and not null:
            weights, of_null = table.weights(self._rows, self._relative, competes)
            shares = weights.reshape(-1, *extent), of_null
        folds = 0 if self._validated else len(self._judges[model])
        grid = self.grid.of(split, extent)
        return Choice(rule, int(split), grid, int(row), column, null, table, lambda3, folds, shares)
