"""Proximal Newton (Lee, Sun and Saunders 2014) for any loss, on each problem's working set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import (
    Packing,
    add_to_diagonals,
    as_real,
    diagonals,
    join,
    map_floats,
    take_each,
    take_rows,
    with_rows,
)
from ..._core.backend import Array, backend_of, clip, namespace, to_host
from ..._core.workspace import Workspace
from ..._inputs.options import SolverOptions
from ..accuracy import PATIENCE
from ..quadratic.lasso import solve_lasso
from ..quadratic.problem import Quadratic, damping
from ..quadratic.sizes import Pick, by_size
from .objective import Objective, hessians

# No curvature changes by more than a factor exp(2 * reach) when predictors move by `reach`.
# Up to this value a full step therefore goes downhill.
_SAFE_REACH = 0.5
# On an exponential tail a Newton step falls short, and beside a wild value it overshoots.
_LENGTHS = np.array([1, 2, 4, 1 / 2, 1 / 4, 1 / 16, 1 / 256])
# Roughly the most that one step may multiply a coefficient by.
_TRUST = 100
# A quadratic model is solved to this share of the target, or less closely far from the solution.
_INNER_SHARE = 0.3


class Minimum(NamedTuple):
    coef: Array
    """(B, W)"""
    residual: Array
    """(B, n), weighted."""
    solved: np.ndarray
    """(B,): marks the problems that met their targets."""


class _Iterate(NamedTuple):
    """Where each of B problems stands."""

    coef: Array
    eta: Array
    residual: Array
    gradient: Array
    """That of the loss."""
    violation: Array
    distance: Array
    """(B,): the worst violation, as a multiple of its target."""

    @classmethod
    def at(cls, objective: Objective, coef: Array) -> _Iterate:
        eta = objective.predictor(coef)
        residual = objective.loss.residual(eta)[:, 0, :]
        gradient = -objective.regressors.adjoint(residual)
        excess = objective.penalty.violation(coef, gradient)
        return cls(
            coef=coef,
            eta=eta,
            residual=residual,
            gradient=gradient,
            violation=excess,
            distance=namespace(coef).max(excess / objective.target, axis=1),
        )

    def select(self, problems: Array) -> _Iterate:
        return _Iterate._make(take_rows(values, problems) for values in self)


class _Ledger:
    """Keeps every problem's latest result, and tells which of the live ones are worth a step."""

    def __init__(self, first: _Iterate) -> None:
        self._xp = xp = namespace(first.coef)
        self._coef = xp.asarray(first.coef, copy=True)
        self._residual = first.residual
        self._distance = first.distance
        self._nearest = first.distance
        self._idle_steps = xp.zeros_like(first.distance)
        self._live = xp.ones_like(first.distance, dtype=xp.bool)

    def record(self, now: _Iterate, gained: Array) -> None:
        xp = self._xp
        progressed = gained | (now.distance < self._nearest / 2)
        self._idle_steps = xp.where(progressed, 0.0, self._idle_steps + 1)
        self._nearest = xp.minimum(self._nearest, now.distance)
        self._coef = with_rows(self._coef, self._live, now.coef)
        self._residual = with_rows(self._residual, self._live, now.residual)
        self._distance = with_rows(self._distance, self._live, now.distance)

    def drop_finished(self, now: _Iterate) -> Array:
        """Return the places, among the live problems, of those that stay so."""
        xp = self._xp
        unfinished = (now.distance > 1) & (self._idle_steps < PATIENCE)
        remaining = xp.nonzero(unfinished)[0]
        if 0 < remaining.shape[0] < unfinished.shape[0]:
            self._live = with_rows(self._live, self._live, unfinished)
            self._idle_steps = take_rows(self._idle_steps, remaining)
            self._nearest = take_rows(self._nearest, remaining)
        return remaining

    def minimum(self) -> Minimum:
        solved = to_host(self._distance <= 1)
        return Minimum(coef=self._coef, residual=self._residual, solved=solved)


def minimize(
    objective: Objective, start: Array, options: SolverOptions, workspace: Workspace
) -> Minimum:
    """Solve every problem from its `start` (B, W), dropping each once it is solved or stuck."""
    advance = _take_whole_step if objective.loss.quadratic else _search_line
    now = _Iterate.at(objective, objective.penalty.feasible(start))
    ledger = _Ledger(now)
    for _ in range(min(options.max_iter, 100)):
        remaining = ledger.drop_finished(now)
        if remaining.shape[0] == 0:
            break
        if remaining.shape[0] < now.coef.shape[0]:
            objective = objective.select(remaining)
            now = now.select(remaining)
        workspace.effort.steps += 1
        proposal = objective.penalty.feasible(_minimize_model(objective, now, options, workspace))
        coef, gained = advance(objective, now, proposal)
        now = _Iterate.at(objective, coef)
        ledger.record(now, gained)
    return ledger.minimum()


def _working_set(objective: Objective, now: _Iterate) -> Array:
    """Mark (B, W) the coefficients in play, and the zeros most likely to join them."""
    xp = namespace(now.coef)
    active = objective.penalty.support(now.coef)
    joining = (now.violation > 0) & ~active
    # Far from the solution most violations are false alarms, so a working set at most doubles.
    room = clip(xp.count_nonzero(active, axis=1, keepdims=True), min=1)
    if xp.any(xp.count_nonzero(joining, axis=1, keepdims=True) > room):
        urgency = xp.where(joining, now.violation / objective.target, -xp.inf)
        in_order = xp.sort(urgency, axis=1, stable=False)
        joining &= urgency >= take_each(in_order, urgency.shape[1] - room)
    return active | joining


def _safeguards(objective: Objective, now: _Iterate) -> tuple[Array, Array]:
    """Return the ridge penalties and the targets (B, W) of the loss's quadratic model."""
    if objective.loss.quadratic:
        return objective.penalty.l2, objective.target * _INNER_SHARE
    xp = namespace(now.coef)
    # Damping that fades with the violation (Levenberg 1944) keeps steps finite where the loss is
    # flat, as it is far along an infinite estimate.
    units = objective.target / objective.target[:, :1]
    worst = xp.max(now.violation / units, axis=1, keepdims=True)
    ridge = objective.penalty.l2 + worst * units / (_TRUST * (1 / units + xp.abs(now.coef)))
    return ridge, objective.target * clip(0.01 * now.distance[:, None], min=_INNER_SHARE)


def _minimize_model(
    objective: Objective, now: _Iterate, options: SolverOptions, workspace: Workspace
) -> Array:
    """Minimise the loss's quadratic model, with the penalties, over the working sets."""
    working = _working_set(objective, now)
    ridge, target = _safeguards(objective, now)
    gradient = now.gradient + objective.penalty.l2 * now.coef
    every_problem = workspace.backend.arange(now.coef.shape[0])

    def solve(pick: Pick) -> list[Array]:
        packing = Packing(pick(working))
        penalty = map_floats(objective.penalty, lambda values: packing.pack(pick(values), 1.0))
        l2 = packing.pack(pick(ridge))
        loss = objective.loss.select(pick(every_problem))
        hessian = hessians(objective.regressors, loss, pick(now.eta), packing.index, workspace)
        unpenalised = ~penalty.has_kink & (l2 == 0)
        hessian, scale = _unit_diagonal(hessian, l2, packing.valid, unpenalised)
        start = (packing.pack(pick(now.coef)) * scale)[:, None, :]
        model = Quadratic(
            hessian=hessian,
            linear=start @ hessian - (packing.pack(pick(gradient)) / scale)[:, None, :],
            penalty=map_floats(penalty.lasso_in_units(scale), lambda values: values[:, None, :]),
            target=(packing.pack(pick(target), 1.0) / scale)[:, None, :],
        )
        solution, _ = solve_lasso(model, start, options, workspace)
        return [packing.unpack(solution[:, 0, :] / scale)]

    return by_size(solve, working, workspace)[0]


def _unit_diagonal(
    hessian: Array, l2: Array, valid: Array, unpenalised: Array
) -> tuple[Array, Array]:
    """Add the ridge penalty, and rescale the variables to unit curvature. Padding is decoupled."""
    xp = namespace(hessian)
    diagonal = diagonals(hessian) + l2
    scale = xp.sqrt(xp.where(valid & (diagonal > 0), diagonal, 1.0))
    inverse = as_real(valid) / scale
    hessian *= inverse[:, :, None]
    hessian *= inverse[:, None, :]
    # Collinear kept columns have no penalty to settle them. Damping keeps them from drifting.
    extra = l2 * inverse * inverse + as_real(~valid) + as_real(unpenalised) * max(1e-9, damping(l2))
    return add_to_diagonals(hessian, extra), scale


def _take_whole_step(objective: Objective, now: _Iterate, proposal: Array) -> tuple[Array, Array]:
    """Move to `proposal`, as the model of a quadratic loss is exact. Mark the changed supports."""
    return proposal, namespace(proposal).any((proposal == 0) != (now.coef == 0), axis=1)


def _search_line(objective: Objective, now: _Iterate, proposal: Array) -> tuple[Array, Array]:
    """Take the best of several steps towards `proposal`. Mark the problems that gain by it."""
    backend = backend_of(proposal)
    xp = backend.xp
    step = proposal - now.coef
    change = objective.predictor(step)
    reach = xp.max(xp.where(objective.loss.weights > 0, xp.abs(change), 0.0), axis=2)
    safe = clip(_SAFE_REACH / reach, max=1.0)
    lengths = join([0 * safe, safe, xp.ones_like(safe) * backend.asarray(_LENGTHS)], axis=1)
    along = lengths[:, :, None]
    points = now.coef[:, None, :] + along * step[:, None, :]
    values = objective.value(points, now.eta + along * change)
    values = xp.where(xp.isnan(values), xp.inf, values)

    rounding = backend.eps**0.6 * xp.abs(values[:, :1])
    # Near the solution the values differ by less than their rounding, and the full step is right.
    near = (safe == 1) & (values[:, 1:2] <= values[:, :1] + rounding + backend.eps**0.8)
    length = xp.where(near, 1.0, take_each(lengths, xp.argmin(values, axis=1, keepdims=True)))
    partway = xp.where(length > 0, now.coef + length * step, now.coef)
    gained = xp.min(values + rounding, axis=1) < values[:, 0]
    return xp.where(length == 1, proposal, partway), gained
