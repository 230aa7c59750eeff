"""Soft screening's check of the columns that have not been gathered."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.arrays import join
from ..._core.backend import Array, namespace, to_host
from ..._problem.design import Design
from ..._screening.marginal import Marginals
from ..._screening.screens import Screens

SCAN_MARGIN = 1 - 1e-4
"""Columns this close to the penalty are gathered, as a float32 scan cannot judge them."""

_SINGLE_DEPTH = 2e-3
_SINGLE_RANGE = 1e12
_LEAST_INTAKE = 256


def single_precision_floor(screens: Screens) -> float:
    """Return the smallest lambda1 that a float32 scan can check to within `SCAN_MARGIN`."""
    marginals, xp = screens.marginals, namespace(screens.spread)
    scales = xp.where(marginals.inverse_sd > 0, marginals.inverse_sd, 1.0)
    in_range = xp.all((scales > 1 / _SINGLE_RANGE) & (scales < _SINGLE_RANGE))
    spread = float(xp.max(screens.spread))
    usable = (
        marginals.well_centred and bool(in_range) and 1 / _SINGLE_RANGE < spread < _SINGLE_RANGE
    )
    return _SINGLE_DEPTH * spread if usable else math.inf


def scan_outside(
    design: Design,
    marginals: Marginals,
    residual: Array,
    bar: Callable[[slice, Array], Array],
    single: bool,
) -> tuple[Array, np.ndarray]:
    """Scan X with the weighted residuals (J, S, n) of a batch of fits.

    Return each fit's largest |gradient| outside the design (J, S), and the columns to gather:
    those that pass ``bar(rows, largest[rows])``, which gives one level for each of the J rows.
    With `single`, the scan is in float32 whatever X's precision.
    """
    source = design.problem.source
    backend, workspace = source.backend, source.workspace
    xp, (rows, splits, n), p = backend.xp, residual.shape, source.shape[1]
    outside = np.ones(p)
    outside[design.columns] = 0
    outside = backend.asarray(outside, source.dtype)
    dtype = backend.float_dtype(single or source.single)
    inverse_sd = xp.astype(marginals.inverse_sd * outside, dtype, copy=False)
    # The scan shifts the columns, which only a centred residual does not notice.
    total = xp.sum(residual, axis=-1, keepdims=True)
    centred, total = residual - design.weights * total, xp.astype(total, source.dtype)
    largest, urgency = [], backend.zeros(p)
    for piece in workspace.pieces(rows, source.itemsize * splits * p, copies=3, caches=None):
        vectors = xp.reshape(centred[piece, ...], (-1, n))
        vectors = xp.astype(vectors, xp.float32) if single else vectors
        products = source.scan(vectors, vectors[:0, :]).products
        gradient = xp.reshape(xp.astype(products, dtype, copy=False), (-1, splits, p))
        gradient *= inverse_sd
        if marginals.standard_mean is not None:
            gradient += xp.astype(marginals.standard_mean * outside * total[piece, ...], dtype)
        gradient = xp.abs(gradient)
        largest.append(xp.astype(xp.max(gradient, axis=-1), backend.real))
        ratio = xp.max(gradient, axis=1) / bar(piece, largest[-1])[:, None]
        urgency = xp.maximum(urgency, xp.max(ratio, axis=0))
    return join(largest), _most_urgent(urgency, max(_LEAST_INTAKE, design.width))


def _most_urgent(urgency: Array, most: int) -> np.ndarray:
    """Limit the intake: far from the solution, most columns that pass the bar are false alarms."""
    xp = namespace(urgency)
    wanted = xp.nonzero(urgency >= 1)[0]
    order = np.argsort(-to_host(xp.take(urgency, wanted)), kind="stable")
    return np.sort(to_host(wanted)[order[:most]])
