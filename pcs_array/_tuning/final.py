"""The coefficients that get reported: a path in lambda1, and the chosen point in full accuracy."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, select, widened
from .._core.backend import Array, to_host
from .._problem.design import Design
from .._solvers.grid.batch import Batch
from .._solvers.grid.existence import infinite_estimates
from .._solvers.grid.grid_solver import GridSolver
from .._solvers.grid.terms import Terms
from .grid import Grid, finite, solve_points
from .paths import Paths
from .plan import Plan
from .scores import Choice
from .task import AnyBackground, Task


@dataclass(frozen=True, kw_only=True)
class Fits:
    """The coefficients for Q choices, in the solvers' units: the design's, then a background's."""

    choices: list[Choice]
    solver: GridSolver
    """That of the choices' splits."""
    design: Design
    paths: Array
    """(Q, L, size): along lambda1."""
    lengths: list[int]
    """How much of each path is its own."""
    solved: bool
    chosen: Array = None
    """(Q, size): the chosen point, or the null model."""
    infinite: tuple[np.ndarray, ...] = ()
    """For each choice, the columns of X that have no finite estimate."""


class Averages(NamedTuple):
    """Each model's, in the design of the known paths."""

    coef: Array
    """(models, size)"""
    selected: Array
    """(models, W): the share of the fits whose sparse part has each column."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """All that a batch of models yields. Each model has one choice for each rule."""

    plan: Plan
    batch: Batch
    background: AnyBackground | None
    fits: list[Fits]
    known: Paths
    averages: Averages | None


def finish(
    solver: GridSolver,
    plan: Plan,
    task: Task,
    known: Paths,
    by_rule: list[list[Choice]],
    solved: bool,
) -> Outcome:
    """Complete the models at what they chose. What the tuning left `known` is not solved again."""
    fits: list[Fits] = []
    if known.exact and (design := known.design()) is not None:
        choices = [choice for own in by_rule for choice in own]
        fits.append(_completed(_recalled(solver, known, design, choices), plan))
    else:
        for choices in by_rule:
            paths = _on_earlier_paths(choices, fits) or _solved_anew(solver, plan, choices, fits)
            fits.append(_completed(paths, plan))

    averages = None
    if averaged := [own for own in by_rule if any(choice.shares for choice in own)]:
        averages = _averages(solver.batch, known, averaged[0])
    return Outcome(
        plan=plan,
        batch=solver.batch,
        background=task.background,
        fits=[
            replace(own, solved=own.solved and solved and not solver.batch.null.falls_short)
            for own in fits
        ],
        known=known,
        averages=averages,
    )


def _splits_of(choices: list[Choice]) -> np.ndarray:
    return np.array([choice.split for choice in choices])


def _recalled(solver: GridSolver, known: Paths, design: Design, choices: list[Choice]) -> Fits:
    """Take the paths from the tuning, which has solved them in full accuracy."""
    splits = _splits_of(choices)
    rows = np.array([choice.row for choice in choices])
    lengths = [choice.grid.shape[1] for choice in choices]
    return Fits(
        choices=choices,
        solver=solver.part(splits),
        design=design.part(splits),
        paths=known.along(np.array([choice.owner for choice in choices]), rows, max(lengths)),
        lengths=lengths,
        solved=True,
    )


def _on_earlier_paths(choices: list[Choice], earlier: list[Fits]) -> Fits | None:
    """Take the paths from an earlier rule, if these choices lie on them."""
    for fits in earlier:
        if all(
            (theirs.split, theirs.row) == (ours.split, ours.row) and ours.column < length
            for theirs, ours, length in zip(fits.choices, choices, fits.lengths, strict=True)
        ):
            return replace(fits, choices=choices, paths=fits.paths * 1)
    return None


def _solved_anew(
    solver: GridSolver, plan: Plan, choices: list[Choice], earlier: list[Fits]
) -> Fits:
    """Solve the first rule's path in full, and another's only as far as it needs."""
    if earlier:
        lengths = [choice.column + 1 for choice in choices]
    elif plan.completes_path or plan.whole_grid:
        lengths = [choice.grid.shape[1] for choice in choices]
    else:
        lengths = [_useful_length(choice) for choice in choices]
    # Shorter paths stand still at their ends.
    places = np.minimum(np.arange(max(lengths)), np.array(lengths)[:, None] - 1)
    lambda1 = [choice.grid.lambda1[0, own] for choice, own in zip(choices, places, strict=True)]
    grid = replace(choices[0].grid, lambda1=np.array(lambda1), lambda2=_lambda2_of(choices))
    solver = solver.part(_splits_of(choices))
    found, solved = _solve_whole(solver, grid, plan)
    design = found.design()
    assert design is not None
    each = np.arange(len(choices))
    paths = found.along(each, 0 * each, max(lengths))
    return Fits(
        choices=choices, solver=solver, design=design, paths=paths, lengths=lengths, solved=solved
    )


def _solve_whole(solver: GridSolver, grid: Grid, plan: Plan) -> tuple[Paths, bool]:
    splits = np.arange(len(grid.lambda1))
    paths = Paths(len(splits), exact=True)
    solved = True
    for place, found in solve_points(solver, grid, splits, grid.points, plan.path):
        paths.record(found.splits, place, found)
        solved &= found.solved
    return paths, solved


def _useful_length(choice: Choice) -> int:
    """Count the values of lambda1 down to the last within a standard error of the best loss.

    Those below it are the slowest to solve.
    """
    if choice.table is None:
        return 1
    is_good = choice.own(choice.table.loss) <= choice.table.good_enough
    return int(np.nonzero(is_good)[1].max(initial=choice.column)) + 1


def _lambda1_of(choices: list[Choice]) -> np.ndarray:
    return np.array([choice.grid.lambda1[:, choice.column] for choice in choices])


def _lambda2_of(choices: list[Choice]) -> np.ndarray:
    return np.array([choice.grid.lambda2[:, choice.row] for choice in choices])


def _completed(fits: Fits, plan: Plan) -> Fits:
    """Add the chosen points to the paths, which are overwritten."""
    choices = fits.choices
    backend = fits.design.backend
    columns = np.array([[choice.column] for choice in choices])
    is_chosen = backend.asarray(np.arange(fits.paths.shape[1]) == columns)
    if plan.polishes or plan.path.inexact:
        fits = _polished(fits, is_chosen, plan)
    batch = fits.solver.batch
    terms = batch.terms(fits.design)
    paths = fits.paths
    if (drops_pairs := np.isinf(_lambda2_of(choices))).any():
        paths *= as_real(~terms.marking(terms.ridge & backend.asarray(drops_pairs)))[:, None, :]
    is_null = backend.asarray(np.array([[choice.null] for choice in choices]))
    null = widened(batch.plain_null.coef, paths.shape[2])
    return replace(
        fits,
        chosen=backend.xp.where(is_null, null, paths[is_chosen]),
        infinite=_infinite_estimates(batch, terms, choices),
    )


def _polished(fits: Fits, is_chosen: Array, plan: Plan) -> Fits:
    lambda1 = _lambda1_of(fits.choices)
    lambda2 = finite(_lambda2_of(fits.choices))
    finish = fits.solver.complete if plan.path.inexact else fits.solver.polish
    found = finish(fits.design, fits.paths[is_chosen], lambda1, lambda2)
    paths = widened(fits.paths, found.coef.shape[1])
    paths[is_chosen] = found.coef
    return replace(fits, design=found.design, paths=paths, solved=fits.solved and found.solved)


def _infinite_estimates(
    batch: Batch, terms: Terms, choices: list[Choice]
) -> tuple[np.ndarray, ...]:
    """Check each choice's unpenalised columns. Choices that have the same share the answer."""
    lacks_l1 = (_lambda1_of(choices)[:, 0] == 0).tolist()
    lacks_l2 = (_lambda2_of(choices)[:, 0] == 0).tolist()
    keys = list(zip(_splits_of(choices).tolist(), lacks_l1, lacks_l2, strict=True))
    found = {}
    for place, key in enumerate(keys):
        if key not in found:
            found[key] = _without_estimate(batch, terms, place, lacks_l1[place], lacks_l2[place])
    return tuple(found[key] for key in keys)


def _without_estimate(
    batch: Batch, terms: Terms, split: int, lacks_l1: bool, lacks_l2: bool
) -> np.ndarray:
    design = terms.design
    if terms.loss.quadratic or not (lacks_l1 or lacks_l2 or design.fixed > 1):
        return np.empty(0, dtype=int)
    free = design.unpenalised | (terms.lasso & lacks_l1) | (terms.ridge & lacks_l2)
    own = slice(split, split + 1)
    dense = design.dense_part.part(own)
    return infinite_estimates(
        dense, batch.plain_null.part(own), to_host(free)[split, : dense.width]
    )


def _averages(batch: Batch, known: Paths, choices: list[Choice]) -> Averages:
    """Take each model's weighted mean of its points and its null model."""
    backend = batch.design.backend
    backgrounds = len(choices[0].lambda3)
    extent = np.max([choice.grid.shape for choice in choices], axis=0)
    of_points = np.zeros((len(choices), backgrounds, *extent))
    of_null = np.zeros((len(choices), 1))
    for model, choice in enumerate(choices):
        if choice.shares is not None:
            rows, columns = choice.grid.shape
            of_points[model, :, :rows, :columns] = choice.shares.of_points
            of_null[model] = choice.shares.of_null

    def summed(of_use: bool) -> Array:
        sums = known.weighted_sums(of_points.reshape(-1, *extent), of_use)
        return backend.xp.sum(backend.xp.reshape(sums, (len(choices), backgrounds, -1)), axis=1)

    coef = summed(of_use=False)
    null = select(batch.plain_null.coef, _splits_of(choices))
    design = known.design()
    assert design is not None
    selected = summed(of_use=True)[:, : design.width * design.outputs : design.outputs]
    selected[:, : design.fixed] = 1.0
    return Averages(
        coef=coef + widened(null * backend.asarray(of_null), coef.shape[1]), selected=selected
    )
