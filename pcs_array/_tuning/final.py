"""The coefficients that get reported: a path in lambda1, and the chosen point in full accuracy."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, select, take_points, widened
from .._core.backend import Array, to_host
from .._core.workspace import Effort
from .._problem.design import Design
from .._solvers.grid.batch import Batch
from .._solvers.grid.existence import infinite_estimates
from .._solvers.grid.grid_solver import GridSolver
from .._solvers.grid.terms import Terms
from .grid import finite
from .paths import Paths
from .places import Places, solve_points
from .plan import Plan
from .scores import Choice
from .task import AnyBackground


@dataclass(frozen=True, kw_only=True)
class Fits:
    """The coefficients for Q choices, in the solvers' units: the design's, then a background's."""

    choices: list[Choice]
    design: Design
    paths: Array
    """(Q, L, size): along lambda1."""
    lengths: list[int]
    """How much of each path is its own."""
    solved: np.ndarray
    """(Q,): whether all the fits behind each choice met their tolerance."""
    chosen: Array
    """(Q, size): the chosen point, or the null model."""
    infinite: tuple[np.ndarray, ...]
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
    fits: Fits
    """For the first rule's choices, and then for each other's."""
    known: Paths
    averages: Averages | None
    effort: Effort


class _Line(NamedTuple):
    """One split and one lambda2. All the rules that choose on it share its path along lambda1."""

    choice: Choice
    """The first of them."""
    length: int
    columns: list[int]
    """The places of lambda1 that they choose."""


class _Solved(NamedTuple):
    """Paths (S, L, size) along some lines."""

    design: Design
    paths: Array
    solved: np.ndarray


def finish(
    solver: GridSolver, plan: Plan, known: Paths, choices: list[Choice], tuned: np.ndarray
) -> Fits:
    """Complete the models at what their rules chose, in one batch.

    `tuned` marks the models whose held-out fits all met their tolerance.
    """
    lengths = [_length(choice, plan, is_first=choice.rule == choices[0].rule) for choice in choices]
    lines, line_of = _lines(choices, lengths)
    on_lines = solver.part(_splits_of([line.choice for line in lines]))
    found = _paths_along(lines, on_lines, plan, known)
    if plan.polishes or plan.path.inexact:
        found = _with_exact_points(found, lines, on_lines, plan)

    backend = found.design.backend
    batch = on_lines.batch
    terms = batch.terms(found.design)
    paths = found.paths
    if (drops_pairs := np.isinf(_lambda2_of([line.choice for line in lines]))).any():
        is_dropped = terms.marking(terms.ridge & backend.asarray(drops_pairs))
        paths = paths * as_real(~is_dropped)[:, None, :]
    paths = select(paths, line_of)
    null = widened(select(batch.plain_null.coef, line_of), paths.shape[2])
    chosen = take_points(paths, np.array([[choice.column] for choice in choices]))[:, 0, :]
    is_null = backend.asarray(np.array([[choice.null] for choice in choices]))
    return Fits(
        choices=choices,
        design=found.design.part(line_of),
        paths=paths,
        lengths=lengths,
        solved=(found.solved & batch.null.solved)[line_of] & tuned[[own.model for own in choices]],
        chosen=backend.xp.where(is_null, null, chosen),
        infinite=_infinite_estimates(batch, terms, choices, line_of),
    )


def _splits_of(choices: list[Choice]) -> np.ndarray:
    return np.array([choice.split for choice in choices])


def _lines(choices: list[Choice], lengths: list[int]) -> tuple[list[_Line], np.ndarray]:
    """Return the lines that the choices lie on, and each choice's place among them."""
    members = defaultdict(list)
    for place, choice in enumerate(choices):
        members[choice.split, choice.row].append(place)
    lines: list[_Line] = []
    line_of = np.zeros(len(choices), int)
    for own in members.values():
        line_of[own] = len(lines)
        line = _Line(
            choice=choices[own[0]],
            length=max(lengths[place] for place in own),
            columns=sorted({choices[place].column for place in own}),
        )
        lines.append(line)
    return lines, line_of


def _paths_along(lines: list[_Line], solver: GridSolver, plan: Plan, known: Paths) -> _Solved:
    """Take them from what the tuning left `known`, if that is exact. Else solve them first."""
    choices = [line.choice for line in lines]
    length = max(line.length for line in lines)
    solved = np.ones(len(lines), bool)
    if known.exact and (design := known.design_for(solver.batch, _splits_of(choices))) is not None:
        owners = np.array([choice.owner for choice in choices])
        paths = known.along(owners, np.array([choice.row for choice in choices]), length)
        return _Solved(design=design, paths=paths, solved=solved)

    lambda1 = np.array([np.resize(choice.grid.lambda1[0], length) for choice in choices])
    grid = replace(choices[0].grid, lambda1=lambda1, lambda2=_lambda2_of(choices))
    asked = Places.of(
        rows=np.ones((len(lines), 1), bool),
        columns=np.arange(length) < np.array([[line.length] for line in lines]),
    )
    each = np.arange(len(lines))
    known = Paths(len(lines), exact=True)
    for places, found in solve_points(solver, grid, each, asked, plan.path):
        known.record(found.splits, places, found)
        solved[found.splits] &= found.solved
    design = known.design()
    assert design is not None
    return _Solved(design=design, paths=known.along(each, 0 * each, length), solved=solved)


def _with_exact_points(
    found: _Solved, lines: list[_Line], solver: GridSolver, plan: Plan
) -> _Solved:
    """Take the chosen points on the paths to full accuracy."""
    most = max(len(line.columns) for line in lines)
    columns = np.array([np.resize(line.columns, most) for line in lines])
    lambda1 = np.array(
        [line.choice.grid.lambda1[0, own] for line, own in zip(lines, columns, strict=True)]
    )
    lambda2 = np.tile(finite(_lambda2_of([line.choice for line in lines])), most)
    sharpen = solver.complete if plan.path.inexact else solver.polish
    exact = sharpen(found.design, take_points(found.paths, columns), lambda1, lambda2)

    backend = found.design.backend
    is_chosen = np.arange(found.paths.shape[1])[:, None] == columns[:, None, :]
    paths = backend.xp.where(
        backend.asarray(is_chosen.any(axis=2, keepdims=True)),
        take_points(exact.coef, is_chosen.argmax(axis=2)),
        widened(found.paths, exact.coef.shape[2]),
    )
    return _Solved(design=exact.design, paths=paths, solved=found.solved & exact.solved)


def _length(choice: Choice, plan: Plan, is_first: bool) -> int:
    """Count the values of lambda1 on a path. A further rule's goes only as far as it needs."""
    if plan.whole_grid or (is_first and plan.completes_path):
        return choice.grid.shape[1]
    return _useful_length(choice) if is_first else choice.column + 1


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


def _infinite_estimates(
    batch: Batch, terms: Terms, choices: list[Choice], line_of: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Check each choice's unpenalised columns. Choices that have the same share the answer."""
    lacks_l1 = (_lambda1_of(choices)[:, 0] == 0).tolist()
    lacks_l2 = (_lambda2_of(choices)[:, 0] == 0).tolist()
    keys = zip(_splits_of(choices).tolist(), lacks_l1, lacks_l2, strict=True)
    known = {}
    found = []
    for line, key in zip(line_of.tolist(), keys, strict=True):
        if key not in known:
            known[key] = _without_estimate(batch, terms, line, *key[1:])
        found.append(known[key])
    return tuple(found)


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


def average(batch: Batch, known: Paths, choices: list[Choice]) -> Averages | None:
    """Take each model's weighted mean of its points and its null model, if any has shares."""
    if not any(choice.shares for choice in choices):
        return None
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

    coef = known.weighted_sums(of_points)
    null = select(batch.plain_null.coef, _splits_of(choices))
    design = known.design()
    assert design is not None
    in_use = known.weighted_sums(of_points, of_use=True)
    selected = in_use[:, : design.width * design.outputs : design.outputs]
    selected[:, : design.fixed] = 1.0
    return Averages(
        coef=coef + widened(null * backend.asarray(of_null), coef.shape[1]), selected=selected
    )
