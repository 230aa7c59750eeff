"""Accelerated proximal gradient for any loss, made of matrix products alone.

All problems share one block of columns, and a split is a row of weights. An iteration needs no
Hessian and no look from the host. The columns that have no l1 penalty are often nearly collinear,
so they get exact steps in a basis of their own, before and after each step of the others
(symmetric Gauss-Seidel; Li, Sun and Toh 2019). Momentum restarts as in O'Donoghue and
Candès (2015).

With plain steps for the paired columns, soft screening takes over twice as long on `pac`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import ENDLESS
from ..._core.backend import Array, backend_of, clip, namespace, to_host
from ..teams import Teams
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
    solved: np.ndarray
    iterations: np.ndarray
    """(S,): those that each split's team took."""


@dataclass(frozen=True, kw_only=True)
class Patience:
    """How long each split's team iterates."""

    teams: Teams
    asked: np.ndarray
    """(S, R): marks the problems that are to be solved."""
    most: np.ndarray
    price: np.ndarray
    """The iterations that cost as much as solving all of a team's problems in another way."""
    overhead: int
    """Those that cost as much as turning to that way at all."""

    @cached_property
    def _counts(self) -> np.ndarray:
        return self.teams.count(self.asked)

    @property
    def first_looks(self) -> np.ndarray:
        """(S,): the iteration at which each team is first looked at, or 0 for never."""
        return np.minimum(self.most, _ITERATIONS_PER_FALL) * (self._counts > 0)

    def next_looks(self, iteration: int, distance: np.ndarray, unsolved: np.ndarray) -> np.ndarray:
        """Do the same after an `iteration`. A few stragglers are finished sooner the other way."""
        counts = self.teams.count(unsolved)
        goes_on = (counts > 0) & (iteration < self.overhead + self.price * counts / self._counts)
        steps = _ITERATIONS_PER_FALL * np.ceil(np.log(self.teams.median(distance, unsolved)))
        return np.where(goes_on, np.minimum(iteration + steps, self.most), 0).astype(int)


class _Point(NamedTuple):
    plain: Array
    smooth: Array
    eta: Array
    """The linear predictors, which are carried along to save a product."""


class _Sweep(NamedTuple):
    """The moves of the smooth coefficients, the plain ones and the smooth ones again."""

    start: _Point
    end: _Point
    first: Array
    """The smooth coefficients' first move."""
    absorbed: Array
    """The part of the residuals that this takes away, by the quadratic model."""
    mapping: Array
    """The plain coefficients' move, times the curvature that it assumed."""
    lipschitz: Array
    """That curvature."""
    met: Array
    """The one that the move met, as a multiple of the loss's."""


class State(NamedTuple):
    """The iterates, with two guesses of curvature for each problem in place of a line search."""

    last: _Sweep
    ahead: _Point
    """Where the next sweep starts."""
    residual: Array
    """The loss's there."""
    curvature: Array
    """The loss's, in the predictors."""
    stiffness: Array
    """The objective's in the plain coefficients, as a multiple of that."""
    age: Array
    """The steps since the momentum restarted."""


def descend(problems: Problems, plain: Array, smooth: Array, patience: Patience) -> Descent:
    """Iterate from the given coefficients, until all problems are solved or `patience` is spent."""
    state = _calibrated(problems, plain, smooth)
    solved = np.zeros_like(patience.asked)
    looks = patience.first_looks
    spent = 0 * looks
    iteration = 0
    while (looks > iteration).any():
        due = int(looks[looks > iteration].min())
        for _ in range(due - iteration):
            state = step(state, problems)
        iteration = due
        is_due = looks == iteration
        distance = to_host(_distance(state, problems))
        is_open = patience.asked & ~solved & is_due[:, None]
        solved |= is_open & (distance <= 1)
        unsolved = is_open & ~solved & np.isfinite(distance)
        spent = np.where(is_due, iteration, spent)
        if unsolved.any():
            looks = np.where(is_due, patience.next_looks(iteration, distance, unsolved), looks)
        if (ends := is_open & (solved | (looks <= iteration)[:, None])).any():
            plain, smooth = _noted(plain, smooth, state.last, problems, ends=ends, solved=solved)
    return Descent(plain=plain, smooth=smooth, solved=solved, iterations=spent)


def step(state: State, problems: Problems) -> State:
    """Take one sweep, look ahead along it, and correct both guesses by what it has met.

    It changes neither argument, keeps all shapes, and never makes the host wait.
    """
    sweep = _sweep(problems, state.ahead, state.residual, state.curvature, state.stiffness)
    ahead, age = _extrapolated(problems, state.last.end, sweep, state.age)
    residual = problems.loss.residual(ahead.eta)
    curvature = state.curvature
    if not problems.loss.quadratic:
        met = _curvature_along(problems, ahead.eta - sweep.start.eta, state.residual - residual)
        curvature = _adapted(curvature, met)
    return State(
        last=sweep,
        ahead=ahead,
        residual=residual,
        curvature=curvature,
        stiffness=_adapted(state.stiffness, sweep.met),
        age=age,
    )


def _calibrated(problems: Problems, plain: Array, smooth: Array) -> State:
    """Set both curvatures by a trial sweep, which is not taken."""
    xp = namespace(plain)
    loss = problems.loss
    if problems.anchor is None:
        eta = problems.regressors.predict(plain * problems.scale)
        eta += problems.basis.times(smooth)
    else:
        eta = problems.anchor.eta
    start = _Point(plain=plain, smooth=smooth, eta=eta)
    residual = loss.residual(eta)
    zeros = xp.zeros_like(eta[..., :1])
    curvature = zeros + (1.0 if loss.quadratic else 0.5)
    # The outputs' Hessian is flat along a shift of them all, so there a probe measures rounding.
    if not loss.quadratic and problems.output_hessian is None:
        curvature = _probed(problems, eta, residual, xp.ones_like(eta), otherwise=curvature)

    trial = _sweep(problems, start, residual, curvature, stiffness=zeros + 8)
    if not loss.quadratic:
        along_trial = _probed(problems, eta, residual, trial.end.eta - eta, curvature / _MARGIN)
        curvature = _MARGIN * along_trial
    return State(
        last=trial._replace(end=start),
        ahead=start,
        residual=residual,
        curvature=curvature,
        stiffness=clip(xp.where(trial.met > 0, _MARGIN * trial.met, 8.0), min=1.0),
        age=zeros,
    )


def _sweep(
    problems: Problems, start: _Point, residual: Array, curvature: Array, stiffness: Array
) -> _Sweep:
    basis = problems.basis
    # The Hessian is diagonal in the basis, so the smooth coefficients take Newton's steps.
    diagonal = curvature * problems.basis_gram + problems.basis_ridge
    first = (problems.smooth_products(residual) - problems.basis_ridge * start.smooth) / diagonal
    absorbed = problems.weighted(basis.times(curvature * first))

    lipschitz = problems.in_metric(curvature * stiffness)
    plain = problems.plain_products(residual - absorbed)
    plain *= problems.scale
    plain += lipschitz * start.plain
    plain = problems.penalty.proximal(plain, lipschitz)
    move = plain - start.plain
    change = problems.regressors.predict(move * problems.scale)

    weighted = problems.weighted(change)
    overlap = basis.transposed_times(weighted)
    second = curvature * overlap / diagonal
    rise = _dot(weighted, change) - _dot(overlap, second)
    smooth_move = first - second
    change += start.eta
    change += basis.times(smooth_move)
    mapping = lipschitz * move
    return _Sweep(
        start=start,
        end=_Point(plain=plain, smooth=start.smooth + smooth_move, eta=change),
        first=first,
        absorbed=absorbed,
        mapping=mapping,
        lipschitz=lipschitz,
        met=rise * curvature * stiffness / (_dot(move, mapping) + 1 / ENDLESS),
    )


def _extrapolated(
    problems: Problems, before: _Point, sweep: _Sweep, age: Array
) -> tuple[_Point, Array]:
    """Look ahead along the last move, unless that has begun to go uphill. Return the age too."""
    move = _Point._make(now - then for now, then in zip(sweep.end, before, strict=True))
    downhill = _dot(sweep.mapping, move.plain)
    downhill += _dot(problems.basis_ridge * sweep.first, move.smooth)
    downhill += _dot(sweep.absorbed, move.eta)
    age = namespace(age).where(downhill < 0, 0.0, age + 1)
    momentum = age / (age + 3)
    for ahead, end in zip(move, sweep.end, strict=True):
        ahead *= momentum
        ahead += end
    return move, age


def _distance(state: State, problems: Problems) -> Array:
    """Return each problem's worst violation (S, R), as a multiple of its target.

    The size of the last sweep stands for it.
    """
    xp = namespace(state.age)
    sweep = state.last
    move = sweep.end.plain - sweep.start.plain
    violations = xp.abs(problems.penalty.stiffness(sweep.lipschitz) * move)
    smooth_change = xp.sqrt(_dot(problems.basis_gram * sweep.first, sweep.first))
    smooth_violation = state.curvature * smooth_change / problems.smooth_slack
    worst = xp.maximum(xp.max(violations, axis=-1, keepdims=True), smooth_violation)
    return xp.maximum(worst / problems.target, smooth_change / problems.steadiness)[..., 0]


def _noted(
    plain: Array,
    smooth: Array,
    sweep: _Sweep,
    problems: Problems,
    *,
    ends: np.ndarray,
    solved: np.ndarray,
) -> tuple[Array, Array]:
    """Take the coefficients of the problems whose descent `ends` with this sweep.

    Long steps make a violation flare up now and then. So all are seldom small at the same look, and
    a sweep's start is kept if that is what is known to be solved.
    """
    backend = backend_of(plain)
    xp = backend.xp
    is_taken = backend.asarray(ends[..., None])
    plain = xp.where(is_taken, sweep.end.plain, plain)
    smooth = xp.where(is_taken, sweep.end.smooth, smooth)
    if problems.penalty.measures_start:
        stays = backend.asarray((ends & solved)[..., None])
        plain = xp.where(stays & (plain != 0), sweep.start.plain, plain)
        smooth = xp.where(stays, sweep.start.smooth + sweep.first, smooth)
    return plain, smooth


def _adapted(guess: Array, met: Array) -> Array:
    xp = namespace(guess)
    return xp.where(met > 0, xp.maximum(_RELAXATION * guess, _MARGIN * met), guess)


def _probed(
    problems: Problems, eta: Array, residual: Array, direction: Array, otherwise: Array
) -> Array:
    """Return the loss's curvature at `eta`, which only a short move along a `direction` shows."""
    xp = namespace(eta)
    length = xp.sqrt(_dot(direction, problems.weighted(direction)))
    change = direction * (_PROBE / (length + 1 / ENDLESS))
    met = _curvature_along(problems, change, residual - problems.loss.residual(eta + change))
    return xp.where(met > 1e-4, met, otherwise)


def _curvature_along(problems: Problems, change: Array, fall: Array) -> Array:
    """Return the loss's curvature along a `change` of eta, from the residuals' `fall`."""
    # The floor keeps rounding from passing for curvature once the moves are tiny.
    floor = 100 * float(namespace(change).finfo(change.dtype).eps) ** 2
    return _dot(fall, change) / (_dot(change, problems.weighted(change)) + floor)


def _dot(first: Array, second: Array) -> Array:
    return namespace(first).vecdot(first, second)[..., None]
