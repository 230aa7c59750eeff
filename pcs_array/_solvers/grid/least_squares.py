"""The driver for squared loss on screened columns: the whole grid of penalties at once.

The fixed terms and the ridge block are eliminated exactly, by Schur complements. What remains for
each split and lambda2 is a small lasso, from which the collinear columns are mostly gone.

The walk could do all this. It takes 7 times as long on the default fit of riboflavin.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import (
    Packing,
    add_to_diagonals,
    as_real,
    diagonals,
    join,
    reciprocal,
    take_blocks,
    take_each,
)
from ..._core.backend import Array, backend_of
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from ..quadratic.lasso import solve_lasso
from ..quadratic.problem import Quadratic, damping
from .batch import Batch, Solutions

# Large parts repay their fixed costs better than they suffer from leaving the cache.
_CACHES = 20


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


class LeastSquares:
    """Solves any number of penalties at once, from each split's Gram matrix."""

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        self.batch, self._options = batch, options
        self._workspace = batch.screens.design.problem.source.workspace

    def part(self, splits: slice) -> "LeastSquares":
        return LeastSquares(self.batch.part(splits), self._options)

    def solve(self, lambda1: np.ndarray, lambda2: np.ndarray, tol: float) -> Iterator[Solutions]:
        design, workspace = self.batch.screens.design, self._workspace
        lambda1, lambda2 = map(workspace.backend.asarray, (lambda1, lambda2))
        d, (count, steps) = self.batch.screens.pairs.relevance.shape[1], lambda1.shape
        row_bytes = WORD * (d + design.fixed) * max(d, steps)
        for splits in workspace.pieces(count, row_bytes, 16, _CACHES):
            part = self.batch.part(splits)
            system, size = _reduced_system(part), splits.stop - splits.start
            target = part.target(lambda1[splits, :], tol)
            for ridges in workspace.pieces(lambda2.shape[1], size * row_bytes, 16, _CACHES):
                penalties = lambda1[splits, :], lambda2[splits, ridges]
                coef, solved = _solve(part, system, *penalties, target, self._options)
                yield Solutions(splits, ridges, slice(0, steps), design, system.index, coef, solved)


def _reduced_system(batch: Batch) -> _System:
    screens, design = batch.screens, batch.screens.design
    backend, problem = backend_of(design.values), design.problem
    xp, members = backend.xp, Packing(screens.screened)
    is_ridge = members.pack(screens.ridge, False)
    parts = Packing(is_ridge), Packing(members.valid & ~is_ridge)
    local, c = join([part.index for part in parts], axis=1), parts[0].valid.shape[1]
    valid = as_real(join([part.valid for part in parts], axis=1))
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
    gram = add_to_diagonals(gram, 1 - valid)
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
    in_model = as_real(design.unpenalised[:fixed])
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
    batch: Batch, system: _System, lambda1: Array, lambda2: Array, target: Array,
    options: SolverOptions,
) -> tuple[Array, bool]:  # fmt: skip
    workspace = batch.screens.design.problem.source.workspace
    backend, xp = workspace.backend, workspace.backend.xp
    (splits, c, size), ridges, steps = system.cross.shape, lambda2.shape[1], lambda1.shape[1]
    cross, linear = system.cross[:, None, ...], system.linear[:, None, None, :]
    penalty = 2 * lambda2[:, :, None, None] + damping(lambda2)
    sides = xp.broadcast_to(
        join([cross, linear[..., :c].mT], axis=-1), (splits, ridges, c, size + 1)
    )
    solved_sides = xp.linalg.solve(system.ridge[:, None, ...] + penalty * backend.eye(c), sides).mT
    response, at_zero = solved_sides[..., :size, :], solved_sides[..., size:, :]

    def flat(values: Array) -> Array:
        shape = values.shape[2:]
        return xp.reshape(xp.broadcast_to(values, (splits, ridges, *shape)), (-1, *shape))

    problem = Quadratic(
        flat(system.lasso[:, None, ...] - response @ cross),
        flat(linear[..., c:] - at_zero @ cross),
        flat(lambda1[:, None, :, None]),
        flat(target[:, None, :, None]),
    )
    lasso, solved = solve_lasso(problem, None, options, workspace)
    lasso = xp.reshape(lasso, (splits, ridges, steps, size))

    # The fixed and ridge coefficients are linear in the lasso ones.
    lift, inverse_sd = system.lift[:, None, ...], system.inverse_sd[:, None, None, :]
    origin = [
        batch.null.coef[:, None, None, :] - at_zero @ lift[..., :c, :],
        at_zero * inverse_sd[..., :c],
    ]
    basis = [response @ lift[..., :c, :] - lift[..., c:, :], response * -inverse_sd[..., :c]]
    others = lasso @ join(basis, axis=-1)
    others += join(origin, axis=-1)
    lasso *= inverse_sd[..., c:]
    return join([others, lasso], axis=-1), solved
