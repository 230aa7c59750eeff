"""Walk down lambda1 with warm starts, for every split and every lambda2 at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import as_real, reciprocal, take_rows
from ..._core.backend import Array, to_host
from ..._core.workspace import WORD
from ..._inputs.options import SolverOptions
from ..loss.newton import minimize
from .batch import Batch, widened
from .outside import SCAN_MARGIN, scan_outside, single_precision_floor
from .patches import Patch

# Columns whose gradient is within this factor of the next penalty are gathered ahead of need.
_FORESIGHT = 0.93


class Stride(NamedTuple):
    """One solution for each of J values of lambda2. It holds for a run of lambda1 values."""

    lambda2: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    """Equal to `start` if the solution was provisional, and the step will be repeated."""
    coef: Array
    """(J, S, W)"""
    solved: bool

    def patch(self, place: int) -> Patch:
        row, start, stop = (int(values[place]) for values in self[:3])
        splits, coef = slice(0, self.coef.shape[1]), self.coef[place, :, None, None, :]
        return Patch(splits, slice(row, row + 1), slice(start, stop), None, coef, self.solved)


class PathWalk:
    """Each lambda2 keeps its own pace: it leaps over the lambda1 at which nothing is selected.

    Under soft screening, `design` grows until no column outside it violates optimality.
    """

    def __init__(
        self, batch: Batch, lambda1: np.ndarray, lambda2: np.ndarray, options: SolverOptions
    ) -> None:
        self.design = batch.screens.design
        self._batch, self._options = batch, options
        self._workspace = self.design.problem.source.workspace
        self._lambda1, self._lambda2 = lambda1.T, lambda2.T
        self._position = np.zeros(len(self._lambda2), dtype=int)
        self._guess, self._last = (
            self._workspace.backend.xp.stack([batch.null.coef] * len(self._lambda2))
            for _ in range(2)
        )
        self._single_floor = single_precision_floor(batch.screens) if batch.soft else np.inf

    def abandon(self, lambda2: int) -> None:
        self._position[lambda2] = len(self._lambda1)

    def __iter__(self) -> Iterator[Stride]:
        while (rows := np.flatnonzero(self._position < len(self._lambda1))).size:
            row_bytes = WORD * self._lambda1.shape[1] * max(self.design.values.shape)
            yield self._step(rows[: self._workspace.capacity(row_bytes, copies=24, caches=None)])

    def _step(self, rows: np.ndarray) -> Stride:
        backend, design, start = self._workspace.backend, self.design, self._position[rows]
        xp = backend.xp
        lambda1, lambda2 = map(backend.asarray, (self._lambda1[start], self._lambda2[rows]))
        target = self._batch.target(lambda1[:, :, None], self._options.tol)[:, :, 0]
        splits = backend.asarray(np.tile(np.arange(lambda1.shape[1]), len(rows)))
        per_problem = (xp.reshape(values, (-1,)) for values in (lambda1, lambda2, target))
        objective = self._batch.objective(design, splits, *per_problem)
        self._guess, self._last = (widened(v, design.width) for v in (self._guess, self._last))
        guess = self._take(self._guess, rows)
        flat = minimize(
            objective, xp.reshape(guess, (-1, design.width)), self._options, self._workspace
        )
        coef, gradient, residual = (xp.reshape(part, (*lambda1.shape, -1)) for part in flat[:3])

        # The lambda1 below which each solution stops being the solution.
        lasso = self._batch.lasso(design)
        holds_to = xp.max(xp.abs(gradient) * (reciprocal(design.sd) * as_real(lasso)), axis=-1)
        holds_to = xp.where(xp.any((coef != 0) & lasso, axis=-1), xp.inf, holds_to)
        provisional, wanted = np.zeros(len(rows), dtype=bool), np.empty(0, dtype=int)
        if self._batch.soft and len(design.columns) < design.problem.source.shape[1]:
            outside, provisional, wanted = self._look_outside(
                residual, lambda1, target, holds_to, start
            )
            holds_to = xp.maximum(holds_to, outside / SCAN_MARGIN)
        holds = (self._lambda1 >= to_host(holds_to)[:, None, :]).all(axis=2)
        stop = np.where(provisional, start, np.maximum(start + 1, holds.sum(axis=1)))

        self._remember(rows, start, stop, coef, lasso)
        self._position[rows] = stop
        self.design = design.extended(wanted)
        solved = flat.solved or bool(provisional.all())
        return Stride(rows, start, stop, widened(coef, self.design.width), solved)

    def _look_outside(
        self, residual: Array, lambda1: Array, target: Array, holds_to: Array, start: np.ndarray
    ) -> tuple[Array, np.ndarray, np.ndarray]:
        """Return the largest gradients outside, the rows they invalidate, and columns to gather."""
        backend = self._workspace.backend
        xp, grid = backend.xp, self._lambda1[:, 0]
        following = grid[np.minimum(start + 1, len(grid) - 1)]
        ahead = backend.asarray(_FORESIGHT * following / np.where(grid[start] > 0, grid[start], 1))

        def bar(piece: slice, outside: Array) -> Array:
            # Where nothing is selected yet, the next stop is at the largest gradient.
            entry = xp.max(xp.maximum(outside, holds_to[piece, :]), axis=1)
            level = ahead[piece] * xp.minimum(entry, xp.min(lambda1[piece, :], axis=1))
            return xp.maximum(level, xp.min(target[piece, :], axis=1) / 2)

        single, marginals = (
            self._lambda1[start].min() >= self._single_floor,
            self._batch.screens.marginals,
        )
        outside, wanted = scan_outside(self.design, marginals, residual, bar, single)
        violated = xp.any(outside > xp.maximum(SCAN_MARGIN * lambda1, target), axis=1)
        return outside, to_host(violated), wanted

    def _remember(
        self, rows: np.ndarray, start: np.ndarray, stop: np.ndarray, coef: Array, lasso: Array
    ) -> None:
        """Guess the next solutions by continuing the line through the last two."""
        backend = self._workspace.backend
        grid = self._lambda1[:, 0]
        on_a_line = (start > 0) & (stop == start + 1) & (stop < len(grid))
        before, after = grid[start - 1] - grid[start], grid[start] - grid[stop % len(grid)]
        share = np.where(on_a_line, np.minimum(after / np.where(on_a_line, before, 1), 1.5), 0)
        last = self._take(self._last, rows)
        guess = coef - last
        guess *= backend.asarray(share)[:, None, None]
        guess += coef
        guess *= as_real(~lasso | (guess * coef > 0))
        for place, row in enumerate(rows.tolist()):
            self._guess[row, ...] = guess[place, ...]
            if stop[place] > start[place]:
                self._last[row, ...] = coef[place, ...]

    def _take(self, state: Array, rows: np.ndarray) -> Array:
        return take_rows(state, self._workspace.backend.asarray(rows))
