"""The sum of single effects over all columns. Scans of X choose the working set, and check it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import as_real, join, spread
from .._core.backend import Array, backend_of, namespace, to_host
from .candidates import Candidates
from .cycles import SumOfEffects, WorkingSet
from .single_effect import Posterior, Prior, log_sum
from .whitening import Whitening

# The fit has converged when no probability moves by this much from one scan to the next.
_TOLERANCE = 0.01
_MOST_SCANS = 30
# The working set has so many columns, unless the rows are too many for so many elements.
_MOST_COLUMNS = 512
_LEAST_COLUMNS = 64
_MOST_ELEMENTS = 10_000_000


def working_set_size(n: int, p: int) -> int:
    return min(p, _MOST_COLUMNS, max(_LEAST_COLUMNS, _MOST_ELEMENTS // n))


@dataclass(frozen=True, kw_only=True)
class Effects:
    log_probability: Array
    """(L, p): which column has each effect, if there is one."""
    log_bayes_factor: Array
    """(L,): for that effect against none."""
    noise: float
    """The variance that these were computed with."""
    converged: bool = False

    @property
    def probability(self) -> Array:
        """(L, p), with zeros for the effects that the data do not favour."""
        exists = as_real(self.log_bayes_factor > 0)
        return namespace(exists).exp(self.log_probability) * exists[:, None]

    def inclusion(self, without: list[int]) -> Array:
        """Return the probability (p,) that a column has any effect, but for some."""
        backend = backend_of(self.log_probability)
        counts = ~np.isin(np.arange(self.log_probability.shape[0]), without)
        return 1 - backend.xp.prod(
            1 - self.probability * backend.asarray(1.0 * counts[:, None]), axis=0
        )


@dataclass(frozen=True, kw_only=True)
class Rival:
    """A fit that rests without a set of the present one."""

    state: SumOfEffects
    advantage: float
    """Its log-likelihood, less that of the present fit."""


class EffectSearch:
    def __init__(
        self,
        candidates: Candidates,
        *,
        whitening: Whitening,
        precision: Array,
        y: Array,
        freedom: float,
        count: int,
    ) -> None:
        self._backend = backend_of(y)
        self._candidates = candidates
        self._whitening = whitening
        self._precision = precision
        white = whitening.apply(y)[0, :]
        self._prior = Prior.of(white, precision)
        self._count = count
        self._state = SumOfEffects(white, self._prior, freedom=freedom, count=count)
        self._working = WorkingSet(
            columns=np.empty(0, dtype=int), values=y[:0, :], precision=y[0, :0]
        )

    def fit(self, advance: Callable[[int], None]) -> Effects:
        """Alternate scans and cycles, until a scan finds the probabilities as they were."""
        xp = self._backend.xp
        before = None
        for _ in range(_MOST_SCANS):
            products, precision = self._scan()
            effects = self._effects(products, precision)
            advance(1)
            if before is not None and xp.max(xp.abs(effects.probability - before)) < _TOLERANCE:
                return replace(effects, converged=True)
            before = effects.probability
            self._working = self._likeliest(effects)
            others = xp.where(self._is_working(), 0.0, precision)
            outside = [log_sum(self._log_weights(own, others)) for own in xp.unstack(products)]
            self._state.cycle(self._working, outside)
        return effects

    def best_rival(self, effect: int, columns: np.ndarray) -> Rival | None:
        """Look in the working set for another account of an effect than these `columns`.

        It starts from what the cycles make of the other columns, and from the best pair of them.
        """
        working = self._working
        others = working.barring(columns)
        # Where there is nothing to find, Bayes factors average 1.
        share = 1 - len(working.columns) / self._prior.candidates
        outside = [0 * self._prior.variances + math.log(share or 1e-30)] * self._count
        present = self._state.copy()
        present.cycle(working, outside)
        anew = present.without(effect)
        anew.cycle(others, outside)
        in_two = present.split(effect, others.best_pair(present.residuals[effect, :]))

        rivals = []
        for state in (anew, in_two):
            probability = state.cycle(working, outside)
            takes_back = self._backend.xp.max(probability @ as_real(others.precision == 0)) > 0.5
            # Whether there is an effect at all is for its Bayes factor to say.
            if not takes_back and present.is_matched(effect, by=state):
                rivals.append(Rival(state=state, advantage=state.evidence - present.evidence))
        return max(rivals, key=lambda rival: rival.advantage, default=None)

    def adopt(self, rival: Rival) -> None:
        self._state = rival.state

    def _is_working(self) -> Array:
        every_column = np.arange(self._precision.shape[0])
        return self._backend.asarray(np.isin(every_column, self._working.columns))

    def _log_weights(self, products: Array, precision: Array) -> Array:
        return self._prior.log_weights(products, precision, self._state.noise)

    def _scan(self) -> tuple[Array, Array]:
        """Return all columns' products (L, p) and precisions. The working set's are exact."""
        xp = self._backend.xp
        working = self._working
        residuals = self._state.residuals
        products = self._candidates.products(self._whitening.transposed(residuals))
        p = products.shape[1]
        is_working = self._is_working()
        products = xp.where(
            is_working, spread(residuals @ working.values.T, working.columns, p), products
        )
        precision = xp.where(
            is_working, spread(working.precision, working.columns, p), self._precision
        )
        return products, precision

    def _effects(self, products: Array, precision: Array) -> Effects:
        xp = self._backend.xp
        posteriors = [
            Posterior.of(self._log_weights(own, precision), self._prior)
            for own in xp.unstack(products)
        ]
        return Effects(
            log_probability=xp.stack([own.log_probability for own in posteriors]),
            log_bayes_factor=join([own.log_bayes_factor for own in posteriors]),
            noise=float(self._state.noise),
        )

    def _likeliest(self, effects: Effects) -> WorkingSet:
        """Let the effects take turns to pick columns, so that each has its runners-up at hand."""
        xp = self._backend.xp
        n, p = self._candidates.problem.source.shape
        size = min(working_set_size(n, p), self._prior.candidates)
        ranked = to_host(xp.argsort(-effects.log_probability, axis=1, stable=True)[:, :size])
        columns, first_pick = np.unique(ranked.T, return_index=True)
        columns = np.sort(columns[np.argsort(first_pick)[:size]])
        values = self._whitening.apply(self._candidates.gathered(columns)[0])
        return WorkingSet(columns=columns, values=values, precision=xp.vecdot(values, values))
