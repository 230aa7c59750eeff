"""The penalty, and all that the solvers need to know of it. Its arrays broadcast with x."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from .._core.backend import Array, clip, namespace

ENDLESS = 1e30
"""Stands for infinity, but its product with 0 is 0. Such an l1 holds a coefficient at zero."""


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """The elastic net ``l1 |x| + l2 x² / 2``. Without `l2` it is the lasso."""

    l1: Array
    l2: Array | None = None
    measures_start: ClassVar[bool] = True
    """Whether `stiffness` gives the violation where a step starts, or where it ends."""

    @cached_property
    def _minus_l1(self) -> Array:
        return -self.l1

    @staticmethod
    def pull(downhill: Array) -> Array:
        """Return the l1 that holds a coefficient at zero against minus its gradient, `downhill`."""
        return namespace(downhill).abs(downhill)

    @property
    def has_kink(self) -> Array:
        """Marks the coefficients that zero can hold."""
        return self.l1 > 0

    def support(self, x: Array) -> Array:
        """Mark the coefficients that no kink holds."""
        return (x != 0) | ~self.has_kink

    def slope(self, signs: Array) -> Array:
        """Return the derivative of the l1 term, on the side of zero that `signs` names."""
        return self.l1 * signs

    def lasso_in_units(self, scale: Array) -> Penalty:
        """Return the l1 term alone, as a function of ``scale * x``."""
        return Penalty(l1=self.l1 / scale)

    def value(self, x: Array) -> Array:
        of_l1 = self.l1 * namespace(x).abs(x)
        return of_l1 if self.l2 is None else of_l1 + self.l2 * x * x / 2

    def proximal(self, scaled: Array, lipschitz: Array) -> Array:
        """Return the proximal point of ``scaled / lipschitz``. `scaled` is overwritten."""
        scaled -= clip(scaled, self._minus_l1, self.l1)
        scaled /= self.stiffness(lipschitz)
        return scaled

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
        return xp.abs(subgradient)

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

    def value(self, x: Array) -> Array:
        sparse = self.sparse_part(x)
        return super().value(sparse) + self.ridge * (x - sparse) ** 2 / 2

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
        return scaled

    def stiffness(self, lipschitz: Array) -> Array:
        return lipschitz

    def violation(self, x: Array, gradient: Array) -> Array:
        slope = clip(self.ridge * x, self._minus_l1, self.l1) + self.l2 * self.sparse_part(x)
        return namespace(x).abs(gradient + slope)

    def sparse_part(self, x: Array) -> Array:
        slope = self.ridge * x
        return (slope - clip(slope, self._minus_l1, self.l1)) / (self.ridge + self.l2)

    @property
    def curvature(self) -> Array:
        """The second derivative, where b has a plain ridge or is held at zero."""
        in_series = self.ridge * (self.l2 / (self.ridge + self.l2))
        return namespace(self.ridge).where(self.l1 == 0, in_series, self.ridge)
