"""Accelerated proximal gradient for any loss, made of matrix products alone.

All problems share one block of columns, and a split is a row of weights. An iteration needs no
Hessian and no look from the host. The columns that have no l1 penalty are often nearly collinear,
so they get exact steps in a basis of their own, before and after each step of the others
(symmetric Gauss-Seidel; Li, Sun and Toh 2019). Momentum restarts as in O'Donoghue and
Candès (2015).

With plain steps for the paired columns, soft screening takes over twice as long on `pac`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._core.backend import Array, namespace, to_host
from ..penalty import ENDLESS
from .problems import Problems

# The host looks at the violations after this many iterations for each factor e that they must fall.
_ITERATIONS_PER_FALL = 2
# A guess of the curvature shrinks by this factor in each iteration. If it shrank faster, more steps
# would be too long, and those magnify the rounding that differs between devices.
_RELAXATION = 0.95
# The guess stays this far above what the last step met, which corrects a step that was too long.
_MARGIN = 1.4
# How far the predictors are moved to measure the loss's curvature.
_PROBE = 0.01


class Descent(NamedTuple):
    """Where the problems (S, R) have got to."""

    plain: Array
    smooth: Array
    solved: Array
    iterations: int


class Patience(NamedTuple):
    """How long to iterate."""

    most: int
    price: float = math.inf
    """The iterations that cost as much as solving all problems in another way."""
    overhead: int = 0
    """Those that cost as much as turning to that way at all."""

    def is_spent(self, iteration: int, unsolved_share: float) -> bool:
        """A few stragglers are finished sooner in that other way."""
        return iteration >= min(self.most, self.overhead + self.price * unsolved_share)


def descend(problems: Problems, plain: Array, smooth: Array, patience: Patience) -> Descent:
    """Iterate from the given coefficients, until all problems are solved or `patience` is spent."""
    method = _Fista(problems, plain=plain, smooth=smooth)
    method.calibrate()
    reached = _Reached(plain=plain, smooth=smooth)
    next_look = _ITERATIONS_PER_FALL
    for iteration in count(1):
        step = method.step()
        if iteration >= min(next_look, patience.most):
            distance = method.distance(step)
            left = reached.note(method.outcome(step, distance), distance)
            if not len(left) or patience.is_spent(iteration, len(left) / reached.problems):
                break
            next_look += _ITERATIONS_PER_FALL * math.ceil(math.log(np.median(left)))
        method.extrapolate(step)
        method.adapt_curvatures(step)
    return Descent(
        plain=reached.plain, smooth=reached.smooth, solved=reached.solved, iterations=iteration
    )


class _Reached:
    """Keeps each problem's first solved point, or else its latest.

    Long steps make a violation flare up now and then, so all are seldom small at the same look.
    """

    def __init__(self, plain: Array, smooth: Array) -> None:
        self._xp = xp = namespace(plain)
        self.plain = plain
        self.smooth = smooth
        self.solved = xp.zeros_like(plain[..., 0], dtype=xp.bool)
        self.problems = math.prod(self.solved.shape)

    def note(self, point: _Coefficients, distance: Array) -> np.ndarray:
        """Return the distances of the problems that are worth going on with."""
        xp = self._xp
        self.plain = xp.where(self.solved[..., None], self.plain, point.plain)
        self.smooth = xp.where(self.solved[..., None], self.smooth, point.smooth)
        self.solved = self.solved | (distance <= 1)
        left = to_host(xp.where(self.solved, 0.0, distance))
        return left[(left > 1) & np.isfinite(left)]


class _Coefficients(NamedTuple):
    plain: Array
    smooth: Array


class _Point(NamedTuple):
    plain: Array
    smooth: Array
    eta: Array
    """The linear predictors, which are carried along to save a product."""


class _SmoothStep(NamedTuple):
    move: Array
    """Of the smooth coefficients."""
    change: Array
    """Of the predictors."""
    absorbed: Array
    """The part of the residuals that this takes away, by the quadratic model."""


class _Model(NamedTuple):
    """The Hessian of the loss's quadratic model."""

    inverse: Array
    """That of its diagonal in the basis, with the ridge."""
    weigh: Callable[[Array], Array]
    """Multiplies a change of the predictors by it."""


class _Step(NamedTuple):
    """One sweep from the extrapolated point."""

    point: _Point
    first: _SmoothStep
    plain_move: Array
    plain_curvature: Array
    """The objective's along that move, with the smooth coefficients following it."""


class _Fista:
    """The iterates, with two guesses of curvature for each problem in place of a line search."""

    def __init__(self, problems: Problems, plain: Array, smooth: Array) -> None:
        self._problems = problems
        self._xp = xp = namespace(plain)
        loss = problems.loss
        # A wild value in a held-out row must not pass for curvature.
        counted = loss.weights if problems.output_hessian is None else problems.basis_weights
        self._training = xp.astype(counted > 0, plain.dtype)
        if problems.anchor is None:
            eta = problems.regressors.predict(plain * problems.scale)
            eta += problems.basis.times(smooth)
        else:
            eta = problems.anchor.eta
        self._point = _Point(plain=plain, smooth=smooth, eta=eta)
        self._ahead = self._point
        self._residual = loss.residual(eta)
        probed = self._curvature_along(
            _PROBE + 0 * eta, self._residual - loss.residual(eta + _PROBE)
        )
        # The outputs' Hessian is flat along a shift of them all, so there this measures rounding.
        is_measured = (probed > 1e-4) & (problems.output_hessian is None)
        self._loss_curvature = xp.where(is_measured, probed, 0.5)
        """The loss's, in the predictors."""
        self._model = self._model_at(self._loss_curvature)
        self._lipschitz = 8 * self._loss_curvature
        """The objective's, in the plain coefficients. A step's length is one over it."""
        self._restarted = xp.zeros_like(probed)
        self._age = self._restarted
        """The iterations since the momentum restarted."""

    def calibrate(self) -> None:
        """Set both curvatures by a trial step, which is not taken."""
        xp = self._xp
        loss = self._problems.loss
        step = self.step()
        lipschitz = xp.where(
            step.plain_curvature > 0, _MARGIN * step.plain_curvature, self._lipschitz
        )
        self._lipschitz = xp.maximum(lipschitz, self._loss_curvature)
        if not loss.quadratic:
            change = step.point.eta - self._ahead.eta
            # Only a short move shows the curvature at its start.
            change *= _PROBE / (self._root_mean_square(change) + 1 / ENDLESS)
            fall = self._residual - loss.residual(self._ahead.eta + change)
            met = self._curvature_along(change, fall)
            self._rescale(xp.where(met > 1e-4, _MARGIN * met, self._loss_curvature))

    def step(self) -> _Step:
        """Move the smooth coefficients, then the plain ones, then the smooth ones again."""
        problems = self._problems
        ahead = self._ahead
        weigh = self._model.weigh

        first = self._smooth_step()
        plain = self._proximal_step(self._residual - first.absorbed * self._training)
        move = plain - ahead.plain
        change = problems.regressors.predict(move * problems.scale) * self._training
        weighted = weigh(change)
        overlap = problems.basis.transposed_times(weighted)
        second = overlap * self._model.inverse

        point = _Point(
            plain=plain,
            smooth=ahead.smooth + first.move - second,
            eta=ahead.eta + first.change + change - problems.basis.times(second),
        )
        rise = self._dot(weighted, change) - self._dot(overlap, second)
        met = rise / (self._dot(move, problems.in_metric(move)) + 1 / ENDLESS)
        return _Step(point=point, first=first, plain_move=move, plain_curvature=met)

    def _model_at(self, curvature: Array) -> _Model:
        problems = self._problems
        diagonal = curvature * problems.basis_gram + problems.basis_ridge + 1e-7 * curvature
        inverse = self._xp.reciprocal(diagonal)
        if (output_hessian := problems.output_hessian) is not None:
            return _Model(inverse=inverse, weigh=lambda change: curvature * output_hessian(change))
        row_curvature = curvature * problems.basis_weights
        return _Model(inverse=inverse, weigh=lambda change: row_curvature * change)

    def _smooth_step(self) -> _SmoothStep:
        """Take Newton's step in the basis, where the Hessian is diagonal."""
        problems = self._problems
        downhill = self._smooth_products(self._residual) - problems.basis_ridge * self._ahead.smooth
        move = downhill * self._model.inverse
        change = problems.basis.times(move)
        return _SmoothStep(move=move, change=change, absorbed=self._model.weigh(change))

    def _proximal_step(self, residual: Array) -> Array:
        """Return the plain coefficients after a gradient step and soft thresholding."""
        problems = self._problems
        plain = self._plain_products(residual)
        plain *= problems.scale
        lipschitz = problems.in_metric(self._lipschitz)
        plain += lipschitz * self._ahead.plain
        return problems.penalty.proximal(plain, lipschitz)

    def _plain_products(self, residual: Array) -> Array:
        anchor = self._problems.anchor
        adjoint = self._problems.regressors.adjoint
        if anchor is None:
            return adjoint(residual)
        return anchor.plain_products + adjoint(residual - anchor.residual)

    def _smooth_products(self, residual: Array) -> Array:
        anchor = self._problems.anchor
        adjoint = self._problems.basis.transposed_times
        if anchor is None:
            return adjoint(residual)
        return anchor.smooth_products + adjoint(residual - anchor.residual)

    def distance(self, step: _Step) -> Array:
        """Return each problem's worst violation (S, R), as a multiple of its target.

        The size of a step stands for it.
        """
        xp = self._xp
        problems = self._problems
        stiffness = problems.penalty.stiffness(problems.in_metric(self._lipschitz))
        gradient_mapping = stiffness * step.plain_move
        plain_violation = xp.max(xp.abs(gradient_mapping), axis=-1, keepdims=True)
        smooth_change = self._root_mean_square(step.first.change)
        smooth_violation = self._loss_curvature * smooth_change
        worst = xp.maximum(plain_violation, smooth_violation / problems.smooth_slack)
        return xp.maximum(worst / problems.target, smooth_change / problems.steadiness)[..., 0]

    def outcome(self, step: _Step, distance: Array) -> _Coefficients:
        """Return a step's end; or its start, if that is known to be solved.

        The end of a long step may be where a violation flares up.
        """
        xp = self._xp
        start = self._ahead
        end = step.point
        stays = (distance <= 1)[..., None] & self._problems.penalty.measures_start
        return _Coefficients(
            plain=xp.where(stays & (end.plain != 0), start.plain, end.plain),
            smooth=xp.where(stays, start.smooth + step.first.move, end.smooth),
        )

    def extrapolate(self, step: _Step) -> None:
        """Look ahead along the last move, unless that has begun to go uphill."""
        new = step.point
        plain_move = new.plain - self._point.plain
        smooth_move = new.smooth - self._point.smooth
        change = new.eta - self._point.eta
        downhill = self._lipschitz * self._dot(
            step.plain_move, self._problems.in_metric(plain_move)
        )
        downhill += self._dot(self._problems.basis_ridge * step.first.move, smooth_move)
        downhill += self._dot(step.first.absorbed, change)
        self._age = self._xp.where(downhill < 0, self._restarted, self._age + 1)
        momentum = self._age / (self._age + 3)
        self._point = new
        self._last_eta = self._ahead.eta
        self._ahead = _Point(
            plain=new.plain + momentum * plain_move,
            smooth=new.smooth + momentum * smooth_move,
            eta=new.eta + momentum * change,
        )

    def adapt_curvatures(self, step: _Step) -> None:
        """Take the residuals ahead, and correct both guesses by what the step has met."""
        loss = self._problems.loss
        self._lipschitz = self._adapted(self._lipschitz, step.plain_curvature)
        last_residual = self._residual
        self._residual = loss.residual(self._ahead.eta)
        if not loss.quadratic:
            change = self._ahead.eta - self._last_eta
            met = self._curvature_along(change, last_residual - self._residual)
            self._rescale(self._adapted(self._loss_curvature, met))

    def _rescale(self, loss_curvature: Array) -> None:
        self._lipschitz = self._lipschitz * loss_curvature / self._loss_curvature
        self._loss_curvature = loss_curvature
        self._model = self._model_at(loss_curvature)

    def _adapted(self, guess: Array, met: Array) -> Array:
        return self._xp.where(met > 0, self._xp.maximum(_RELAXATION * guess, _MARGIN * met), guess)

    def _curvature_along(self, change: Array, fall: Array) -> Array:
        """Return the loss's curvature along a `change` of eta, from the residuals' `fall`."""
        # The floor keeps rounding from passing for curvature once the moves are tiny.
        floor = 100 * float(self._xp.finfo(change.dtype).eps) ** 2
        length = self._dot(change, self._problems.weighted(change))
        return self._dot(fall, change) / (length + floor)

    def _root_mean_square(self, change: Array) -> Array:
        return self._xp.sqrt(self._dot(change, self._problems.weighted(change)))

    def _dot(self, first: Array, second: Array) -> Array:
        return self._xp.vecdot(first, second)[..., None]
