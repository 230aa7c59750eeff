"""Survival curves and concordance, from a Cox model's linear predictor."""

from typing import Any

import numpy as np

from .._core.arrays import join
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


def concordance_index(risk: Array, time: np.ndarray, event: np.ndarray) -> float:
    """Return Harrell's C: of the pairs whose order is known, the share that `risk` gets right."""
    backend = backend_of(risk)
    xp = backend.xp
    # A row censored at the time of an event outlived it. Integers keep ties exact on any device.
    order = backend.asarray(2 * np.unique(time, return_inverse=True)[1] + ~event)
    events = backend.asarray(np.flatnonzero(event))
    comparable = twice_concordant = 0
    for piece in Workspace(backend).pieces(events.shape[0], WORD * len(time), copies=2, caches=8):
        outlived = xp.take(order, events[piece])[:, None] < order
        own = xp.take(risk, events[piece])[:, None]
        comparable += int(xp.count_nonzero(outlived))
        twice_concordant += int(xp.count_nonzero(outlived & (own > risk)))
        twice_concordant += int(xp.count_nonzero(outlived & (own >= risk)))
    if comparable == 0:
        raise ValueError("y has no event that another row outlives, so concordance is undefined.")
    return twice_concordant / (2 * comparable)
