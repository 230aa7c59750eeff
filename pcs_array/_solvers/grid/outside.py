"""The check of the columns that have not been gathered, against the residuals of fits."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.backend import Array, to_host
from ..._problem.design import Design
from ..._screening.marginal import Scales
from ..._sources.base import has_small_integers
from .batch import Batch
from .terms import Subgrid

# Columns whose gradient is within this factor of the penalty are gathered ahead of need.
_FORESIGHT = 0.85
# Far from the solution most columns that pass are false alarms, so a working set at most doubles.
_LEAST_INTAKE = 256


class Outsiders(NamedTuple):
    wanted: np.ndarray
    """The sorted columns of X whose gradients are near or past lambda1."""
    violate: bool
    """Whether the fits must be repeated with them."""


def check_outside(
    batch: Batch, design: Design, coef: Array, subgrid: Subgrid, inexact: bool
) -> Outsiders:
    """Scan X with the residuals of a subgrid's fits (S, R, size)."""
    problem = design.problem
    favour = favour_outside(design)
    if not favour.any():
        return Outsiders(wanted=np.empty(0, dtype=int), violate=False)
    xp = design.backend.xp
    regressors = (
        design.regressors.in_single() if inexact and problem.spares_float64 else design.regressors
    )
    residual = batch.null.loss.residual(regressors.predict(coef))
    # The unit is the largest gradient that is no violation, allowing for a float32 scan's rounding.
    # Floats in float64 may be out of float32's range, but small integers are exact in it.
    precision = (
        xp.float32 if inexact and has_small_integers(problem.source.data) else problem.source.dtype
    )
    rounding = 16 * xp.finfo(precision).eps * batch.screens.spread[:, None]
    bound = problem.penalty.l1_ratio * subgrid.lambda1
    slack = subgrid.target
    unit = xp.maximum(bound + slack - rounding, slack)
    residual /= unit[:, :, None]
    assert batch.screens.scales is not None
    urgency = favour * largest_gradients(design, residual, batch.screens.scales, precision)
    at_bound, near_bound = to_host(
        xp.min(xp.stack([bound, bound - subgrid.target]) / unit, axis=(1, 2))
    )
    taken, left = intake(urgency, design.width, bound=min(1, at_bound))
    # A column at the bound may be tied with one in the model, and then has a part of its weight.
    may_miss_tie = (urgency[left] > near_bound).any()
    return Outsiders(wanted=taken, violate=bool(urgency.max() > 1 or may_miss_tie))


def intake(urgency: np.ndarray, width: int, bound: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """Pick the columns whose `urgency` nears the `bound`, to join a working set of that `width`.

    Return those that join now, sorted, and those that must wait.
    """
    wanted = np.flatnonzero(urgency > _FORESIGHT * bound)
    wanted = wanted[np.argsort(-urgency[wanted], kind="stable")]
    taken, left = np.split(wanted, [max(_LEAST_INTAKE, width)])
    return np.sort(taken), left


def favour_outside(design: Design) -> np.ndarray:
    """Return (p,) one over the penalty factor of each column that may still join; else 0."""
    problem = design.problem
    favour = np.zeros(problem.source.shape[1])
    favour[problem.selectable] = 1 if problem.favour is None else problem.favour[problem.selectable]
    favour[design.columns] = 0
    return favour


def largest_gradients(
    design: Design, residual: Array, scales: Scales, precision: Any
) -> np.ndarray:
    """Return each standardised column's (p,), over the weighted residuals (S, R, K * n)."""
    source = design.problem.source
    xp = design.backend.xp
    n, p = source.shape
    residual = xp.reshape(residual, (design.splits, -1, n))
    # The scan shifts the columns, which only a centred residual does not notice.
    total = xp.sum(residual, axis=-1, keepdims=True)
    residual -= design.weights[:, None, :] * total
    largest = design.backend.zeros(p, dtype=source.dtype)
    point_bytes = source.itemsize * design.splits * p
    for piece in design.workspace.pieces(residual.shape[1], point_bytes, copies=3, caches=None):
        vectors = xp.astype(xp.reshape(residual[:, piece, :], (-1, n)), precision, copy=False)
        design.workspace.effort.passes += 1
        products = source.scan(vectors, vectors[:0, :]).products
        gradient = xp.reshape(xp.astype(products, source.dtype, copy=False), (design.splits, -1, p))
        gradient *= scales.inverse_sd
        if scales.standard_mean is not None:
            gradient += scales.standard_mean * xp.astype(total[:, piece, :], source.dtype)
        largest = xp.maximum(largest, xp.max(xp.abs(xp.reshape(gradient, (-1, p))), axis=0))
    return to_host(largest)
