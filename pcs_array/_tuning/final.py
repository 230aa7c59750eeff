"""The coefficients that get reported: a path in lambda1, and the chosen point in full accuracy."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, take_rows, widened
from .._core.backend import Array, namespace, to_host
from .._inputs.options import SolverOptions
from .._problem.design import Design
from .._solvers.grid.batch import Batch, Solutions
from .._solvers.grid.drivers import Driver
from .._solvers.grid.existence import infinite_estimates
from .._solvers.loss.newton import minimize
from .grid import Grid, finite
from .scores import Choice, Points
from .search import solve_points

# One more Newton step on one problem costs little, and pins down ill-conditioned coefficients.
_POLISH = 1e-4
_POLISH_STEPS = 4


class Fit(NamedTuple):
    """One model, in the solvers' units. It is the split `split` of `batch` and of `design`."""

    batch: Batch
    design: Design
    split: int
    choice: Choice
    coef: Array
    """(W,)"""
    path: Array
    """(L, W), at the chosen lambda2."""
    solved: bool
    infinite: np.ndarray
    """The columns of X that have no finite estimate."""


class Paths:
    """Keeps the solutions on the models' own rows, until each has chosen its lambda2."""

    def __init__(self, models: int) -> None:
        self._models = models
        self._parts: list[tuple[Points, Solutions]] = []

    def record(self, place: Points, found: Solutions) -> None:
        if (count := min(self._models, found.splits.stop) - found.splits.start) > 0:
            # A view would keep all the folds' solutions alive.
            coef = namespace(found.coef).asarray(found.coef[:count, ...], copy=True)
            columns = None if found.columns is None else found.columns[:count, :]
            own = slice(found.splits.start, found.splits.start + count)
            self._parts.append((place, found._replace(splits=own, columns=columns, coef=coef)))

    def along(self, rows: np.ndarray, length: int) -> tuple[Design, Array]:
        """Return the coefficients (models, `length`, W) at each model's row of the grid."""
        design = self._parts[-1][1].design.part(slice(0, self._models))
        backend = design.problem.source.backend
        xp, paths = backend.xp, backend.zeros(self._models, length, design.width)
        for place, found in self._parts:
            matches = rows[found.splits, None] == place.rows
            run = slice(int(place.columns[0]), min(int(place.columns[-1]) + 1, length))
            if matches.any() and run.start < length:
                count, height = found.coef.shape[:2]
                picks = backend.asarray(np.arange(count) * height + matches.argmax(axis=1) % height)
                coef = take_rows(xp.reshape(found.coef, (-1, *found.coef.shape[2:])), picks)
                coef = found._replace(
                    coef=coef[:, None, : min(coef.shape[1], run.stop - run.start), :]
                ).in_design()
                here = backend.asarray(matches.any(axis=1))[:, None, None]
                coef = widened(coef[:, 0, ...], design.width)
                paths[found.splits, run, :] = xp.where(here, coef, paths[found.splits, run, :])
        return design, paths


def finish(
    driver: Driver, known: Paths | None, choices: list[Choice], options: SolverOptions, solved: bool
) -> list[Fit]:
    """Complete the models, whose own rows lead the `driver`'s splits, at what they chose.

    Their paths are solved here, unless the tuning has left them `known` in full accuracy.
    """
    models, lengths = len(choices), [_path_length(choice, known is None) for choice in choices]
    batch, backend = (
        driver.batch.part(slice(0, models)),
        driver.batch.screens.design.problem.source.backend,
    )
    # Shorter paths stand still at their ends.
    xp, places = backend.xp, np.minimum(np.arange(max(lengths)), np.array(lengths)[:, None] - 1)
    lambda1 = np.array([c.grid.lambda1[0, own] for c, own in zip(choices, places, strict=True)])
    lambda2 = np.array([c.grid.lambda2[:, c.row] for c in choices])
    rows = np.array([choice.row for choice in choices])
    if known is None:
        known, rows, grid = Paths(models), 0 * rows, Grid(lambda1, lambda2, (False, False))
        everything = Points(*map(np.arange, grid.shape))
        own_rows = driver.part(slice(0, models))
        for place, found in solve_points(
            own_rows, grid, np.arange(models), everything, options.tol
        ):
            known.record(place, found)
            solved &= found.solved
    design, paths = known.along(rows, max(lengths))

    chosen = np.arange(lambda1.shape[1]) == np.array([[choice.column] for choice in choices])
    marks = backend.asarray(chosen)
    coef, confirmed = _polish(batch, design, paths[marks], lambda1[chosen], lambda2[:, 0], options)
    paths[marks] = coef
    if np.isinf(lambda2).any():
        paths *= as_real(~(batch.ridge(design) & backend.asarray(np.isinf(lambda2))))[:, None, :]
    is_null = backend.asarray(np.array([[choice.null] for choice in choices]))
    coef = xp.where(is_null, widened(batch.null.coef, design.width), paths[marks])
    solved = solved and confirmed
    return [
        Fit(
            batch, design, split, choice, coef[split, :], paths[split, : lengths[split], :], solved,
            _infinite(batch, design, split, lambda1[split, choice.column], lambda2[split, 0]),
        )
        for split, choice in enumerate(choices)
    ]  # fmt: skip


def _path_length(choice: Choice, any_row: bool) -> int:
    """Count the values of lambda1 down to where the tuning stopped."""
    if choice.table is None:
        return 1
    solved = ~np.isnan(choice.table.loss)
    return int(np.flatnonzero(solved.any(axis=0) if any_row else solved[choice.row])[-1]) + 1


def _polish(
    batch: Batch, design: Design, coef: Array, lambda1: np.ndarray, lambda2: np.ndarray,
    options: SolverOptions,
) -> tuple[Array, bool]:  # fmt: skip
    """Sharpen one point for each split, against the data themselves."""
    workspace = design.problem.source.workspace
    splits, l1, l2 = map(
        workspace.backend.asarray, (np.arange(len(lambda1)), lambda1, finite(lambda2))
    )
    # Rounding may put the sharper tolerance out of reach. The caller's one then decides.
    for tol in (options.tol * _POLISH, options.tol):
        objective = batch.objective(design, splits, l1, l2, batch.target(l1[:, None], tol)[:, 0])
        coef, _, confirmed = minimize(objective, coef, options, workspace, _POLISH_STEPS)
        if confirmed:
            break
    return coef, confirmed


def _infinite(
    batch: Batch, design: Design, split: int, lambda1: float, lambda2: float
) -> np.ndarray:
    if batch.null.loss.quadratic or (lambda1 > 0 and lambda2 > 0 and design.fixed == 1):
        return np.empty(0, dtype=int)
    own = slice(split, split + 1)
    free = design.unpenalised | (batch.lasso(design) & bool(lambda1 == 0))
    free |= batch.ridge(design) & bool(lambda2 == 0)
    return infinite_estimates(design.part(own), batch.null.part(own), to_host(free)[split])
