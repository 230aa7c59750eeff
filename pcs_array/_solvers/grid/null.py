"""The null model: the intercept, the kept columns and the offset, and a background if any."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Selection, as_real, join, reciprocal, select, widened
from ..._core.backend import Array
from ..._core.outputs import predictors
from ..._core.workspace import WORD
from ..._families.base import Loss
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..loss.newton import minimize
from ..quadratic.problem import solve_singular
from .backgrounds import Backgrounds
from .steps import Steps
from .terms import Terms


@dataclass(frozen=True)
class NullFit:
    """The null model of each of S splits."""

    loss: Loss
    coef: Array
    """(S, fixed)"""
    start: Array
    """(S, fixed): the coefficients before any kept column is fitted."""
    residual: Array
    """(S, n), weighted; exactly 0 where the null model explains everything."""
    floor: Array
    """(S,): the size of the rounding error in a gradient."""
    background: Array
    """(S, r): the background's coefficients. Without one, r is 0."""

    def part(self, splits: Selection) -> NullFit:
        arrays = (select(v, splits) for name, v in vars(self).items() if name != "loss")
        return NullFit(self.loss.select(splits), *arrays)

    def in_design(self, width: int) -> Array:
        return join([widened(self.coef, width), self.background], axis=1)


def fit_null(fixed: Design, weights: np.ndarray) -> NullFit:
    """Fit the `fixed` terms under each split's `weights`, which sum to 1."""
    problem = fixed.problem
    response, workspace = problem.response, problem.source.workspace
    backend, xp = workspace.backend, workspace.backend.xp
    loss = response.loss(backend, weights)
    floor = backend.asarray(backend.eps**0.8 * response.magnitude(weights))
    start = np.zeros((len(weights), fixed.width * fixed.outputs))
    if problem.intercept:
        start[:, : fixed.outputs] = response.null_intercept(weights).reshape(len(weights), -1)
    start, none = backend.asarray(start), fixed.sd < 0
    terms = Terms(fixed, loss, none, none, None)
    objective = terms.objective(backend.arange(len(weights)), floor, floor, floor)
    # A shortfall here does no harm: the penalised fits check the fixed terms again.
    coef, residual, _ = minimize(objective, start, SolverOptions(), workspace)
    size = xp.sqrt(xp.sum(residual * (residual * reciprocal(loss.weights[:, 0, :])), axis=1))
    # Within a modest multiple of rounding error (200 in float64) a residual is none at all.
    unexplained = size > backend.eps**-0.15 * floor
    residual = xp.where(unexplained[:, None], residual, 0.0)
    return NullFit(loss, coef, start, residual, floor, coef[:, :0])


def add_background(
    null: NullFit, fixed: Design, backgrounds: Backgrounds, options: SolverOptions, tol: float
) -> NullFit:
    """Refit the fixed terms together with each split's background."""
    xp, none = fixed.problem.source.backend.xp, fixed.sd < 0
    terms = Terms(fixed, null.loss, none, none, backgrounds)
    coef = widened(null.coef, terms.size)
    if null.loss.quadratic:
        coef = coef + _least_squares_move(null, fixed, backgrounds)
    else:
        # The screens compare small differences, so they need more accuracy than a held-out loss.
        tol = max(tol / 50, options.tol)
        zero, size = 0 * null.floor[:, None], xp.sum(xp.abs(null.residual), axis=1, keepdims=True)
        target = xp.maximum(tol * size / 10, null.floor[:, None])
        steps = Steps(terms, options, exact_ridge=False)
        coef = steps.solve(terms, coef[:, None, :], zero, zero, target, tol)[0][:, 0, :]
    residual = null.loss.residual(predictors(coef, terms.regressors)[:, None, :])[:, 0, :]
    residual *= as_real(xp.any(null.residual != 0, axis=1, keepdims=True))
    width = fixed.width * fixed.outputs
    return replace(null, coef=coef[:, :width], residual=residual, background=coef[:, width:])


def _least_squares_move(null: NullFit, fixed: Design, backgrounds: Backgrounds) -> Array:
    """Regress what the null model leaves on the fixed terms and the background."""
    workspace, width, (count, n) = fixed.problem.source.workspace, fixed.width, fixed.weights.shape
    backend, moves = workspace.backend, []
    fitted = as_real(fixed.unpenalised)[:, None, :]
    left = null.residual * reciprocal(fixed.weights)
    lacking = np.count_nonzero(backgrounds.shared.base - backgrounds.train, axis=1).max()
    for splits in workspace.pieces(count, WORD * n * (lacking + width), 6, caches=20):
        values, own = (
            join([fixed.regressors.values, left[splits, :]]),
            np.arange(splits.stop - splits.start),
        )
        index = backend.asarray(np.c_[np.tile(np.arange(width), (len(own), 1)), width + own])
        part = backgrounds.part(splits)
        response, gram = part.absorb(values, part.project(values), index)
        gram = gram[:, :width, :] * fitted[splits, ...].mT
        move = solve_singular(gram[:, :, :width] * fitted[splits, ...], gram[:, :, width:]).mT
        moves.append(join([move, response[:, width:, :] - move @ response[:, :width, :]], axis=2))
    return join(moves)[:, 0, :]
