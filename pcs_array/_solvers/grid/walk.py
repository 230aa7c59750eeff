"""The driver for any loss: walk down lambda1 in short runs, each started from solved neighbours."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._core.arrays import Packing, as_real, reciprocal, take_rows, widened
from ..._core.backend import Array
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from ..loss.accelerated import Problems, SmoothBasis, descend, diagonalize
from ..loss.newton import minimize
from .batch import Batch, Solutions
from .outside import columns_to_gather
from .starts import Starts

# First-order steps are in single precision. Newton's method takes over below this tolerance.
_SINGLE_TOL = 1e-3
_LEAST_ITERATIONS = 100
# Once they leave this share of a run unsolved, the walk gives first-order steps up. Going on costs
# soft screening 1.6 times as much on `cookie`.
_FAILING = 0.25
# Paired columns get plain steps if a copy for each split leaves the cache, and their typical
# correlation is below this. Exact steps cost `relathe` three times as much.
_LARGE_BLOCK, _COLLINEAR = 100_000, 0.25
# A rough fit is not repeated for a column that it missed by less than this many tolerances.
_LENIENCE = 3


class Walk:
    """Under soft screening its design grows until no column outside it violates optimality."""

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        self.batch, self.design, self._options = batch, batch.screens.design, options
        self._workspace = self.design.problem.source.workspace
        self._first_order = options.method != "coordinate"
        self._starts = Starts(batch.null.coef, float(batch.screens.lambda_max[0]), self._workspace)

    def part(self, splits: slice) -> Walk:
        part = Walk(self.batch.part(splits), self._options)
        part._starts, used = self._starts.part(splits, part.design.width, self.design.width)
        part.design = self.design.part(splits).only(used)
        return part

    def solve(self, lambda1: np.ndarray, lambda2: np.ndarray, tol: float) -> Iterator[Solutions]:
        count, rows = lambda2.shape
        for ridges in self._workspace.pieces(rows, self._point_bytes, copies=24, caches=None):
            start, height = 0, ridges.stop - ridges.start
            while start < lambda1.shape[1]:
                room = self._workspace.capacity(height * self._point_bytes, 24, caches=None)
                run = slice(start, start + self._starts.within_reach(lambda1[0, start:][:room]))
                steps = run.stop - run.start
                l1, l2 = np.tile(lambda1[:, run], height), np.repeat(lambda2[:, ridges], steps, 1)
                coef, solved = self._solve(l1, l2, tol)
                coef = self._workspace.backend.xp.reshape(coef, (count, height, steps, -1))
                yield Solutions(slice(0, count), ridges, run, self.design, None, coef, solved)
                start = run.stop

    @property
    def _point_bytes(self) -> int:
        return WORD * self.design.weights.shape[0] * max(self.design.values.shape)

    def _solve(self, lambda1: np.ndarray, lambda2: np.ndarray, tol: float) -> tuple[Array, bool]:
        """Solve R points (S, R) of the grid. Return the coefficients (S, R, W)."""
        l1, l2 = map(self._workspace.backend.asarray, (lambda1, lambda2))
        target = self.batch.target(l1, tol)
        slack = target * (_LENIENCE if tol > self._options.tol else 1)
        coef = self._starts.guess(lambda1[0], lambda2[0], self.batch.lasso(self.design))
        while True:
            coef, unsolved = self._descend(widened(coef, self.design.width), l1, l2, target, tol)
            coef, solved = self._finish(coef, unsolved, l1, l2, target)
            if not self.batch.soft:
                break
            wanted, violated = columns_to_gather(self.batch, self.design, coef, l1, slack)
            self.design = self.design.extended(wanted)
            if not violated:
                break
        self._starts.remember(lambda1[0], lambda2[0], coef)
        return widened(coef, self.design.width), solved

    @cached_property
    def _smooth(self) -> tuple[SmoothBasis, Array, Array, Array]:
        """The basis; the maps (S, W, c) into it and (S, c, W) out of it; and its marks (S, W)."""
        design, ridge = self.batch.screens.design, self.batch.screens.ridge
        position = self._workspace.backend.arange(design.width)
        # A loss that needs no intercept ignores a constant, whose steps then centre the others.
        fixed = (position < design.fixed) & (position >= int(design.problem.uncentred))
        members = Packing(ridge | fixed)
        size = members.most * design.values.shape[1]
        pairs = self.batch.screens.pairs.leading.correlation
        loose = size > _LARGE_BLOCK and pairs @ pairs < (_COLLINEAR * members.most) ** 2 / 2
        if loose or 3 * members.most * self._point_bytes > self._workspace.scratch:
            members = Packing((ridge & False) | fixed)
        picks = as_real((members.index[:, :, None] == position) & members.valid[:, :, None])
        columns = take_rows(design.regressors, members.index) * as_real(members.valid)[:, :, None]
        penalty = members.pack(design.sd * design.sd * as_real(ridge))
        basis, into, out_of = diagonalize(columns, design.weights[:, None, :], penalty)
        in_model = as_real(ridge | design.unpenalised)[:, None, :]
        return basis, picks.mT @ into, out_of @ picks * in_model, members.mask

    def _descend(
        self, start: Array, l1: Array, l2: Array, target: Array, tol: float
    ) -> tuple[Array, Array]:
        """Take first-order steps. Mark the problems that Newton's method must check or finish."""
        design, backend = self.design, self._workspace.backend
        xp = backend.xp
        if not self._first_order:
            return start, l1 >= 0
        basis, into, out_of, smooth = self._smooth
        lasso, ridge = self.batch.lasso(design), self.batch.ridge(design)
        ridge = ridge & ~widened(smooth, design.width)
        sd = (design.sd * as_real(lasso | ridge))[:, None, :]
        thresholds, shrinkage = l1[:, :, None], None
        if into.shape[2] <= design.fixed and self.batch.has_penalties[0]:
            thresholds = thresholds * as_real(lasso)[:, None, :]
            shrinkage = 2 * l2[:, :, None] * as_real(ridge)[:, None, :]
        reachable = max(tol, _SINGLE_TOL)
        goal = target[:, :, None] * (reachable / tol)
        problems = Problems(
            self.batch.null.loss, design.regressors, reciprocal(sd), thresholds, shrinkage,
            basis, 2 * l2[:, :, None], goal, 0 * goal + reachable / 5,
        )  # fmt: skip
        rough = tol > self._options.tol
        # Beyond about this many iterations, the Hessians of a few Newton steps cost less.
        active = int(xp.max(xp.count_nonzero(start, axis=-1)))
        iterations = min(self._options.max_iter, _LEAST_ITERATIONS + 2 * active**2 // design.width)
        b, c, solved = descend(
            problems, start * sd, start[..., : into.shape[1]] @ into,
            iterations,
        )  # fmt: skip
        coef = backend.asarray(b) * problems.scale
        coef[..., : into.shape[1]] += backend.asarray(c) @ out_of
        if rough and int(xp.count_nonzero(~solved)) > _FAILING * math.prod(solved.shape):
            self._first_order = False
        # Steps that have failed may leave NaN, or more columns than Newton's method can shed.
        sound = xp.all(xp.isfinite(coef), axis=-1)
        sound &= solved | (xp.count_nonzero(coef, axis=-1) <= 3 * active // 2 + 10)
        return xp.where(sound[..., None], coef, start), ~solved if rough else l1 >= 0

    def _finish(
        self, coef: Array, unsolved: Array, l1: Array, l2: Array, target: Array
    ) -> tuple[Array, bool]:
        xp = self._workspace.backend.xp
        places = xp.nonzero(xp.reshape(unsolved, (-1,)))[0]
        if places.shape[0] == 0:
            return coef, True
        flat = (xp.take(xp.reshape(values, (-1,)), places) for values in (l1, l2, target))
        objective = self.batch.objective(self.design, places // l1.shape[1], *flat)
        start = take_rows(xp.reshape(coef, (-1, coef.shape[-1])), places)
        found, _, solved = minimize(objective, start, self._options, self._workspace)
        coef[unsolved] = found
        return coef, solved
