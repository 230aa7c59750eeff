"""Solve a subgrid on given columns: first-order steps, then Newton's for the rest.

First-order steps go on until they have cost what Newton's method would. Each team of splits decides
that for itself, at the prices that it would pay alone.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import take_flat_rows, with_rows
from ..._core.backend import Array, backend_of, namespace, to_host
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..accuracy import PATIENCE
from ..loss.accelerated import Patience
from ..loss.newton import minimize
from ..loss.objective import Objective
from .backgrounds import Backgrounds
from .first_order import SINGLE_TOL, FirstOrder
from .preconditioner import Preconditioner, preconditioner_for
from .subgrid import Subgrid
from .terms import Terms

SMALL_ARRAY = 500_000
"""Up to so many elements, an iteration's work on an array takes no longer than its calls."""
SETUP_ITERATIONS = 40
"""Posing a subgrid anew, as to Newton's method, has the calls of so many."""
# Reading a matrix takes as long as its products with so many vectors.
_READING = 10
# What takes more steps than this in single precision may be stalled by its rounding.
_SINGLE_ITERATIONS = 400


class Solved(NamedTuple):
    coef: Array
    """(S, R, size)"""
    converged: np.ndarray
    """(S,)"""


class _Stepped(NamedTuple):
    """Where first-order steps have left the problems (S, R)."""

    coef: Array
    solved: np.ndarray
    is_near: np.ndarray
    """Marks those that are solved as far as single precision tells."""


class SubgridSolver:
    """Solves successive subgrids on one batch, and learns which teams first-order steps suit."""

    def __init__(self, terms: Terms, collinear: Array, options: SolverOptions) -> None:
        """Offer the `collinear` columns (S, W), which have no l1 penalty, to the preconditioner."""
        self._first_terms = terms
        self._collinear = collinear
        self._options = options
        self.prefers_newton = np.full(terms.design.splits, options.method == "coordinate")

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        return preconditioner_for(self._first_terms, self._collinear)

    def solve(self, subgrid: Subgrid, start: Array) -> Solved:
        """Solve the problems that the `subgrid` asks for, each from its `start` (S, R, size)."""
        terms = subgrid.terms
        teams = terms.teams
        price = _newton_price(subgrid, start)
        has_columns = terms.team_size > terms.design.fixed * terms.design.outputs
        takes_steps = has_columns & ~(self.prefers_newton & (price < np.inf))
        stepped = subgrid.asking(takes_steps)
        with terms.design.multiplying():
            found = self._by_first_order(stepped, start, price)
            found = self._again_if_underpriced(stepped, start, price, found)

        unsolved = subgrid.asked & ~found.solved
        if not unsolved.any() or np.isinf(price[has_columns]).any():
            return Solved(coef=found.coef, converged=~unsolved.any(axis=1))
        # Going on with first-order steps costs soft screening 3 times as much on `nirsoil`.
        mostly_failed = teams.count(unsolved) > teams.count(found.solved)
        self.prefers_newton = self.prefers_newton | (
            mostly_failed & takes_steps & subgrid.accuracy.inexact
        )
        return self._by_newton(subgrid, start, found, unsolved)

    def _by_first_order(self, subgrid: Subgrid, start: Array, price: np.ndarray) -> _Stepped:
        if not subgrid.asked.any():
            return _Stepped(coef=start, solved=subgrid.asked, is_near=subgrid.asked)
        terms = subgrid.terms
        most = self._options.max_iter
        coef = terms.summed(start)
        problems = FirstOrder(subgrid, self._preconditioner, coef)
        patience = _patience(subgrid, min(_SINGLE_ITERATIONS, most), price)
        coef, is_near, spent = problems.descend_in_single(coef, patience)
        self._preconditioner.charge(float(np.max(spent * _iteration_work(subgrid))))
        solved = is_near & subgrid.accuracy.inexact

        left = np.ceil(np.minimum(price, most) - spent).astype(int)
        # An inexact fit's stragglers were left for Newton's method, unless rounding stalled them.
        refines = (spent >= patience.most) | (not subgrid.accuracy.inexact)
        refines &= (left > 0) & (price > SETUP_ITERATIONS)
        refines &= terms.teams.any((subgrid.asked & ~solved).any(axis=1))
        if refines.any():
            patience = replace(patience, asked=subgrid.asking(refines).asked, most=left)
            coef, refined = _refined(problems, coef, patience)
            solved = np.where(refines[:, None], refined, solved)
        return _Stepped(coef=problems.apart(coef), solved=solved, is_near=is_near)

    def _again_if_underpriced(
        self, subgrid: Subgrid, start: Array, price: np.ndarray, found: _Stepped
    ) -> _Stepped:
        """From the null model Newton's method looks cheap, however large its Hessians get."""
        teams = subgrid.terms.teams
        again = (price < SETUP_ITERATIONS) & teams.any((subgrid.asked & ~found.solved).any(axis=1))
        if not again.any() or not (again := again & _select_nothing(subgrid, start)).any():
            return found
        price = _newton_price(subgrid, found.coef)
        more = self._by_first_order(subgrid.asking(again), found.coef, price)
        return _Stepped(
            coef=more.coef,
            solved=np.where(again[:, None], more.solved, found.solved),
            is_near=np.where(again[:, None], more.is_near, found.is_near),
        )

    def _by_newton(
        self, subgrid: Subgrid, start: Array, found: _Stepped, unsolved: np.ndarray
    ) -> Solved:
        """Finish the `unsolved` problems (S, R), which any steps have taken on from `start`."""
        design = subgrid.terms.design
        backend = design.backend
        places = backend.asarray(np.flatnonzero(unsolved))
        objective = subgrid.objective(places)
        nearest = take_flat_rows(found.coef, places)
        if found.coef is not start:
            is_near = backend.asarray(found.is_near[unsolved][:, None])
            before = backend.xp.where(is_near, nearest, take_flat_rows(start, places))
            nearest = _better_start(objective, before=before, after=nearest)
        minimum = minimize(objective, nearest, self._options, design.workspace)
        falls_short = unsolved.copy()
        falls_short[unsolved] = ~minimum.solved
        coef = with_rows(found.coef, backend.asarray(unsolved), minimum.coef)
        return Solved(coef=coef, converged=~np.any(falls_short, axis=1))


def _patience(subgrid: Subgrid, most: int, price: np.ndarray) -> Patience:
    # An exact fit needs Newton's method anyway, and for a quadratic loss that takes few calls.
    saves_calls = subgrid.accuracy.inexact and not subgrid.terms.loss.quadratic
    return Patience(
        teams=subgrid.terms.teams,
        asked=subgrid.asked,
        most=np.full(len(price), most),
        price=price + 2 * SETUP_ITERATIONS if saves_calls else price,
        overhead=SETUP_ITERATIONS if saves_calls else SETUP_ITERATIONS // 2,
    )


def _most_nonzero(subgrid: Subgrid, coef: Array) -> np.ndarray:
    """Count (S,) the coefficients (S, R, k) of the problem that has most, in each split's team."""
    counts = to_host(namespace(coef).count_nonzero(coef, axis=-1)) * subgrid.asked
    return subgrid.terms.teams.max(counts.max(axis=1)).astype(float)


def _select_nothing(subgrid: Subgrid, coef: Array) -> np.ndarray:
    design = subgrid.terms.design
    return _most_nonzero(subgrid, coef[..., design.fixed * design.outputs :]) == 0


def has_hessians(design: Design, backgrounds: Backgrounds) -> bool:
    """Tell whether Newton's method is on offer.

    Without bounds, a background is summed only where it is too large for that.
    """
    is_too_large = backgrounds.is_summed and design.box is None
    return design.fits_in_full_precision and not is_too_large


def _newton_price(subgrid: Subgrid, start: Array) -> np.ndarray:
    """Return (S,) the iterations that cost as much as the Hessians of a few Newton steps."""
    terms = subgrid.terms
    design = terms.design
    if not has_hessians(design, terms.backgrounds):
        return np.full(design.splits, np.inf)
    # All of a kernel's features are in play from the start.
    counted = terms.size if terms.backgrounds.is_summed else design.width * design.outputs
    active = _most_nonzero(subgrid, start[..., :counted]) + terms.size - counted
    # The gradients are dense products in full precision, however sparse X is.
    # Each Hessian is factored several times, as the signs settle.
    each = design.rows * (active**2 + 4 * terms.team_size) + 3 * active**3
    return 2 * terms.teams.count(subgrid.asked) * each / _iteration_work(subgrid)


def points_for_free(terms: Terms) -> np.ndarray:
    """Count (S,) the points of the grid whose products take no longer than an iteration's calls."""
    return SMALL_ARRAY // (terms.teams.sizes * terms.team_size * terms.design.rows)


def _iteration_work(subgrid: Subgrid) -> np.ndarray:
    """Count (S,) the elements of a dense product that takes as long as one of an iteration's."""
    terms = subgrid.terms
    design = terms.design
    vectors = terms.teams.count(subgrid.asked) * design.outputs + _READING
    # Only an inexact fit must not notice the columns that the design holds for others.
    columns = (terms.team_size if subgrid.accuracy.inexact else terms.size) / design.outputs
    return vectors * columns * design.rows * design.product_cost + SMALL_ARRAY


def _refined(problems: FirstOrder, coef: Array, patience: Patience) -> tuple[Array, np.ndarray]:
    """Take rounds of steps from exact gradients. Also mark (S, R) the problems that are solved."""
    asked = patience.asked
    nearest = np.full(len(asked), np.inf)
    idle_rounds = np.zeros(len(asked), int)
    least_aim = 0.5
    while True:
        exact = problems.exactly_at(coef)
        distance = np.where(asked, to_host(problems.distance(coef, exact)), 0)
        worst = patience.teams.max(distance.max(axis=1))
        idle_rounds = np.where(worst < nearest / 2, 0, idle_rounds + 1)
        nearest = np.fmin(nearest, worst)
        goes_on = ~(worst <= 1) & (patience.most > 0) & (idle_rounds < PATIENCE)
        if not goes_on.any():
            return coef, asked & (distance <= 1)
        # The steps' own estimate of a violation may be too low, so they aim ever further below it.
        aim = backend_of(coef).asarray(np.maximum(SINGLE_TOL * distance, least_aim))
        least_aim /= 4
        patience = replace(patience, asked=asked & goes_on[:, None])
        coef, _, spent = problems.descend_from(coef, exact, aim, patience)
        patience = replace(patience, most=patience.most - spent)


def _better_start(objective: Objective, *, before: Array, after: Array) -> Array:
    """Choose (B, size) between the points before and after the first-order steps.

    Failed steps may have gone uphill, or left more columns than Newton's method can shed.
    """
    xp = namespace(before)
    both = xp.stack([before, after], axis=1)
    values = objective.value(both)
    counts = xp.count_nonzero(both, axis=2)
    sound = (values[:, 1:] <= values[:, :1]) & (counts[:, 1:] <= 3 * counts[:, :1] // 2 + 10)
    return xp.where(sound, after, before)
