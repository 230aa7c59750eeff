"""Any loss on screened columns: runs of neighbouring lambda1 that share one Hessian.

A Newton step needs a Hessian for every problem. Here a run of problems iterates with that of its
middle, rescaled along each problem's last move (Barzilai and Borwein 1988), so that a step costs
little more than a gradient. The few problems that lag behind then get true Newton steps.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import add_to_diagonals, as_real, diagonals, join, take_each, take_rows
from ..._core.backend import Array, namespace
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from ..loss.newton import hessians, minimize
from ..quadratic.problem import damping, violation
from .batch import Arrangement, Batch, widened
from .metric import Metric
from .null import gradient_units
from .patches import Patch, in_design

# The most that lambda1 falls within a run, and the most values in one.
_SPAN = 2.0
_LONGEST_RUN = 12
_MOST_STEPS = 16
# Newton steps are the cheaper way once no more than this share of the problems is unsolved.
_STRAGGLERS = 0.05
# Single precision, which is several times faster, serves while many violations exceed this.
_COARSE = 3e-5
_COARSE_SHARE = 0.3


def solve_runs(
    batch: Batch, lambda1: np.ndarray, lambda2: np.ndarray, options: SolverOptions
) -> Iterator[Patch]:
    """Solve for `lambda1` (S, L) by `lambda2` (S, J), in patches that fit the workspace."""
    design = batch.screens.design
    workspace, n = design.problem.source.workspace, design.values.shape[1]
    k, runs = batch.screens.pairs.relevance.shape[1] + design.fixed, _runs(lambda1[0])
    group_bytes = WORD * max(_LONGEST_RUN * n, k * k)
    split_bytes = max(WORD * k * n // 4, lambda2.shape[1] * group_bytes)
    for splits in workspace.pieces(len(lambda1), split_bytes, copies=12, caches=20):
        size = splits.stop - splits.start
        for ridges in workspace.pieces(lambda2.shape[1], size * group_bytes, 12, caches=20):
            solver = _RunSolver(batch.part(splits), lambda2[splits, ridges], options)
            for run in runs:
                coef, solved = solver.solve(lambda1[splits, run])
                yield Patch(splits, ridges, run, solver.index, coef, solved)


def _runs(lambda1: np.ndarray) -> list[slice]:
    """Cut the grid. Its first value stands alone, as nothing near its solution is known."""
    runs = [slice(0, 1)]
    while (start := runs[-1].stop) < len(lambda1):
        within = int(np.count_nonzero(lambda1[start:] * _SPAN >= lambda1[start - 1]))
        runs.append(slice(start, start + min(max(within, 1), _LONGEST_RUN)))
    return runs


class _Precision(NamedTuple):
    """What a gradient is made from, in one floating-point type."""

    regressors: Array
    loss: Any
    l2: Array

    def predictor(self, x: Array) -> Array:
        splits, k, _ = self.regressors.shape
        return namespace(x).reshape(x, (splits, -1, k)) @ self.regressors

    def gradient(self, x: Array) -> Array:
        gradient = self.l2 * x
        pull = self.loss.residual(self.predictor(x)) @ self.regressors.mT
        gradient -= namespace(x).reshape(pull, x.shape)
        return gradient


class _RunSolver:
    """Unknowns (G, L, k) belong to standardised columns. A group is a split and a lambda2."""

    def __init__(self, batch: Batch, lambda2: np.ndarray, options: SolverOptions) -> None:
        self._batch, self._options = batch, options
        self._design = design = batch.screens.design
        self._workspace = design.problem.source.workspace
        backend, ridge = self._workspace.backend, batch.screens.ridge
        xp = backend.xp
        self.index, valid, self._smooth = Arrangement.of(
            ridge | design.unpenalised, batch.lasso(design)
        )
        self._split = backend.asarray(np.repeat(np.arange(len(lambda2)), lambda2.shape[1]))
        self._lambda2 = backend.asarray(lambda2.ravel())
        units = take_each(gradient_units(design), self.index)
        self._units, self._valid = (self._per_group(values) for values in (units, valid))
        self._is_lasso = as_real(backend.arange(valid.shape[1]) >= self._smooth)
        is_ridge = self._per_group(take_each(as_real(ridge), self.index) * valid)
        regressors = take_rows(design.regressors, self.index)
        regressors *= (valid / units)[:, :, None]
        self._full = _Precision(
            regressors, batch.null.loss, 2 * self._lambda2[:, None, None] * is_ridge
        )
        # Kept or uncentred columns can be too collinear for single precision.
        low = xp.float32 if design.fixed == 1 and not design.problem.uncentred else backend.real
        self._low = _Precision(
            xp.astype(regressors, low, copy=False), batch.null.loss.astype(low),
            xp.astype(self._full.l2, low, copy=False),
        )  # fmt: skip
        null = take_each(widened(batch.null.coef, design.width), self.index) * valid * units
        self._last = self._trend = self._per_group(null)
        self._reached: np.ndarray | None = None

    def _per_group(self, values: Array) -> Array:
        return take_rows(values, self._split)[:, None, ...]

    def solve(self, lambda1: np.ndarray) -> tuple[Array, bool]:
        """Solve the next run, `lambda1` (S, L). Return coefficients (S, J, L, k) of the design."""
        backend = self._workspace.backend
        xp, penalties = backend.xp, backend.asarray(lambda1)
        l1, target = (
            take_rows(values, self._split)[:, :, None]
            for values in (penalties, self._batch.target(penalties, self._options.tol))
        )
        if self._reached is None or not lambda1[0, -1] * _SPAN >= self._reached[0] > 0:
            x, unsolved = self._last, xp.ones_like(l1[..., 0], dtype=xp.bool)
        else:
            x, unsolved = self._iterate(self._extrapolate(lambda1[0]), l1, target)
        x, solved = self._finish(x, unsolved, l1, target)
        self._remember(x, lambda1[0])
        return xp.reshape(x / self._units, (len(lambda1), -1, *x.shape[1:])), solved

    def _remember(self, x: Array, lambda1: np.ndarray) -> None:
        """Keep the last solution, and its slope in log(lambda1)."""
        xp = namespace(x)
        before, last = x[:, -2:-1, :] if len(lambda1) > 1 else self._last, x[:, -1:, :]
        known = np.r_[self._reached, lambda1] if self._reached is not None else lambda1
        if len(known) > 1 and known[-1] > 0:
            self._trend = (last - before) / math.log(known[-2] / known[-1])
        else:
            self._trend = xp.zeros_like(last)
        self._last, self._reached = last, lambda1[-1:]

    def _extrapolate(self, lambda1: np.ndarray) -> Array:
        x = self._last + self._trend * self._workspace.backend.asarray(
            np.log(self._reached / lambda1)[:, None]
        )
        return x * as_real(x * self._last * self._is_lasso >= 0)

    def _metric(self, x: Array) -> Metric:
        backend, (regressors, loss, l2) = self._workspace.backend, self._low
        xp, (splits, k, n) = backend.xp, regressors.shape
        eta = xp.reshape(self._low.predictor(xp.astype(x, l2.dtype)), (-1, 1, n))
        own = k * self._split[:, None] + backend.arange(k)
        columns = xp.reshape(regressors, (splits * k, n))
        hessian = hessians(columns, loss.select(self._split), eta, own, self._workspace)
        # Padding, and a kept column that a split lacks, get the curvature of the others.
        diagonal = diagonals(hessian)
        typical = xp.mean(diagonal, axis=1, keepdims=True)
        extra = xp.where(diagonal > 0, max(1e-9, damping(l2)) * diagonal, typical) + l2[:, 0, :]
        return Metric(add_to_diagonals(hessian, extra + 1e-30), self._smooth, self._options)

    def _iterate(self, start: Array, l1: Array, target: Array) -> tuple[Array, Array]:
        """Return the points reached, and the marks (G, L) of those that are not yet solutions."""
        xp, low = namespace(start), self._low.l2.dtype
        x, metric, last = start, None, None
        bounds, rough_l1 = l1 * self._is_lasso, xp.astype(l1, low)
        rough, steps = False, min(_MOST_STEPS, self._options.max_iter)
        for step in range(steps + 1):
            if rough:
                gradient = self._low.gradient(x)
                distance = violation(x, gradient, xp.astype(bounds, low))
            else:
                gradient = self._full.gradient(x)
                distance = violation(x, gradient, bounds)
            distance = xp.astype(xp.max(distance, axis=-1), target.dtype) / target[..., 0]
            if step == 0:
                initial = distance
            goal = max(1.0, _COARSE / self._options.tol) if rough else 1.0
            share = int(xp.count_nonzero(~(distance <= goal))) / math.prod(distance.shape)
            if not rough and (share <= _STRAGGLERS or step == steps):
                break
            if metric is None:
                metric = self._metric(x[:, x.shape[1] // 2, None, :])
            gradient = xp.astype(gradient, low, copy=False)
            scale = 1.0 if last is None else metric.rescaling(x, gradient, *last)
            last = x, gradient
            x = metric.step(x, gradient * scale, rough_l1 * scale)
            rough = step == 0 or (rough and share > _COARSE_SHARE)
            rough = rough and step < steps - 3
            x = xp.astype(x, low if rough else start.dtype, copy=False)
        # Without a line search a problem may run away. Newton steps then start from safe ground.
        if step and not xp.all(sound := (distance <= initial) | (distance <= 1)):
            x = xp.where(sound[..., None], x, self._last)
        return x, ~(distance <= 1)

    def _finish(self, x: Array, unsolved: Array, l1: Array, target: Array) -> tuple[Array, bool]:
        xp, design = namespace(x), self._design
        group = xp.nonzero(unsolved)[0]
        if group.shape[0] == 0:
            return x, True
        split, x = take_rows(self._split, group), xp.asarray(x, copy=True)
        index, units, valid = (
            take_rows(self.index, split),
            *(take_rows(values[:, 0, :], group) for values in (self._units, self._valid)),
        )
        start, found, solved = x[unsolved] / units, [], True
        penalties = l1[unsolved][:, 0], take_rows(self._lambda2, group), target[unsolved][:, 0]
        problem_bytes = WORD * max(design.values.shape[1], design.width * index.shape[1] // 8)
        for piece in self._workspace.pieces(group.shape[0], problem_bytes, 24, caches=None):
            objective = self._batch.objective(design, split[piece], *(v[piece] for v in penalties))
            wide = in_design(start[piece, None, :], index[piece, :], design.width)[:, 0, :]
            solution = minimize(objective, wide, self._options, self._workspace)
            found.append(take_each(solution.coef, index[piece, :]))
            solved &= solution.solved
        x[unsolved] = join(found) * units * valid
        return x, solved
