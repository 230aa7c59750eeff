"""Pose a subgrid to the accelerated gradient method, and take its answer back.

The products are in single precision. Full accuracy comes from iterative refinement: the gradient
is taken exactly at an anchor, and the steps multiply only differences from it, whose rounding is as
small as they are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.arrays import as_real, as_single, join, map_floats, reciprocal, widened
from ..._core.backend import Array
from ..._families.base import Loss
from ..loss.accelerated import Patience, descend
from ..loss.problems import Anchor, Problems
from ..penalty import Penalty
from .preconditioner import Preconditioner
from .subgrid import Subgrid

SINGLE_TOL = 1e-3
"""Without an anchor, single precision reaches no further than this tolerance."""


class Exact(NamedTuple):
    """A point's predictors, weighted residuals and their products, in full precision."""

    eta: Array
    residual: Array
    products: Array


class Progress(NamedTuple):
    coef: Array
    """(S, R, size)"""
    solved: np.ndarray
    """(S, R): marks the problems whose last step was as short as their target asks."""
    iterations: np.ndarray
    """(S,)"""


class FirstOrder:
    """A subgrid's problems. Their coefficients are those that `Terms.summed` gives."""

    def __init__(self, subgrid: Subgrid, preconditioner: Preconditioner, start: Array) -> None:
        self._terms = terms = subgrid.terms
        self._design = design = terms.design
        self._subgrid = subgrid
        self._leading = leading = preconditioner.leading
        self._plain = slice(leading * design.outputs, design.width * design.outputs)
        """The coefficients that may take plain steps."""
        self._basis = preconditioner.basis(subgrid, start)

        for_each = design.regressors.for_each_coefficient
        penalty = subgrid.penalty(first=leading)
        self._penalty: Penalty = map_floats(penalty, for_each)
        sd = design.units * as_real(terms.free)
        is_plain = ~widened(preconditioner.members, design.width)
        self._sd = for_each(sd[:, None, leading:])
        self._plain_sd = for_each((sd * as_real(is_plain))[:, None, leading:])
        self._plain_scale = reciprocal(self._plain_sd)
        metric = terms.backgrounds.metric(penalty, terms.in_model[:, None, leading:])
        self._metric = None if metric is None else for_each(metric)

    def apart(self, coef: Array) -> Array:
        """Undo `Terms.summed`, at the least penalty."""
        if not self._terms.backgrounds.is_summed:
            return coef
        sums = coef[..., self._plain]
        sparse = self._penalty.sparse_part(sums * self._sd) * reciprocal(self._sd)
        kept = (self._design.fixed - self._leading) * self._design.outputs
        return join([coef[..., : self._plain.start], sparse, (sums - sparse)[..., kept:]], axis=-1)

    def descend_in_single(self, coef: Array, patience: Patience) -> Progress:
        """Go from `coef` towards the targets, in single precision."""
        tol = self._subgrid.accuracy.tol
        reachable = max(tol, SINGLE_TOL)
        loss = self._terms.loss.unchecked().in_single_precision()
        problems = self._problems(loss, self._subgrid.target * (reachable / tol), as_single)
        problems = replace(
            problems,
            steadiness=reachable / 5,
            # The target is for the gradient of one coefficient, and the basis has many.
            smooth_slack=as_single(
                self._design.backend.asarray(self._basis.sizes**0.5)[:, None, None]
            ),
        )
        return self._descend(problems, coef, patience, as_single)

    def exactly_at(self, coef: Array) -> Exact:
        regressors = self._terms.exact_regressors
        eta = regressors.predict(coef)
        residual = self._terms.loss.residual(eta)
        return Exact(eta=eta, residual=residual, products=regressors.adjoint(residual))

    def distance(self, coef: Array, exact: Exact) -> Array:
        """Return each problem's worst violation (S, R), as a multiple of its target."""
        design = self._design
        backend = design.backend
        xp = backend.xp
        plain = self._plain
        scale = (as_real(design.unpenalised) / design.units)[:, None, : self._leading]
        of_leading = exact.products[..., : plain.start] * design.regressors.for_each_coefficient(
            scale
        )
        gradient = -exact.products[..., plain] * reciprocal(self._sd)
        of_columns = self._penalty.violation(coef[..., plain] * self._sd, gradient)
        ridge = backend.asarray(2 * self._terms.backgrounds.lambda3[:, None, None])
        of_features = exact.products[..., plain.stop :] - ridge * coef[..., plain.stop :]
        violation = xp.abs(join([of_leading, of_columns, of_features], axis=-1))
        return xp.max(violation, axis=-1) / self._subgrid.target

    def descend_from(self, coef: Array, exact: Exact, aim: Array, patience: Patience) -> Progress:
        """Go on from `coef`, which is known to be `exact`, to `aim` times the targets (S, R)."""
        anchor = Anchor(
            eta=exact.eta,
            residual=exact.residual,
            plain_products=exact.products[..., self._plain],
            smooth_products=self._basis.products(exact.products, coef),
        )
        problems = self._problems(self._terms.loss, aim * self._subgrid.target, _unchanged)
        return self._descend(replace(problems, anchor=anchor), coef, patience, _unchanged)

    def _problems(self, loss: Loss, target: Array, cast: Callable[[Array], Array]) -> Problems:
        basis = self._basis
        return Problems(
            loss=loss,
            regressors=self._design.regressors.single_from(self._leading),
            scale=cast(self._plain_scale),
            penalty=map_floats(self._penalty, cast),
            basis=basis.regressors.cast(cast),
            # A wild value in a held-out row must not pass for curvature.
            basis_weights=cast(basis.weights * as_real(loss.weights > 0)),
            output_hessian=None
            if basis.output_hessian is None
            else basis.output_hessian.multiplier(cast),
            # The floor keeps the steps along what is singular finite.
            basis_gram=cast(basis.gram + 1e-7),
            basis_ridge=cast(basis.ridge),
            target=cast(target[:, :, None]),
            metric=None if self._metric is None else cast(self._metric),
        )

    def _descend(
        self, problems: Problems, start: Array, patience: Patience, cast: Callable[[Array], Array]
    ) -> Progress:
        plain = cast(start[..., self._plain] * self._plain_sd)
        smooth = cast(self._basis.coordinates(start))
        found = descend(problems, plain, smooth, patience)
        self._design.workspace.effort.steps += int(found.iterations.max())
        backend = self._design.backend
        xp = backend.xp
        coef = self._basis.moved(start, backend.asarray(found.smooth - smooth))
        coef[..., self._plain] += (
            self._penalty.feasible(backend.asarray(found.plain)) * self._plain_scale
        )
        has_moved = xp.all(xp.isfinite(coef), axis=-1, keepdims=True)
        has_moved &= backend.asarray(patience.asked[..., None])
        return Progress(
            coef=xp.where(has_moved, coef, start), solved=found.solved, iterations=found.iterations
        )


def _unchanged(values: Array) -> Array:
    return values
