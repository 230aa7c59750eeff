"""Bounds on coefficients, as the screens and the solvers use them."""

from __future__ import annotations

from dataclasses import dataclass

from .._core.backend import Array, clip, namespace

# A coefficient that is a bound in other units differs from it by so many roundings.
_ROUNDINGS = 64


@dataclass(frozen=True, kw_only=True)
class Box:
    """``-below <= x <= above``. Neither is negative, so that any positive number can pad them."""

    below: Array
    above: Array

    def scaled(self, factors: Array) -> Box:
        return Box(below=self.below * factors, above=self.above * factors)

    def around(self, x: Array) -> Box:
        """Return that of the moves from x."""
        return Box(below=self.below + x, above=self.above - x)

    def nearest(self, x: Array) -> Array:
        return clip(x, -self.below, self.above)

    def reached(self, x: Array) -> tuple[Array, Array]:
        """Mark where x is at the lower bound, and where at the upper one."""
        share = 1 - _rounding(x)
        return x <= -share * self.below, x >= share * self.above

    def excludes(self, x: Array) -> Array:
        share = 1 + _rounding(x)
        return (x < -share * self.below) | (x > share * self.above)

    def unblocked(self, x: Array, slope: Array) -> Array:
        """Zero the objective's `slope` where going down it would leave the box."""
        at_lower, at_upper = self.reached(x)
        return namespace(x).where((at_lower & (slope > 0)) | (at_upper & (slope < 0)), 0.0, slope)


def _rounding(x: Array) -> float:
    return _ROUNDINGS * float(namespace(x).finfo(x.dtype).eps)


def pull(downhill: Array, box: Box | None) -> Array:
    """Return the size of `downhill`, where it points to a side of zero that the `box` has."""
    xp = namespace(downhill)
    if box is None:
        return xp.abs(downhill)
    return xp.where(xp.where(downhill > 0, box.above > 0, box.below > 0), xp.abs(downhill), 0.0)
