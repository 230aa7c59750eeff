"""Cox regression, with Efron's or Breslow's rule for tied times.

Rows are sorted by falling time, the censored first within a time. Every risk set is then a
prefix of the rows, and all risk-set sums come from one cumulative sum.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.backend import Array, Backend, backend_of, namespace, to_host
from .._inputs.survival import read_survival
from .._inputs.vectors import Rows
from .base import HeldOut, Loss, Response, exponent_limit


@dataclass(frozen=True)
class Prefixes:
    """One prefix of the rows per event, each at least as long as the one before."""

    lengths: Array
    covering: Array
    """For each row, the number of prefixes that hold it."""

    @classmethod
    def of(cls, lengths: np.ndarray, n: int, backend: Backend) -> Self:
        covering = len(lengths) - np.searchsorted(lengths, np.arange(n), side="right")
        return cls(backend.asarray(lengths), backend.asarray(covering))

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
    """An event's risk set is `at_risk`, less `fraction` of the events tied with it."""

    event: Array
    event_rows: Array
    at_risk: Prefixes
    survivors: Prefixes
    multiplicity: Array
    fraction: Array | None
    checked: bool = True

    def unchecked(self) -> Self:
        return replace(self, checked=False)

    def _risk_sums(self, values: Array) -> Array:
        running = _running_sum(values)
        sums = self.at_risk.sums(running)
        if self.fraction is None:
            return sums
        return (1 - self.fraction) * sums + self.fraction * self.survivors.sums(running)

    def _spread(self, per_event: Array) -> Array:
        """Apply the transpose of `_risk_sums`."""
        if self.fraction is None:
            return self.at_risk.spread(per_event)
        tied = self.fraction * per_event
        return self.at_risk.spread(per_event - tied) + self.survivors.spread(tied)

    def _tiers(self, eta: Array) -> Iterator[_Tier]:
        """Sort the events into tiers, each with a unit of risk in which its sums are accurate.

        One tier usually holds them all. A wild predictor makes the risk sets that lack it
        underflow, and those are done again without the rows that they do not hold.
        """
        xp = namespace(eta)
        eta, present, waiting = eta + self.offset, self.weights > 0, self.multiplicity > 0
        limit = exponent_limit(eta)
        while True:
            log_risk = xp.where(present, eta, -xp.inf)
            log_unit = xp.max(log_risk, axis=-1, keepdims=True)
            log_unit = xp.where(xp.isfinite(log_unit), log_unit, 0.0)
            risk = self.weights * xp.exp(log_risk - log_unit)
            sums = self._risk_sums(risk)
            lost = waiting & (sums < math.exp(-limit / 3))
            done = waiting & ~lost
            yield _Tier(
                risk, xp.where(done, sums, 1.0), xp.where(done, self.multiplicity, 0.0), log_unit
            )
            if not xp.any(lost):
                return
            # A problem that makes no headway has a predictor or weights that are out of range.
            waiting = lost & xp.any(done, axis=-1, keepdims=True)
            present = present & (self._spread(xp.astype(waiting, eta.dtype)) > 0)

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
            sums = self._risk_sums(risk) + xp.astype(self.multiplicity == 0, risk.dtype)
            expected = risk * self._spread(self.multiplicity / sums)
        return self.weights * self.event - expected

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        tiers = list(self._tiers(eta))
        expected = sum(t.risk * self._spread(t.count / t.sums) for t in tiers)

        def multiply(directions: Array) -> Array:
            product = expected * directions
            for risk, sums, count, _ in tiers:
                means = self._risk_sums(risk * directions)
                means *= count / sums / sums
                product -= risk * self._spread(means)
            return product

        return multiply

    def log_hazard_steps(self, eta: Array) -> Array:
        """Return the log of what each event adds to the baseline's cumulative hazard."""
        xp = namespace(eta)
        steps = (xp.log(t.count / t.sums) - t.log_unit for t in self._tiers(eta))
        return reduce(xp.maximum, steps)


@dataclass(frozen=True)
class Cox(Response):
    """y has two columns: the time, and 1 for an event or 0 for censoring."""

    ties: str = "efron"

    name = "cox"
    loss_name = "partial likelihood deviance"
    loss_type = PartialLikelihood
    has_intercept = False
    metrics = ("concordance", "deviance")
    strengths = (0, 0.1, 0.3, 1, 3, 10)
    degenerate = "no events"

    @classmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        time, event = read_survival(y, rows, name)
        if not event[used].any():
            raise ValueError(
                f"{name} has no events: every row in use is censored. Mark events with 1 or True."
            )
        return cls(np.column_stack([time, event]), offset)

    def configured(self, *, fit_intercept: bool, ties: str) -> Self:
        return replace(self, ties=ties)

    def ordered(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.lexsort((self.y[rows, 1], -self.y[rows, 0]))]

    @property
    def labels(self) -> np.ndarray:
        return self.y[:, 1] > 0

    def informative(self, weights: np.ndarray) -> np.ndarray:
        return weights @ self.y[:, 1] > 0

    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        return np.zeros(len(weights))

    def loss(
        self, backend: Backend, weights: np.ndarray, rows: np.ndarray | None = None
    ) -> PartialLikelihood:
        time, event = self.y.T
        event_rows = np.flatnonzero(event)
        _, first, tie, size = np.unique(
            -time[event_rows], return_index=True, return_inverse=True, return_counts=True
        )
        multiplicity, fraction = weights[:, event_rows], None
        if self.ties == "efron" and size.max() > 1:
            multiplicity, fraction = _efron_shares(multiplicity, first, tie)
        before = event_rows[first][tie]
        return PartialLikelihood(
            weights=backend.asarray(weights[:, None]),
            offset=backend.asarray(self.offset),
            event=backend.asarray(event),
            event_rows=backend.asarray(event_rows),
            at_risk=Prefixes.of(before + size[tie], len(time), backend),
            survivors=Prefixes.of(before, len(time), backend),
            multiplicity=backend.asarray(multiplicity[:, None]),
            fraction=None if fraction is None else backend.asarray(fraction[:, None]),
        )

    def held_out(self, backend: Backend, train: np.ndarray, test: np.ndarray) -> HeldOut:
        # What the held-out rows add to the training rows' partial likelihood (Verweij and van
        # Houwelingen 1993). Unlike their own, it is sound when they hold few events or none.
        return HeldOut(None, self.loss(backend, train + test), self.loss(backend, train))

    @property
    def event_times(self) -> np.ndarray:
        return np.unique(self.y[self.labels, 0])

    def log_cumulative_hazard(self, eta: Array, weights: np.ndarray) -> np.ndarray:
        steps = self.loss(backend_of(eta), weights).log_hazard_steps(eta)
        counts = np.unique(self.y[self.labels, 0], return_counts=True)[1]
        return np.logaddexp.accumulate(to_host(steps)[..., ::-1], axis=-1)[
            ..., np.cumsum(counts) - 1
        ]


def _efron_shares(
    weights: np.ndarray, first: np.ndarray, tie: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the k-th of m tied events the tie's mean weight and the fraction k / m.

    Events of weight zero do not count, so that they act as if they were absent.
    """
    present = (weights > 0).astype(float)
    size = np.maximum(np.add.reduceat(present, first, axis=1), 1)[:, tie]
    earlier = np.cumsum(present, axis=1) - present
    mean_weight = np.add.reduceat(weights, first, axis=1)[:, tie] / size
    return present * mean_weight, present * (earlier - earlier[:, first][:, tie]) / size
