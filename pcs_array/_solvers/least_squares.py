"""Squared loss on screened columns: the whole grid of penalties at once.

The fixed terms and the ridge block are eliminated exactly, by Schur complements. What remains for
each split and lambda2 is a small lasso, from which the collinear columns are mostly gone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.arrays import (
    Packing,
    add_to_diagonals,
    as_real,
    diagonals,
    join,
    reciprocal,
    take_blocks,
    take_each,
)
from .._core.backend import Array, backend_of
from .._core.workspace import WORD
from .._inputs.options import SolverOptions
from .batch import Batch
from .lasso import solve_lasso
from .quadratic import Quadratic, damping


class Patch(NamedTuple):
    """The solutions for some splits and some lambda2, at every lambda1."""

    splits: slice
    lambda2: slice
    index: Array
    """(S, k): the design's columns that the coefficients belong to."""
    coef: Array
    """(J, S, L, k)"""
    solved: bool


class _System(NamedTuple):
    """The normal equations of standardised columns [ridge | lasso], less the fixed terms."""

    ridge: Array
    cross: Array
    lasso: Array
    linear: Array
    index: Array
    inverse_sd: Array
    lift: Array
    """(S, k, fixed): how far each coefficient moves the fixed ones from the null model."""


def solve_grid(
    batch: Batch, lambda1: np.ndarray, lambda2: np.ndarray, options: SolverOptions
) -> Iterator[Patch]:
    """Solve for `lambda1` (S, L) by `lambda2` (S, J), in patches that fit the workspace."""
    design = batch.screens.design
    workspace = design.problem.source.workspace
    lambda1, lambda2 = map(workspace.backend.asarray, (lambda1, lambda2))
    d, (count, steps) = batch.screens.pairs.relevance.shape[1], lambda1.shape
    group_bytes = WORD * (d + design.fixed) * max(d, steps)
    for splits in workspace.pieces(count, group_bytes, copies=16, caches=8):
        part = batch.part(splits)
        system, size = _reduced_system(part), splits.stop - splits.start
        for ridges in workspace.pieces(lambda2.shape[1], size * group_bytes, copies=16, caches=3):
            coef, solved = _solve(
                part, system, lambda1[splits, :], lambda2[splits, ridges], options
            )
            yield Patch(splits, ridges, system.index, coef, solved)


def _reduced_system(batch: Batch) -> _System:
    screens, design = batch.screens, batch.screens.design
    backend, problem = backend_of(design.values), design.problem
    xp, members = backend.xp, Packing(screens.screened)
    is_ridge = members.pack(screens.ridge, False)
    blocks = Packing(is_ridge), Packing(members.valid & ~is_ridge)
    local = join([block.index for block in blocks], axis=1)
    valid = as_real(join([block.valid for block in blocks], axis=1))
    index = take_each(members.index, local)
    inverse_sd = valid * reciprocal(take_each(design.sd, index))

    splits = backend.arange(local.shape[0])
    gram = take_blocks(screens.pairs.pearson, splits, local, local)
    gram *= valid[:, :, None]
    gram *= valid[:, None, :]
    linear = valid * take_each(screens.pairs.relevance, local) * screens.spread[:, None]
    mean = design.mean + design.centre / design.scale if problem.uncentred else design.mean
    mean = take_each(mean, index) * inverse_sd
    if problem.intercept and design.fixed == 1:
        lift = mean[:, :, None]
    else:
        linear += mean * xp.sum(batch.null.residual, axis=1, keepdims=True)
        overlap, lift = _regress_on_fixed(batch, index, inverse_sd)
        gram += mean[:, :, None] * mean[:, None, :]
        gram -= lift @ overlap
    gram, c = add_to_diagonals(gram, 1 - valid), blocks[0].valid.shape[1]
    fixed = xp.broadcast_to(backend.arange(design.fixed), (local.shape[0], design.fixed))
    return _System(
        gram[:, :c, :c], gram[:, :c, c:], gram[:, c:, c:], linear,
        join([fixed, index], axis=1), inverse_sd, lift,
    )  # fmt: skip


def _regress_on_fixed(batch: Batch, index: Array, inverse_sd: Array) -> tuple[Array, Array]:
    """Return the columns' products with the fixed terms, and their regressions on them."""
    design = batch.screens.design
    backend, fixed = backend_of(index), design.fixed
    xp, splits = backend.xp, index.shape[0]
    in_model = as_real(backend.arange(fixed) >= (0 if design.problem.intercept else 1))
    terms = design.regressors[:fixed, :] * in_model[:, None]
    products = (design.weights[:, None, :] * terms) @ design.regressors.T
    rows = xp.broadcast_to(backend.arange(fixed), (splits, fixed))
    overlap = take_blocks(products, backend.arange(splits), rows, index) * inverse_sd[:, None, :]
    gram = products[:, :, :fixed] * in_model
    # Kept columns may be collinear, or absent from a split.
    diagonal = diagonals(gram)
    ridge = xp.where(diagonal > 0, max(1e-10, damping(gram)) * diagonal, 1.0)
    return overlap, xp.linalg.solve(add_to_diagonals(gram, ridge), overlap).mT


def _solve(
    batch: Batch, system: _System, lambda1: Array, lambda2: Array, options: SolverOptions
) -> tuple[Array, bool]:
    workspace = batch.screens.design.problem.source.workspace
    backend, xp = workspace.backend, workspace.backend.xp
    (splits, c, size), ridges, steps = system.cross.shape, lambda2.shape[1], lambda1.shape[1]
    penalty = 2 * lambda2.T[:, :, None, None] + damping(lambda2)
    sides = join([system.cross, system.linear[:, :c, None]], axis=2)
    sides = xp.broadcast_to(sides, (ridges, *sides.shape))
    solved_sides = xp.linalg.solve(system.ridge + penalty * backend.eye(c), sides)
    response, at_zero = solved_sides[..., :size], solved_sides[..., size:]

    def flat(values: Array, rows: int) -> Array:
        values = xp.broadcast_to(values, (ridges, splits, rows, values.shape[-1]))
        return xp.reshape(values, (ridges * splits, rows, -1))

    problem = Quadratic(
        flat(system.lasso - system.cross.mT @ response, size),
        flat(system.linear[:, None, c:] - at_zero.mT @ system.cross, 1),
        flat(lambda1[:, :, None], steps),
        flat(batch.target(lambda1, options.tol)[:, :, None], steps),
    )
    start = backend.zeros(ridges * splits, steps, size)
    lasso, solved = solve_lasso(problem, start, options, workspace, warm=False)
    lasso = xp.reshape(lasso, (ridges, splits, steps, size))
    coef = join([at_zero.mT - lasso @ response.mT, lasso], axis=-1)
    fixed = batch.null.coef[:, None, :] - coef @ system.lift
    coef *= system.inverse_sd[:, None, :]
    return join([fixed, coef], axis=-1), solved
