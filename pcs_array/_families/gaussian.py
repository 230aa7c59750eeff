"""Linear regression: squared loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.backend import Array
from .._inputs.vectors import Rows
from .base import Loss, Response, read_numbers
from .stacked import Stacked


@dataclass(frozen=True)
class SquaredLoss(Loss):
    """The offset is already subtracted from y."""

    y: Array
    quadratic = True

    def terms(self, eta: Array) -> Array:
        error = eta - self.y
        error *= error
        error *= self.weights / 2
        return error

    def residual(self, eta: Array) -> Array:
        return self.weights * (self.y - eta)

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        return lambda directions: self.weights * directions


class Gaussian(Response):
    name = "gaussian"
    loss_name = "mean squared error"
    loss_type = SquaredLoss
    tests_r2 = True
    is_stackable = True
    metrics = ("r2", "mse", "rmse")
    strengths = (0, 0.1, 0.3, 1, 3, 10, 30, 300, 3000, 30_000)

    @classmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        return cls(read_numbers(y, rows, name), offset)

    def configured(self, *, fit_intercept: bool, ties: str) -> Self:
        # Near 0 with a spread near 1, y neither overflows nor loses digits, even in float32.
        # A middle value is exact for a constant y, and a power of two scales without rounding.
        net = self.y - self.offset
        shift = float(np.sort(net)[len(net) // 2]) if fit_intercept else 0.0
        reach = np.abs(net - shift).max()
        if reach <= 4 * np.finfo(float).eps * np.abs(self.offset).max():
            return replace(self, y=np.full_like(net, shift), offset=0 * net, shift=shift)
        spread = reach * np.sqrt(np.mean(((net - shift) / reach) ** 2))
        return replace(self, shift=shift, unit=float(2.0 ** np.round(np.log2(spread))))

    def in_own_spread(self, weights: np.ndarray) -> Self:
        spread = np.sqrt(np.cov(self._scaled()[0], aweights=weights, bias=True))
        return replace(self, net_unit=self.unit * (float(spread) or 1.0))

    def _scaled(self) -> tuple[np.ndarray, np.ndarray]:
        return (self.y - self.offset - self.shift) / self.unit, np.zeros_like(self.offset)

    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self._scaled()[0]

    @cached_property
    def is_binary(self) -> bool:
        return bool(((self.y == 0) | (self.y == 1)).all() and self.y.min() < self.y.max())

    def stacked(self, members: tuple[Self, ...]) -> Response:
        return Gaussians.of(members)


class Gaussians(Stacked, Gaussian):
    """Several, for one batch."""
