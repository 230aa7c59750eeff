"""Step 1 for a panel: the lasso's columns, just before its path first has more than d of them.

The path is followed exactly on a working set. Gradients are linear between its kinks, so it is
the path of all X once a scan finds no other column at the bound at any kink.
"""

from dataclasses import replace

import numpy as np

from .._core.arrays import as_real, reciprocal, select, take_rows, times_transposed
from .._core.backend import Array
from .._inputs.options import ScreenOptions
from .._problem.design import Design
from .._problem.splits import Splits
from .._screening.marginal import Scales, Strongest, gather_winners, screen_marginally
from .._screening.ranking import Winners, in_turns, strongest
from .grid.working_set import favour_of, intake, largest_gradients
from .quadratic.homotopy import PathStarts, follow_to_size
from .quadratic.problem import solve_singular


def screen_by_lasso(
    design: Design, residual: Array, splits: Splits, d: int, options: ScreenOptions
) -> Strongest:
    """Do as `screen_marginally`. Each output's weighted `residual` gets a least-squares lasso."""
    marginal = screen_marginally(design.dense_part, residual, splits, d, options)
    assert marginal.scales is not None
    lasso = _WorkingLasso(marginal.design, residual, d)
    while len(missed := lasso.missed_columns(marginal.scales)):
        lasso = _WorkingLasso(lasso.design.extended(missed), residual, d)
    design, screened = gather_winners(design, lasso.winners(), options)
    return replace(marginal, design=design, screened=screened, scales=None)


class _WorkingLasso:
    """The lasso paths of S splits with K outputs each, on the m penalised columns of a design."""

    def __init__(self, design: Design, residual: Array, d: int) -> None:
        self.design = design
        self._d = d
        self._xp = xp = design.backend.xp
        # In X's order, so that the first of equal columns joins however the working set grew.
        places = design.fixed + np.argsort(design.columns[design.fixed - 1 :])
        self._columns = design.columns[places - 1]
        self._values = select(design.regressors.values, places)
        self._scale = reciprocal(select((design.sd * design.factors).T, places).T)[:, None, :]
        self._weights = design.weights[:, None, :]
        self._fixed = design.regressors.values[: design.fixed, :]
        self._inverse_gram = self._inverse_gram_of_fixed_terms()
        self._residual = xp.reshape(residual, (design.splits, design.outputs, design.rows))
        self._paths = self._follow() if len(places) else None

    def _inverse_gram_of_fixed_terms(self) -> Array:
        """Return (S, f, f), with zeros for the terms that a split does not fit."""
        design = self.design
        fitted = as_real(design.unpenalised[:, : design.fixed])
        # A baseline hazard centres the columns as an intercept does.
        fitted[:, 0] = float(not design.problem.uncentred)
        both = fitted[:, :, None] * fitted[:, None, :]
        gram = times_transposed(self._fixed * self._weights, self._fixed) * both
        return solve_singular(gram, design.backend.eye(design.fixed) * both)

    def _beyond_fixed_terms(self, fits: Array) -> Array:
        """Return the weighted residuals of `fits` (S, R, n) on the fixed terms."""
        # The inverse is damped. A second pass removes what that leaves, which would break ties.
        for _ in range(2):
            products = times_transposed(fits * self._weights, self._fixed)
            coef = self._xp.matmul(products, self._inverse_gram)
            fits = fits - self._xp.matmul(coef, self._fixed)
        return fits * self._weights

    def _gradients(self, residuals: Array) -> Array:
        """Multiply weighted residuals (S, K, n) by the standardised columns, to (S * K, m)."""
        xp = self._xp
        products = xp.reshape(residuals, (-1, self.design.rows)) @ self._values.T
        scaled = xp.reshape(products, (*residuals.shape[:2], -1)) * self._scale
        return xp.reshape(scaled, products.shape)

    def _follow(self) -> PathStarts:
        xp = self._xp
        design = self.design
        split = design.backend.arange(design.splits * design.outputs) // design.outputs
        scale = self._scale[:, 0, :]

        def hessian_columns(variable: Array) -> Array:
            standardised = take_rows(self._values, variable) * scale[split, variable][:, None]
            by_split = xp.reshape(standardised, self._residual.shape)
            return self._gradients(self._beyond_fixed_terms(by_split))

        linear = self._gradients(self._residual)
        lowest = design.backend.eps**0.5 * xp.max(xp.abs(linear), axis=1)
        return follow_to_size(
            hessian_columns, linear, lowest, self._d, design.problem.box_of(self._columns)
        )

    def missed_columns(self, scales: Scales) -> np.ndarray:
        """Return the columns of X to add to the working set: none if the paths are those of X."""
        favour = favour_of(self.design.problem)
        favour[self.design.columns] = 0
        if self._paths is None or not favour.any():
            return np.empty(0, dtype=int)
        count = self._paths.penalty.shape[1]
        # The last kink alone shows most of what is missing, at a fraction of the cost.
        for kinks in (slice(count - 1, count), slice(0, count)):
            urgency = favour * self._largest_gradients(kinks, scales)
            if urgency.max() > 1:
                return np.flatnonzero(intake(urgency[None], np.array([self.design.width])))
        return np.empty(0, dtype=int)

    def _largest_gradients(self, kinks: slice, scales: Scales) -> np.ndarray:
        """Return each column's (p,) at some `kinks`, as a share of the least that is at a bound."""
        assert self._paths is not None
        xp = self._xp
        design = self.design
        dtype = design.problem.source.dtype
        by_output = design.splits, design.outputs, -1
        penalty = xp.reshape(self._paths.penalty[:, kinks], (*by_output, 1))
        # A column that a scan's rounding could put at the bound counts as being there.
        rounding = 64 * xp.finfo(dtype).eps * xp.reshape(self._paths.penalty[:, 0], (*by_output, 1))
        bound = xp.maximum(penalty - rounding, penalty / 2)

        x = xp.reshape(self._paths.x[:, kinks, :], (design.splits, -1, len(self._columns)))
        explained = self._beyond_fixed_terms(xp.matmul(x * self._scale, self._values))
        residuals = self._residual[:, :, None, :] - xp.reshape(explained, (*by_output, design.rows))
        return largest_gradients(design, residuals * reciprocal(bound), scales, dtype).max(axis=0)

    def winners(self) -> Winners:
        """Return the active columns. Several outputs take turns, each in the order of joining."""
        xp = self._xp
        design = self.design
        if self._paths is None:
            return Winners(columns=self._columns, mask=design.sd[:, :0] > 0)
        joined_at = self._paths.joined_at * reciprocal(self._paths.penalty[:, :1])
        strength = in_turns(xp.where(joined_at > 0, joined_at, -1.0), design.outputs, self._d)
        most = min(self._d, len(self._columns))
        return strongest(design.backend.asarray(self._columns), strength, most)
