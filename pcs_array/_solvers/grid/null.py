"""The null model: the intercept, the kept columns and the offset, and a background if any."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import (
    ENDLESS,
    Selection,
    as_real,
    join,
    map_floats,
    reciprocal,
    select,
    take_rows,
    widened,
)
from ..._core.backend import Array, namespace
from ..._core.workspace import FOR_PRODUCTS, WORD
from ..._families.base import Loss
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..accuracy import Accuracy
from ..loss.newton import minimize
from ..loss.objective import Objective
from ..penalty import Penalty
from ..teams import Teams
from .backgrounds import Backgrounds, KernelBackgrounds
from .elimination import eliminate, on_fixed_terms, project
from .subgrid import Subgrid
from .subgrid_solver import Solved, SubgridSolver
from .terms import Terms

# Which columns pass the screen depends on the background's fit, so it is closer than the others.
_RESIDUAL_SHARE = 0.01


@dataclass(frozen=True, kw_only=True)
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
    solved: np.ndarray
    """(S,): whether any steps that fitted a background met their tolerance."""

    def part(self, splits: Selection) -> NullFit:
        return NullFit(
            loss=self.loss.select(splits),
            coef=select(self.coef, splits),
            start=select(self.start, splits),
            residual=select(self.residual, splits),
            floor=select(self.floor, splits),
            background=select(self.background, splits),
            solved=self.solved[splits],
        )

    def with_backgrounds(self, fits: list[NullFit], places: np.ndarray) -> NullFit:
        """Give each split the fit at its entry in `places`, among all the splits of some `fits`."""
        return replace(
            self,
            coef=select(join([fit.coef for fit in fits]), places),
            residual=select(join([fit.residual for fit in fits]), places),
            background=select(join([fit.background for fit in fits]), places),
            solved=np.concatenate([fit.solved for fit in fits])[places],
        )

    def among(self, design: Design) -> Array:
        """Return its coefficients (S, size) among all the terms of a `design`."""
        of_design = widened(self.coef, design.width * design.outputs)
        return join([of_design, self.background], axis=1)


def fit_null(fixed: Design, weights: np.ndarray) -> NullFit:
    """Fit the `fixed` terms under each split's `weights` (S, n), which sum to 1."""
    backend = fixed.backend
    response = fixed.problem.response
    loss = response.loss(backend, weights)
    floor = backend.asarray(backend.eps**0.8 * response.magnitude(weights))
    start = backend.asarray(_intercepts_alone(fixed, weights))
    for_each = fixed.regressors.for_each_coefficient
    objective = Objective(
        regressors=fixed.regressors,
        loss=loss,
        penalty=Penalty(
            l1=for_each(ENDLESS * as_real(~fixed.unpenalised)),
            l2=0 * start,
            box=map_floats(fixed.box, lambda side: for_each(side) + 0 * start),
        ),
        target=for_each(fixed.units * floor[:, None]),
    )
    # A shortfall here does no harm: the penalised fits check the fixed terms again.
    found = minimize(objective, start, SolverOptions(), fixed.workspace)
    return NullFit(
        loss=loss,
        coef=found.coef,
        start=start,
        residual=_without_rounding(found.residual, loss, floor, backend.eps),
        floor=floor,
        background=found.coef[:, :0],
        solved=np.ones(fixed.splits, bool),
    )


def _intercepts_alone(fixed: Design, weights: np.ndarray) -> np.ndarray:
    coef = np.zeros((fixed.splits, fixed.width * fixed.outputs))
    if fixed.problem.intercept:
        intercepts = fixed.problem.response.null_intercept(weights)
        coef[:, : fixed.outputs] = intercepts.reshape(fixed.splits, -1)
    return coef


def _without_rounding(residual: Array, loss: Loss, floor: Array, eps: float) -> Array:
    """Zero each residual that is within a modest multiple of rounding error: 200 in float64."""
    xp = namespace(residual)
    size = xp.sqrt(xp.sum(residual * (residual * reciprocal(loss.weights[:, 0, :])), axis=1))
    return xp.where((size > eps**-0.15 * floor)[:, None], residual, 0.0)


def add_backgrounds(
    null: NullFit,
    fixed: Design,
    backgrounds: Backgrounds,
    teams: Teams,
    options: SolverOptions,
    accuracy: Accuracy,
    near: NullFit | None,
) -> NullFit:
    """Refit the fixed terms together with each split's background.

    The steps start from a fit that is `near`, of the same rows with another background.
    """
    xp = fixed.backend.xp
    terms = Terms.unpenalised(fixed, backgrounds, teams, null.loss)
    coef = widened(null.coef, terms.size)
    if isinstance(backgrounds, KernelBackgrounds) and null.loss.quadratic:
        coef = coef + _least_squares_move(null, fixed, backgrounds)
    else:
        start = coef if near is None else near.among(fixed)
        found = _iterate(null, terms, start, options, accuracy)
        coef = found.coef[:, 0, :]
        null = replace(null, solved=found.converged)
    size = fixed.width * fixed.outputs
    eta = fixed.regressors.predict(coef[:, :size]) + backgrounds.predict(coef[:, size:])
    residual = null.loss.residual(eta[:, None, :])[:, 0, :]
    residual *= as_real(xp.any(null.residual != 0, axis=1, keepdims=True))
    return replace(
        null,
        coef=coef[:, : null.coef.shape[1]],
        residual=residual,
        background=coef[:, size:],
    )


def _iterate(
    null: NullFit, terms: Terms, start: Array, options: SolverOptions, accuracy: Accuracy
) -> Solved:
    """Solve with no lambda1 to measure against. A share of the mean residual stands in for it."""
    xp = namespace(start)
    size = xp.sum(xp.abs(null.residual), axis=1, keepdims=True)
    target = xp.maximum(
        accuracy.tol * size * min(_RESIDUAL_SHARE, accuracy.ceiling), null.floor[:, None]
    )
    subgrid = Subgrid(
        terms=terms,
        accuracy=accuracy,
        lambda1=0 * target,
        lambda2=0 * target,
        target=target,
        asked=np.ones(target.shape, bool),
    )
    solver = SubgridSolver(terms, collinear=terms.collinear_background, options=options)
    return solver.solve(subgrid, start[:, None, :])


def _least_squares_move(null: NullFit, fixed: Design, backgrounds: KernelBackgrounds) -> Array:
    """Regress what the null model leaves on the fixed terms and the background (S, fixed + r)."""
    width = fixed.width
    unexplained = null.residual * reciprocal(fixed.weights)
    lacking = np.count_nonzero(backgrounds.shared.base - backgrounds.train, axis=1).max()
    split_bytes = WORD * fixed.rows * (lacking + width)
    moves = []
    for splits in fixed.workspace.pieces(fixed.splits, split_bytes, copies=6, caches=FOR_PRODUCTS):
        # Each split's residual is one more column, after the fixed terms.
        count = splits.stop - splits.start
        columns = join([fixed.regressors.values, unexplained[splits, :]])
        index = np.c_[np.tile(np.arange(width), (count, 1)), width + np.arange(count)]
        index = fixed.backend.asarray(index)
        found = eliminate(backgrounds.part(splits), project(backgrounds.shared, columns), index)
        of_fixed = on_fixed_terms(found.gram[:, :width, :], fixed.part(splits))
        rest = join([-of_fixed, fixed.backend.xp.ones_like(of_fixed[..., :1])], axis=2)
        of_features = found.fit.coef(rest, rest @ take_rows(columns, index))
        moves.append(join([of_fixed, of_features], axis=2))
    return join(moves)[:, 0, :]
