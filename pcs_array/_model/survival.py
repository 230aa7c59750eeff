"""Survival curves and concordance, from a Cox model's linear predictor."""

from typing import Any

import numpy as np

from .._core.alerts import FollowUpWarning, warn
from .._core.arrays import as_real, join, take_rows
from .._core.backend import Array, backend_of, sign, to_host
from .._core.workspace import FOR_PRODUCTS, WORD, Workspace
from .._families.classes import places_among
from .._families.cox import places_in_time
from .._inputs.vectors import Rows, require_numbers, untangle
from .records import BaselineHazard


def survival_curves(baseline: BaselineHazard, eta: Array, times: Any, stratum: np.ndarray) -> Array:
    """Return the curves of rows whose places in ``baseline.strata`` are `stratum`."""
    backend = backend_of(eta)
    xp = backend.xp
    times = _read_times(baseline, times)
    present, place_in_present = np.unique(stratum, return_inverse=True)
    _warn_past_follow_up(baseline, present, times)
    steps = _steps_reached(baseline, present, times)

    before_any_event = xp.full_like(baseline.log_cumulative_hazard[:1], -xp.inf)
    by_step = join([before_any_event, baseline.log_cumulative_hazard])
    by_stratum = take_rows(by_step, backend.asarray(steps))
    by_row = take_rows(by_stratum, backend.asarray(place_in_present))
    return xp.exp(-xp.exp(eta[:, None] + by_row))


def _read_times(baseline: BaselineHazard, times: Any) -> np.ndarray:
    if times is None:
        known = to_host(baseline.times)
        times = known if baseline.strata is None else np.unique(known)
    times = np.atleast_1d(untangle(times, "times"))
    times = require_numbers(times, "times")
    if times.ndim != 1 or not (times >= 0).all():
        raise ValueError("times must be a 1-D sequence of numbers that are 0 or more.")
    return times


def _warn_past_follow_up(baseline: BaselineHazard, strata: np.ndarray, times: np.ndarray) -> None:
    if baseline.follow_up is None:
        end = to_host(baseline.times).max()
        what = "the last event (this model's older file lacks the end of follow-up)"
    else:
        ends = to_host(baseline.follow_up)[strata]
        end = ends.min()
        what = "the end of follow-up"
        if baseline.strata is not None:
            what += f" in stratum {baseline.strata[strata[ends.argmin()]]!r}"
    if (times.astype(end.dtype) > end).any():
        warn(
            f"times go up to {times.max():.4g}, past {what} at {end:.4g}. The data say nothing of "
            "survival there: the curves stay flat, and so are too high. Pass earlier times.",
            FollowUpWarning,
        )


def _steps_reached(baseline: BaselineHazard, strata: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return (strata, times): the baseline's latest step, counted from 1, or 0 before any."""
    known = to_host(baseline.times)
    owner = np.zeros(len(known), int) if baseline.stratum is None else to_host(baseline.stratum)
    starts = np.searchsorted(owner, strata)
    stops = np.searchsorted(owner, strata + 1)
    steps = []
    for start, stop in zip(starts, stops, strict=True):
        passed = np.searchsorted(known[start:stop], times.astype(known.dtype), side="right")
        steps.append(np.where(passed > 0, start + passed, 0))
    return np.array(steps)


def read_stratum(baseline: BaselineHazard, strata: Any, rows: Rows) -> np.ndarray:
    """Return each row's place in ``baseline.strata``."""
    if strata is None and baseline.strata is not None:
        raise ValueError("The model has strata. Pass strata=, a label for each row.")
    if strata is not None and baseline.strata is None:
        raise ValueError("The model has no strata. Leave out strata=.")
    if baseline.strata is None:
        return np.zeros(rows.shape[0], dtype=int)
    return places_among(baseline.strata, strata, rows, "strata", "label")


def concordant_pairs(risk: Array, outcome: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Count the pairs that `risk` orders rightly, and all whose order is known.

    Their ratio is Harrell's C. `outcome` is a Cox response's y. A pair is an event and a row of
    its risk set that outlives it, and counts by the product of their `weights`.
    """
    backend = backend_of(risk)
    event = outcome[:, 1] > 0
    xp = backend.xp
    weights = backend.asarray(weights)
    # A row censored at the time of an event outlived it. Integers keep ties exact on any device.
    leaves, enters = places_in_time(outcome)
    order = backend.asarray(~event - 2 * leaves)
    entry = backend.asarray(-2 * enters)
    events = backend.asarray(np.flatnonzero(event))
    sums = backend.zeros(2)
    workspace = Workspace(backend=backend)
    event_bytes = WORD * len(event)
    for piece in workspace.pieces(events.shape[0], event_bytes, copies=4, caches=FOR_PRODUCTS):
        event_order = xp.take(order, events[piece])[:, None]
        event_risk = xp.take(risk, events[piece])[:, None]
        event_weights = xp.take(weights, events[piece])
        outlived = as_real((event_order < order) & (event_order > entry))
        right = (1 + backend.asarray(sign(event_risk - risk))) / 2 * outlived
        sums += xp.stack([event_weights @ right @ weights, event_weights @ outlived @ weights])
    concordant, comparable = to_host(sums).tolist()
    return concordant, comparable


def defined_concordance(risk: Array, outcome: np.ndarray, weights: np.ndarray) -> float:
    concordant, comparable = concordant_pairs(risk, outcome, weights)
    if not comparable:
        raise ValueError(
            "y has no event that another row outlives, among the rows of positive sample_weight, "
            "so concordance is undefined."
        )
    return concordant / comparable
