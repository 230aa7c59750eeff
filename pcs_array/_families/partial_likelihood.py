"""Cox's partial likelihood, from cumulative sums over the rows.

Rows are sorted by stratum, then by falling time, the censored first within a time. A risk set is
then a prefix of the rows, less those that are absent: the rows of earlier strata, and those that
have not yet entered. These are a prefix too, in an order of their own.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from .._core.backend import HOST, Array, Backend, namespace
from .base import Loss, exponent_limit


@dataclass(frozen=True)
class Prefixes:
    """One prefix of the rows per event, each at least as long as the one before."""

    lengths: Array
    covering: Array
    """For each row, the number of prefixes that hold it."""
    order: Array | None = None
    """That of the rows, if not their own."""

    @classmethod
    def of(cls, lengths: np.ndarray, n: int, backend: Backend) -> Self:
        covering = len(lengths) - np.searchsorted(lengths, np.arange(n), side="right")
        return cls(backend.asarray(lengths), backend.asarray(covering))

    @classmethod
    def in_order(cls, order: np.ndarray, lengths: np.ndarray, backend: Backend) -> Self:
        covering = cls.of(lengths, len(order), HOST).covering[np.argsort(order)]
        return cls(*map(backend.asarray, (lengths, covering, order)))

    def sums(self, running: Array) -> Array:
        return namespace(running).take(running, self.lengths, axis=-1)

    def spread(self, per_event: Array) -> Array:
        """Give each row the sum of `per_event` over the prefixes that hold it."""
        xp = namespace(per_event)
        return xp.take(_running_sum(xp.flip(per_event, axis=-1)), self.covering, axis=-1)


def _running_sum(values: Array) -> Array:
    return namespace(values).cumulative_sum(values, axis=-1, include_initial=True)


class _Tier(NamedTuple):
    risk: Array
    sums: Array
    count: Array
    """The multiplicity of the tier's events, and 0 for the others."""
    log_unit: Array


@dataclass(frozen=True)
class PartialLikelihood(Loss):
    """An event's risk set is `at_risk`, less the `absent`, and `fraction` of its tied events."""

    event: Array
    event_rows: Array
    at_risk: Prefixes
    survivors: Prefixes
    multiplicity: Array
    fraction: Array | None
    absent: Prefixes | None
    checked: bool = True

    def unchecked(self) -> Self:
        return replace(self, checked=False)

    def _risk_sums(self, values: Array) -> tuple[Array, Array]:
        """Return the sums over the risk sets, and what was subtracted to get them."""
        running, taken = _running_sum(values), 0.0
        sums = self.at_risk.sums(running)
        if self.fraction is not None:
            sums = (1 - self.fraction) * sums + self.fraction * self.survivors.sums(running)
        if self.absent is not None:
            ordered = namespace(values).take(values, self.absent.order, axis=-1)
            taken = self.absent.sums(_running_sum(ordered))
            sums -= taken
        return sums, taken

    def _spread(self, per_event: Array) -> Array:
        """Apply the transpose of `_risk_sums`."""
        if self.fraction is None:
            spread = self.at_risk.spread(per_event)
        else:
            tied = self.fraction * per_event
            spread = self.at_risk.spread(per_event - tied) + self.survivors.spread(tied)
        return spread if self.absent is None else spread - self.absent.spread(per_event)

    def _tiers(self, eta: Array) -> Iterator[_Tier]:
        """Sort the events into tiers, each with a unit of risk in which its sums are accurate.

        One tier usually holds them all. A wild predictor makes the risk sets that lack it
        underflow or cancel, and those are done again without the rows that they do not hold.
        """
        xp = namespace(eta)
        eta, present, waiting = eta + self.offset, self.weights > 0, self.multiplicity > 0
        # Losing more digits than this to a subtraction is too many, unless all risk sets would.
        limit, share = (
            exponent_limit(eta),
            min(xp.finfo(eta.dtype).eps ** 0.3, 0.01 / eta.shape[-1]),
        )
        for tier in itertools.count():
            log_risk = xp.where(present, eta, -xp.inf)
            log_unit = xp.max(log_risk, axis=-1, keepdims=True)
            log_unit = xp.where(xp.isfinite(log_unit), log_unit, 0.0)
            risk = self.weights * xp.exp(log_risk - log_unit)
            sums, taken = self._risk_sums(risk)
            lost = waiting & (sums < math.exp(-limit / 3) + share * taken)
            done = waiting & ~lost
            yield _Tier(
                risk, xp.where(done, sums, 1.0), xp.where(done, self.multiplicity, 0.0), log_unit
            )
            if not xp.any(lost):
                return
            # The first unit may come from a row in no risk set. After that, a problem that makes
            # no headway has a predictor or weights that are out of range.
            waiting = lost & xp.any(done, axis=-1, keepdims=True) if tier else lost
            present = present & (self._spread(xp.astype(waiting, eta.dtype)) > 0.25 / eta.shape[-1])

    def terms(self, eta: Array) -> Array:
        xp = namespace(eta)
        own = xp.take(self.weights * (eta + self.offset), self.event_rows, axis=-1)
        return sum((t.count * (xp.log(t.sums) + t.log_unit) for t in self._tiers(eta)), -own)

    def residual(self, eta: Array) -> Array:
        if self.checked:
            expected = sum(t.risk * self._spread(t.count / t.sums) for t in self._tiers(eta))
        else:
            xp = namespace(eta)
            risk = xp.where(self.weights > 0, eta + self.offset, -xp.inf)
            risk = self.weights * xp.exp(risk - xp.max(risk, axis=-1, keepdims=True))
            sums, taken = self._risk_sums(risk)
            sums += xp.astype(self.multiplicity == 0, risk.dtype)
            if self.absent is not None:
                sums = xp.where(sums > 16 * xp.finfo(risk.dtype).eps * taken, sums, xp.nan)
            expected = risk * self._spread(self.multiplicity / sums)
        return self.weights * self.event - expected

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        tiers = list(self._tiers(eta))
        expected = sum(t.risk * self._spread(t.count / t.sums) for t in tiers)

        def multiply(directions: Array) -> Array:
            product = expected * directions
            for risk, sums, count, _ in tiers:
                means = self._risk_sums(risk * directions)[0]
                means *= count / sums / sums
                product -= risk * self._spread(means)
            return product

        return multiply

    def log_hazard_steps(self, eta: Array) -> Array:
        """Return the log of what each event adds to the baseline's cumulative hazard."""
        xp = namespace(eta)
        steps = (xp.log(t.count / t.sums) - t.log_unit for t in self._tiers(eta))
        return reduce(xp.maximum, steps)
