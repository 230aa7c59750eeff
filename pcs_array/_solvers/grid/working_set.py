"""Which columns join each split's working set, by their gradients at its own fits.

The splits share a design, but not their working sets. An inexact fit leans towards the columns that
it is offered first, so another split's choice of them would leak its held-out rows into it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.backend import Array, to_host
from ..._problem.box import pull
from ..._problem.design import Design
from ..._problem.problem import Problem
from ..._screening.marginal import Scales
from ..._sources.base import has_small_integers
from .batch import Batch
from .subgrid import Subgrid

# Columns whose gradient is within this factor of the penalty join ahead of need.
_FORESIGHT = 0.95
# Far from the solution most columns that pass are false alarms, so a working set at most doubles.
_LEAST_INTAKE = 256
# A working set with this share of the columns takes the rest too. They cost less than the scans and
# the fresh starts that they would cause: without this, `mdrr` takes 1.35 times as long.
_MOST_COLUMNS = 0.3


class Outsiders(NamedTuple):
    wanted: np.ndarray
    """(S, p): marks the columns of X whose gradients are near or past lambda1."""
    violate: np.ndarray
    """(S,): whether the fits of each split's team must be repeated with them."""


def check_outside(batch: Batch, subgrid: Subgrid, members: np.ndarray, coef: Array) -> Outsiders:
    """Scan X with the residuals of fits (S, R, size), whose working sets are `members` (S, p)."""
    design = subgrid.terms.design
    problem = design.problem
    teams = batch.teams
    inexact = subgrid.accuracy.inexact
    favour = favour_of(problem) * (~members & subgrid.asked.any(axis=1, keepdims=True))
    if not favour.any():
        return Outsiders(wanted=favour > 0, violate=favour.any(axis=1))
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
    residual *= (design.backend.asarray(subgrid.asked * 1.0) / unit)[:, :, None]
    assert batch.screens.scales is not None
    urgency = favour * largest_gradients(design, residual, batch.screens.scales, precision)

    levels = to_host(xp.stack([bound, bound - slack], axis=2) / unit[:, :, None])
    lowest = levels.min(axis=1, where=subgrid.asked[..., None], initial=1)
    at_bound, near_bound = teams.min(lowest).T
    taken = intake(urgency, members.sum(axis=1), bound=at_bound[:, None])
    taken[(taken | members).mean(axis=1) > _MOST_COLUMNS] = True
    taken &= favour > 0
    violate = urgency.max(axis=1) > 1
    if not inexact:
        # A column at the bound may be tied with one in the model, and then shares its weight.
        violate |= ((urgency > near_bound[:, None]) & ~taken).any(axis=1)
    return Outsiders(wanted=taken, violate=teams.any(violate) & teams.any(np.any(taken, axis=1)))


def intake(urgency: np.ndarray, sizes: np.ndarray, bound: np.ndarray | float = 1) -> np.ndarray:
    """Mark the columns whose `urgency` (S, p) nears the `bound`, for sets of these `sizes`."""
    taken = urgency > _FORESIGHT * bound
    room = np.maximum(_LEAST_INTAKE, sizes)
    for split in np.flatnonzero(taken.sum(axis=1) > room):
        wanted = np.flatnonzero(taken[split])
        in_order = wanted[np.argsort(-urgency[split, wanted], kind="stable")]
        taken[split, in_order[room[split] :]] = False
    return taken


def favour_of(problem: Problem) -> np.ndarray:
    """Return (p,) one over the penalty factor of each column that may be selected; else 0."""
    favour = np.zeros(problem.source.shape[1])
    favour[problem.selectable] = 1 if problem.favour is None else problem.favour[problem.selectable]
    return favour


def largest_gradients(
    design: Design, residual: Array, scales: Scales, precision: Any
) -> np.ndarray:
    """Return each standardised column's (S, p), over the weighted residuals (S, R, K * n)."""
    source = design.problem.source
    xp = design.backend.xp
    n, p = source.shape
    residual = xp.reshape(residual, (design.splits, -1, n))
    # The scan shifts the columns, which only a centred residual does not notice.
    total = xp.sum(residual, axis=-1, keepdims=True)
    residual -= design.weights[:, None, :] * total
    largest = design.backend.zeros(design.splits, p, dtype=source.dtype)
    box = design.problem.box_of(slice(None))
    point_bytes = source.itemsize * design.splits * p
    for piece in design.workspace.pieces(residual.shape[1], point_bytes, copies=3, caches=None):
        vectors = xp.astype(xp.reshape(residual[:, piece, :], (-1, n)), precision, copy=False)
        design.workspace.effort.passes += 1
        products = source.scan(vectors, vectors[:0, :]).products
        gradient = xp.reshape(xp.astype(products, source.dtype, copy=False), (design.splits, -1, p))
        gradient *= scales.inverse_sd
        if scales.standard_mean is not None:
            gradient += scales.standard_mean * xp.astype(total[:, piece, :], source.dtype)
        largest = xp.maximum(largest, xp.max(pull(gradient, box), axis=1))
    return to_host(largest)
