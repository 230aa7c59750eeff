"""Any family as a weighted linear model, near some fit of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import ENDLESS, as_real, join, reciprocal, widened
from .._core.backend import Array, backend_of, namespace, to_host
from .._core.linalg import eigh
from .._inputs.options import SolverOptions
from .._problem.design import Design
from .._problem.problem import Problem
from .._problem.regressors import Matrix
from .._solvers.grid.null import NullFit, fit_null
from .._solvers.loss.newton import minimize
from .._solvers.loss.objective import Objective, hessians
from .._solvers.penalty import Penalty

# A row that is fitted all but perfectly keeps this share of the largest weight.
_LEAST_WEIGHT = 1e-6
# Among few rows one may well outweigh the rest, so it must also lie this many deviations out.
_WILD_DEVIATIONS = 5
_MOST_WILD = 50
# A column that separates the outcomes gets a finite effect, from a prior with this standard
# deviation for what it adds to its most extreme row.
_WIDEST_EFFECT = 10
# A fit is flat if its curvature shows less than this share of some column's evidence...
_FLAT = 0.5
# ...and less than this much log-likelihood.
_AMPLE = 100
# A share of a vector's square within so many roundings of none is none.
ROUNDINGS = 1024


class FamilyFit(NamedTuple):
    """The fixed terms and m columns, by the family's own likelihood."""

    eta: Array
    """(1, n)"""
    coef: np.ndarray
    """(m,)"""
    gains: np.ndarray
    """(m,): what the loss would rise by without each column."""
    is_flat: bool
    """Whether the curvature there makes light of some column, as when that separates classes."""


@dataclass(frozen=True, kw_only=True)
class WorkingResponse:
    design: Design
    """Of the fixed terms."""
    null: NullFit
    eta: Array
    """(1, n): where the likelihood is linearised."""
    weights: np.ndarray
    """(n,), with mean 1."""
    information: float
    """What they are multiplied by in the loss's Hessian."""
    y: Array
    """(1, n), in the solvers' unit of the linear predictor."""
    fixed: Array
    """(f, n): an orthonormal basis of the constant, the kept columns and the wild rows."""
    wild_rows: np.ndarray

    @classmethod
    def of(cls, problem: Problem, near: FamilyFit | None = None) -> WorkingResponse:
        """Linearise at a fit, or at the null model."""
        backend = problem.source.backend
        shares = problem.weights / problem.weights.sum()
        design = Design.of_fixed_terms(problem, backend.asarray(shares[None]))
        null = fit_null(design, shares[None])
        at_null = design.regressors.predict(null.coef)
        eta = at_null if near is None else near.eta
        residual = null.residual if near is None else null.loss.residual(eta[:, None, :])[:, 0, :]
        curvature = _curvature(problem, null, eta, residual)
        halfway = _curvature(problem, null, (at_null + eta) / 2, residual)
        # Where the loss has flattened on the way, its curvature would understate an effect.
        # Elsewhere larger weights would misstate the rows' noise, which passes for a background.
        if near is not None and (near.is_flat or halfway.mean() > curvature.mean()):
            curvature = np.maximum(curvature, halfway)
        weights = curvature / curvature.mean()
        roots = backend.asarray(np.sqrt(weights))
        left = residual * roots / backend.asarray(curvature)
        fixed = basis_of(design.values * roots * as_real(design.unpenalised.T | _is_first(design)))
        wild_rows = _wild_rows(problem, left[0, :], fixed)
        is_tame = backend.asarray(1.0 * ~np.isin(np.arange(design.rows), wild_rows))
        return cls(
            design=design,
            null=null,
            eta=eta,
            weights=weights,
            information=float(curvature.mean()),
            y=(left + (eta - at_null) * roots) * is_tame,
            fixed=without_rows(fixed, wild_rows),
            wild_rows=wild_rows,
        )

    @property
    def efficiency(self) -> float:
        """The effective number of rows under the caller's weights, over their number."""
        weights = self.design.problem.weights
        return float(np.mean(weights) ** 2 / np.mean(weights**2))

    @property
    def freedom(self) -> float:
        return (len(self.weights) - self.fixed.shape[0]) * self.efficiency

    def fit(self, columns: Array) -> FamilyFit:
        """Fit the standardised and weighted `columns` (m, n) together, and without each."""
        design = self.design
        backend = design.backend
        xp = backend.xp
        columns = columns / backend.asarray(np.sqrt(self.weights))
        count = columns.shape[0]
        shares = design.problem.weights / design.problem.weights.sum()
        shares[self.wild_rows] = 0
        ranges = xp.max(xp.abs(columns) * backend.asarray(1.0 * (shares > 0)), axis=1)
        ridge = (ranges / _WIDEST_EFFECT) ** 2 / self.freedom
        is_out = np.c_[
            np.tile(~to_host(design.unpenalised), (count + 1, 1)), np.eye(count + 1, count, -1)
        ]
        l1 = backend.asarray(ENDLESS * is_out)
        objective = Objective(
            regressors=Matrix(join([design.values, columns]), 1),
            loss=design.problem.response.loss(backend, np.tile(shares, (count + 1, 1))),
            penalty=Penalty(l1=l1, l2=0 * l1 + join([backend.zeros(design.width), ridge])),
            target=0 * l1 + self.null.floor[0] * backend.eps**-0.2,
        )
        start = 0 * l1 + widened(self.null.coef, l1.shape[1])
        coef = minimize(objective, start, SolverOptions(), design.workspace).coef
        losses = to_host(objective.value(coef[:, None, :]))[:, 0]
        gains = losses[1:] - losses[0]
        by_curvature = _gains_by_curvature(objective, coef[:1, :], design)[design.width :]
        return FamilyFit(
            eta=objective.regressors.predict(coef[:1, :]),
            coef=to_host(coef)[0, design.width :],
            gains=gains,
            is_flat=bool((by_curvature < np.minimum(_FLAT * gains, _AMPLE / self.freedom)).any()),
        )


def _gains_by_curvature(objective: Objective, coef: Array, design: Design) -> np.ndarray:
    """Return what a quadratic model at `coef` (1, W) expects the loss to rise by without each."""
    every = design.backend.arange(coef.shape[1])[None, :]
    loss = objective.loss.select(slice(0, 1))
    eta = objective.predictor(coef)
    hessian = to_host(hessians(objective.regressors, loss, eta, every, design.workspace))[0]
    variances = np.diag(np.linalg.pinv(hessian + np.diag(to_host(objective.penalty.l2)[0])))
    return to_host(coef)[0] ** 2 * reciprocal(variances) / 2


def _is_first(design: Design) -> Array:
    """Mark (W, 1) the constant, which centres the columns even where the loss ignores it."""
    return design.backend.arange(design.width)[:, None] == 0


def _curvature(problem: Problem, null: NullFit, eta: Array, residual: Array) -> np.ndarray:
    """Return each row's weight (n,) in the information."""
    shares = problem.weights / problem.weights.sum()
    if problem.response.has_intercept:
        eta = eta[:, None, :]
        curvature = to_host(null.loss.curvature(eta)(0 * eta + 1))[0, 0].astype(float)
    else:
        # A partial likelihood's own weights are near 0 at early events, which would then be wild.
        curvature = shares * float(to_host(residual)[0] ** 2 @ (1 / shares))
    return np.maximum(curvature, _LEAST_WEIGHT * shares * ((curvature / shares).max() or 1.0))


def basis_of(vectors: Array) -> Array:
    """Return an orthonormal basis of some vectors, which may be collinear or zero."""
    backend = backend_of(vectors)
    vectors = vectors * reciprocal(backend.xp.linalg.vector_norm(vectors, axis=1, keepdims=True))
    squares, mixing = eigh(vectors @ vectors.T)
    first = int(backend.xp.count_nonzero(squares <= ROUNDINGS * backend.eps * squares[-1]))
    return mixing[:, first:].T @ vectors / backend.xp.sqrt(squares[first:])[:, None]


def without_rows(fixed: Array, rows: np.ndarray) -> Array:
    """Add a term for each of some rows to the `fixed` ones, which takes that row out of a fit."""
    marks = backend_of(fixed).asarray(1.0 * (rows[:, None] == np.arange(fixed.shape[1])))
    return basis_of(join([fixed, marks]))


def _wild_rows(problem: Problem, y: Array, fixed: Array) -> np.ndarray:
    """Find the rows whose residuals each outweigh all smaller ones together.

    They would hide every effect. Rare outcomes look the same, but leave no spread in the others.
    """
    # A class is never an outlier. The few rows that go against a strong effect would look like it.
    if problem.response.classes is not None:
        return np.empty(0, dtype=int)
    xp = namespace(y)
    rounding = ROUNDINGS * backend_of(y).eps
    n = y.shape[0]
    rows: list[int] = []
    gains = []
    rests = []
    for _ in range(min(_MOST_WILD, n // 20) + 2):
        tame = y * backend_of(y).asarray(1.0 * ~np.isin(np.arange(n), rows))
        squares = (tame - (fixed @ tame) @ fixed) ** 2
        each = to_host(squares * reciprocal(1 - xp.sum(fixed * fixed, axis=0) - rounding))
        rest = float(xp.sum(squares))
        rests.append(rest if rest > rounding * float(xp.sum(tame * tame)) else 0.0)
        rows.append(int(each.argmax()))
        gains.append(each.max())
        fixed = without_rows(fixed, np.array(rows[-1:]))
    factor = max(1, _WILD_DEVIATIONS**2 / max(n - fixed.shape[0] + len(rows) - 1, 1))
    for count in range(len(rows) - 1, 0, -1):
        others = problem.weights * ~np.isin(np.arange(n), rows[:count])
        has_spread = 2 * gains[count] < rests[count] and problem.response.can_judge(others)
        if (
            rests[count - 1]
            and gains[count - 1] > factor * rests[count]
            and (has_spread or count == 1)
        ):
            return np.sort(rows[:count])
    return np.empty(0, dtype=int)
