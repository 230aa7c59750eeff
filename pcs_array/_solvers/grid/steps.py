"""Solve R points of the grid on given columns: first-order steps, then Newton's for the rest."""

import math
from functools import cached_property
from typing import NamedTuple

from ..._core.arrays import Packing, as_real, join, reciprocal, take_rows, widened
from ..._core.backend import Array
from ..._core.outputs import by_column, by_output, predictors, tiled
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from ..loss.accelerated import Problems, SmoothBasis, descend, diagonalize
from ..loss.newton import minimize
from .terms import Terms

# First-order steps are in single precision. Newton's method takes over below this tolerance.
_SINGLE_TOL = 1e-3
# Newton's method has the fixed costs of about so many iterations: for a whole run, and for a few.
_LEAST_ITERATIONS, _STRAGGLING = 100, 24
# Rough fits with a background end after this many, or 4 times as many for the screens. What is left
# then is near interpolation, where a Newton step needs a Hessian of n rows. Ten times as many
# cost 1.8 times as much on `mdrr`.
_BACKGROUND_ITERATIONS = 40
# Once they leave this share of a run unsolved, first-order steps are given up. Going on costs soft
# screening 3 times as much on `nirsoil`.
_FAILING = 0.5


class _Smooth(NamedTuple):
    """The coefficients that get exact steps."""

    basis: SmoothBasis
    marks: Array
    """(S, W)"""
    into: Array
    """(S, W, c): takes the design's coefficients into the basis."""
    out_of: Array


class Steps:
    """Keeps what successive solves on one batch share. Later terms may have further columns."""

    def __init__(self, terms: Terms, options: SolverOptions, exact_ridge: bool) -> None:
        self._terms, self._options = terms, options
        self._workspace = terms.design.problem.source.workspace
        self.first_order = options.method != "coordinate"
        self._exact_ridge = exact_ridge and terms.backgrounds is None

    def solve(
        self, terms: Terms, start: Array, l1: Array, l2: Array, target: Array, tol: float
    ) -> tuple[Array, bool]:
        """Solve to `target` (S, R), which is `tol` in the gradient's units."""
        xp, coef, unsolved = self._workspace.backend.xp, start, l1 >= 0
        solved = ~unsolved
        if self.first_order:
            coef, solved = self._descend(terms, start, l1, l2, target, tol)
            # Only a rough fit may rest on the first-order steps' own estimate of its violation.
            if tol > self._options.tol and terms.backgrounds is not None:
                return xp.where(
                    xp.all(xp.isfinite(coef), axis=-1, keepdims=True), coef, start
                ), True
            if tol > self._options.tol:
                unsolved = ~solved
        places = xp.nonzero(xp.reshape(unsolved, (-1,)))[0]
        if places.shape[0] == 0:
            return coef, True
        if tol > self._options.tol and places.shape[0] > _FAILING * math.prod(l1.shape):
            self.first_order = False
        flat = (xp.take(xp.reshape(values, (-1,)), places) for values in (l1, l2, target))
        objective = terms.objective(places // l1.shape[1], *flat)
        both = xp.stack(
            [take_rows(xp.reshape(v, (-1, v.shape[-1])), places) for v in (start, coef)], axis=1
        )
        # Failed steps may have gone uphill, or left more columns than Newton's method can shed.
        values, counts = (
            objective.value(both, predictors(both, terms.regressors)),
            xp.count_nonzero(both, axis=2),
        )
        sound = (values[:, 1:] <= values[:, :1]) & (counts[:, 1:] <= 3 * counts[:, :1] // 2 + 10)
        start = xp.where(
            sound | take_rows(xp.reshape(solved, (-1, 1)), places), both[:, 1, :], both[:, 0, :]
        )
        coef[unsolved], _, converged = minimize(objective, start, self._options, self._workspace)
        return coef, converged

    def by_newton(
        self, terms: Terms, start: Array, l1: Array, l2: Array, target: Array, tol: float
    ) -> tuple[Array, bool]:
        """Do as `solve`, without first-order steps."""
        backend = self._workspace.backend
        xp = backend.xp
        splits = backend.arange(math.prod(l1.shape)) // l1.shape[1]
        objective = terms.objective(splits, *(xp.reshape(v, (-1,)) for v in (l1, l2, target)))
        flat_start = xp.reshape(start, (-1, start.shape[-1]))
        coef, _, converged = minimize(objective, flat_start, self._options, self._workspace)
        return xp.reshape(coef, start.shape), converged

    @cached_property
    def _smooth(self) -> _Smooth:
        design, ridge, backgrounds = self._terms.design, self._terms.ridge, self._terms.backgrounds
        backend, (count, n) = self._workspace.backend, design.weights.shape
        position = backend.arange(design.width)
        # A loss that needs no intercept ignores a constant, whose steps then centre the others.
        constant = (position == 0) & (not design.problem.uncentred)
        marks = constant | (design.unpenalised & (backgrounds is None))
        members = Packing(marks | ridge)
        room = 3 * WORD * count * members.most * max(n, design.width) <= self._workspace.scratch
        members = members if self._exact_ridge and room else Packing(marks)
        picks = as_real((members.index[:, :, None] == position) & members.valid[:, :, None])
        in_model = as_real(ridge | design.unpenalised)[:, None, :]
        if backgrounds is not None:
            # The features are orthogonal to each other, and to a constant, under the base weights.
            shared, sizes = backgrounds.shared, backend.asarray(backgrounds.train.sum(axis=1))
            constant = design.regressors.values[:1, :] * float(not design.problem.uncentred)
            weights = backend.asarray(shared.base) / sizes[:, None, None]
            gram = join([backend.zeros(1) + float(shared.base.sum()), shared.eigenvalues])
            ridge = as_real(backend.arange(gram.shape[0]) > 0)
            values = join([constant, shared.features])[None, ...]
            basis = SmoothBasis(values, weights, gram / sizes[:, None, None], ridge)
            return _Smooth(basis.single(), members.mask, picks.mT, picks * in_model)
        columns = (
            take_rows(design.regressors.values, members.index) * as_real(members.valid)[:, :, None]
        )
        penalty = members.pack(design.sd * design.sd * design.factors * as_real(ridge))
        basis, into, out_of = diagonalize(columns, design.weights[:, None, :], penalty)
        return _Smooth(basis.single(), members.mask, picks.mT @ into, out_of @ picks * in_model)

    def _descend(
        self, terms: Terms, start: Array, l1: Array, l2: Array, target: Array, tol: float
    ) -> tuple[Array, Array]:
        backend, design, smooth = self._workspace.backend, terms.design, self._smooth
        xp, width, (first, c) = backend.xp, design.width, smooth.into.shape[1:]
        plain = (terms.lasso | terms.ridge | design.unpenalised) & ~widened(smooth.marks, width)
        sd = (design.units * as_real(plain))[:, None, :]
        thresholds, shrinkage, smooth_l2 = l1[:, :, None], None, 2 * l2[:, :, None]
        if c <= design.fixed or not design.problem.penalty.plain:
            absolute, mixed, ridge = (rate[:, None, :] for rate in terms.rates)
            thresholds, shrinkage = (
                thresholds * absolute,
                thresholds * mixed + l2[:, :, None] * ridge,
            )
        if terms.backgrounds is not None:
            smooth_l2 = backend.asarray(2 * terms.backgrounds.lambda3[:, None, None])
        reachable = max(tol, _SINGLE_TOL)
        goal = target[:, :, None] * (reachable / tol)
        outputs, scale, (count, points, size) = design.outputs, reciprocal(sd), start.shape

        def each(values: Array) -> Array:
            return values if values is None or values.shape[-1] == 1 else tiled(values, outputs)

        basis = SmoothBasis(smooth.basis.values, *map(each, smooth.basis[1:]))
        problems = Problems(
            terms.loss, design.regressors.values, each(scale), each(thresholds), each(shrinkage),
            basis, smooth_l2, goal, 0 * goal + reachable / 5,
        )  # fmt: skip
        # Beyond about this many iterations, the Hessians of a few Newton steps cost less.
        active = int(xp.max(xp.count_nonzero(start[..., : width * outputs], axis=-1)))
        iterations, least = _LEAST_ITERATIONS + 2 * active**2 // size, _STRAGGLING
        if tol > self._options.tol and terms.backgrounds is not None:
            iterations = least = _BACKGROUND_ITERATIONS * (1 if tol > _SINGLE_TOL else 4)
        start = xp.reshape(by_output(start, outputs), (count, points * outputs, -1))
        rotated = join([start[..., :first] @ smooth.into, start[..., width:]], axis=-1)
        b, rotated = (
            xp.reshape(v, (count, points, -1)) for v in (start[..., :width] * sd, rotated)
        )
        iterations = min(iterations, self._options.max_iter)
        b, rotated, solved = descend(problems, b, rotated, iterations, min(least, iterations))
        b, rotated = (xp.reshape(backend.asarray(v), (*start.shape[:2], -1)) for v in (b, rotated))
        coef = b * scale
        coef[..., :first] += rotated[..., :c] @ smooth.out_of
        coef = xp.reshape(join([coef, rotated[..., c:]], axis=-1), (count, points, size))
        return by_column(coef, outputs), solved
