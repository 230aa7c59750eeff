"""One effect that belongs to one unknown column, on whitened data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.backend import Array, backend_of, namespace

# What an effect may explain, as a multiple of y's variance, for a column of average size.
_SIZES = np.geomspace(0.003, 3, 10)


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Every candidate is as likely, and its coefficient is normal with one of V variances."""

    variances: Array
    """(V, 1)"""
    candidates: int

    @classmethod
    def of(cls, y: Array, precision: Array) -> Prior:
        """A column's `precision` is its whitened square, or 0 if it is no candidate."""
        backend = backend_of(y)
        xp = backend.xp
        count = int(xp.count_nonzero(precision))
        unit = xp.sum(y * y) * count / xp.sum(precision)
        return cls(variances=backend.asarray(_SIZES[:, None]) * unit, candidates=count)

    def log_weights(self, products: Array, precision: Array, noise: Array) -> Array:
        """Return ln(Bayes factor / candidates) (V, k), from a residual's products with columns."""
        xp = namespace(products)
        total = noise + self.variances * precision
        explained = self.variances * (products * products) / (noise * total)
        weights = (xp.log(noise / total) + explained) / 2 - math.log(self.candidates)
        # Unlike minus infinity, this can be subtracted from itself.
        nothing = float(xp.finfo(weights.dtype).min) / 4
        return xp.where(precision > 0, weights, nothing)


def log_sum(log_weights: Array) -> Array:
    """Add up weights (V, k) over the columns, in logarithms."""
    xp = namespace(log_weights)
    top = xp.max(log_weights, axis=1, keepdims=True)
    return top + xp.log(xp.sum(xp.exp(log_weights - top), axis=1, keepdims=True))


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """At the prior variance that the data favour most."""

    log_probability: Array
    """(k,): of each column, if there is an effect."""
    log_bayes_factor: Array
    """(1,): for an effect against none."""
    prior_variance: Array
    """(1,)"""

    @classmethod
    def of(cls, log_weights: Array, prior: Prior, outside: Array | None = None) -> Posterior:
        """`outside` (V, 1) is the `log_sum` of any other columns."""
        xp = namespace(log_weights)
        evidence = log_sum(log_weights)
        if outside is not None:
            evidence = xp.logaddexp(evidence, outside)
        best = xp.argmax(evidence[:, 0], keepdims=True)
        log_bayes_factor = xp.take(evidence[:, 0], best)
        return cls(
            log_probability=xp.take(log_weights, best, axis=0)[0, :] - log_bayes_factor,
            log_bayes_factor=log_bayes_factor,
            prior_variance=xp.take(prior.variances[:, 0], best),
        )
