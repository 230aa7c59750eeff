"""Survival curves and concordance, from a Cox model's linear predictor."""

import math
from typing import Any

import numpy as np

from .._core.arrays import as_real, join
from .._core.backend import Array, backend_of, to_host
from .._core.workspace import WORD, Workspace
from .._inputs.vectors import require_numbers, untangle
from .records import BaselineHazard


def survival_curves(baseline: BaselineHazard, eta: Array, times: Any) -> Array:
    backend = backend_of(eta)
    xp, log_hazard = backend.xp, baseline.log_cumulative_hazard
    if times is not None:
        times = require_numbers(np.atleast_1d(untangle(times, "times")), "times")
        if times.ndim != 1 or not (times >= 0).all():
            raise ValueError("times must be a 1-D sequence of numbers that are 0 or more.")
        event_times = to_host(baseline.times)
        passed = np.searchsorted(event_times, times.astype(event_times.dtype), side="right")
        before_any_event = xp.full_like(log_hazard[:1], -xp.inf)
        log_hazard = xp.take(join([before_any_event, log_hazard]), backend.asarray(passed))
    return xp.exp(-xp.exp(eta[:, None] + log_hazard))


def concordance_index(risk: Array, outcome: np.ndarray, weights: np.ndarray) -> float:
    """Return Harrell's C: of the pairs whose order is known, the share that `risk` gets right.

    `outcome` has columns of times and events. A pair counts by the product of its `weights`. The
    result is NaN if there is no such pair.
    """
    backend, time, event = backend_of(risk), outcome[:, 0], outcome[:, 1] > 0
    xp, weights = backend.xp, backend.asarray(weights)
    # A row censored at the time of an event outlived it. Integers keep ties exact on any device.
    order = backend.asarray(2 * np.unique(time, return_inverse=True)[1] + ~event)
    events, sums = backend.asarray(np.flatnonzero(event)), backend.zeros(2)
    for piece in Workspace(backend).pieces(events.shape[0], WORD * len(time), copies=4, caches=8):
        own = [xp.take(values, events[piece]) for values in (order, risk, weights)]
        outlived = as_real(own[0][:, None] < order)
        right = (1 + backend.asarray(xp.sign(own[1][:, None] - risk))) / 2 * outlived
        sums += xp.stack([own[2] @ right @ weights, own[2] @ outlived @ weights])
    concordant, comparable = to_host(sums).tolist()
    return concordant / comparable if comparable else math.nan


def defined_concordance(risk: Array, outcome: np.ndarray, weights: np.ndarray) -> float:
    if math.isnan(found := concordance_index(risk, outcome, weights)):
        raise ValueError(
            "y has no event that another row outlives, among the rows of positive sample_weight, "
            "so concordance is undefined."
        )
    return found
