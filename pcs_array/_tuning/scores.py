"""The held-out losses found so far, for every split and every point of the grid."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .grid import Axis, Grid
from .places import Places
from .plan import Plan
from .residuals import HeldOutResiduals, KeptRows, Residuals, cross_fitted_shares
from .rules import Table, cells_of, weightless_loss, with_null_cell
from .task import Task

_ONE_FOLD = 1 - 1e-6


class Shares(NamedTuple):
    """The weights of an average."""

    of_points: np.ndarray
    """(T, J, L)"""
    of_null: float


@dataclass(frozen=True, kw_only=True)
class Choice:
    """What one model's rule picks, and the evidence for it."""

    rule: str
    model: int
    background: int
    """The chosen one's place in `lambda3`."""
    lambda3: np.ndarray
    """(T,): all the backgrounds' penalties."""
    split: int
    """The model's own split with that background, by its place in its batch."""
    grid: Grid
    """That split's."""
    row: int
    column: int
    null: bool
    """Whether the null model beats that place."""
    table: Table | None
    folds: int = 0
    shares: Shares | None = None
    """Given if the rule averages."""
    residuals: Residuals | None = None

    @property
    def owner(self) -> int:
        """That split's place among all."""
        return self.model * len(self.lambda3) + self.background

    @property
    def place(self) -> tuple[int, int]:
        return self.row, self.column

    @property
    def share_of_each_fit(self) -> np.ndarray:
        """What each point of the grid, and at last the null model, has in the predictions."""
        if self.shares is not None:
            return np.append(self.shares.of_points, self.shares.of_null)
        of_points = np.zeros((len(self.lambda3), *self.grid.shape))
        of_points[self.background, self.row, self.column] = not self.null
        return np.append(of_points, self.null)

    def own(self, values: np.ndarray) -> np.ndarray:
        """Return the chosen background's part of a table."""
        return values.reshape(-1, *self.grid.shape)[self.background]


class _Extension(NamedTuple):
    """How things stood before a grid last grew."""

    extent: tuple[int, int]
    table: Table


class Scores:
    """A model owns T consecutive splits, one for each background.

    All share a grid's shape. Each model sees only its `extent`, the part that it has grown.
    """

    def __init__(self, grid: Grid, task: Task, kept: KeptRows, plan: Plan) -> None:
        splits = task.splits
        validation = task.validation
        self.grid = grid
        self.extent = np.tile(grid.shape, (task.models, 1))
        self._residuals = HeldOutResiduals(kept, len(task.lambda3))
        self.null = np.full(len(splits), np.nan)
        """(S,): the null models' losses."""
        self.solved = np.ones(task.models, bool)
        """Whether all of each model's fits have met their tolerance."""
        self._task = task
        self._backgrounds_together = plan.backgrounds_together
        self._is_relative = task.problem.response.loss_type.quadratic
        # Fits that are the same but for the solvers' tolerance must tie.
        tie = 1e-4 if plan.held_out.inexact else 5e-7
        self._tie = max(tie, 32 * task.problem.source.backend.eps)
        self._judges = _judges(task)
        self._sizes = task.held_out_weight
        self._rows = len(validation.rows) if validation else int(np.count_nonzero(splits.trains[0]))
        self._values = _empty_tables(task, grid)
        """The losses and their errors."""
        self._tables: dict[int, Table] = {}
        self._extensions: dict[int, _Extension] = {}

    @property
    def tunes_backgrounds(self) -> bool:
        """Whether the search may leave some out."""
        return self._task.options.tuning.lambda3 is None

    def weightless_loss(self, model: int) -> float:
        """The loss beyond which a fit has next to no share of the average. Few rows put it far."""
        return weightless_loss(self.table(model).least, self._rows, self._is_relative)

    @property
    def backgrounds(self) -> int:
        return len(self._task.lambda3)

    def grid_of(self, model: int, background: int) -> Grid:
        """Return that of one own split, as far as its model has grown it."""
        return self.grid.of(model * self.backgrounds + background, self.extent[model])

    def of_folds(self, model: int) -> np.ndarray:
        """Return a model's losses (F, T, J, L) in each fold, with each background."""
        rows, columns = self.extent[model]
        return self._values[0, self._judges[model], :rows, :columns]

    def record(
        self, splits: np.ndarray, places: Places, values: np.ndarray, solved: np.ndarray
    ) -> int:
        """Note a scorer's values (2 + m, S, J, L). Return how many fits that makes."""
        split, row, column = places.points
        found = values[:2, split, places.rows[split, row], places.columns[split, column]]
        self._values[:, splits[split], row, column] = found
        self._residuals.record(splits, places, values[2:])
        falls_short = splits[split[~solved[split]]]
        self.solved[self._task.splits.owner[falls_short] // self.backgrounds] = False
        self._tables.clear()
        return len(split)

    def record_null(self, splits: np.ndarray, values: np.ndarray) -> None:
        """Note the null models' values, which hold for all backgrounds of the same rows."""
        backgrounds = len(self._task.lambda3)
        same_rows = (splits - splits % backgrounds)[:, None] + np.arange(backgrounds)
        self.null[same_rows] = values[0][:, None]
        self._residuals.of_null[splits // backgrounds] = values[2:].T
        self._tables.clear()

    def table(self, model: int) -> Table:
        if model not in self._tables:
            judges = self._judges[model]
            rows, columns = self.extent[model]
            values = self._values[:, judges, :rows, :columns].reshape(2, len(judges), -1, columns)
            folds = judges[:, 0]
            self._tables[model] = Table.of_folds(
                values, null=self.null[folds], sizes=self._sizes[folds], tie=self._tie
            )
        return self._tables[model]

    def grow(self, model: int) -> bool:
        """Extend a model's automatic grid, if its best loss is at an edge and still falling."""
        if self._takes_back_extension(model):
            return False
        best = self.choose(model, "min")
        if self._is_one_folds_loss(best):
            return False
        whole = self.table(model)
        table = replace(whole, loss=best.own(whole.loss), error=best.own(whole.error))
        for axis in Axis:
            if not best.grid.can_grow(axis):
                continue
            if table.falls_at_edge(axis, best.grid.axis(axis), self._is_relative):
                self._extensions[model] = _Extension(extent=best.grid.shape, table=whole)
                self._set_extent(model, best.grid.grown(axis).shape)
                return True
        return False

    def _takes_back_extension(self, model: int) -> bool:
        """Undo one that has gained next to nothing, as it would only add variance."""
        before = self._extensions.pop(model, None)
        if before is None or self.table(model).gains_on(before.table, self._is_relative):
            return False
        self._set_extent(model, before.extent)
        return True

    def _is_one_folds_loss(self, best: Choice) -> bool:
        """Tell whether it comes from a wild value, which smaller penalties would only chase."""
        folds = self._judges[best.model][:, best.background]
        losses = self._values[0, folds, best.row, best.column]
        return len(losses) > 1 and losses.max() > _ONE_FOLD * np.abs(losses).sum()

    def _set_extent(self, model: int, extent: tuple[int, int]) -> None:
        self.extent[model] = extent
        self._tables.clear()
        for axis in Axis:
            if extent[axis] > self.grid.shape[axis]:
                self.grid = self.grid.grown(axis)
        rows, columns = np.subtract(self.grid.shape, self._values.shape[2:])
        room = [(0, 0), (0, 0), (0, rows), (0, columns)]
        self._values = np.pad(self._values, room, constant_values=np.nan)

    def choose(self, model: int, rule: str) -> Choice:
        """Apply one of the caller's rules, or "null", which always takes the null model."""
        lambda3 = self._task.lambda3
        extent = self.extent[model]
        table = None if self._task.options.tuning.fixed else self.table(model)
        row, column = (0, 0) if table is None else self._open_to_rules(table).choose(rule)
        background, row = divmod(row, int(extent[0]))
        owner = model * len(lambda3) + background
        null_competes = all(self.grid.automatic)
        null = rule == "null" or (table is not None and null_competes and table.null_wins(rule))
        shares = None
        if table is not None and rule == "average" and not null:
            cells = self._cells(model)
            of_points, of_null = table.weights(cells, self._rows, self._is_relative, null_competes)
            shares = Shares(of_points=of_points.reshape(-1, *extent), of_null=of_null)
        return Choice(
            rule=rule,
            model=model,
            background=background,
            lambda3=lambda3,
            split=owner if self._backgrounds_together else model,
            grid=self.grid_of(model, background),
            row=row,
            column=column,
            null=null,
            table=table,
            folds=0 if self._task.validation else len(self._judges[model]),
            shares=shares,
        )

    def with_residuals(self, choice: Choice) -> Choice:
        """Add the held-out residuals that stand for a choice, if any were kept."""
        if choice.table is None or choice.rule == "null" or not self._residuals.of_null.size:
            return choice
        judges = self._judges[choice.model]
        folds = judges[:, 0]
        of_points = self.of_folds(choice.model)
        losses = np.c_[of_points.reshape(len(folds), -1), self.null[folds]]
        if not all(self.grid.automatic):
            losses[:, -1] = np.inf
        # The one-standard-error rule does not seek the least loss, so its own is no flattery.
        if len(folds) == 1 or choice.rule == "1se":
            shares = np.broadcast_to(choice.share_of_each_fit, losses.shape)
        else:
            sizes = self._sizes[folds]
            cells = with_null_cell(self._cells(choice.model))
            shares = cross_fitted_shares(losses, cells, sizes, choice.rule, self._rows, self._tie)
        mixed = self._residuals.mixed(
            judges, shares[:, :-1].reshape(of_points.shape), shares[:, -1]
        )
        return replace(choice, residuals=mixed)

    def _cells(self, model: int) -> np.ndarray:
        solved = ~np.isnan(self.table(model).loss).reshape(-1, *self.extent[model])
        # A whole grid is common, and counting takes longer than all else that a rule does.
        return solved * 1.0 if solved.all() else np.array([cells_of(own) for own in solved])

    def _open_to_rules(self, table: Table) -> Table:
        """Let all rules choose among the points of the best background."""
        if len(self._task.lambda3) == 1:
            return table
        background = np.arange(len(table.loss)) * len(self._task.lambda3) // len(table.loss)
        is_best = background == background[table.choose("min")[0]]
        return replace(table, loss=np.where(is_best[:, None], table.loss, np.nan))


def _empty_tables(task: Task, grid: Grid) -> np.ndarray:
    return np.full((2, len(task.splits), *grid.shape), np.nan)


def _judges(task: Task) -> list[np.ndarray]:
    """Return each model's splits (F, T) whose scores count: its folds, or else its own rows."""
    backgrounds = len(task.lambda3)
    first = 0 if task.validation else task.splits.owners
    model = task.splits.owner[first:] // backgrounds
    ends = np.bincount(model, minlength=task.models).cumsum()
    by_model = np.split(first + np.argsort(model, kind="stable"), ends[:-1])
    return [own.reshape(-1, backgrounds) for own in by_model]
