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
    Selection,
    add_to_diagonals,
    as_real,
    join,
    reciprocal,
    select,
    take_blocks,
    take_each,
)
from ..._core.backend import Array, backend_of, to_host
from ..._core.workspace import WORD, slices
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..quadratic.lasso import solve_paths
from ..quadratic.problem import Quadratic, damping, solve_singular
from .batch import Batch, Solutions

# Large parts repay their fixed costs better than they suffer from leaving the cache.
_CACHES = 20
# So few are solved together, whatever their pairs.
_FEW_SPLITS = 22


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
    size: Array | None
    """(S, 1, 1), with a background: what the equations were divided by, for a diagonal near 1."""
    background: Array | None
    """As in `Solutions`."""


class LeastSquares:
    """Solves any number of penalties at once, from each split's Gram matrix."""

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        self.batch, self._options = batch, options
        self._workspace = batch.screens.design.problem.source.workspace
        self._paired = to_host(self._workspace.backend.xp.any(batch.screens.ridge, axis=1))
        self._products: tuple[Array, Array] | None = None

    def part(self, splits: Selection) -> "LeastSquares":
        return LeastSquares(self.batch.part(splits), self._options)

    def solve(self, lambda1: np.ndarray, lambda2: np.ndarray, tol: float) -> Iterator[Solutions]:
        design, workspace = self.batch.screens.design, self._workspace
        lambda1, lambda2 = map(workspace.backend.asarray, (lambda1, lambda2))
        d, steps = self.batch.screens.pairs.relevance.shape[1], lambda1.shape[1]
        row_bytes = WORD * (d + design.fixed) * max(d, steps)
        backgrounds, split_bytes = self.batch.backgrounds, row_bytes
        if backgrounds is not None:
            self._products = self._products or backgrounds.project(design.regressors.values)
            rank, n = backgrounds.shared.features.shape
            split_bytes = max(row_bytes, WORD * rank * max(d, n // 8) // 3)
        for splits in self._groups(workspace.capacity(split_bytes, 16, _CACHES)):
            part, own = self.batch.part(splits), (select(v, splits) for v in (lambda1, lambda2))
            system, (l1, l2) = _reduced_system(part, self._products), own
            target, shared = part.target(l1, tol), not self._paired[splits].any()
            room = workspace.capacity(len(splits) * row_bytes, 16, _CACHES)
            guess = None
            for ridges in slices(l2.shape[1], l2.shape[1] if shared else room):
                penalties = l1, l2[:, :1] if shared else l2[:, ridges]
                coef, guess, solved = _solve(part, system, *penalties, target, guess, self._options)
                where = splits, ridges, slice(0, steps), design, system.index
                yield Solutions(*where, coef, solved, system.background)

    def _groups(self, most: int) -> list[np.ndarray]:
        """Set apart the splits that have no paired column, as they need only one lambda2.

        Without that, `fit_many` takes three times as long on `mice_eqtl`.
        """
        splits, cached = np.arange(len(self._paired)), self._workspace.backend.cache_bytes
        if len(splits) <= min(most, _FEW_SPLITS):
            return [splits]
        # The others' many lambda2 go together, if a cache allows.
        sizes = most, min(most, max(_FEW_SPLITS, most // 10)) if cached else most
        kinds = zip((splits[~self._paired], splits[self._paired]), sizes, strict=True)
        return [own[run] for own, size in kinds if len(own) for run in slices(len(own), size)]


def _reduced_system(batch: Batch, products: tuple[Array, Array] | None) -> _System:
    screens, design = batch.screens, batch.screens.design
    backend = backend_of(design.values)
    xp, members = backend.xp, Packing(screens.screened)
    is_ridge = members.pack(screens.ridge, False)
    parts = Packing(is_ridge), Packing(members.valid & ~is_ridge)
    local, c = join([part.index for part in parts], axis=1), parts[0].valid.shape[1]
    valid = as_real(join([part.valid for part in parts], axis=1))
    index = take_each(members.index, local)
    inverse_sd = valid * reciprocal(take_each(design.sd, index))

    fixed = xp.broadcast_to(backend.arange(design.fixed), (local.shape[0], design.fixed))
    columns, size, background = join([fixed, index], axis=1), None, None
    linear = take_each(batch.null.residual @ design.regressors.values.T, index) * inverse_sd
    if batch.backgrounds is None or products is None:
        gram, lift = _plain_gram(batch, local, index, inverse_sd)
    else:
        response, gram = batch.backgrounds.absorb(design.regressors.values, products, columns)
        at_zero = batch.null.background[:, None, :]
        at_zero = at_zero + batch.null.coef[:, None, :] @ response[:, : design.fixed, :]
        background = join([-response, at_zero], axis=1)
        terms = gram[:, : design.fixed, :]
        gram = gram[:, design.fixed :, design.fixed :] * inverse_sd[:, None, :]
        gram *= inverse_sd[:, :, None]
        overlap, lift = _regress_on_fixed(design, terms, inverse_sd)
        gram -= lift @ overlap
        size = backend.asarray(batch.backgrounds.shared.shrinkage(batch.backgrounds.lambda3))
        size = size[:, None, None]
        gram, linear = gram / size, linear / size[:, 0, :]
    gram = add_to_diagonals(gram, 1 - valid)
    blocks = gram[:, :c, :c], gram[:, :c, c:], gram[:, c:, c:]
    return _System(*blocks, linear, columns, inverse_sd, lift, size, background)


def _plain_gram(batch: Batch, local: Array, index: Array, inverse_sd: Array) -> tuple[Array, Array]:
    """Take the fixed terms out of the correlations that the pair screen has left."""
    design, valid = batch.screens.design, as_real(inverse_sd > 0)
    backend, problem = backend_of(index), design.problem
    splits = backend.arange(local.shape[0])
    gram = take_blocks(batch.screens.pairs.pearson, splits, local, local)
    gram *= valid[:, :, None]
    gram *= valid[:, None, :]
    mean = design.mean + design.centre / design.scale if problem.uncentred else design.mean
    mean = take_each(mean, index) * inverse_sd
    if problem.intercept and design.fixed == 1:
        return gram, mean[:, :, None]
    terms = (
        design.weights[:, None, :] * design.regressors.values[: design.fixed, :]
    ) @ design.regressors.values.T
    fixed = backend.xp.broadcast_to(backend.arange(design.fixed), terms.shape[:2])
    terms = take_blocks(terms, splits, fixed, join([fixed, index], axis=1))
    overlap, lift = _regress_on_fixed(design, terms, inverse_sd)
    gram += mean[:, :, None] * mean[:, None, :]
    gram -= lift @ overlap
    return gram, lift


def _regress_on_fixed(design: Design, terms: Array, inverse_sd: Array) -> tuple[Array, Array]:
    """Return the columns' products with the fixed terms, and their regressions on them.

    `terms` (S, fixed, fixed + k) holds the fixed terms' products with themselves and the columns.
    """
    in_model = as_real(design.unpenalised[:, None, : design.fixed])
    terms = terms * in_model.mT
    overlap = terms[:, :, design.fixed :] * inverse_sd[:, None, :]
    return overlap, solve_singular(terms[:, :, : design.fixed] * in_model, overlap).mT


def _solve(
    batch: Batch, system: _System, lambda1: Array, lambda2: Array, target: Array,
    guess: Array | None, options: SolverOptions,
) -> tuple[Array, Array, bool]:  # fmt: skip
    """Also return the last lambda2's lasso part (S, 1, L, k), as a `guess` for those after it."""
    workspace = batch.screens.design.problem.source.workspace
    backend, xp = workspace.backend, workspace.backend.xp
    (splits, c, size), ridges, steps = system.cross.shape, lambda2.shape[1], lambda1.shape[1]
    if system.size is not None:
        lambda1, lambda2, target = (v / system.size[:, 0, :] for v in (lambda1, lambda2, target))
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
    lasso, solved = solve_paths(problem, None if guess is None else flat(guess), options, workspace)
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
    return join([others, lasso * inverse_sd[..., c:]], axis=-1), lasso[:, -1:, ...], solved
