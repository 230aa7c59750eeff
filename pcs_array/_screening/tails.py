"""A correction for columns that are skewed, heavy-tailed or flat, as counts and genotypes are.

One rare row that two such columns share gives a large r. The correction takes r's tail under
shuffling to be that of a Poisson count, and returns the r that is as unlikely for normal columns.

Two flat columns give r a heavy tail too: coins agree in every row now and then, and normal columns
never do. For them the tail is taken to lie between that of coins and that of normal columns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._core.backend import Array, clip, namespace


class Shapes(NamedTuple):
    """Those of some columns."""

    skewness: Array
    excess: Array
    """The excess kurtosis, which is -2 for a coin."""

    @classmethod
    def of_moments(cls, mean: Array, square: Array, cube: Array, fourth: Array) -> Shapes:
        """Take them from the mean powers about any origin. A constant column gets zeros."""
        xp = namespace(mean)
        variance = square - mean * mean
        inverse = 1 / xp.where(variance > 0, variance, xp.inf)
        third = cube - mean * (3 * variance + mean * mean)
        fourth = fourth - mean * (4 * third + mean * (6 * variance + mean * mean))
        return cls(
            skewness=third * inverse * xp.sqrt(inverse),
            excess=xp.where(variance > 0, fourth * inverse * inverse - 3, 0.0),
        )

    @classmethod
    def of(cls, values: Array, weights: Array) -> Shapes:
        """Take those (..., k) of columns (k, n) under `weights` (..., n) that sum to 1."""
        return cls.of_moments(*mean_powers(values.T, weights))

    def mapped(self, change: Callable[[Array], Array]) -> Shapes:
        return Shapes(skewness=change(self.skewness), excess=change(self.excess))


def mean_powers(values: Array, weights: Array) -> list[Array]:
    """Return the weighted means of the first four powers of columns (n, k)."""
    squares = values * values
    return [weights @ power for power in (values, squares, squares * values, squares * squares)]


def as_if_normal(r: Array, first: Shapes, second: Shapes) -> Array:
    """Return the |r| that normal columns reach as rarely as these reach `r`. It is no larger."""
    return _less_flatness(_less_heavy_tails(r, first, second), first, second)


def _less_flatness(size: Array, first: Shapes, second: Shapes) -> Array:
    """Mix the rates at which the two tails fall, by how flat both columns are."""
    xp = namespace(size)
    coins = clip(first.excess, -2.0, 0.0) * clip(second.excess, -2.0, 0.0) / 4
    r = clip(size, max=1 - float(xp.finfo(size.dtype).eps))
    of_coins = (1 + r) * xp.log1p(r) + (1 - r) * xp.log1p(-r)
    rate = coins * of_coins - (1 - coins) * xp.log1p(-r * r)
    return xp.where(coins > 0, xp.minimum(size, xp.sqrt(-xp.expm1(-xp.abs(rate)))), size)


def _less_heavy_tails(r: Array, first: Shapes, second: Shapes) -> Array:
    xp = namespace(r)
    heaviness = xp.sqrt(clip(first.excess, min=0.0) * clip(second.excess, min=0.0))
    # The size of a step of the Poisson count matches r's fourth cumulant, or its third if that
    # asks for more, as it does for a column of zeros and ones with a fifth of ones.
    u = xp.maximum(xp.abs(r) * heaviness, r * first.skewness * second.skewness)
    # Below this the formula loses more to rounding than the start of its series leaves out.
    small = float(xp.finfo(u.dtype).eps) ** (1 / 3)
    safe = clip(u, min=small)
    share = xp.sqrt(2 * ((1 + safe) * xp.log1p(safe) - safe)) / safe
    return xp.abs(r) * xp.where(u > small, share, 1 - u / 6)
