"""Poisson regression with the log link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp

from .._core.backend import Array, clip, namespace
from .._inputs.vectors import Rows, refuse
from .base import Loss, Response, exponent_limit


@dataclass(frozen=True)
class PoissonLoss(Loss):
    """Half the deviance, which is free of the large constants in the log-likelihood."""

    y: Array

    def _log_mean(self, eta: Array) -> Array:
        # A held-out row may get any prediction, and infinity times its zero weight would be NaN.
        return clip(eta + self.offset, max=0.4 * exponent_limit(eta))

    def terms(self, eta: Array) -> Array:
        xp, y, log_mean = namespace(eta), self.y, self._log_mean(eta)
        log_y = xp.log(xp.where(y > 0, y, 1.0))
        return self.weights * (y * (log_y - log_mean) + (xp.exp(log_mean) - y))

    def residual(self, eta: Array) -> Array:
        excess = namespace(eta).exp(self._log_mean(eta))
        excess -= self.y
        excess *= -self.weights
        return excess

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        variance = self.weights * namespace(eta).exp(self._log_mean(eta))
        return lambda directions: variance * directions


class Poisson(Response):
    name = "poisson"
    loss_type = PoissonLoss
    degenerate = "only zero counts"

    @classmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        counts = rows.numbers(y, name)
        refuse(counts < 0, name, "a negative count", "family='poisson' needs counts of 0 or more")
        return cls(counts, offset)

    def informative(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self.y > 0

    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        exposure = logsumexp(np.where(weights > 0, self.offset, -np.inf), b=weights, axis=1)
        return np.log(weights @ self.y) - exposure

    def magnitude(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self.y / weights.sum(axis=1)

    @staticmethod
    def mean(eta: Array) -> Array:
        return namespace(eta).exp(eta)
