"""Gibbs chains over which columns have effects, with their sizes and the noise integrated out.

Each chain has L slots, which hold a candidate or are empty. All models of one size are equally
likely beforehand.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from .._core.arrays import add_to_diagonals, as_real, take_blocks, take_each, take_rows
from .._core.backend import Array, backend_of, clip, namespace, to_host

CHAINS = 32
# The chains' first models are the best starts of paths of this length.
_PATH = 24
_SPARE_SLOTS = 3
_WARM_UP = 3
# Halfway through the warm-up, a chain whose log posterior is this far behind joins a better one.
_STUCK = 10
# Each further effect multiplies a model's prior by this.
_FURTHER = 0.5
# All sampling may draw so many slots. More rows can show more effects, and each needs a slot.
_STEPS = 2_000
_STEPS_PER_ROW = 2
# A step among fewer candidates than this counts for less.
_FULL_STEP = 512
_FOR_LAST_CHAINS = 0.4


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """All that the likelihood of a model of k candidates needs. A slot that holds k is empty."""

    grams: Array
    """(T, k + 2, k + 2): under each background, of the candidates, a column of zeros, and y."""
    deviances: Array
    """(T,): what each background adds to any model's, by its prior and its determinant."""
    variances: Array
    """(V,): what an effect's variance may be, over the noise's."""
    freedom: float
    copies: Array
    """(k + 2,): how many of X's columns each stands for."""
    columns: int
    """The number of X's columns that may have an effect."""

    @property
    def empty(self) -> int:
        return self.grams.shape[1] - 2

    def with_y(self, slots: Array) -> Array:
        xp = namespace(slots)
        return xp.concat([slots, xp.full_like(slots[:, :1], self.empty + 1)], axis=1)

    def log_likelihoods(self, slots: Array, strength: Array, variance: Array) -> Array:
        """Return those (C, m, L) of each chain's first 1 to L `slots`, at m pairs of the others.

        `strength` and `variance` broadcast to (C, m).
        """
        backend = backend_of(slots)
        xp = backend.xp
        chains, size = slots.shape
        strength, variance, chain = (
            xp.reshape(own, (-1,))
            for own in xp.broadcast_arrays(strength, variance, backend.arange(chains)[:, None])
        )
        index = take_rows(self.with_y(slots), chain)
        blocks = take_blocks(self.grams, strength, index, index)
        ridge = as_real(backend.arange(size + 1) < size) / variance[:, None]
        factor = xp.linalg.cholesky(add_to_diagonals(blocks, ridge))
        pivots = xp.linalg.diagonal(factor)[:, :size]
        later = xp.cumulative_sum(xp.flip(factor[:, size, 1:], axis=1) ** 2, axis=1)
        deviances = xp.cumulative_sum(xp.log(pivots * pivots * variance[:, None]), axis=1)
        deviances += self.freedom * xp.log(xp.flip(later, axis=1))
        deviances += xp.take(self.deviances, strength)[:, None]
        return xp.reshape(-deviances / 2, (chains, -1, size))

    @property
    def strengths(self) -> Array:
        """(1, T): all the backgrounds' places."""
        return backend_of(self.grams).arange(self.grams.shape[0])[None, :]

    def log_bayes_factors(self, squares: Array, products: Array, variance: Array) -> Array:
        """Weigh one more effect (C, k + 2), from what a model leaves of the Gram matrix."""
        xp = namespace(squares)
        squares = clip(squares, min=0.0) + 1 / variance
        explained = clip(products * products / (squares * products[:, -1:]), 0.0, 1 - 1e-7)
        deviance = xp.log(variance * squares) + self.freedom * xp.log1p(-explained)
        return self._log_copies - deviance / 2

    @cached_property
    def _log_copies(self) -> Array:
        return namespace(self.copies).log(self.copies)


class Regressions:
    """Those of all candidates and of y on each chain's effects, at its background and variance.

    A slot is emptied or filled by an update of rank one, which needs no factorisation.
    """

    def __init__(
        self, posterior: Posterior, slots: Array, strength: Array, variance: Array
    ) -> None:
        """Take each chain's `slots` (C, L), `strength` (C,) and `variance` (C, 1)."""
        self._backend = backend = backend_of(slots)
        xp = backend.xp
        size = posterior.grams.shape[1]
        self._posterior = posterior
        self._variance = variance
        self._every_row = xp.reshape(posterior.grams, (-1, size))
        self._first_row = size * strength
        self._places = backend.arange(size)
        self.slots = slots * 1
        self._rows = take_rows(self._every_row, slots + self._first_row[:, None])
        """(C, L, k + 2): the effects' rows of the Gram matrix."""
        block = add_to_diagonals(take_blocks(posterior.grams, strength, slots, slots), 1 / variance)
        root = xp.linalg.inv(xp.linalg.cholesky(block))
        taken = root @ self._rows
        self._inverse = xp.matmul(root.mT, root)
        self._squares = take_rows(xp.linalg.diagonal(posterior.grams), strength)
        self._squares -= xp.sum(taken * taken, axis=1)
        self._products = take_rows(posterior.grams[:, -1, :], strength)
        self._products -= xp.matmul(taken[..., -1:].mT, taken)[:, 0, :]
        self._is_taken = xp.any(slots[:, :, None] == self._places, axis=1)

    def log_bayes_factors(self) -> Array:
        """Weigh one more effect (C, k + 2). A chain's own effects get minus infinity."""
        xp = self._backend.xp
        found = self._posterior.log_bayes_factors(self._squares, self._products, self._variance)
        return xp.where(self._is_taken, -xp.inf, found)

    def empty(self, slot: int) -> None:
        """Take its effect out of every chain. Fill the slot before emptying the next."""
        own = self._inverse[:, slot : slot + 1, :]
        pivot = own[:, :, slot]
        self._add((own @ self._rows)[:, 0, :], 1 / pivot)
        self._inverse = self._inverse - own.mT * (own / pivot[:, :, None])
        self._is_taken &= self._places != self.slots[:, slot : slot + 1]
        self.slots[:, slot] = self._posterior.empty

    def fill(self, slot: int, columns: Array) -> None:
        """Put each chain's entry of `columns` (C,) in the slot that was just emptied."""
        row = take_rows(self._every_row, columns + self._first_row)
        coef = take_each(row, self.slots)[:, None, :] @ self._inverse
        coef[:, :, slot] = -1.0
        self._rows[:, slot, :] = row
        left = (coef @ self._rows)[:, 0, :]
        pivot = clip(-take_each(left, columns[:, None]), min=0.0) + 1 / self._variance
        self._add(left, -1 / pivot)
        self._inverse += coef.mT * (coef / pivot[:, :, None])
        self._is_taken |= self._places == columns[:, None]
        self.slots[:, slot] = columns

    def _add(self, row: Array, factor: Array) -> None:
        """Add the square of a `row` (C, k + 2), times a `factor`, to what the effects leave."""
        scaled = row * factor
        self._squares += scaled * row
        self._products += scaled * row[:, -1:]


class Sweep(NamedTuple):
    """On the host."""

    slots: np.ndarray
    """(C, L)"""
    probability: np.ndarray
    """(C, k): each candidate's, from the distributions that the slots were drawn from."""
    strength: np.ndarray
    """(T,): the probability of each background."""


class Allowance:
    """Counts the slots that all chains draw. Ones that never agree must not run on for minutes."""

    def __init__(self, rows: int) -> None:
        self._whole = _STEPS + _STEPS_PER_ROW * rows
        self.share_left = 1.0

    @property
    def is_low(self) -> bool:
        """Whether the rest must be left to the chains that are running."""
        return self.share_left < _FOR_LAST_CHAINS

    def spend(self, steps: int, candidates: int) -> None:
        self.share_left -= steps * np.clip(candidates / _FULL_STEP, 0.05, 1) / self._whole


class Chains:
    """Random numbers come from the host, so that all devices take the same steps."""

    def __init__(
        self,
        posterior: Posterior,
        most: int,
        pairs: np.ndarray,
        allowance: Allowance,
        rng: np.random.Generator,
    ) -> None:
        """Allow a model at `most` so many effects. The `pairs` (m, 2) may matter only together."""
        self._posterior = posterior
        self._backend = backend = backend_of(posterior.grams)
        self._most = min(most, posterior.empty)
        self._rng = rng
        self._strength = backend.asarray(np.zeros(CHAINS, dtype=np.int64))
        self.variance = backend.zeros(CHAINS, 1) + 1
        self._allowance = allowance
        slots = self._start()
        for pair in pairs:
            slots = self._with_or_without(pair, slots)
        self._slots = self._with_room(slots)
        self._warm_up()

    def _start(self) -> np.ndarray:
        """Add effects with no background, and keep as many as are best with any.

        A background that came first would absorb the effects, and then seem to be needed.
        Half the chains see a random half of the candidates in each step, as a column that resembles
        two with effects would else always come first.
        """
        posterior = self._posterior
        length = min(_PATH, self._most)
        slots = self._backend.asarray(np.full((CHAINS, length + 1), posterior.empty))
        regressions = Regressions(posterior, slots, self._strength, self.variance)
        levels = self._levels(length)
        for slot in range(1, length + 1):
            is_hidden = (
                self._rng.random((CHAINS, posterior.empty + 2)) < np.arange(CHAINS)[:, None] % 2 / 2
            )
            regressions.empty(slot)
            log_weights = regressions.log_bayes_factors() + self._backend.asarray(-1e6 * is_hidden)
            regressions.fill(slot, _choose(_softmax(log_weights), levels[slot - 1, ...]))
        slots = regressions.slots
        best = np.argmax(self._log_posteriors(slots), axis=1)
        return np.where(np.arange(length + 1) <= best[:, None], to_host(slots), posterior.empty)

    def _with_or_without(self, pair: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Give each chain a `pair` by its posterior odds. Single steps could not get there."""
        empty = self._posterior.empty
        is_lacking = (slots[:, :, None] != pair).all(axis=1)
        longer = np.c_[slots, np.where(is_lacking, pair, empty)]
        scores = self._log_posteriors(self._backend.asarray(longer))
        gains = self._rng.logistic(size=CHAINS) < scores[:, -1] - scores[:, -3]
        has_room = np.count_nonzero(longer < empty, axis=1) <= self._most
        longer[~(gains & has_room), -2:] = empty
        return longer

    def _log_posteriors(self, slots: Array) -> np.ndarray:
        """Return those (C, L) of the first 1 to L `slots`, at their best tau and variance."""
        posterior = self._posterior
        xp = self._backend.xp
        each = [
            posterior.log_likelihoods(slots, posterior.strengths, variance)
            for variance in xp.unstack(posterior.variances)
        ]
        fits = to_host(xp.max(xp.concat(each, axis=1), axis=1))
        sizes = np.cumsum(to_host(slots) < posterior.empty, axis=1)
        return fits + sizes * np.log(_FURTHER) + betaln(sizes + 1, posterior.columns - sizes + 1)

    def _warm_up(self) -> None:
        for _ in range(_WARM_UP):
            slots = self.sweep().slots
        scores = self._log_posteriors(self._backend.asarray(slots))[:, -1]
        is_stuck = scores < scores.max() - _STUCK
        others = self._rng.choice(np.flatnonzero(~is_stuck), CHAINS)
        self._slots = self._with_room(np.where(is_stuck[:, None], slots[others], slots))
        for _ in range(_WARM_UP):
            self.sweep()

    def _with_room(self, slots: np.ndarray) -> Array:
        """Leave every chain some empty slots. The prior has them in any order, so shuffle them."""
        empty = self._posterior.empty
        size = min(np.count_nonzero(slots < empty, axis=1).max() + _SPARE_SLOTS, self._most)
        padded = np.pad(np.sort(slots, axis=1), [(0, 0), (0, size)], constant_values=empty)
        return self._backend.asarray(self._rng.permuted(padded[:, :size], axis=1))

    def _weights(self, regressions: Regressions) -> Array:
        """Return the probabilities (C, k + 2) of what the slot that was just emptied holds."""
        posterior = self._posterior
        slots = regressions.slots
        xp = self._backend.xp
        log_weights = regressions.log_bayes_factors()
        counts = xp.sum(as_real(slots < posterior.empty), axis=1, keepdims=True)
        # Each model's prior is spread over the orders in which the slots can hold it.
        orders = (slots.shape[1] - counts) * (posterior.columns - counts) / (counts + 1)
        log_weights[:, -2:-1] = xp.log(orders / _FURTHER)
        return _softmax(log_weights)

    def _levels(self, draws: int) -> Array:
        """Return uniform numbers (draws, C, 1), in one upload."""
        return self._backend.asarray(self._rng.uniform(1e-6, 1 - 1e-6, (draws, CHAINS, 1)))

    def sweep(self) -> Sweep:
        """Redraw the effects' variance, the background and each slot, given all the others."""
        posterior = self._posterior
        xp = self._backend.xp
        size = self._slots.shape[1]
        levels = self._levels(size + 2)
        fits = posterior.log_likelihoods(self._slots, self._strength[:, None], posterior.variances)
        drawn = _choose(_softmax(fits[..., -1]), levels[size, ...])
        self.variance = xp.take(posterior.variances, drawn)[:, None]
        fits = posterior.log_likelihoods(self._slots, posterior.strengths, self.variance)
        of_strengths = _softmax(fits[..., -1])
        self._strength = _choose(of_strengths, levels[size + 1, ...])

        regressions = Regressions(posterior, self._slots, self._strength, self.variance)
        probability = self._backend.zeros(CHAINS, posterior.empty + 2)
        for slot in range(size):
            regressions.empty(slot)
            weights = self._weights(regressions)
            probability += weights
            regressions.fill(slot, _choose(weights, levels[slot, ...]))
        self._allowance.spend(size, candidates=posterior.empty)
        found = Sweep(
            slots=to_host(regressions.slots),
            probability=to_host(probability[:, :-2]),
            strength=to_host(xp.mean(of_strengths, axis=0)),
        )
        self._slots = self._with_room(found.slots)
        return found


def _choose(weights: Array, levels: Array) -> Array:
    """Draw a place in each row of `weights`, by its uniform number in `levels` (C, 1)."""
    xp = namespace(weights)
    totals = xp.cumulative_sum(weights, axis=1)
    return xp.astype(xp.count_nonzero(totals < levels * totals[:, -1:], axis=1), xp.int64)


def _softmax(log_weights: Array) -> Array:
    xp = namespace(log_weights)
    weights = xp.exp(log_weights - xp.max(log_weights, axis=1, keepdims=True))
    return weights / xp.sum(weights, axis=1, keepdims=True)
