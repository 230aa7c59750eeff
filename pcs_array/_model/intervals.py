"""Prediction intervals, from the residuals that the tuning left."""

import math

import numpy as np

from .._core import checks
from .._core.backend import to_host
from .fitted import Fitted
from .records import lacking


def half_width(model: Fitted, level: float) -> float:
    """Return the size that a new row's residual stays within, with probability `level`."""
    level = checks.between("level", level, 0, 1)
    tuning = model.tuning
    if tuning is None or tuning.rule == "given":
        cause = "Its penalties were fixed" if tuning is None else "It was moved to another lambda1"
        raise ValueError(
            f"predict_interval needs the model's held-out residuals. {cause}, so it has none. Use "
            "a tuned model. To stay close to one penalty, tune over a narrow grid such as "
            "lambda1=[0.1, 0.099]."
        )
    if tuning.residuals is None:
        raise lacking("the held-out residuals", formats="1 or 2")
    sizes = np.abs(to_host(tuning.residuals))
    weights = to_host(tuning.residual_weights).astype(float)
    rows = tuning.residual_rows or len(sizes)
    order = np.argsort(sizes)
    # The new row counts as one more, and could have the largest residual (conformal prediction).
    reached = np.cumsum(weights[order]) / weights.sum() * rows / (rows + 1)
    place = np.searchsorted(reached, level * (1 - 1e-12))
    if place == len(sizes):
        raise ValueError(
            f"level={level} is more than the residuals of {rows:,} held-out rows can support. "
            f"Use at most {_rounded_down(rows / (rows + 1), digits=len(str(rows)) + 1)}."
        )
    return float(sizes[order[place]])


def _rounded_down(level: float, digits: int) -> float:
    return math.floor(level * 10**digits) / 10**digits
