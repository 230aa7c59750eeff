"""Linear regression: squared loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.backend import Array, Backend
from .._inputs.vectors import Rows
from .base import Loss, Response, read_numbers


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

    def is_binary(self, split: int) -> bool:
        return self._is_binary

    @cached_property
    def _is_binary(self) -> bool:
        return bool(np.isin(self.y, (0, 1)).all() and self.y.min() < self.y.max())

    def stacked(self, members: tuple[Self, ...]) -> Response:
        return Gaussians(
            y=np.array([member._scaled()[0] for member in members]),
            offset=np.zeros_like(self.offset),
            member_shifts=np.array([member.shift for member in members]),
            member_units=np.array([member.unit for member in members]),
            member_is_binary=np.array([member._is_binary for member in members]),
            member_of=np.arange(len(members)),
        )


@dataclass(frozen=True, kw_only=True)
class Gaussians(Gaussian):
    """y holds T responses (T, n), already scaled."""

    member_shifts: np.ndarray
    member_units: np.ndarray
    member_is_binary: np.ndarray
    member_of: np.ndarray
    """(S,): the response of each split."""

    def in_splits(self, members: np.ndarray) -> Self:
        return replace(self, member_of=members)

    @property
    def targets(self) -> np.ndarray:
        return self.y

    def is_binary(self, split: int) -> bool:
        return bool(self.member_is_binary[self.member_of[split]])

    def shifts(self, splits: np.ndarray) -> np.ndarray:
        return self.member_shifts[self.member_of[splits]]

    def units(self, splits: np.ndarray) -> np.ndarray:
        return self.member_units[self.member_of[splits]]

    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        return np.vecdot(weights, self.y[self.member_of])

    def loss(self, backend: Backend, weights: np.ndarray, rows: np.ndarray | None = None) -> Loss:
        y = self.y[self.member_of] if rows is None else self.y[self.member_of[:, None], rows]
        return SquaredLoss(
            weights=backend.asarray(weights[:, None]), offset=0.0, y=backend.asarray(y[:, None])
        )
