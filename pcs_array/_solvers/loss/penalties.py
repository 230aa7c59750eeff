"""Penalties on standardised coefficients, as first-order steps need them.

Arrays have three axes: for the splits, the problems and the coefficients. Any may have length 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..._core.backend import Array, clip, namespace
from ..quadratic.problem import violation


@dataclass(frozen=True, kw_only=True)
class ElasticNet:
    """``l1 |x| + l2 x² / 2``."""

    l1: Array
    l2: Array | None

    @cached_property
    def _minus_l1(self) -> Array:
        return -self.l1

    def proximal(self, scaled: Array, lipschitz: Array) -> Array:
        """Return the proximal point of ``scaled / lipschitz``. `scaled` is overwritten."""
        scaled -= clip(scaled, self._minus_l1, self.l1)
        scaled *= namespace(scaled).reciprocal(self.stiffness(lipschitz))
        return scaled

    def stiffness(self, lipschitz: Array) -> Array:
        """Return what turns the size of a proximal step into that of a violation."""
        return lipschitz if self.l2 is None else lipschitz + self.l2

    def violation(self, x: Array, gradient: Array) -> Array:
        """Return how far x is from optimal, given the loss's `gradient`."""
        return violation(x, gradient if self.l2 is None else gradient + self.l2 * x, self.l1)

    def sparse_part(self, x: Array) -> Array:
        return x

    @property
    def curvature(self) -> Array:
        """The second derivative, where the penalty is a plain ridge."""
        return self.l2


@dataclass(frozen=True, kw_only=True)
class Lava(ElasticNet):
    """The least cost of x = b + u, where b pays the elastic net and u ``ridge u² / 2``.

    That is a Huber penalty (Chernozhukov, Hansen and Liao 2017), so the sum needs no second set of
    coefficients, and a background no features.
    """

    l2: Array
    ridge: Array

    def proximal(self, scaled: Array, lipschitz: Array) -> Array:
        dense_share = lipschitz / (lipschitz + self.ridge)
        point = scaled / lipschitz
        # With u eliminated, b has an elastic net of its own under a smaller curvature.
        sparse = self._shrunk(point, self.ridge * dense_share)
        return sparse + (point - sparse) * dense_share

    def stiffness(self, lipschitz: Array) -> Array:
        return lipschitz

    def violation(self, x: Array, gradient: Array) -> Array:
        slope = clip(self.ridge * x, self._minus_l1, self.l1) + self.l2 * self.sparse_part(x)
        return namespace(x).abs(gradient + slope)

    def sparse_part(self, x: Array) -> Array:
        return self._shrunk(x, self.ridge)

    @property
    def curvature(self) -> Array:
        in_series = self.ridge * (self.l2 / (self.ridge + self.l2))
        return namespace(self.ridge).where(self.l1 == 0, in_series, self.ridge)

    def _shrunk(self, point: Array, curvature: Array) -> Array:
        pulled = curvature * point
        return (pulled - clip(pulled, self._minus_l1, self.l1)) / (curvature + self.l2)
