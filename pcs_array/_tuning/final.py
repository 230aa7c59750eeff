"""The coefficients that get reported: a path in lambda1, and the chosen point in full accuracy."""

from collections import deque
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, join, select, widened
from .._core.backend import Array, to_host
from .._core.outputs import for_each_output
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
_FIRST_PASS = 0.02


class Fits(NamedTuple):
    """The coefficients for Q choices, in the solvers' units: the design's, then a background's."""

    choices: list[Choice]
    design: Design
    coef: Array
    """(Q, L + 1, W + r): the path along lambda1, then the chosen point or the null model."""
    lengths: list[int]
    """How much of each path is its own."""
    solved: bool
    infinite: list[np.ndarray]
    """The columns of X that have no finite estimate."""


class Outcome(NamedTuple):
    """All that a batch of models yields. Each model has one choice for each rule."""

    batch: Batch
    fits: list[Fits]
    known: Paths
    averages: Array | None
    """(models, W + r), in the design of `known`."""


def finish(
    driver: Driver, known: Paths, by_rule: list[list[Choice]], options: SolverOptions, solved: bool
) -> Outcome:
    """Complete the models at what they chose. What the tuning left `known` is not solved again."""
    if known.exact and known.design() is not None:
        choices = [choice for own in by_rule for choice in own]
        lengths = [_path_length(choice, any_row=False) for choice in choices]
        splits, rows = np.array([(choice.split, choice.row) for choice in choices]).T
        paths = known.along(splits, rows, max(lengths))
        design = known.design().part(splits)
        fits = [_complete(driver.batch, design, paths, choices, lengths, options, solved)]
    else:
        fits = []
        for choices in by_rule:
            fits.append(_solve_anew(driver, choices, fits, options, solved))
    averaged = [own for own in by_rule if any(choice.shares for choice in own)]
    if averaged and known.design() is None:
        # Only soft screening in several batches gets here, and that has a single model.
        known = _solve_whole(driver.part(slice(0, 1)), averaged[0][0].grid, options.tol)[0]
    averages = _averages(driver.batch, known, averaged[0]) if averaged else None
    return Outcome(driver.batch, fits, known, averages)


def _solve_anew(
    driver: Driver, choices: list[Choice], earlier: list[Fits], options: SolverOptions, solved: bool
) -> Fits:
    """Solve the first rule's path in full, and another's only as far as it needs."""
    for fits in earlier:
        pairs = zip(fits.choices, choices, fits.lengths, strict=True)
        if all((a.split, a.row) == (b.split, b.row) and b.column < end for a, b, end in pairs):
            paths = fits.coef[:, :-1, :] * 1
            return _complete(
                driver.batch, fits.design, paths, choices, fits.lengths, options, solved
            )
    # A path that cannot reach interpolation is cheap to complete, wherever the tuning stopped.
    screens = driver.batch.screens
    short = driver.batch.soft or screens.pairs.relevance.shape[1] > screens.design.values.shape[1]
    lengths = [_path_length(c, any_row=True) if short else c.grid.shape[1] for c in choices]
    lengths = [choice.column + 1 for choice in choices] if earlier else lengths
    splits, (lambda1, lambda2) = np.array([c.split for c in choices]), _penalties(choices, lengths)
    grid = Grid(lambda1, lambda2, (False, False), lambda2[:, 0])
    found, complete = _solve_whole(driver.part(splits), grid, options.tol)
    paths = found.along(np.arange(len(splits)), 0 * splits, max(lengths))
    return _complete(
        driver.batch, found.design(), paths, choices, lengths, options, solved and complete
    )


def _penalties(choices: list[Choice], lengths: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return lambda1 (Q, L) and lambda2 (Q, 1). Shorter paths stand still at their ends."""
    places = np.minimum(np.arange(max(lengths)), np.array(lengths)[:, None] - 1)
    lambda1 = np.array([c.grid.lambda1[0, at] for c, at in zip(choices, places, strict=True)])
    return lambda1, np.array([c.grid.lambda2[:, c.row] for c in choices])


def _solve_whole(driver: Driver, grid: Grid, tol: float) -> tuple[Paths, bool]:
    paths, solved, owners = Paths(len(grid.lambda1), exact=True), True, np.arange(len(grid.lambda1))
    points = Points(*map(np.arange, grid.shape))
    # From a first pass every point has a start, so that all can take their Newton steps together.
    if grid.shape[1] > 1 and tol < _FIRST_PASS:
        deque(solve_points(driver, grid, owners, points, _FIRST_PASS), maxlen=0)
    for place, found in solve_points(driver, grid, owners, points, tol):
        paths.record(place, found)
        solved &= found.solved
    return paths, solved


def _path_length(choice: Choice, any_row: bool) -> int:
    """Count the values of lambda1 down to where the tuning stopped."""
    if choice.table is None:
        return 1
    solved = ~np.isnan(choice.own(choice.table.loss))
    return int(np.flatnonzero(solved.any(axis=0) if any_row else solved[choice.row])[-1]) + 1


def _complete(
    batch: Batch, design: Design, paths: Array, choices: list[Choice], lengths: list[int],
    options: SolverOptions, solved: bool,
) -> Fits:  # fmt: skip
    backend, batch = design.problem.source.backend, batch.part(np.array([c.split for c in choices]))
    xp, terms, (lambda1, lambda2) = backend.xp, batch.terms(design), _penalties(choices, lengths)
    chosen = np.arange(lambda1.shape[1]) == np.array([[choice.column] for choice in choices])
    marks, lambda1 = backend.asarray(chosen), lambda1[chosen]
    if batch.backgrounds is None:
        paths[marks], confirmed = _polish(batch, terms, paths[marks], lambda1, lambda2, options)
        solved &= confirmed
    if np.isinf(lambda2).any():
        dropped = for_each_output(terms.ridge & backend.asarray(np.isinf(lambda2)), design.outputs)
        dropped = widened(dropped, paths.shape[2])
        paths *= as_real(~dropped)[:, None, :]
    is_null = backend.asarray(np.array([[choice.null] for choice in choices]))
    coef = xp.where(is_null, widened(batch.plain.coef, paths.shape[2]), paths[marks])
    infinite: dict[tuple[int, bool, bool], np.ndarray] = {}
    keys = [
        (c.split, bool(a == 0), bool(b == 0))
        for c, a, (b,) in zip(choices, lambda1, lambda2, strict=True)
    ]
    for place, key in enumerate(keys):
        if key not in infinite:
            infinite[key] = _infinite(batch, terms, place, *key[1:])
    coef = join([paths, coef[:, None, :]], axis=1)
    return Fits(choices, design, coef, lengths, solved, [infinite[key] for key in keys])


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


def _averages(batch: Batch, known: Paths, choices: list[Choice]) -> Array:
    backend, variants = batch.screens.design.problem.source.backend, len(choices[0].lambda3)
    extent = np.max([choice.grid.shape for choice in choices], axis=0)
    weights, of_null = np.zeros((len(choices), variants, *extent)), np.zeros((len(choices), 1))
    for model, choice in enumerate(choices):
        if choice.shares is not None:
            rows, columns = choice.grid.shape
            weights[model, :, :rows, :columns], of_null[model] = choice.shares
    sums = known.weighted_sums(weights.reshape(-1, *extent))
    sums = backend.xp.sum(backend.xp.reshape(sums, (len(choices), variants, -1)), axis=1)
    null = select(batch.plain.coef, variants * np.arange(len(choices)))
    return sums + widened(null * backend.asarray(of_null), sums.shape[1])


def _infinite(batch: Batch, terms: Terms, split: int, no_l1: bool, no_l2: bool) -> np.ndarray:
    design, own = terms.design, slice(split, split + 1)
    if terms.loss.quadratic or not (no_l1 or no_l2 or design.fixed > 1):
        return np.empty(0, dtype=int)
    free = design.unpenalised | (terms.lasso & no_l1) | (terms.ridge & no_l2)
    return infinite_estimates(design.part(own), batch.plain.part(own), to_host(free)[split])
