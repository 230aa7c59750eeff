"""The penalty, and all that the solvers need to know of it. Its arrays broadcast with x."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from .._core.arrays import ENDLESS, map_floats
from .._core.backend import Array, clip, namespace
from .._problem.box import Box


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """The elastic net ``l1 |x| + l2 x² / 2``. Without `l2` it is the lasso.

    Outside any `box` it is endless.
    """

    l1: Array
    l2: Array | None = None
    box: Box | None = None
    measures_start: ClassVar[bool] = True
    """Whether `stiffness` gives the violation where a step starts, or where it ends."""

    @cached_property
    def _minus_l1(self) -> Array:
        return -self.l1

    @property
    def has_kink(self) -> Array:
        """Marks the coefficients that zero can hold."""
        if self.box is None:
            return self.l1 > 0
        return (self.l1 > 0) | (self.box.below == 0) | (self.box.above == 0)

    def feasible(self, x: Array) -> Array:
        """Return the nearest point within the bounds."""
        return x if self.box is None else self.box.nearest(x)

    def support(self, x: Array) -> Array:
        """Mark the coefficients that no kink holds."""
        return (x != 0) | ~self.has_kink

    def slope(self, signs: Array) -> Array:
        """Return the derivative of the l1 term, on the side of zero that `signs` names."""
        return self.l1 * signs

    def lasso_in_units(self, scale: Array) -> Penalty:
        """Return all but the squared term, as a function of ``scale * x``."""
        return Penalty(l1=self.l1 / scale, box=self.box and self.box.scaled(scale))

    def value(self, x: Array) -> Array:
        xp = namespace(x)
        value = self.l1 * xp.abs(x)
        value = value if self.l2 is None else value + self.l2 * x * x / 2
        return value if self.box is None else xp.where(self.box.excludes(x), ENDLESS, value)

    def proximal(self, scaled: Array, lipschitz: Array) -> Array:
        """Return the proximal point of ``scaled / lipschitz``. `scaled` is overwritten."""
        scaled -= clip(scaled, self._minus_l1, self.l1)
        scaled /= self.stiffness(lipschitz)
        return self.feasible(scaled)

    def move_bounds(self, gradient: Array) -> tuple[Array, Array]:
        """Return the least and the greatest move of a lasso's proximal step of length 1.

        The step goes to zero if that lies between the two, and else to the nearer of them.
        """
        return self._minus_l1 - gradient, self.l1 - gradient

    def stiffness(self, lipschitz: Array) -> Array:
        """Return what turns the size of a proximal step into that of a violation."""
        return lipschitz if self.l2 is None else lipschitz + self.l2

    def violation(self, x: Array, gradient: Array) -> Array:
        """Return how far x is from the optimality conditions, given the loss's `gradient`."""
        xp = namespace(x)
        if self.l2 is not None:
            gradient = gradient + self.l2 * x
        # Clipping gives the best subgradient with no branches, unlike `sign` and `where`.
        subgradient = x * ENDLESS
        subgradient -= gradient
        subgradient = xp.maximum(xp.minimum(subgradient, self.l1), self._minus_l1)
        subgradient += gradient
        return self._size_of(subgradient, x)

    def _size_of(self, slope: Array, x: Array) -> Array:
        return namespace(x).abs(slope if self.box is None else self.box.unblocked(x, slope))

    def sparse_part(self, x: Array) -> Array:
        return x


@dataclass(frozen=True, kw_only=True)
class PenaltyWithBackground(Penalty):
    """The least cost of x = b + u, where b pays the elastic net and u ``ridge u² / 2``.

    That is a Huber penalty (Chernozhukov, Hansen and Liao 2017), so the sum needs no second set of
    coefficients, and a background no features.
    """

    l2: Array
    ridge: Array
    measures_start = False

    def proximal(self, scaled: Array, lipschitz: Array) -> Array:
        total = lipschitz + self.ridge
        # With u eliminated, b has an elastic net of its own under a smaller curvature.
        share = self.ridge / total
        sparse = scaled * share
        sparse -= clip(sparse, self._minus_l1, self.l1)
        sparse *= share
        sparse /= lipschitz * share + self.l2
        scaled /= total
        scaled += sparse
        return self.feasible(scaled)

    def stiffness(self, lipschitz: Array) -> Array:
        return lipschitz

    def violation(self, x: Array, gradient: Array) -> Array:
        slope = clip(self.ridge * x, self._minus_l1, self.l1) + self.l2 * self.sparse_part(x)
        return self._size_of(gradient + slope, x)

    def sparse_part(self, x: Array) -> Array:
        slope = self.ridge * x
        return (slope - clip(slope, self._minus_l1, self.l1)) / (self.ridge + self.l2)

    def boxes_apart(self) -> tuple[Box, Box]:
        """Return bounds for b and for u that, under their own penalties, bound their sum as `box`.

        Both grow with the sum, so each may go as far as it does where the sum meets its bound.
        """
        assert self.box is not None
        xp = namespace(self.ridge)

        def of_sparse(side: Array) -> Array:
            return xp.where(side < ENDLESS, self.sparse_part(side), side)

        def of_background(side: Array) -> Array:
            return xp.where(side < ENDLESS, clip(side - self.sparse_part(side), min=0.0), side)

        return map_floats(self.box, of_sparse), map_floats(self.box, of_background)

    @property
    def curvature(self) -> Array:
        """The second derivative, where b has a plain ridge or is held at zero."""
        in_series = self.ridge * (self.l2 / (self.ridge + self.l2))
        return namespace(self.ridge).where(self.l1 == 0, in_series, self.ridge)
