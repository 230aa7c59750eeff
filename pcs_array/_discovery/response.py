"""Any family as a weighted linear model of what its null model leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.arrays import as_real, join, reciprocal
from .._core.backend import Array, to_host
from .._problem.design import Design
from .._problem.problem import Problem
from .._solvers.grid.null import NullFit, fit_null
from .whitening import Kernel, Whitening

# A row that the null model fits all but perfectly keeps this share of the largest weight.
_LEAST_WEIGHT = 1e-6
# Among few rows one may well outweigh the rest, so it must also lie this many deviations out.
_WILD_DEVIATIONS = 5


@dataclass(frozen=True, kw_only=True)
class WorkingResponse:
    """Vectors of the rows are multiplied by the roots of the `weights`."""

    problem: Problem
    null: NullFit
    weights: np.ndarray
    """(n,), with mean 1."""
    y: Array
    """(1, n), in the solvers' unit of the linear predictor."""
    fixed: Array
    """(f, n): the constant, the kept columns, and a mark for any wild row."""
    efficiency: float
    """The effective number of rows under the caller's weights, over their number."""
    wild_row: int | None
    """Its place among the problem's rows."""

    @classmethod
    def of(cls, problem: Problem) -> WorkingResponse:
        backend = problem.source.backend
        shares = problem.weights / problem.weights.sum()
        design = Design.of_fixed_terms(problem, backend.asarray(shares[None]))
        null = fit_null(design, shares[None])
        curvature = _curvature(design, null, shares)
        weights = curvature / curvature.mean()
        y = null.residual * backend.asarray(np.sqrt(weights) / curvature)

        fixed = design.values * backend.asarray(np.sqrt(weights))
        varies = as_real(design.sd[0, 1:] > 0)[:, None]
        fixed = join([fixed[:1, :], fixed[1:, :] * varies])
        wild_row = _wild_row(y, fixed)
        if wild_row is not None:
            fixed = join([fixed, as_real(backend.arange(design.rows) == wild_row)[None, :]])
        return cls(
            problem=problem,
            null=null,
            weights=weights,
            y=y,
            fixed=fixed,
            efficiency=1 / (len(shares) * float(shares @ shares)),
            wild_row=wild_row,
        )

    def degrees_of_freedom(self, whitening: Whitening) -> float:
        return (len(self.weights) - whitening.rank) * self.efficiency


def _curvature(design: Design, null: NullFit, shares: np.ndarray) -> np.ndarray:
    """Return each row's weight (n,) in the null model's information."""
    if design.problem.response.has_intercept:
        eta = design.regressors.predict(null.coef)[:, None, :]
        curvature = to_host(null.loss.curvature(eta)(0 * eta + 1))[0, 0].astype(float)
    else:
        # A partial likelihood's own weights are near 0 at early events, which would then be wild.
        curvature = shares * float(to_host(null.residual)[0] ** 2 @ (1 / shares))
    return np.maximum(curvature, _LEAST_WEIGHT * shares * ((curvature / shares).max() or 1.0))


def _wild_row(y: Array, fixed: Array) -> int | None:
    """Find a row whose residual outweighs all the others together. It would hide every effect."""
    plain = Whitening.of(Kernel.none(y), 0.0, fixed)
    squares = plain.apply(y)[0, :] ** 2
    gains = to_host(squares * reciprocal(plain.diagonal - plain.rounding))
    row = int(gains.argmax())
    rest = float(to_host(squares).sum()) - gains[row]
    others = max(len(gains) - plain.rank - 1, 1)
    return row if gains[row] > rest * max(1, _WILD_DEVIATIONS**2 / others) and gains[row] else None
