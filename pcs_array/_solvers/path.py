"""Walk down lambda1 with warm starts, for every split and every lambda2 at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, reciprocal
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._inputs.options import SolverOptions
from .batch import Batch, widened
from .newton import minimize
from .outside import scan_outside

# Columns whose gradient is within this factor of the next penalty are gathered ahead of need.
_FORESIGHT = 0.93
# A float32 scan cannot be trusted closer to the penalty than this, so such columns are gathered.
_SCAN_MARGIN = 1 - 1e-4


class Stride(NamedTuple):
    """One solution for each of J values of lambda2. It holds for a run of lambda1 values."""

    lambda2: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    """Equal to `start` if the solution was provisional, and the step will be repeated."""
    coef: Array
    """(J, S, W)"""
    solved: bool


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
        self._guess = [batch.null.coef] * len(self._lambda2)
        self._last = list(self._guess)

    def abandon(self, lambda2: int) -> None:
        self._position[lambda2] = len(self._lambda1)

    def __iter__(self) -> Iterator[Stride]:
        while (rows := np.flatnonzero(self._position < len(self._lambda1))).size:
            row_bytes = WORD * self._lambda1.shape[1] * max(self.design.values.shape)
            yield self._step(rows[: self._workspace.capacity(row_bytes, copies=24, caches=None)])

    def _stacked(self, states: list[Array], rows: np.ndarray) -> Array:
        xp = self._workspace.backend.xp
        return xp.stack([widened(states[row], self.design.width) for row in rows])

    def _step(self, rows: np.ndarray) -> Stride:
        backend, design, start = self._workspace.backend, self.design, self._position[rows]
        xp = backend.xp
        lambda1, lambda2 = map(backend.asarray, (self._lambda1[start], self._lambda2[rows]))
        objective = self._batch.objective(design, lambda1, lambda2, self._options.tol)
        guess = self._stacked(self._guess, rows)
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
            outside, provisional, wanted = self._look_outside(residual, lambda1, holds_to, start)
            holds_to = xp.maximum(holds_to, outside / _SCAN_MARGIN)
        holds = (self._lambda1 >= to_host(holds_to)[:, None, :]).all(axis=2)
        stop = np.where(provisional, start, np.maximum(start + 1, holds.sum(axis=1)))

        self._remember(rows, start, stop, coef, lasso)
        self._position[rows] = stop
        self.design = design.extended(wanted)
        solved = flat.solved or bool(provisional.all())
        return Stride(rows, start, stop, widened(coef, self.design.width), solved)

    def _look_outside(
        self, residual: Array, lambda1: Array, holds_to: Array, start: np.ndarray
    ) -> tuple[Array, np.ndarray, np.ndarray]:
        """Return the largest gradients outside, the rows they invalidate, and columns to gather."""
        backend = self._workspace.backend
        xp, grid = backend.xp, self._lambda1[:, 0]
        following = grid[np.minimum(start + 1, len(grid) - 1)]
        ahead = backend.asarray(_FORESIGHT * following / np.where(grid[start] > 0, grid[start], 1))
        target = self._batch.target(lambda1[:, :, None], self._options.tol)[:, :, 0]

        def bar(piece: slice, outside: Array) -> Array:
            # Where nothing is selected yet, the next stop is at the largest gradient.
            entry = xp.max(xp.maximum(outside, holds_to[piece, :]), axis=1)
            level = ahead[piece] * xp.minimum(entry, xp.min(lambda1[piece, :], axis=1))
            return xp.maximum(level, xp.min(target[piece, :], axis=1) / 2)

        outside, wanted = scan_outside(self.design, self._batch.screens.marginals, residual, bar)
        violated = xp.any(outside > xp.maximum(_SCAN_MARGIN * lambda1, target), axis=1)
        return outside, to_host(violated), wanted

    def _remember(
        self, rows: np.ndarray, start: np.ndarray, stop: np.ndarray, coef: Array, lasso: Array
    ) -> None:
        """Guess the next solutions by continuing the line through the last two."""
        backend = self._workspace.backend
        xp, grid = backend.xp, self._lambda1[:, 0]
        on_a_line = (start > 0) & (stop == start + 1) & (stop < len(grid))
        before, after = grid[start - 1] - grid[start], grid[start] - grid[stop % len(grid)]
        share = np.where(on_a_line, np.minimum(after / np.where(on_a_line, before, 1), 1.5), 0)
        trend = backend.asarray(share)[:, None, None] * (coef - self._stacked(self._last, rows))
        guess = coef + trend
        guess = xp.where(lasso & (guess * coef <= 0), 0.0, guess)
        for place, row in enumerate(rows):
            self._guess[row] = guess[place, ...]
            if stop[place] > start[place]:
                self._last[row] = coef[place, ...]
