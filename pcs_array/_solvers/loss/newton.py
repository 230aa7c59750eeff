"""Proximal Newton (Lee, Sun and Saunders 2014) for any loss, on each problem's working set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import (
    Packing,
    add_to_diagonals,
    as_real,
    diagonals,
    join,
    take_each,
    take_rows,
)
from ..._core.backend import Array, backend_of, clip, namespace
from ..._core.outputs import predictors, pull
from ..._core.workspace import WORD, Workspace
from ..._families.base import Loss
from ..._inputs.options import SolverOptions
from ..quadratic.lasso import solve_lasso
from ..quadratic.problem import Quadratic, damping, violation
from ..quadratic.sizes import Pick, by_size

EXCLUDED = 1e30
"""An l1 penalty that holds a coefficient at zero."""

# A zero this close to its bound may well have to move once the others have.
_NEAR = 0.05
_LEAST_ROOM = 16
# No curvature changes by more than a factor exp(2 * reach) when predictors move by `reach`.
# Up to this value a full step therefore goes downhill.
_SAFE_REACH = 0.5
# On an exponential tail a Newton step falls short, and beside a wild value it overshoots.
_LENGTHS = np.array([1, 2, 4, 1 / 2, 1 / 4, 1 / 16, 1 / 256])
# A problem is stuck after this many steps that gain nothing in its objective or its violation.
_PATIENCE = 3
# Roughly the most that one step may multiply a coefficient by.
_TRUST = 100


@dataclass(frozen=True)
class Objective:
    """Minimise ``loss(b @ regressors) + l1 |b| + l2 b² / 2`` for B problems with W unknowns."""

    regressors: Array
    loss: Loss
    l1: Array
    l2: Array
    target: Array
    """The violation that counts as solved, for each coefficient. Its ratios are their units."""

    def select(self, problems: Array) -> Objective:
        arrays = (take_rows(values, problems) for values in (self.l1, self.l2, self.target))
        return Objective(self.regressors, self.loss.select(problems), *arrays)

    def predictor(self, coef: Array) -> Array:
        return predictors(coef, self.regressors)[:, None, :]

    def value(self, coef: Array, eta: Array) -> Array:
        """Return the objective (B, T) at T points (B, T, W) for each problem."""
        xp, l1, l2 = namespace(coef), self.l1[:, None, :], self.l2[:, None, :]
        penalty = xp.sum(l1 * xp.abs(coef) + l2 * coef * coef / 2, axis=-1)
        return xp.sum(self.loss.terms(eta), axis=-1) + penalty


def minimize(
    objective: Objective,
    start: Array,
    options: SolverOptions,
    workspace: Workspace,
    most_steps: int = 100,
) -> tuple[Array, Array, bool]:
    """Solve every problem from its `start`, dropping each once it is solved or stuck.

    Return the coefficients, the residuals, and whether all met their targets.
    """
    xp = workspace.backend.xp
    coef, live, results = start, None, []
    idle, nearest = xp.zeros_like(start[:, 0]), xp.full_like(start[:, 0], xp.inf)
    steps = min(options.max_iter, most_steps)
    for step in range(steps + 1):
        eta = objective.predictor(coef)
        residual = objective.loss.residual(eta)[:, 0, :]
        gradient = objective.l2 * coef
        gradient -= pull(residual, objective.regressors)
        excess = violation(coef, gradient, objective.l1)
        distance = xp.max(excess / objective.target, axis=1)
        idle, nearest = xp.where(distance < nearest / 2, 0.0, idle), xp.minimum(nearest, distance)
        unsolved = (distance > 1) & (idle < _PATIENCE)
        if live is None:
            results = [xp.asarray(coef, copy=True), residual, distance]
            live = xp.ones_like(unsolved)
        else:
            for result, values in zip(results, (coef, residual, distance), strict=True):
                result[live] = values
        remaining = xp.nonzero(unsolved)[0]
        if remaining.shape[0] == 0 or step == steps:
            break
        if remaining.shape[0] < unsolved.shape[0]:
            live[xp.asarray(live, copy=True)] = unsolved
            objective = objective.select(remaining)
            coef, eta, gradient, excess, idle, nearest = (
                take_rows(v, remaining) for v in (coef, eta, gradient, excess, idle, nearest)
            )
        working = _working_set(objective, coef, gradient)
        proposal = _propose(objective, coef, eta, gradient, excess, working, options, workspace)
        advance = _take_whole_step if objective.loss.quadratic else _search
        coef, gained = advance(objective, coef, eta, proposal)
        idle = xp.where(gained, 0.0, idle + 1)
    return results[0], results[1], bool(xp.all(results[2] <= 1))


def _working_set(objective: Objective, coef: Array, gradient: Array) -> Array:
    """Mark the coefficients in play, and the zeros most likely to join them."""
    xp = namespace(coef)
    active = (coef != 0) | (objective.l1 == 0)
    excess = xp.abs(gradient) - objective.l1
    joining = (excess > -_NEAR * objective.l1) & ~active
    room = max(_LEAST_ROOM, int(xp.max(xp.count_nonzero(active, axis=1))) // 2)
    if int(xp.max(xp.count_nonzero(joining, axis=1))) > room:
        urgency = xp.where(joining, excess / objective.target, -xp.inf)
        joining &= urgency >= xp.sort(urgency, axis=1, stable=False)[:, -room, None]
    return active | joining


def _propose(
    objective: Objective,
    coef: Array,
    eta: Array,
    gradient: Array,
    excess: Array,
    working: Array,
    options: SolverOptions,
    workspace: Workspace,
) -> Array:
    """Minimise the loss's quadratic model, with the penalties, over the working sets."""
    xp = workspace.backend.xp
    # Far from the solution the model is not worth solving exactly, unless it is the loss itself.
    looseness, ridge = 0.3, objective.l2
    if not objective.loss.quadratic:
        distance = xp.max(excess / objective.target, axis=1, keepdims=True)
        looseness = clip(0.01 * distance, min=looseness)
        # Damping that fades with the violation (Levenberg 1944) keeps steps finite where the
        # loss is flat, as it is far along an infinite estimate.
        units = objective.target / objective.target[:, :1]
        worst = xp.max(excess / units, axis=1, keepdims=True)
        ridge = ridge + worst * units / (_TRUST * (1 / units + xp.abs(coef)))
    target = objective.target * looseness

    def solve(pick: Pick) -> list[Array]:
        packing = Packing(pick(working))
        start, slope, l2 = (packing.pack(pick(values)) for values in (coef, gradient, ridge))
        l1, goal = (packing.pack(pick(v), 1.0) for v in (objective.l1, target))
        loss = objective.loss.select(pick(workspace.backend.arange(coef.shape[0])))
        hessian = hessians(objective.regressors, loss, pick(eta), packing.index, workspace)
        hessian, scale = _unit_diagonal(hessian, l2, packing.valid, unpenalised=l1 + l2 == 0)
        start = (start * scale)[:, None, :]
        linear, l1, goal = ((values / scale)[:, None, :] for values in (slope, l1, goal))
        model = Quadratic(hessian, start @ hessian - linear, l1, goal)
        solution, _ = solve_lasso(model, start, options, workspace)
        return [packing.unpack(solution[:, 0, :] / scale)]

    return by_size(solve, working, workspace)[0]


def hessians(
    regressors: Array, loss: Loss, eta: Array, index: Array, workspace: Workspace
) -> Array:
    """Return the loss's Hessians (B, k, k) in the coefficients `index`."""
    xp, (count, k), n = workspace.backend.xp, index.shape, eta.shape[-1]
    blocks = workspace.pieces(k, WORD * n, copies=8, caches=None)
    found = []
    for piece in workspace.pieces(count, WORD * k * n, copies=8, caches=2):
        multiply, own = loss.select(piece).curvature(eta[piece, ...]), index[piece, :]
        if len(blocks) == 1:
            columns = _directions(regressors, own, n)
            found.append(multiply(columns) @ columns.mT)
        else:
            # One problem's columns are too large to copy at once.
            rows = [
                pull(multiply(_directions(regressors, own[:, block], n)), regressors)
                for block in blocks
            ]
            found.append(xp.take(join(rows, axis=1), own[0, :], axis=2))
    return join(found)


def _directions(regressors: Array, index: Array, length: int) -> Array:
    """Return how the coefficients `index` (B, k) move the predictors, which have that `length`."""
    if (outputs := length // regressors.shape[1]) == 1:
        return take_rows(regressors, index)
    backend = backend_of(index)
    own = as_real((index % outputs)[:, :, None, None] == backend.arange(outputs)[:, None])
    columns = take_rows(regressors, index // outputs)[:, :, None, :]
    return backend.xp.reshape(own * columns, (*index.shape, length))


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


def _search(objective: Objective, coef: Array, eta: Array, proposal: Array) -> tuple[Array, Array]:
    """Take the best of several steps towards `proposal`. Mark the problems that gain by it."""
    backend = backend_of(coef)
    xp, step = backend.xp, proposal - coef
    change = objective.predictor(step)
    reach = xp.max(xp.where(objective.loss.weights > 0, xp.abs(change), 0.0), axis=2)
    safe = clip(_SAFE_REACH / reach, max=1.0)
    lengths = join([0 * safe, safe, xp.ones_like(safe) * backend.asarray(_LENGTHS)], axis=1)
    along = lengths[:, :, None]
    values = objective.value(coef[:, None, :] + along * step[:, None, :], eta + along * change)
    values = xp.where(xp.isnan(values), xp.inf, values)
    rounding = backend.eps**0.6 * xp.abs(values[:, :1])
    # Near the solution the values differ by less than their rounding, and the full step is right.
    near = (safe == 1) & (values[:, 1:2] <= values[:, :1] + rounding + backend.eps**0.8)
    length = xp.where(near, 1.0, take_each(lengths, xp.argmin(values, axis=1, keepdims=True)))
    gained = xp.min(values + rounding, axis=1) < values[:, 0]
    return xp.where(length == 1, proposal, xp.where(length > 0, coef + length * step, coef)), gained


def _take_whole_step(
    objective: Objective, coef: Array, eta: Array, proposal: Array
) -> tuple[Array, Array]:
    """Move to `proposal`, as the model of a quadratic loss is exact. Mark the changed supports."""
    xp = namespace(coef)
    return proposal, xp.any((proposal == 0) != (coef == 0), axis=1)
