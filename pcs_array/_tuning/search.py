"""Which points of the grid to solve next. Each answer may depend on the losses so far."""

from collections.abc import Iterator

import numpy as np

from .._core.workspace import slices
from .._solvers.grid.batch import Solutions
from .._solvers.grid.drivers import Driver
from .grid import Grid
from .rules import Table
from .scores import Points, Scores

# How many values of lambda1 to solve between two looks at the losses.
_RUN = 3


def search(scores: Scores, sparse: bool, may_stop: bool, all_paired: bool) -> Iterator[Points]:
    """Ask for every point, or if `sparse` for those that can win; grow the grid as needed.

    If it `may_stop`, the descent of an automatic lambda1 ends once the loss has clearly turned up.
    A model whose screened columns are `all_paired` gets every lambda2, which is its path.
    """
    if not scores.tunes:
        return
    may_stop &= scores.grid.automatic[1]
    yield from (
        _likely_points(scores, may_stop, all_paired) if sparse else _all_points(scores, may_stop)
    )


def _all_points(scores: Scores, may_stop: bool) -> Iterator[Points]:
    height, width = scores.grid.shape
    yield from _descend(scores, np.arange(height), np.arange(width), may_stop)
    for model in range(len(scores.extent)):
        while scores.grow(model):
            rows, columns = map(np.arange, scores.grid.shape)
            yield from _descend(scores, rows[height:], columns, may_stop)
            yield from _descend(scores, rows[:height], columns[width:], may_stop)
            height, width = scores.grid.shape


def _descend(
    scores: Scores, rows: np.ndarray, columns: np.ndarray, may_stop: bool
) -> Iterator[Points]:
    """Go down lambda1. Near interpolation the fits are the dearest and the worst."""
    for run in slices(len(columns), _RUN if may_stop else len(columns)):
        if may_stop and run.start:
            table = scores.table()
            rows = np.array([row for row in rows if not table.overfits(row, scores.grid.lead_in)])
        if len(rows) and len(columns):
            yield Points(rows, columns[run])


def _likely_points(scores: Scores, may_stop: bool, all_paired: bool) -> Iterator[Points]:
    """Walk one lambda2 in double steps, try others at its best lambda1, and go downhill from there.

    The loss is smooth in both penalties. Both rules are served, so neither changes the table.
    """
    height, width = scores.grid.shape
    rows, columns = np.arange(height), np.r_[0, np.arange(width - 1, 1, -2)[::-1]]
    # Lasso columns take over some of the paired ones' work, so the best lambda2 tends to be high.
    middle = (height - 1) // 2
    yield Points(rows if all_paired else rows[: middle + 1], columns[:1])
    row = min(scores.table().choose("min")[0], middle)
    yield from _descend(scores, rows[[row]], columns[1:], may_stop)
    column = int(np.nanargmin(scores.table().loss[row]))
    while (around := _rows_around(scores.table().loss[:, column], row, 2)).size:
        yield Points(around, np.array([column]))
        row = int(np.nanargmin(scores.table().loss[:, column]))
    row, column = scores.table().choose("min")
    # The top of a row is flat, and its neighbours say nothing of what comes further down.
    if column == 0 and np.isnan(scores.table().loss[row, columns[1]]):
        yield from _descend(scores, rows[[row]], columns[1:], may_stop)
    idle = 0
    while True:
        table, lattice = scores.table(), np.r_[columns, np.arange(width, scores.grid.shape[1])]
        # On a plateau, wandering further would only follow the noise.
        if idle < 2 and (points := _around(table, lattice)) is not None:
            yield points
            idle = 0 if scores.table().clearly_beats(table) else idle + 1
        elif scores.grow(0):
            idle = 0
        else:
            break
    table = scores.table()
    row, column = table.choose("1se")
    lattice = lattice[lattice < table.loss.shape[1]]
    if (sparser := lattice[(lattice < column) & np.isnan(table.loss[row, lattice])][-_RUN:]).size:
        yield Points(np.array([row]), sparser)


def _rows_around(losses: np.ndarray, row: int, step: int) -> np.ndarray:
    """Return the unsolved places that are `step` from `row`, or at an edge before that."""
    rows = np.unique(np.clip([row - step, row + step], 0, len(losses) - 1))
    return rows[np.isnan(losses[rows])]


def _around(table: Table, lattice: np.ndarray) -> Points | None:
    """Return unsolved neighbours of the best point: along lambda1 if any, else along lambda2."""
    unsolved, (row, column) = np.isnan(table.loss), table.choose("min")
    place = int(np.searchsorted(lattice, column))
    if unsolved[row, lattice[max(place - 1, 0) : place + 2]].any():
        columns = lattice[max(place - 2, 0) : place + _RUN + 1]
        return Points(np.array([row]), columns[unsolved[row, columns]])
    rows = _rows_around(table.loss[:, column], row, 1)
    return Points(rows, np.array([column])) if rows.size else None


def solve_points(
    driver: Driver, grid: Grid, owners: np.ndarray, points: Points, tol: float
) -> Iterator[tuple[Points, Solutions]]:
    """Yield solutions and where they hold. A penalty that applies to nothing needs one value."""
    has_ridge, has_lasso = driver.batch.has_penalties
    rows = points.rows if has_ridge else points.rows[:1]
    columns = points.columns if has_lasso else points.columns[:1]
    for found in driver.solve(*grid.at(owners, rows, columns), tol):
        place = Points(
            rows[found.lambda2] if has_ridge else np.arange(grid.shape[0]),
            columns[found.lambda1] if has_lasso else np.arange(grid.shape[1]),
        )
        yield place, found
