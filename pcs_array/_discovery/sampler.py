"""Gibbs chains over which columns have effects, with their sizes and the noise integrated out.

Each chain has L slots, which hold a candidate or are empty. All models of one size are equally
likely beforehand.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from .._core.arrays import add_to_diagonals, take_blocks, take_rows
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


class Odds(NamedTuple):
    """Those of one more effect in each of C models."""

    log_bayes_factor: Array
    """(C, k + 2)"""
    counts: Array
    """(C, 1): the effects that they have already."""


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

    def log_likelihoods(self, slots: Array) -> Array:
        """Return those (C, T, V, L) of the models of each chain's first 1 to L `slots`."""
        backend = backend_of(slots)
        xp = backend.xp
        chains, size = slots.shape
        strengths = self.grams.shape[0]
        each = backend.arange(chains * strengths)
        index = take_rows(self.with_y(slots), each // strengths)
        blocks = take_blocks(self.grams, each % strengths, index, index)
        is_slot = backend.asarray(np.r_[np.ones(size), 0])
        found = []
        for variance in xp.unstack(self.variances):
            factor = xp.linalg.cholesky(add_to_diagonals(blocks * 1, is_slot / variance))
            pivots = xp.linalg.diagonal(factor)[:, :size]
            later = xp.cumulative_sum(xp.flip(factor[:, size, 1:], axis=1) ** 2, axis=1)
            complexity = xp.cumulative_sum(xp.log(pivots * pivots * variance), axis=1)
            found.append(complexity + self.freedom * xp.log(xp.flip(later, axis=1)))
        deviances = xp.reshape(xp.stack(found, axis=1), (chains, strengths, -1, size))
        return -(deviances + self.deviances[:, None, None]) / 2

    def odds(self, slots: Array, strength: Array, variance: Array) -> Odds:
        """Weigh each candidate beside the `slots`, at each chain's `strength` (C,), `variance`."""
        xp = namespace(slots)
        size = self.grams.shape[1]
        every_row = xp.reshape(self.grams, (-1, size))
        rows = take_rows(every_row, slots + size * strength[:, None])
        block = add_to_diagonals(take_blocks(self.grams, strength, slots, slots), 1 / variance)
        taken = xp.linalg.inv(xp.linalg.cholesky(block)) @ rows
        squares = take_rows(xp.linalg.diagonal(self.grams), strength)
        squares = clip(squares - xp.sum(taken * taken, axis=1), min=0.0) + 1 / variance
        products = take_rows(self.grams[:, -1, :], strength) - (taken[..., -1:].mT @ taken)[:, 0, :]
        explained = clip(products * products / (squares * products[:, -1:]), max=1 - 1e-7)
        deviance = xp.log(variance * squares) + self.freedom * xp.log1p(-explained)
        counts = xp.astype(xp.count_nonzero(slots < self.empty, axis=1, keepdims=True), rows.dtype)
        return Odds(log_bayes_factor=xp.log(self.copies) - deviance / 2, counts=counts)


class Sweep(NamedTuple):
    """On the host."""

    slots: np.ndarray
    """(C, L)"""
    probability: np.ndarray
    """(C, k): each candidate's, from the distributions that the slots were drawn from."""
    strength: np.ndarray
    """(T,): the probability of each background."""


class Chains:
    """Random numbers come from the host, so that all devices take the same steps."""

    def __init__(self, posterior: Posterior, most: int, rng: np.random.Generator) -> None:
        """Allow a model at `most` so many effects."""
        self._posterior = posterior
        self._backend = backend = backend_of(posterior.grams)
        self._most = min(most, posterior.empty)
        self._rng = rng
        self._strength = backend.asarray(np.zeros(CHAINS, dtype=np.int64))
        self.variance = backend.zeros(CHAINS, 1) + 1
        self._slots = self._with_room(self._start())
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
        for slot in range(1, length + 1):
            is_hidden = (
                self._rng.random((CHAINS, posterior.empty + 2)) < np.arange(CHAINS)[:, None] % 2 / 2
            )
            weights = self._weights(slots[:, :slot], self._backend.asarray(-1e6 * is_hidden))
            slots[:, slot] = self._choose(weights)
        best = np.argmax(self._log_posteriors(slots), axis=1)
        return np.where(np.arange(length + 1) <= best[:, None], to_host(slots), posterior.empty)

    def _log_posteriors(self, slots: Array) -> np.ndarray:
        """Return those (C, L) of the first 1 to L `slots`, at their best tau and variance."""
        posterior = self._posterior
        fits = to_host(self._backend.xp.max(posterior.log_likelihoods(slots), axis=(1, 2)))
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

    def _weights(self, slots: Array, handicap: Array | None = None) -> Array:
        """Return the probabilities (C, k + 2) of what an empty one of the `slots` holds.

        A `handicap` is added to the log weights, and the slot then gets a candidate.
        """
        posterior = self._posterior
        xp = self._backend.xp
        log_weights, counts = posterior.odds(slots, self._strength, self.variance)
        is_taken = xp.any(slots[:, :, None] == self._backend.arange(posterior.empty + 2), axis=1)
        log_weights = xp.where(is_taken, -xp.inf, log_weights)
        if handicap is not None:
            return _softmax(log_weights + handicap)
        # Each model's prior is spread over the orders in which the slots can hold it.
        orders = (slots.shape[1] - counts) * (posterior.columns - counts) / (counts + 1)
        log_weights[:, -2:-1] = xp.log(orders / _FURTHER)
        return _softmax(log_weights)

    def _choose(self, weights: Array) -> Array:
        xp = self._backend.xp
        totals = xp.cumulative_sum(weights, axis=1)
        levels = self._backend.asarray(self._rng.uniform(1e-6, 1 - 1e-6, (CHAINS, 1)))
        return xp.astype(xp.count_nonzero(totals < levels * totals[:, -1:], axis=1), xp.int64)

    def sweep(self) -> Sweep:
        """Redraw the background and the effects' variance, and then each slot given the others."""
        posterior = self._posterior
        xp = self._backend.xp
        slots = self._slots
        likelihoods = posterior.log_likelihoods(slots)[..., -1]
        joint = _softmax(xp.reshape(likelihoods, (CHAINS, -1)))
        drawn = self._choose(joint)
        self._strength = drawn // likelihoods.shape[2]
        self.variance = xp.take(posterior.variances, drawn % likelihoods.shape[2])[:, None]
        probability = self._backend.zeros(CHAINS, posterior.empty + 2)
        for slot in range(slots.shape[1]):
            slots[:, slot] = posterior.empty
            weights = self._weights(slots)
            probability += weights
            slots[:, slot] = self._choose(weights)
        found = Sweep(
            slots=to_host(slots),
            probability=to_host(probability[:, :-2]),
            strength=to_host(xp.mean(xp.reshape(joint, likelihoods.shape), axis=0)).sum(axis=1),
        )
        self._slots = self._with_room(found.slots)
        return found


def _softmax(log_weights: Array) -> Array:
    xp = namespace(log_weights)
    weights = xp.exp(log_weights - xp.max(log_weights, axis=1, keepdims=True))
    return weights / xp.sum(weights, axis=1, keepdims=True)
