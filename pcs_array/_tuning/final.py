"""The coefficients that get reported: a path in lambda1, and the chosen point in full accuracy."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, select, widened
from .._core.backend import Array, to_host
from .._inputs.options import SolverOptions
from .._problem.design import Design
from .._solvers.grid.batch import Batch
from .._solvers.grid.drivers import Driver
from .._solvers.grid.existence import infinite_estimates
from .._solvers.grid.terms import Terms
from .._solvers.loss.newton import minimize
from .grid import Grid, finite
from .paths import Paths
from .scores import Choice, Points
from .search import solve_points

# One more Newton step on one problem costs little, and pins down ill-conditioned coefficients.
_POLISH = 1e-4
_POLISH_STEPS = 4


class Fit(NamedTuple):
    """One model, in the solvers' units. Coefficients are the design's, then the background's."""

    batch: Batch
    """As it was screened. The model's own split is `choice.split`."""
    design: Design
    choice: Choice
    coef: Array
    path: Array
    """(L, W + r), at the chosen lambda2 and lambda3."""
    average: tuple[Design, Array] | None
    """What the model predicts with, if its rule averages."""
    solved: bool
    infinite: np.ndarray
    """The columns of X that have no finite estimate."""


def finish(
    driver: Driver, known: Paths, choices: list[Choice], options: SolverOptions, solved: bool
) -> list[Fit]:
    """Complete the models at what they chose. What the tuning left `known` is not solved again."""
    backend, splits = driver.batch.screens.design.problem.source.backend, [c.split for c in choices]
    xp, own = backend.xp, np.array(splits)
    reusable = known.exact and known.design() is not None
    lengths = [_path_length(choice, any_row=not reusable) for choice in choices]
    # Shorter paths stand still at their ends.
    places = np.minimum(np.arange(max(lengths)), np.array(lengths)[:, None] - 1)
    lambda1 = np.array([c.grid.lambda1[0, at] for c, at in zip(choices, places, strict=True)])
    lambda2 = np.array([c.grid.lambda2[:, c.row] for c in choices])
    batch = driver.batch.part(slice(0, len(own)) if len(choices[0].lambda3) == 1 else own)
    if reusable:
        rows = np.repeat([choice.row for choice in choices], len(choices[0].lambda3))
        design, paths = (
            known.design(),
            select(known.along(rows, max(lengths), _width(driver, known)), own),
        )
        design = design.part(own)
    else:
        grid = Grid(lambda1, lambda2, (False, False), lambda2[:, 0])
        found, complete = _solve_whole(driver.part(own), grid, options.tol)
        design, solved = found.design(), solved and complete
        paths = found.along(0 * own, max(lengths), _width(driver, found))

    terms = batch.terms(design)
    chosen = np.arange(lambda1.shape[1]) == np.array([[choice.column] for choice in choices])
    marks = backend.asarray(chosen)
    if batch.backgrounds is None:
        paths[marks], confirmed = _polish(
            batch, terms, paths[marks], lambda1[chosen], lambda2, options
        )
        solved &= confirmed
    if np.isinf(lambda2).any():
        dropped = widened(terms.ridge & backend.asarray(np.isinf(lambda2)), paths.shape[2])
        paths *= as_real(~dropped)[:, None, :]
    is_null = backend.asarray(np.array([[choice.null] for choice in choices]))
    coef = xp.where(is_null, widened(batch.plain.coef, paths.shape[2]), paths[marks])
    averages = _averages(driver, known, choices, options)
    return [
        Fit(
            driver.batch, design, choice, coef[m, :], paths[m, : lengths[m], :], averages[m], solved,
            _infinite(batch, terms, m, lambda1[m, choice.column], lambda2[m, 0]),
        )
        for m, choice in enumerate(choices)
    ]  # fmt: skip


def _width(driver: Driver, paths: Paths) -> int:
    design = paths.design()
    assert design is not None
    return design.width + driver.batch.null.background.shape[1]


def _solve_whole(driver: Driver, grid: Grid, tol: float) -> tuple[Paths, bool]:
    paths, solved, owners = Paths(len(grid.lambda1), exact=True), True, np.arange(len(grid.lambda1))
    for place, found in solve_points(
        driver, grid, owners, Points(*map(np.arange, grid.shape)), tol
    ):
        paths.record(place, found)
        solved &= found.solved
    return paths, solved


def _path_length(choice: Choice, any_row: bool) -> int:
    """Count the values of lambda1 down to where the tuning stopped."""
    if choice.table is None:
        return 1
    solved = ~np.isnan(choice.own(choice.table.loss))
    return int(np.flatnonzero(solved.any(axis=0) if any_row else solved[choice.row])[-1]) + 1


def _polish(
    batch: Batch, terms: Terms, coef: Array, lambda1: np.ndarray, lambda2: np.ndarray,
    options: SolverOptions,
) -> tuple[Array, bool]:  # fmt: skip
    """Sharpen one point for each split, against the data themselves."""
    workspace = terms.design.problem.source.workspace
    given = np.arange(len(lambda1)), lambda1, finite(lambda2[:, 0])
    splits, l1, l2 = map(workspace.backend.asarray, given)
    # Rounding may put the sharper tolerance out of reach. The caller's one then decides.
    for tol in (options.tol * _POLISH, options.tol):
        objective = terms.objective(splits, l1, l2, batch.target(l1[:, None], tol)[:, 0])
        coef, _, confirmed = minimize(objective, coef, options, workspace, _POLISH_STEPS)
        if confirmed:
            break
    return coef, confirmed


def _averages(
    driver: Driver, known: Paths, choices: list[Choice], options: SolverOptions
) -> list[tuple[Design, Array] | None]:
    if all(choice.shares is None for choice in choices):
        return [None] * len(choices)
    if known.design() is None:
        # Only soft screening in several batches gets here, and that has a single model.
        known = _solve_whole(driver.part(slice(0, 1)), choices[0].grid, options.tol)[0]
    design, width, variants = known.design(), _width(driver, known), len(choices[0].lambda3)
    backend, extent = design.problem.source.backend, np.max([c.grid.shape for c in choices], axis=0)
    weights, of_null = np.zeros((len(choices), variants, *extent)), np.zeros((len(choices), 1))
    for model, choice in enumerate(choices):
        if choice.shares is not None:
            rows, columns = choice.grid.shape
            weights[model, :, :rows, :columns], of_null[model] = choice.shares
    sums = known.weighted_sums(weights.reshape(-1, *extent), width)
    sums = backend.xp.sum(backend.xp.reshape(sums, (-1, variants, width)), axis=1)
    null = driver.batch.plain.coef[: len(choices) * variants : variants, :]
    sums += widened(null * backend.asarray(of_null), width)
    return [choice.shares and (design, sums[model, :]) for model, choice in enumerate(choices)]


def _infinite(batch: Batch, terms: Terms, split: int, lambda1: float, lambda2: float) -> np.ndarray:
    design, own = terms.design, slice(split, split + 1)
    if terms.loss.quadratic or (lambda1 > 0 and lambda2 > 0 and design.fixed == 1):
        return np.empty(0, dtype=int)
    free = (
        design.unpenalised | (terms.lasso & bool(lambda1 == 0)) | (terms.ridge & bool(lambda2 == 0))
    )
    return infinite_estimates(design.part(own), batch.plain.part(own), to_host(free)[split])
