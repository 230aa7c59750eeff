"""Solve on the columns that are near their bounds, and check the design's others afterwards.

Soft screening's design holds every column that any point has needed. Solving on all of them takes
2.5 times as long on 2,000 rows of the benchmark's genotypes.
"""

from dataclasses import replace

import numpy as np

from ..._core.arrays import as_real, reciprocal, spread
from ..._core.backend import Array, to_host
from ..accuracy import Accuracy
from .first_order import SINGLE_TOL
from .outside import intake
from .subgrid_solver import SETUP_ITERATIONS, SMALL_ARRAY, Solved, SubgridSolver, iteration_work
from .terms import Subgrid, Terms


def solve_on_near(
    solver: SubgridSolver,
    terms: Terms,
    start: Array,
    subgrid: Subgrid,
    accuracy: Accuracy,
    first: int,
) -> Solved:
    """Do as `solver.solve`. The design's `first` columns always take part."""
    design = terms.design
    work = iteration_work(terms, start) * (1 - first / design.width)
    if design.problem.source.is_sparse or work < SETUP_ITERATIONS * SMALL_ARRAY:
        return solver.solve(terms, start, subgrid, accuracy)
    xp = design.backend.xp
    is_used = to_host(xp.any(start != 0, axis=(0, 1))).reshape(design.width, -1).any(axis=1)
    is_near = is_used | (np.arange(design.width) < first)
    urgency = _urgency(terms, start, subgrid, accuracy)
    while True:
        taken, _ = intake(np.where(is_near, 0, urgency), int(is_near.sum()))
        is_near[taken] = True
        found = _solve_on(np.flatnonzero(is_near), solver, terms, start, subgrid, accuracy)
        start = found.coef
        urgency = _urgency(terms, start, subgrid, accuracy)
        if not (urgency[~is_near] > 1).any():
            return found


def _urgency(terms: Terms, coef: Array, subgrid: Subgrid, accuracy: Accuracy) -> np.ndarray:
    """Return each column's largest gradient (W,), as a multiple of what would be a violation."""
    design = terms.design
    xp = design.backend.xp
    products = terms.regressors.adjoint(terms.loss.residual(terms.regressors.predict(coef)))
    by_column = xp.reshape(xp.abs(products), (*coef.shape[:2], design.width, design.outputs))
    gradient = (
        xp.max(by_column, axis=3) * (as_real(terms.lasso) * reciprocal(design.units))[:, None, :]
    )
    # The products may be in single precision.
    bound = (1 - SINGLE_TOL) * subgrid.lambda1[:, :, None] * terms.rates.l1_per_lambda1[:, None, :]
    slack = subgrid.target[:, :, None]
    return to_host(xp.max(gradient / (bound + slack), axis=(0, 1)))


def _solve_on(
    places: np.ndarray,
    solver: SubgridSolver,
    terms: Terms,
    start: Array,
    subgrid: Subgrid,
    accuracy: Accuracy,
) -> Solved:
    design = terms.design
    xp = design.backend.xp
    index = design.backend.asarray(places)
    near = replace(
        terms,
        design=design.only(places),
        lasso=xp.take(terms.lasso, index, axis=1),
        ridge=xp.take(terms.ridge, index, axis=1),
    )
    coefficients = design.coefficients_of(places)
    own_start = xp.take(start, design.backend.asarray(coefficients), axis=2)
    found = solver.solve(near, own_start, subgrid, accuracy)
    return found._replace(coef=spread(found.coef, coefficients, start.shape[2]))
