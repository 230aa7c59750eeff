"""Poisson regression with the log link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import kl_div, logsumexp, softmax

from .._core.alerts import warn
from .._core.backend import Array, clip, namespace
from .._inputs.vectors import Rows
from .base import Loss, Response, exponent_limit, read_numbers

# An offset looks like a raw exposure if it spans this much, and its deviance is this many times
# that of its logarithm.
_SUSPECT_RANGE = 3
_SUSPECT_MISFIT = 3


@dataclass(frozen=True)
class PoissonLoss(Loss):
    """Half the deviance, which is free of the large constants in the log-likelihood."""

    y: Array

    def _log_mean(self, eta: Array) -> Array:
        # A held-out row may get any prediction, and infinity times its zero weight would be NaN.
        return clip(eta + self.offset, max=0.4 * exponent_limit(eta))

    def terms(self, eta: Array) -> Array:
        xp = namespace(eta)
        y = self.y
        log_mean = self._log_mean(eta)
        log_y = xp.log(xp.where(y > 0, y, 1.0))
        return self.weights * (y * (log_y - log_mean) + (xp.exp(log_mean) - y))

    def residual(self, eta: Array) -> Array:
        shortfall = self.y - namespace(eta).exp(self._log_mean(eta))
        shortfall *= self.weights
        return shortfall

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        variance = self.weights * namespace(eta).exp(self._log_mean(eta))
        return lambda directions: variance * directions


class Poisson(Response):
    name = "poisson"
    loss_type = PoissonLoss
    positive_only = True
    metrics = ("deviance", "r2", "mse", "rmse")
    strengths = (0, 0.1, 0.3, 1.5, 8, 50, 300)
    ratio_name = "rate_ratio"
    degenerate = "only zero counts"

    @classmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        counts = read_numbers(y, rows, name)
        rows.refuse(
            counts < 0, name, "a negative count", "family='poisson' needs counts of 0 or more"
        )
        return cls(counts, offset)

    def configured(self, *, fit_intercept: bool, ties: str) -> Self:
        if self.offset.min() >= 0 and np.ptp(self.offset) > _SUSPECT_RANGE and self.y.any():
            logged = np.log(np.maximum(self.offset, self.offset[self.offset > 0].min() / 2))
            if _misfit(self.y, self.offset) > _SUSPECT_MISFIT * _misfit(self.y, logged):
                warn(
                    f"offset runs from {self.offset.min():.3g} to {self.offset.max():.3g}, and its "
                    "logarithm fits y far better. An offset is on the log scale: if this is an "
                    "exposure, pass offset=np.log(exposure)."
                )
        return self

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


def _misfit(counts: np.ndarray, offset: np.ndarray) -> float:
    """Return half the deviance of the model that holds only an intercept and `offset`."""
    return kl_div(counts, counts.sum() * softmax(offset)).sum()
