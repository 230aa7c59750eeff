"""Which points of the grid to solve next. Each answer may depend on the losses so far."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._core.workspace import slices
from .grid import Points
from .rules import Table
from .scores import Scores

# How many values of lambda1 to solve between two looks at the losses.
_RUN = 3
_WIDE_RUN = 9
# On a plateau, wandering further than this many moves would only follow the noise.
_IDLE_MOVES = 2


class Search(ABC):
    def expected_fits(self, scores: Scores) -> int | None:
        """Return about how many fits it will ask for, if that can be told."""
        return scores.size

    @abstractmethod
    def points(self, scores: Scores) -> Iterator[Points]:
        """Ask for points, each after the last ones' losses are in `scores`. Grow its grid."""


@dataclass(frozen=True)
class NoSearch(Search):
    """The penalties are given."""

    def points(self, scores: Scores) -> Iterator[Points]:
        return iter(())


@dataclass(frozen=True, kw_only=True)
class WholeGrid(Search):
    may_stop: bool
    """Whether the descent of lambda1 ends once the loss has clearly turned up."""

    def points(self, scores: Scores) -> Iterator[Points]:
        yield from self._cover(scores, scores.grid.points)
        for model in range(len(scores.extent)):
            height, width = scores.grid.shape
            while scores.grow(model):
                rows = scores.grid.points.rows
                columns = scores.grid.points.columns
                yield from self._cover(scores, Points(rows[height:], columns))
                yield from self._cover(scores, Points(rows[:height], columns[width:]))
                height, width = scores.grid.shape

    def _cover(self, scores: Scores, points: Points) -> Iterator[Points]:
        if len(points.rows) and len(points.columns):
            yield from _descend(scores, points) if self.may_stop else [points]


@dataclass(frozen=True)
class LikelyPoints(Search):
    """Walk one lambda2 in double steps, try others at its best lambda1, and go downhill from there.

    The loss is smooth in both penalties. Both rules are served, so neither changes the table.
    """

    wide: bool = False
    """Whether to ask for more points at a time, for a device where they cost no more than few."""

    def points(self, scores: Scores) -> Iterator[Points]:
        run = _WIDE_RUN if self.wide else _RUN
        height, width = scores.grid.shape
        lattice = np.r_[0, np.arange(width - 1, 1, -2)[::-1]]
        # Lasso columns do some of the paired ones' work, so the best lambda2 tends to be high.
        middle = (height - 1) // 2
        yield Points(np.arange(height if scores.grid.all_paired else middle + 1), lattice[:1])
        row = min(scores.table().choose("min")[0], middle)
        yield from _descend(scores, Points(np.array([row]), lattice[1:]), run)
        yield from _all_lambda2(scores, row) if self.wide else _along_lambda2(scores, row)

        row, column = scores.table().choose("min")
        # The top of a row is flat, and its neighbours say nothing of what comes further down.
        if column == 0 and np.isnan(scores.table().loss[row, lattice[1]]):
            yield from _descend(scores, Points(np.array([row]), lattice[1:]), run)
        yield from _downhill(scores, lattice)
        yield from _sparser_than_best(scores.table(), lattice)


def _descend(scores: Scores, points: Points, length: int = _RUN) -> Iterator[Points]:
    """Go down lambda1 in runs, and leave each lambda2 once it overfits."""
    rows = points.rows
    for run in slices(len(points.columns), length):
        if run.start:
            table = scores.table()
            rows = np.array([row for row in rows if not table.overfits(row, scores.grid.lead_in)])
        if len(rows):
            yield Points(rows, points.columns[run])


def _along_lambda2(scores: Scores, row: int) -> Iterator[Points]:
    """Move in double steps along lambda2, at the best lambda1 of a `row`."""
    column = int(np.nanargmin(scores.table().loss[row]))
    while (rows := _rows_around(scores.table().loss[:, column], row, step=2)).size:
        yield Points(rows, np.array([column]))
        row = int(np.nanargmin(scores.table().loss[:, column]))


def _all_lambda2(scores: Scores, row: int) -> Iterator[Points]:
    """Try every lambda2 at the best lambda1 of a `row`."""
    column = int(np.nanargmin(scores.table().loss[row]))
    if (rows := np.flatnonzero(np.isnan(scores.table().loss[:, column]))).size:
        yield Points(rows, np.array([column]))


def _downhill(scores: Scores, lattice: np.ndarray) -> Iterator[Points]:
    """Solve the best point's neighbours for as long as that gains, and then grow the grid."""
    idle_moves = 0
    while True:
        table = scores.table()
        points = _around(table, _with_growth(lattice, scores.grid.shape[1]))
        if points is not None and idle_moves < _IDLE_MOVES:
            yield points
            idle_moves = 0 if scores.table().clearly_beats(table) else idle_moves + 1
        elif scores.grow(0):
            idle_moves = 0
            row, column = table.choose("min")
            # Idle moves along lambda1 must not keep the new values of lambda2 from their trial.
            if len(scores.table().loss) > len(table.loss):
                yield Points(np.array([row + 1]), np.array([column]))
        else:
            return


def _sparser_than_best(table: Table, lattice: np.ndarray) -> Iterator[Points]:
    """Give the one-standard-error rule the larger values of lambda1 that it might prefer."""
    row, column = table.choose("1se")
    larger = _with_growth(lattice, table.loss.shape[1])
    larger = larger[larger < column]
    unsolved = larger[np.isnan(table.loss[row, larger])]
    if unsolved.size:
        yield Points(np.array([row]), unsolved[-_RUN:])


def _with_growth(lattice: np.ndarray, width: int) -> np.ndarray:
    """Add every place of lambda1 that the grid has gained."""
    return np.r_[lattice, np.arange(lattice[-1] + 1, width)]


def _rows_around(losses: np.ndarray, row: int, step: int) -> np.ndarray:
    """Return the unsolved places that are `step` from `row`, or at an edge before that."""
    rows = np.unique(np.clip([row - step, row + step], 0, len(losses) - 1))
    return rows[np.isnan(losses[rows])]


def _around(table: Table, lattice: np.ndarray) -> Points | None:
    """Return unsolved neighbours of the best point: along lambda1 if any, else along lambda2."""
    unsolved = np.isnan(table.loss)
    row, column = table.choose("min")
    place = int(np.searchsorted(lattice, column))
    if unsolved[row, lattice[max(place - 1, 0) : place + 2]].any():
        columns = lattice[max(place - 2, 0) : place + _RUN + 1]
        return Points(np.array([row]), columns[unsolved[row, columns]])
    rows = _rows_around(table.loss[:, column], row, step=1)
    return Points(rows, np.array([column])) if rows.size else None
