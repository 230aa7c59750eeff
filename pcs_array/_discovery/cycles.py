"""The sum of single effects (SuSiE; Wang, Sarkar, Carbonetto and Stephens 2020), on a working set.

The effects are updated in turn, each on the residual of the others.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import as_real, reciprocal, select
from .._core.backend import Array, backend_of, namespace
from .._screening.criteria import pair_r2
from .single_effect import Posterior, Prior

# The cycles end when no probability moves by this much, and the noise not by this share.
_STILL = 0.0025
_MOST_CYCLES = 100
# This keeps a pair of copies solvable.
_RIDGE = 1e-6
# An exact fit must not make Bayes factors infinite.
_LEAST_NOISE = 1e-6


@dataclass(frozen=True, kw_only=True)
class WorkingSet:
    columns: np.ndarray
    values: Array
    """(k, n), whitened."""
    precision: Array
    """(k,): their squares; 0 for a column that may have no effect."""

    def barring(self, columns: np.ndarray) -> WorkingSet:
        allowed = backend_of(self.values).asarray(1.0 * ~np.isin(self.columns, columns))
        return replace(self, precision=self.precision * allowed)

    def best_pair(self, residual: Array) -> Array:
        """Return the fits (2, n) of the two columns that together explain most of a residual."""
        xp = namespace(residual)
        units = self.values * xp.sqrt(reciprocal(self.precision))[:, None]
        r = units @ residual / xp.linalg.vector_norm(residual)
        correlation = units @ units.T
        best = int(xp.argmax(pair_r2(correlation, r[:, None], r[None, :])))
        pair = select(units, np.array(divmod(best, r.shape[0])))
        gram = pair @ pair.T + _RIDGE * backend_of(pair).eye(2)
        return xp.linalg.solve(gram, pair @ residual[:, None]) * pair


class SumOfEffects:
    """Each effect's fitted values, and the variance of the noise."""

    def __init__(self, y: Array, prior: Prior, *, freedom: float, count: int) -> None:
        backend = backend_of(y)
        self._xp = backend.xp
        self._y = y
        self._prior = prior
        self._freedom = freedom
        self._fits = backend.zeros(count, y.shape[0])
        self._uncertainty = backend.zeros(count)
        """What each effect's posterior variance adds to the expected squares of the residual."""
        self._divergence = backend.zeros(count)
        """Kullback and Leibler's, of each effect's posterior from its prior."""
        self.noise = self._expected_squares() / freedom
        self._least_noise = _LEAST_NOISE * self.noise

    def copy(self) -> SumOfEffects:
        other = copy.copy(self)
        other._fits = self._fits * 1
        other._uncertainty = self._uncertainty * 1
        other._divergence = self._divergence * 1
        return other

    def without(self, effect: int) -> SumOfEffects:
        """Return a copy in which one effect starts anew."""
        other = self.copy()
        other._fits[effect, :] = 0.0
        return other

    def split(self, effect: int, pair: Array) -> SumOfEffects:
        """Return a copy with a `pair` of fits (2, n) for an effect and the weakest other."""
        sizes = self._xp.vecdot(self._fits, self._fits)
        sizes[effect] = self._xp.inf
        other = self.copy()
        other._fits[int(self._xp.argmin(sizes)), :] = pair[1, :]
        other._fits[effect, :] = pair[0, :]
        return other

    @property
    def residuals(self) -> Array:
        """(L, n): what the other effects leave for each."""
        return self._residual() + self._fits

    @property
    def evidence(self) -> float:
        """The variational lower bound on the log-likelihood, apart from a constant."""
        misfit = self._freedom * self._xp.log(self.noise) + self._expected_squares() / self.noise
        return -float(misfit / 2 + self._xp.sum(self._divergence))

    def is_matched(self, effect: int, by: SumOfEffects) -> bool:
        """Tell whether another fit reproduces most of an effect's fitted values."""
        fit = self._fits[effect, :]
        lost = self._xp.vecdot(by._residual() - self._residual(), fit)
        return bool(lost < self._xp.vecdot(fit, fit) / 2)

    def cycle(self, working: WorkingSet, outside: list[Array]) -> Array:
        """Update the effects and the noise until they rest. Return the probabilities (L, k).

        `outside` has each effect's `log_sum` over the columns that are not in the working set.
        """
        xp = self._xp
        before = 0.0
        for _ in range(_MOST_CYCLES):
            updates = [self._update(effect, working, own) for effect, own in enumerate(outside)]
            probability = xp.stack(updates)
            noise = self.noise
            self.noise = xp.maximum(self._expected_squares() / self._freedom, self._least_noise)
            moved = xp.maximum(xp.max(xp.abs(probability - before)), xp.abs(self.noise / noise - 1))
            if moved < _STILL:
                break
            before = probability
        return probability

    def _residual(self) -> Array:
        return self._y - self._xp.sum(self._fits, axis=0)

    def _expected_squares(self) -> Array:
        return self._xp.sum(self._residual() ** 2) + self._xp.sum(self._uncertainty)

    def _update(self, effect: int, working: WorkingSet, outside: Array) -> Array:
        """Regress the other effects' residual on one unknown column. Return the probabilities."""
        xp = self._xp
        residual = self._residual() + self._fits[effect, :]
        products = working.values @ residual
        log_weights = self._prior.log_weights(products, working.precision, self.noise)
        found = Posterior.of(log_weights, self._prior, outside)
        exists = as_real(found.log_bayes_factor > 0)
        probability = exists * xp.exp(found.log_probability)

        variance = reciprocal(working.precision / self.noise + 1 / found.prior_variance)
        mean = variance * products / self.noise
        fit = (probability * mean) @ working.values
        squares = xp.vecdot(probability * working.precision, mean * mean + variance)
        gain = (xp.vecdot(fit, residual) - squares / 2) / self.noise
        self._fits[effect, :] = fit
        self._uncertainty[effect] = squares - xp.vecdot(fit, fit)
        self._divergence[effect] = gain - (exists * found.log_bayes_factor)[0]
        return probability
