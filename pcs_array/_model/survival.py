"""Survival curves and concordance, from a Cox model's linear predictor."""

from typing import Any

import numpy as np

from .._core.arrays import as_real, join, take_rows
from .._core.backend import Array, backend_of, to_host
from .._core.workspace import WORD, Workspace
from .._families.classes import places_among
from .._families.cox import places_in_time
from .._inputs.vectors import Rows, require_numbers, untangle
from .records import BaselineHazard


def survival_curves(baseline: BaselineHazard, eta: Array, times: Any, stratum: np.ndarray) -> Array:
    """Return the curves of rows whose places in ``baseline.strata`` are `stratum`."""
    backend, known = backend_of(eta), to_host(baseline.times)
    xp, log_hazard = backend.xp, baseline.log_cumulative_hazard
    if times is None:
        times = known if baseline.strata is None else np.unique(known)
    times = require_numbers(np.atleast_1d(untangle(times, "times")), "times")
    if times.ndim != 1 or not (times >= 0).all():
        raise ValueError("times must be a 1-D sequence of numbers that are 0 or more.")
    owner = np.zeros(len(known), int) if baseline.stratum is None else to_host(baseline.stratum)
    present, stratum = np.unique(stratum, return_inverse=True)
    places = []
    for first, end in zip(*(np.searchsorted(owner, present + k) for k in (0, 1)), strict=True):
        passed = np.searchsorted(known[first:end], times.astype(known.dtype), side="right")
        places.append(np.where(passed > 0, first + passed, 0))
    before_any_event = xp.full_like(log_hazard[:1], -xp.inf)
    log_hazard = take_rows(join([before_any_event, log_hazard]), backend.asarray(np.array(places)))
    return xp.exp(-xp.exp(eta[:, None] + take_rows(log_hazard, backend.asarray(stratum))))


def read_stratum(baseline: BaselineHazard, strata: Any, rows: Rows) -> np.ndarray:
    """Return each row's place in ``baseline.strata``."""
    if (strata is None) != (baseline.strata is None):
        has, remedy = ("has", "Pass") if strata is None else ("has no", "Leave out")
        raise ValueError(f"The model {has} strata. {remedy} strata=, a label for each row.")
    if baseline.strata is None:
        return np.zeros(rows.shape[0], dtype=int)
    return places_among(baseline.strata, strata, rows, "strata", "label")


def concordant_pairs(risk: Array, outcome: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Count the pairs that `risk` orders rightly, and all whose order is known.

    Their ratio is Harrell's C. `outcome` is a Cox response's y. A pair is an event and a row of
    its risk set that outlives it, and counts by the product of their `weights`.
    """
    backend, event = backend_of(risk), outcome[:, 1] > 0
    xp, weights = backend.xp, backend.asarray(weights)
    # A row censored at the time of an event outlived it. Integers keep ties exact on any device.
    leaves, enters = places_in_time(outcome)
    order, entry = map(backend.asarray, (~event - 2 * leaves, -2 * enters))
    events, sums = backend.asarray(np.flatnonzero(event)), backend.zeros(2)
    for piece in Workspace(backend).pieces(events.shape[0], WORD * len(event), copies=4, caches=8):
        own = [xp.take(values, events[piece]) for values in (order, risk, weights)]
        outlived = as_real((own[0][:, None] < order) & (own[0][:, None] > entry))
        right = (1 + backend.asarray(xp.sign(own[1][:, None] - risk))) / 2 * outlived
        sums += xp.stack([own[2] @ right @ weights, own[2] @ outlived @ weights])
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
