"""Solve a run of the grid by products with the design alone.

Rough fits take accelerated steps in single precision. Full accuracy comes from iterative
refinement: the gradient is taken exactly at an anchor, and the steps multiply only differences
from it, whose rounding is as small as they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from ..._core.arrays import as_real, as_single, join, map_floats, reciprocal
from ..._core.backend import Array, clip, namespace
from ..._families.base import Loss
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..._problem.products import ProductDesign
from ..accuracy import Accuracy
from ..loss.accelerated import Descent, descend
from ..loss.problems import Anchor, Problems
from ..penalty import Penalty
from .coupling import Coupling
from .landmarks import Landmarks, RotatedBlock
from .steps import Solved, Stepper, where_finite
from .terms import Run, Terms

# A rough fit that needs more than this many steps goes on in full precision.
_SINGLE_ITERATIONS = 400
# The steps' own estimate of a violation may be too low, so refinement aims this far below.
_AIM = 0.5
# The products' single precision lets one round reduce a violation to about this share of it.
_ROUND_GAIN = 1e-4
_MOST_ROUNDS = 8
# With several outputs, so many steps from the first start give a Hessian that is worth modelling.
_OPENING_ITERATIONS = 12
# Between two looks from the host. An iteration costs far more than a look here.
_ITERATIONS_PER_LOOK = 2


class ProductSteps(Stepper):
    """All points of a run must have the same lambda2."""

    def __init__(self, terms: Terms, options: SolverOptions) -> None:
        self._first_terms = terms
        self._options = options
        self._is_cold = True

    @cached_property
    def _landmarks(self) -> Landmarks:
        return Landmarks.of(self._first_terms)

    def solve(self, terms: Terms, start: Array, run: Run, accuracy: Accuracy) -> Solved:
        """Solve every point of the `run` from its `start` (S, R, size)."""
        if terms.design.width == terms.design.fixed:
            # Nothing was screened, and every walk starts from the fit of the fixed terms.
            return Solved(coef=start, converged=True)
        with terms.design.backend.multiplying(terms.design.problem.source.is_sparse):
            return self._solve(terms, start, run, accuracy)

    def _solve(self, terms: Terms, start: Array, run: Run, accuracy: Accuracy) -> Solved:
        xp = namespace(start)
        coef = _summed(start, terms.design)
        if self._is_cold and terms.design.outputs > 1:
            coef = self._open(terms, coef, run, accuracy)
        self._is_cold = False
        posed = _Posed(terms, run=run, landmarks=self._landmarks, start=coef)
        if accuracy.rough:
            most = min(_SINGLE_ITERATIONS, self._options.max_iter)
            found, solved = posed.descend_roughly(coef, accuracy, most)
            if xp.all(solved):
                return Solved(coef=posed.apart(found), converged=True)
            coef = where_finite(found, coef)
        return self._refine(posed, coef)

    def _open(self, terms: Terms, coef: Array, run: Run, accuracy: Accuracy) -> Array:
        posed = _Posed(terms, run=run, landmarks=self._landmarks, start=coef)
        most = min(_OPENING_ITERATIONS, self._options.max_iter)
        return where_finite(posed.descend_roughly(coef, accuracy, most)[0], coef)

    def _refine(self, posed: _Posed, coef: Array) -> Solved:
        xp = namespace(coef)
        left = self._options.max_iter
        for round_ in range(_MOST_ROUNDS + 1):
            anchor = posed.anchor_at(coef)
            distance = posed.distance(coef, anchor)
            converged = bool(xp.all(distance <= 1))
            if converged or left <= 0 or round_ == _MOST_ROUNDS:
                break
            found, iterations = posed.descend_from(
                coef, anchor, clip(_ROUND_GAIN * distance, min=_AIM), left
            )
            coef = where_finite(found, coef)
            left -= iterations
        return Solved(coef=posed.apart(coef), converged=converged)


def _summed(coef: Array, design: Design) -> Array:
    """Add any background's coefficients to those of their columns."""
    first = design.fixed * design.outputs
    size = design.width * design.outputs
    if coef.shape[-1] == size:
        return coef
    return join([coef[..., :first], coef[..., first:size] + coef[..., size:]], axis=-1)


@dataclass(frozen=True, kw_only=True)
class _Exact:
    """A point's predictors, weighted residuals and their products, in full precision."""

    eta: Array
    residual: Array
    pull: Array


class _Posed:
    """A run's problems in the design's W columns, where a background is summed into each."""

    def __init__(self, terms: Terms, *, run: Run, landmarks: Landmarks, start: Array) -> None:
        assert isinstance(terms.design, ProductDesign)
        self._terms = terms
        self._design = design = terms.design
        self._run = run
        self._xp = design.backend.xp
        self._first = design.fixed * design.outputs
        """The number of fixed coefficients. The others are the penalised ones."""
        self._for_each = for_each = design.regressors.for_each_coefficient

        units = design.units[:, None, design.fixed :]
        penalty = terms.penalty(run)
        free = as_real(terms.free[:, None, design.fixed :])
        self._coupling = Coupling.near(terms.loss, design, start) if design.outputs > 1 else None
        self._block: RotatedBlock = landmarks.rotated(
            getattr(penalty, "curvature", penalty.l2)[:, 0, :] * units[:, 0, :] ** 2, self._coupling
        )
        self._penalty: Penalty = map_floats(penalty, for_each)
        self._sd = for_each(units * free)
        metric = terms.backgrounds.metric(penalty, terms.in_model[:, None, design.fixed :])
        self._metric = None if metric is None else for_each(metric)
        self._plain_sd = for_each(units * free * landmarks.others(design))

    def apart(self, coef: Array) -> Array:
        """Undo `_summed`, at the least penalty."""
        if self._terms.size == coef.shape[-1]:
            return coef
        sums = coef[..., self._first :]
        sparse = self._penalty.sparse_part(sums * self._sd) * reciprocal(self._sd)
        return join([coef[..., : self._first], sparse, sums - sparse], axis=-1)

    def descend_roughly(self, coef: Array, accuracy: Accuracy, most: int) -> tuple[Array, Array]:
        """Return the coefficients, and the marks (S, R) of those that seem solved."""
        loss = self._terms.loss.unchecked().in_single_precision()
        problems = self._problems(loss, self._run.target, accuracy.tol / 5, as_single)
        # The target is a share of the noise in one coefficient's gradient, and the block has many.
        slack = math.sqrt(len(self._block.places))
        found = self._descend(replace(problems, smooth_slack=slack), coef, most, as_single)
        return self._restored(found), found.solved

    def anchor_at(self, coef: Array) -> _Exact:
        regressors = self._design.exact_regressors
        eta = regressors.predict(coef)
        residual = self._terms.loss.residual(eta)
        return _Exact(eta=eta, residual=residual, pull=regressors.pull(residual))

    def distance(self, coef: Array, exact: _Exact) -> Array:
        """Return each problem's worst violation (S, R), as a multiple of its target."""
        xp = self._xp
        design = self._design
        fixed = (as_real(design.unpenalised) / design.units)[:, None, : design.fixed]
        of_fixed = xp.abs(exact.pull[..., : self._first]) * self._for_each(fixed)
        gradient = -exact.pull[..., self._first :] * reciprocal(self._sd)
        of_others = self._penalty.violation(coef[..., self._first :] * self._sd, gradient)
        return xp.max(join([of_fixed, of_others], axis=-1), axis=-1) / self._run.target

    def descend_from(self, coef: Array, exact: _Exact, aim: Array, most: int) -> tuple[Array, int]:
        """Go on from `coef` to `aim` times the targets (S, R). Also count the iterations."""
        anchor = Anchor(
            eta=exact.eta,
            residual=exact.residual,
            plain_pull=exact.pull[..., self._first :],
            smooth_pull=self._block.pulled(exact.pull),
        )
        problems = self._problems(self._terms.loss, aim * self._run.target, 1.0, _unchanged)
        found = self._descend(replace(problems, anchor=anchor), coef, most, _unchanged)
        return self._restored(found), found.iterations

    def _problems(
        self, loss: Loss, target: Array, steadiness: float, cast: Callable[[Array], Array]
    ) -> Problems:
        block = self._block
        coupling = self._coupling
        return Problems(
            loss=loss,
            regressors=self._design.regressors.penalised,
            scale=cast(reciprocal(self._plain_sd)),
            penalty=map_floats(self._penalty, cast),
            basis=replace(block.basis, rotation=cast(block.basis.rotation)),
            basis_weights=loss.weights if coupling is None else cast(coupling.loss.weights),
            coupling=None if coupling is None else coupling.multiplier(cast),
            basis_gram=cast(block.gram),
            basis_ridge=cast(block.ridge),
            target=cast(target[:, :, None]),
            steadiness=steadiness,
            metric=None if self._metric is None else cast(self._metric),
        )

    def _descend(
        self, problems: Problems, coef: Array, most: int, cast: Callable[[Array], Array]
    ) -> Descent:
        return descend(
            problems,
            cast(coef[..., self._first :] * self._plain_sd),
            cast(self._block.rotated(coef)),
            most=most,
            least=most,
            look=_ITERATIONS_PER_LOOK,
            calibrates=True,
        )

    def _restored(self, found: Descent) -> Array:
        backend = self._design.backend
        size = self._design.width * self._design.outputs
        coef = self._block.in_design(backend.asarray(found.smooth), size)
        coef[..., self._first :] += backend.asarray(found.plain) * reciprocal(self._plain_sd)
        return coef


def _unchanged(values: Array) -> Array:
    return values
