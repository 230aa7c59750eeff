"""Warm starts: the solutions found so far, and guesses of their neighbours."""

from __future__ import annotations

import copy

import numpy as np

from ..._core.arrays import Selection, as_real, select, widened
from ..._core.backend import Array, to_host
from ..._core.workspace import WORD, Workspace

# Penalties within this factor of a solved one are solved together. A wider run needs more
# iterations, and a narrower one leaves each with too little work.
_REACH = 1.8


class Starts:
    """Holds coefficients (S, W) for N points of the grid, each known by the first split's."""

    def __init__(self, null: Array, lambda_max: np.ndarray, workspace: Workspace) -> None:
        self._workspace, self._coef = workspace, [null]
        self._penalties = np.stack([lambda_max, 0 * lambda_max + 1e30])[:, :, None]

    @property
    def _lambda1(self) -> np.ndarray:
        return self._penalties[0, 0]

    @property
    def _lambda2(self) -> np.ndarray:
        return self._penalties[1, 0]

    def part(self, splits: Selection) -> Starts:
        part = copy.copy(self)
        part._coef = [select(coef, splits) for coef in self._coef]
        part._penalties = self._penalties[:, splits]
        return part

    def drop_unused(self, first: int, width: int, outputs: int) -> np.ndarray:
        """Keep the `first` of `width` columns and those that some solution uses. Return them."""
        backend = self._workspace.backend
        coef = self._stacked(np.arange(len(self._coef)), width * outputs)
        used = to_host(backend.xp.any(coef != 0, axis=(0, 1))).reshape(width, outputs)
        used = used.any(axis=1) | (np.arange(width) < first)
        places = backend.asarray(np.flatnonzero(np.repeat(used, outputs)))
        self._coef = list(backend.xp.unstack(backend.xp.take(coef, places, axis=2), axis=1))
        return np.flatnonzero(used)

    def _stacked(self, points: np.ndarray, size: int) -> Array:
        """Return some points' coefficients (S, len(points), size)."""
        wide = {point: widened(self._coef[point], size) for point in set(points.tolist())}
        return self._workspace.backend.xp.stack([wide[point] for point in points.tolist()], axis=1)

    def remember(self, lambda1: np.ndarray, lambda2: np.ndarray, coef: Array) -> None:
        count, points, width = coef.shape
        room = max(points, self._workspace.capacity(WORD * count * width, 4, caches=None))
        latest = slice(max(0, len(self._lambda1) + points - room), None)
        self._coef = [*self._coef, *self._workspace.backend.xp.unstack(coef, axis=1)][latest]
        self._penalties = np.concatenate([self._penalties, [lambda1, lambda2]], axis=2)[..., latest]

    def within_reach(self, lambda1: np.ndarray) -> int:
        """Count the leading values of a decreasing `lambda1` to solve next."""
        return max(1, int(np.count_nonzero(lambda1 * _REACH >= self._lambda1.min())))

    def guess(self, lambda1: np.ndarray, lambda2: np.ndarray, lasso: Array) -> Array:
        """Start from the nearest solution, and follow its path's slope in lambda1."""
        backend = self._workspace.backend
        # The solution moves much less with lambda2 than with lambda1.
        distance = _log_gap(lambda1, self._lambda1) + _log_gap(lambda2, self._lambda2) / 10
        nearest = distance.argmin(axis=1)
        here = self._lambda1[nearest]
        # A slope over the same distance as the step keeps rough solutions' errors from growing.
        gaps = _log_gap(here * here / (lambda1 + 1e-300), self._lambda1)
        usable = (self._lambda2 == self._lambda2[nearest, None]) & (self._lambda1 != here[:, None])
        other = np.where(usable, gaps, np.inf).argmin(axis=1)
        share = np.where(usable.any(axis=1), (lambda1 - here) / (here - self._lambda1[other]), 0)
        near = self._stacked(nearest, lasso.shape[1])
        far = self._stacked(other, lasso.shape[1])
        guess = near + backend.asarray(np.clip(share, -1, 1.5)[:, None]) * (near - far)
        return guess * as_real(~lasso[:, None, :] | (guess * near > 0))


def _log_gap(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.abs(np.log(wanted + 1e-300)[:, None] - np.log(known + 1e-300))
