"""Cox's partial likelihood, from cumulative sums over the rows.

Rows are sorted by stratum, then by falling time, the censored first within a time. A risk set is
then a prefix of the rows, less those that are absent: the rows of earlier strata, and those that
have not yet entered. These are a prefix too, in an order of their own.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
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
        return cls(lengths=backend.asarray(lengths), covering=backend.asarray(covering))

    @classmethod
    def in_order(cls, order: np.ndarray, lengths: np.ndarray, backend: Backend) -> Self:
        covering = cls.of(lengths, len(order), HOST).covering[np.argsort(order)]
        return cls(
            lengths=backend.asarray(lengths),
            covering=backend.asarray(covering),
            order=backend.asarray(order),
        )

    def sums(self, running: Array) -> Array:
        return namespace(running).take(running, self.lengths, axis=-1)

    def spread(self, per_event: Array) -> Array:
        """Give each row the sum of `per_event` over the prefixes that hold it."""
        xp = namespace(per_event)
        return xp.take(_running_sum(xp.flip(per_event, axis=-1)), self.covering, axis=-1)


def _running_sum(values: Array) -> Array:
    return namespace(values).cumulative_sum(values, axis=-1, include_initial=True)


def _least_accurate_sum(eta: Array, taken: Array) -> Array:
    """Return the sum below which a risk set may have underflowed, or cancelled against `taken`."""
    underflow = math.exp(-exponent_limit(eta) / 3)
    # Losing more digits than this to a subtraction is too many, unless all risk sets would.
    share = min(namespace(eta).finfo(eta.dtype).eps ** 0.3, 0.01 / eta.shape[-1])
    return underflow + share * taken


class _Tier(NamedTuple):
    """Some events, and the unit of risk in which their risk sets are summed."""

    risk: Array
    """Each row's weighted risk."""
    sums: Array
    """The risk set's sum for the tier's events, and 1 for the others."""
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

    @cached_property
    def _is_present(self) -> Array:
        return self.weights > 0

    @cached_property
    def _no_risk(self) -> Array:
        return namespace(self.offset).full_like(self.offset[:1], -math.inf)

    @cached_property
    def _is_no_event(self) -> Array:
        """1 for the events that a problem gives no weight."""
        return namespace(self.weights).astype(self.multiplicity == 0, self.weights.dtype)

    @cached_property
    def _observed(self) -> Array:
        return self.weights * self.event

    def _risk_sums(self, values: Array) -> tuple[Array, Array]:
        """Return the sums over the risk sets, and what was subtracted to get them."""
        running = _running_sum(values)
        taken = 0.0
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
        eta = eta + self.offset
        present = self._is_present
        waiting = self.multiplicity > 0
        for number in itertools.count():
            risk, log_unit = self._scaled_risk(eta, present)
            sums, taken = self._risk_sums(risk)
            lost = waiting & (sums < _least_accurate_sum(eta, taken))
            done = waiting & ~lost
            yield _Tier(
                risk=risk,
                sums=xp.where(done, sums, 1.0),
                count=xp.where(done, self.multiplicity, 0.0),
                log_unit=log_unit,
            )
            if not xp.any(lost):
                return
            waiting = lost
            # The first unit may come from a row in no risk set. After that, a problem that makes
            # no headway has a predictor or weights that are out of range.
            if number > 0:
                waiting = lost & xp.any(done, axis=-1, keepdims=True)
            present = present & self._rows_at_risk(xp.astype(waiting, eta.dtype))

    def _scaled_risk(self, eta: Array, present: Array) -> tuple[Array, Array]:
        """Return the `present` rows' weighted risks (B, L, n), and their unit's log (B, L, 1)."""
        xp = namespace(eta)
        log_risk = xp.where(present, eta, -xp.inf)
        log_unit = xp.max(log_risk, axis=-1, keepdims=True)
        log_unit = xp.where(xp.isfinite(log_unit), log_unit, 0.0)
        return self.weights * xp.exp(log_risk - log_unit), log_unit

    def _rows_at_risk(self, events: Array) -> Array:
        """Mark the rows (B, L, n) in the risk set of any event that `events` marks with 1."""
        shares = self._spread(events)
        # A tied row has a share of at least 1 / n. Anything less is rounding.
        return shares > 0.25 / shares.shape[-1]

    def _expected_events(self, tiers: Iterable[_Tier]) -> Array:
        """Return each row's weighted risk times its cumulative hazard (B, L, n)."""
        return reduce(add, (tier.risk * self._spread(tier.count / tier.sums) for tier in tiers))

    def _expected_events_unchecked(self, eta: Array) -> Array:
        """Return the same from a single unit of risk, with NaN where a risk set's sum cancels."""
        xp = namespace(eta)
        risk = xp.where(self._is_present, eta + self.offset, self._no_risk)
        risk = self.weights * xp.exp(risk - xp.max(risk, axis=-1, keepdims=True))
        sums, taken = self._risk_sums(risk)
        sums += self._is_no_event
        if self.absent is not None:
            sums = xp.where(sums > 16 * xp.finfo(risk.dtype).eps * taken, sums, xp.nan)
        return risk * self._spread(self.multiplicity / sums)

    def terms(self, eta: Array) -> Array:
        xp = namespace(eta)
        terms = -xp.take(self.weights * (eta + self.offset), self.event_rows, axis=-1)
        for tier in self._tiers(eta):
            terms = terms + tier.count * (xp.log(tier.sums) + tier.log_unit)
        return terms

    def residual(self, eta: Array) -> Array:
        if self.checked:
            expected = self._expected_events(self._tiers(eta))
        else:
            expected = self._expected_events_unchecked(eta)
        return self._observed - expected

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        tiers = list(self._tiers(eta))
        expected = self._expected_events(tiers)

        def multiply(directions: Array) -> Array:
            product = expected * directions
            for tier in tiers:
                means = self._risk_sums(tier.risk * directions)[0]
                means *= tier.count / tier.sums / tier.sums
                product -= tier.risk * self._spread(means)
            return product

        return multiply

    def log_hazard_steps(self, eta: Array) -> Array:
        """Return the log of what each event adds to the baseline's cumulative hazard."""
        xp = namespace(eta)
        steps = (xp.log(tier.count / tier.sums) - tier.log_unit for tier in self._tiers(eta))
        return reduce(xp.maximum, steps)
