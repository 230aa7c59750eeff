"""Soft screening's check of the columns that have not been gathered."""

import numpy as np

from ..._core.backend import Array, to_host
from ..._core.outputs import predictors
from ..._problem.design import Design
from .batch import Batch

# Columns whose gradient is within this factor of the penalty are gathered ahead of need.
_FORESIGHT = 0.8
# Far from the solution most columns that pass are false alarms, so the design at most doubles.
_LEAST_INTAKE = 256


def columns_to_gather(
    batch: Batch, design: Design, coef: Array, lambda1: Array, slack: Array
) -> tuple[np.ndarray, bool]:
    """Scan X with the residuals of fits (S, R, W). Return the columns near or past lambda1.

    Also tell whether any is past it by more than `slack`.
    """
    source, scales = design.problem.source, batch.screens.scales
    assert scales is not None
    backend, (n, p), (splits, points, _) = source.backend, source.shape, coef.shape
    xp, favour = backend.xp, design.problem.favour
    outside = np.ones(p) if favour is None else favour.copy()
    outside[design.columns] = 0
    if not outside.any():
        return np.empty(0, dtype=int), False
    residual = batch.null.loss.residual(predictors(coef, design.regressors.values))
    # The unit is the largest gradient that is no violation, allowing for a float32 scan's rounding.
    rounding = 16 * xp.finfo(source.dtype).eps * batch.screens.spread[:, None]
    residual /= xp.maximum(design.problem.penalty.l1_ratio * lambda1 + slack - rounding, slack)[
        :, :, None
    ]
    residual, points = xp.reshape(residual, (splits, -1, n)), points * design.outputs
    # The scan shifts the columns, which only a centred residual does not notice.
    total = xp.sum(residual, axis=-1, keepdims=True)
    residual -= design.weights[:, None, :] * total
    urgency = backend.zeros(p, dtype=source.dtype)
    for piece in source.workspace.pieces(points, source.itemsize * splits * p, 3, caches=None):
        vectors = xp.reshape(residual[:, piece, :], (-1, n))
        gradient = xp.reshape(source.scan(vectors, vectors[:0, :]).products, (splits, -1, p))
        gradient *= scales.inverse_sd
        if scales.standard_mean is not None:
            shift = xp.astype(total[:, piece, :], source.dtype)
            gradient += scales.standard_mean * shift
        urgency = xp.maximum(urgency, xp.max(xp.abs(xp.reshape(gradient, (-1, p))), axis=0))
    urgency = to_host(urgency) * outside
    wanted = np.flatnonzero(urgency >= _FORESIGHT)
    most = np.argsort(-urgency[wanted], kind="stable")[: max(_LEAST_INTAKE, design.width)]
    return np.sort(wanted[most]), bool(urgency.max() > 1)
