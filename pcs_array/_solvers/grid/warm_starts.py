"""Warm starts: the solutions found so far, and guesses of their neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import ENDLESS, Selection, as_real, select, take_points, widened
from ..._core.backend import Array, backend_of, namespace, to_host

# An inexact fit depends on its start, so the memory budget must not decide how many are kept.
_REMEMBERED = 20
# Distances between the penalties' logarithms that differ by less than this are equal.
_SAME = 1e-3


@dataclass(kw_only=True)
class WarmStarts:
    """Each split's solutions at up to N points of the grid."""

    coef: list[Array]
    """N arrays (S, size), where the size may have grown from one to the next."""
    lambda1: np.ndarray
    """(S, N): NaN where a split has no solution."""
    lambda2: np.ndarray
    """(S, N)"""

    @classmethod
    def of_null(cls, coef: Array, lambda_max: np.ndarray) -> WarmStarts:
        """The null model is the solution at the largest lambda1, and an endless lambda2."""
        lambda1 = lambda_max[:, None]
        return cls(coef=[coef], lambda1=lambda1, lambda2=np.full_like(lambda1, ENDLESS))

    def part(self, splits: Selection) -> WarmStarts:
        return WarmStarts(
            coef=[select(coef, splits) for coef in self.coef],
            lambda1=self.lambda1[splits],
            lambda2=self.lambda2[splits],
        )

    def drop_unused(self, first: int, width: int, outputs: int) -> np.ndarray:
        """Keep the `first` of `width` columns and those that some solution uses. Return them."""
        coef = self._stacked(np.arange(len(self.coef)), width * outputs)
        backend = backend_of(coef)
        xp = backend.xp
        nonzero = to_host(xp.any(coef != 0, axis=(0, 1))).reshape(width, outputs)
        used = nonzero.any(axis=1) | (np.arange(width) < first)
        places = backend.asarray(np.flatnonzero(np.repeat(used, outputs)))
        self.coef = list(xp.unstack(xp.take(coef, places, axis=2), axis=1))
        return np.flatnonzero(used)

    def remember(self, lambda1: np.ndarray, lambda2: np.ndarray, coef: Array) -> None:
        """Add solutions (S, R, size), and forget each split's earliest."""
        is_new = ~np.isnan(lambda1 + lambda2)
        is_known = np.c_[~np.isnan(self.lambda1), is_new]
        age = is_known[:, ::-1].cumsum(axis=1)[:, ::-1]
        room = np.maximum(is_new.sum(axis=1, keepdims=True), _REMEMBERED)
        # A split that has no new solution may be holding a whole subgrid's.
        is_known &= (age <= room) | ~is_new.any(axis=1, keepdims=True)
        kept = np.flatnonzero(is_known.any(axis=0))
        every = [*self.coef, *namespace(coef).unstack(coef, axis=1)]
        self.coef = [every[point] for point in kept]
        self.lambda1 = np.where(is_known, np.c_[self.lambda1, lambda1], np.nan)[:, kept]
        self.lambda2 = np.c_[self.lambda2, lambda2][:, kept]

    @property
    def least_lambda1(self) -> np.ndarray:
        """(S, 1): the least that each split has solved."""
        return np.nanmin(self.lambda1, axis=1, keepdims=True)

    def guess(self, lambda1: np.ndarray, lambda2: np.ndarray, lasso: Array) -> Array:
        """Start points (S, R) from the nearest solutions, and follow their slopes in lambda1.

        The coefficients that are marked as `lasso` (S, size) stop at zero.
        """
        # The solution moves much less with lambda2 than with lambda1.
        distance = _log_gap(lambda1, self.lambda1) + _log_gap(lambda2, self.lambda2) / 10
        nearest = _first_least(distance)
        other, share = self._secants(lambda1, nearest)
        both = self._picked(np.c_[nearest, other], lasso.shape[1])
        near = both[:, : nearest.shape[1], :]
        far = both[:, nearest.shape[1] :, :]
        guess = near + backend_of(near).asarray(share[:, :, None]) * (near - far)
        return guess * as_real(~lasso[:, None, :] | (guess * near > 0))

    def _secants(self, lambda1: np.ndarray, nearest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pick a second point on each `nearest` one's path. Say how many times their gap to go on.

        A slope over the same distance as the step keeps inexact solutions' errors from growing.
        """
        known = self.lambda1
        splits = np.arange(len(known))[:, None]
        here = known[splits, nearest]
        gaps = _log_gap(here * here / (lambda1 + 1e-300), known)
        usable = self.lambda2[:, None, :] == self.lambda2[splits, nearest, None]
        usable &= known[:, None, :] != here[:, :, None]
        gaps = np.where(usable, gaps, np.nan)
        other = _first_least(gaps)
        share = (lambda1 - here) / (here - known[splits, other])
        return other, np.clip(np.where(np.isnan(gaps).all(axis=2), 0, share), -1, 1.5)

    def _picked(self, points: np.ndarray, size: int) -> Array:
        """Return the coefficients (S, R, size) of each split's own `points` (S, R)."""
        needed, places = np.unique(points, return_inverse=True)
        return take_points(self._stacked(needed, size), places)

    def _stacked(self, points: np.ndarray, size: int) -> Array:
        """Return some points' coefficients (S, len(points), size)."""
        wide = [widened(self.coef[point], size) for point in points]
        return namespace(wide[0]).stack(wide, axis=1)


def _log_gap(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.abs(np.log(wanted + 1e-300)[:, :, None] - np.log(known + 1e-300)[:, None, :])


def _first_least(distance: np.ndarray) -> np.ndarray:
    """Pick each row's least. On an even grid many tie, and rounding must not decide among them.

    An inexact fit depends on its start, and the search on its loss.
    """
    return np.argmax(distance <= np.fmin.reduce(distance, axis=2, keepdims=True) + _SAME, axis=2)
