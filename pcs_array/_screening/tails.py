"""A correction for columns that are skewed or heavy-tailed, as counts and rare variants are.

One rare row that two such columns share gives a large r. The correction takes r's tail under
shuffling to be that of a Poisson count, and returns the r that is as unlikely for normal columns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._core.backend import Array, clip, namespace


class Shapes(NamedTuple):
    """Those of some columns."""

    skewness: Array
    heaviness: Array
    """The root of the excess kurtosis, or 0 if that is negative."""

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
            heaviness=xp.sqrt(clip(fourth * inverse * inverse - 3, min=0.0)),
        )

    @classmethod
    def of(cls, values: Array, weights: Array) -> Shapes:
        """Take those (..., k) of columns (k, n) under `weights` (..., n) that sum to 1."""
        return cls.of_moments(*mean_powers(values.T, weights))

    def mapped(self, change: Callable[[Array], Array]) -> Shapes:
        return Shapes(skewness=change(self.skewness), heaviness=change(self.heaviness))


def mean_powers(values: Array, weights: Array) -> list[Array]:
    """Return the weighted means of the first four powers of columns (n, k)."""
    squares = values * values
    return [weights @ power for power in (values, squares, squares * values, squares * squares)]


def as_if_normal(r: Array, first: Shapes, second: Shapes) -> Array:
    """Return the |r| that normal columns reach as rarely as these reach `r`. It is no larger."""
    xp = namespace(r)
    # The size of a step of the Poisson count matches r's fourth cumulant, or its third if that
    # asks for more, as it does for a column of zeros and ones with a fifth of ones.
    u = xp.maximum(
        xp.abs(r) * first.heaviness * second.heaviness, r * first.skewness * second.skewness
    )
    # Below this the formula loses more to rounding than the start of its series leaves out.
    small = float(xp.finfo(u.dtype).eps) ** (1 / 3)
    safe = clip(u, min=small)
    share = xp.sqrt(2 * ((1 + safe) * xp.log1p(safe) - safe)) / safe
    return xp.abs(r) * xp.where(u > small, share, 1 - u / 6)
