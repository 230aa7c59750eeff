"""Cox regression, with Efron's or Breslow's rule for tied times, strata and late entry."""

from dataclasses import dataclass, replace
from typing import Any, Self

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
    strengths = (0, 0.1, 0.3, 1, 3, 10)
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
        return replace(
            self, ties=ties, y=np.c_[self.y[:, :3], numbers], strata=self.strata[present]
        )

    def ordered(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.lexsort((self.y[rows, 1], -self.y[rows, 0], self.y[rows, 3]))]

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
        (leaves, enters), event = places_in_time(self.y), self.y[:, 1]
        event_rows, absent = np.flatnonzero(event), None
        _, first, tie, size = np.unique(
            leaves[event_rows], return_index=True, return_inverse=True, return_counts=True
        )
        order = np.argsort(enters, kind="stable")
        if (lengths := np.searchsorted(enters[order], leaves[event_rows], side="right")).any():
            absent = Prefixes.in_order(order, lengths, backend)
        multiplicity, fraction = weights[:, event_rows], None
        if self.ties == "efron" and size.max() > 1:
            multiplicity, fraction = _efron_shares(multiplicity, first, tie)
        before = event_rows[first][tie]
        return PartialLikelihood(
            weights=backend.asarray(weights[:, None]),
            offset=backend.asarray(self.offset),
            event=backend.asarray(event),
            event_rows=backend.asarray(event_rows),
            at_risk=Prefixes.of(before + size[tie], len(event), backend),
            survivors=Prefixes.of(before, len(event), backend),
            multiplicity=backend.asarray(multiplicity[:, None]),
            fraction=None if fraction is None else backend.asarray(fraction[:, None]),
            absent=absent,
        )

    def held_out(self, backend: Backend, train: np.ndarray, test: np.ndarray) -> HeldOut:
        # What the held-out rows add to the training rows' partial likelihood (Verweij and van
        # Houwelingen 1993). Unlike their own, it is sound when they hold few events or none.
        return HeldOut(None, self.loss(backend, train + test), self.loss(backend, train))

    @property
    def event_times(self) -> np.ndarray:
        return np.unique(self.y[self.labels][:, [3, 0]], axis=0).T

    def log_cumulative_hazard(self, eta: Array, weights: np.ndarray) -> np.ndarray:
        steps = to_host(self.loss(backend_of(eta), weights).log_hazard_steps(eta))
        time, _, _, stratum = self.y[self.labels].T
        order = np.lexsort((time, stratum))
        ends = np.diff(stratum[order], append=np.inf) > 0
        parts = np.split(steps[..., order], np.flatnonzero(ends)[:-1] + 1, axis=-1)
        sums = np.concatenate([np.logaddexp.accumulate(part, axis=-1) for part in parts], axis=-1)
        return sums[..., ends | (np.diff(time[order], append=np.inf) > 0)]


def places_in_time(y: np.ndarray) -> np.ndarray:
    """Put each row's time and entry (2, n) on one scale: by stratum, then by falling time."""
    moments, ranks = np.unique(-y[:, [0, 2]].T.ravel(), return_inverse=True)
    return ranks.reshape(2, -1) + len(moments) * y[:, 3].astype(int)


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
