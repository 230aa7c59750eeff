"""Solve a subgrid on given columns: first-order steps, then Newton's for the rest.

First-order steps go on until they have cost what Newton's method would.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

from ..._core.arrays import take_flat_rows, with_rows
from ..._core.backend import Array, clip, namespace
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..accuracy import PATIENCE, Accuracy
from ..loss.accelerated import Patience
from ..loss.newton import minimize
from ..loss.objective import Objective
from .backgrounds import Backgrounds
from .first_order import SINGLE_TOL, FirstOrder
from .preconditioner import Preconditioner, preconditioner_for
from .terms import Subgrid, Terms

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
    converged: bool


class SubgridSolver:
    """Solves successive subgrids on one batch, and learns whether first-order steps suit it."""

    def __init__(self, terms: Terms, collinear: Array, options: SolverOptions) -> None:
        """Offer the `collinear` columns (S, W), which have no l1 penalty, to the preconditioner."""
        self._first_terms = terms
        self._collinear = collinear
        self._options = options
        self.prefers_newton = options.method == "coordinate"

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        return preconditioner_for(self._first_terms, self._collinear)

    def solve(self, terms: Terms, start: Array, subgrid: Subgrid, accuracy: Accuracy) -> Solved:
        """Solve every point of the `subgrid` from its `start` (S, R, size)."""
        xp = namespace(start)
        price = _newton_price(terms, start)
        has_columns = terms.design.width > terms.design.fixed or terms.backgrounds.rank > 0
        if not has_columns or (self.prefers_newton and price < math.inf):
            return self._by_newton(terms, subgrid, start, start, xp.ones_like(subgrid.target) > 0)

        with terms.design.multiplying():
            descend = partial(self._by_first_order, terms, subgrid, accuracy)
            coef, solved, is_near = descend(start, price)
            if price < SETUP_ITERATIONS and _selects_nothing(terms, start) and not xp.all(solved):
                # From the null model Newton's method looks cheap, however large its Hessians get.
                price = _newton_price(terms, coef)
                coef, solved, is_near = descend(coef, price)
        converged = bool(xp.all(solved))
        if converged or price == math.inf:
            return Solved(coef=coef, converged=converged)
        # Going on with first-order steps costs soft screening 3 times as much on `nirsoil`.
        if accuracy.inexact and 2 * int(xp.count_nonzero(solved)) < math.prod(solved.shape):
            self.prefers_newton = True
        fallback = xp.where(is_near[..., None], coef, start)
        return self._by_newton(terms, subgrid, fallback, coef, ~solved)

    def _by_first_order(
        self, terms: Terms, subgrid: Subgrid, accuracy: Accuracy, start: Array, price: float
    ) -> tuple[Array, Array, Array]:
        """Return the coefficients. Mark (S, R) those that are solved, and those nearly so."""
        xp = namespace(start)
        most = self._options.max_iter
        coef = terms.summed(start)
        work = iteration_work(terms, start)
        problems = FirstOrder(terms, subgrid, self._preconditioner, coef)
        # An exact fit needs Newton's method anyway, and for a quadratic loss that takes few calls.
        saves_calls = accuracy.inexact and not terms.loss.quadratic
        patience = _patience(min(_SINGLE_ITERATIONS, most), price, saves_calls)
        coef, is_near, spent = problems.descend_in_single(coef, accuracy.tol, patience)
        self._preconditioner.charge(spent * work)
        solved = is_near & accuracy.inexact
        left = min(price, most) - spent
        # An inexact fit's stragglers were left for Newton's method, unless rounding stalled them.
        may_refine = spent >= patience.most or not accuracy.inexact
        if may_refine and left > 0 and price > SETUP_ITERATIONS and not xp.all(solved):
            coef, solved = _refined(problems, coef, patience._replace(most=math.ceil(left)))
        return problems.apart(coef), solved, is_near

    def _by_newton(
        self, terms: Terms, subgrid: Subgrid, start: Array, coef: Array, unsolved: Array
    ) -> Solved:
        """Finish the `unsolved` problems (S, R), which have got from `start` to `coef`."""
        xp = namespace(coef)
        places = xp.nonzero(xp.reshape(unsolved, (-1,)))[0]
        objective = terms.objective(subgrid, places)
        nearest = take_flat_rows(coef, places)
        if coef is not start:
            nearest = _better_start(objective, before=take_flat_rows(start, places), after=nearest)
        found = minimize(objective, nearest, self._options, terms.design.workspace)
        return Solved(coef=with_rows(coef, unsolved, found.coef), converged=found.solved)


def _patience(most: int, price: float, saves_calls: bool) -> Patience:
    if saves_calls:
        return Patience(most=most, price=price + 2 * SETUP_ITERATIONS, overhead=SETUP_ITERATIONS)
    return Patience(most=most, price=price, overhead=SETUP_ITERATIONS // 2)


def _selects_nothing(terms: Terms, coef: Array) -> bool:
    design = terms.design
    return not design.backend.xp.any(coef[..., design.fixed * design.outputs :] != 0)


def has_hessians(design: Design, backgrounds: Backgrounds) -> bool:
    """Tell whether Newton's method is on offer.

    Without bounds, a background is summed only where it is too large for that.
    """
    is_too_large = backgrounds.is_summed and design.box is None
    return design.fits_in_full_precision and not is_too_large


def _newton_price(terms: Terms, start: Array) -> float:
    """Return the first-order iterations that cost as much as the Hessians of a few Newton steps."""
    design = terms.design
    if not has_hessians(design, terms.backgrounds):
        return math.inf
    xp = namespace(start)
    # All of a kernel's features are in play from the start.
    counted = terms.size if terms.backgrounds.is_summed else design.width * design.outputs
    active = int(xp.max(xp.count_nonzero(start[..., :counted], axis=-1))) + terms.size - counted
    # The gradients are dense products in full precision, however sparse X is.
    # Each Hessian is factored several times, as the signs settle.
    steps = math.prod(start.shape[:2]) * (
        design.rows * (active**2 + 4 * terms.size) + 3 * active**3
    )
    return 2 * steps / iteration_work(terms, start)


def points_for_free(terms: Terms) -> int:
    """Count the points of the grid whose products take no longer than an iteration's calls."""
    design = terms.design
    return int(SMALL_ARRAY / (design.splits * terms.size * design.rows))


def iteration_work(terms: Terms, start: Array) -> float:
    """Count the elements of a dense product that takes as long as one of an iteration's."""
    design = terms.design
    vectors = math.prod(start.shape[:2]) * design.outputs + _READING
    columns = terms.size / design.outputs
    return vectors * columns * design.rows * design.product_cost + SMALL_ARRAY


def _refined(problems: FirstOrder, coef: Array, patience: Patience) -> tuple[Array, Array]:
    """Take rounds of steps from exact gradients. Also mark (S, R) the problems that are solved."""
    xp = namespace(coef)
    nearest = math.inf
    idle_rounds = 0
    least_aim = 0.5
    while True:
        exact = problems.exactly_at(coef)
        distance = problems.distance(coef, exact)
        worst = float(xp.max(distance))
        idle_rounds = 0 if worst < nearest / 2 else idle_rounds + 1
        nearest = min(nearest, worst)
        if worst <= 1 or patience.most <= 0 or idle_rounds == PATIENCE:
            return coef, distance <= 1
        # The steps' own estimate of a violation may be too low, so they aim ever further below it.
        aim = clip(SINGLE_TOL * distance, min=least_aim)
        least_aim /= 4
        coef, _, spent = problems.descend_from(coef, exact, aim, patience)
        patience = patience._replace(most=patience.most - spent)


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
