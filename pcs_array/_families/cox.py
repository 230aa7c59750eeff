"""Cox regression, with Efron's or Breslow's rule for tied times, strata and late entry."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.backend import Array, Backend, backend_of, to_host
from .._inputs.survival import read_survival
from .._inputs.vectors import Rows
from .base import HeldOut, Response
from .partial_likelihood import PartialLikelihood, Prefixes


@dataclass(frozen=True)
class Cox(Response):
    """y has four columns: the time, 1 for an event, the time of entry, and the stratum's number."""

    ties: str = "efron"

    name = "cox"
    loss_name = "partial likelihood deviance"
    loss_type = PartialLikelihood
    has_intercept = False
    metrics = ("concordance", "deviance")
    strengths = (0, 0.03, 0.1, 0.3, 1, 3, 10)
    ratio_name = "hazard_ratio"
    degenerate = "no events"

    @classmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        time, event, entry = read_survival(y, rows, name)
        if not event[used].any():
            raise ValueError(
                f"{name} has no events: every row in use is censored. Mark events with 1 or True."
            )
        return cls(np.column_stack([time, event, entry, 0 * time]), offset)

    def stratified(self, strata: Any, rows: Rows, name: str) -> Self:
        if strata is None:
            return super().stratified(strata, rows, name)
        labels, numbers = np.unique(rows.classes(strata, name), return_inverse=True)
        return replace(self, y=np.c_[self.y[:, :3], numbers], strata=labels)

    def configured(self, *, fit_intercept: bool, ties: str) -> Self:
        if self.strata is None or not len(self.y):
            return replace(self, ties=ties)
        present, numbers = np.unique(self.y[:, 3].astype(int), return_inverse=True)
        y = np.c_[self.y[:, :3], numbers]
        return replace(self, ties=ties, y=y, strata=self.strata[present])

    def ordered(self, rows: np.ndarray) -> np.ndarray:
        time, event, _, stratum = self.y[rows].T
        return rows[np.lexsort((event, -time, stratum))]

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
        leaves, enters = places_in_time(self.y)
        event = self.y[:, 1]
        event_rows = np.flatnonzero(event)
        ties = _Ties.among(leaves[event_rows])
        multiplicity = weights[:, event_rows]
        fraction = None
        if self.ties == "efron" and ties.sizes.max() > 1:
            multiplicity, fraction = _efron_shares(multiplicity, ties)
        # The rows before an event's tie outlive it. With the tie, they are at risk.
        survivors = event_rows[ties.first][ties.of_event]
        at_risk = survivors + ties.sizes[ties.of_event]
        return PartialLikelihood(
            weights=backend.asarray(weights[:, None]),
            offset=backend.asarray(self.offset),
            event=backend.asarray(event),
            event_rows=backend.asarray(event_rows),
            at_risk=Prefixes.of(at_risk, len(event), backend),
            survivors=Prefixes.of(survivors, len(event), backend),
            multiplicity=backend.asarray(multiplicity[:, None]),
            fraction=None if fraction is None else backend.asarray(fraction[:, None]),
            absent=_absent_rows(enters, leaves[event_rows], backend),
        )

    def held_out(self, backend: Backend, train: np.ndarray, test: np.ndarray) -> HeldOut:
        # What the held-out rows add to the training rows' partial likelihood (Verweij and van
        # Houwelingen 1993). Unlike their own, it is sound when they hold few events or none.
        return HeldOut(
            rows=None, loss=self.loss(backend, train + test), baseline=self.loss(backend, train)
        )

    @property
    def event_times(self) -> np.ndarray:
        return np.unique(self.y[self.labels][:, [3, 0]], axis=0).T

    @property
    def follow_up(self) -> np.ndarray:
        stratum = self.y[:, 3].astype(int)
        last = np.zeros(1 if self.strata is None else len(self.strata))
        np.maximum.at(last, stratum, self.y[:, 0])
        return last

    def log_cumulative_hazard(self, eta: Array, weights: np.ndarray) -> np.ndarray:
        steps = to_host(self.loss(backend_of(eta), weights).log_hazard_steps(eta))
        time, _, _, stratum = self.y[self.labels].T
        order = np.lexsort((time, stratum))
        ends_stratum = np.diff(stratum[order], append=np.inf) > 0
        ends_tie = np.diff(time[order], append=np.inf) > 0
        parts = np.split(steps[..., order], np.flatnonzero(ends_stratum)[:-1] + 1, axis=-1)
        sums = np.concatenate([np.logaddexp.accumulate(part, axis=-1) for part in parts], axis=-1)
        return sums[..., ends_stratum | ends_tie]


def places_in_time(y: np.ndarray) -> np.ndarray:
    """Put each row's time and entry (2, n) on one scale: by stratum, then by falling time."""
    moments, ranks = np.unique(-y[:, [0, 2]].T.ravel(), return_inverse=True)
    return ranks.reshape(2, -1) + len(moments) * y[:, 3].astype(int)


class _Ties(NamedTuple):
    """The events that share a time and a stratum. An event alone is a tie of size 1."""

    first: np.ndarray
    """Each tie's first event."""
    sizes: np.ndarray
    of_event: np.ndarray
    """Each event's tie."""

    @classmethod
    def among(cls, event_places: np.ndarray) -> Self:
        _, first, of_event, sizes = np.unique(
            event_places, return_index=True, return_inverse=True, return_counts=True
        )
        return cls(first=first, sizes=sizes, of_event=of_event)


def _absent_rows(enters: np.ndarray, event_places: np.ndarray, backend: Backend) -> Prefixes | None:
    """Return, for each event, the rows of earlier strata or yet to enter. None if none has any."""
    order = np.argsort(enters, kind="stable")
    lengths = np.searchsorted(enters[order], event_places, side="right")
    return Prefixes.in_order(order, lengths, backend) if lengths.any() else None


def _efron_shares(weights: np.ndarray, ties: _Ties) -> tuple[np.ndarray, np.ndarray]:
    """Give the k-th of m tied events the tie's mean weight and the fraction k / m.

    Events of weight zero do not count, so that they act as if they were absent.
    """
    present = (weights > 0).astype(float)
    size = np.maximum(np.add.reduceat(present, ties.first, axis=1), 1)[:, ties.of_event]
    mean_weight = np.add.reduceat(weights, ties.first, axis=1)[:, ties.of_event] / size
    earlier = np.cumsum(present, axis=1) - present
    place_in_tie = earlier - earlier[:, ties.first][:, ties.of_event]
    return present * mean_weight, present * place_in_tie / size
