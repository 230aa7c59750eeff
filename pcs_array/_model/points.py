"""From the solvers' coefficients to the caller's scale, for many models and points at once."""

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import join
from .._core.backend import Array, to_host
from .._problem.background import Background
from .._problem.design import Design


class Points(NamedTuple):
    """Q x m fits, each with K outputs. All but `background` is on the host."""

    columns: np.ndarray
    """(k,): the design's columns, sorted."""
    sd: np.ndarray
    """(Q, k)"""
    intercept: np.ndarray
    """(Q, m, K). Under a baseline hazard it is what centring leaves, and is in `hazard` too."""
    slopes: np.ndarray
    """(Q, m, K, k)"""
    background: Array
    """(Q, m, K, r), in the units of y."""
    share: np.ndarray
    """(Q, m): the background's part of the fitted variation."""
    hazard: np.ndarray | None
    """(Q, m, times): the log of the cumulative hazard, at the design's centre."""


def points_of(design: Design, coef: Array, shared: Background | None, splits: Any) -> Points:
    """Convert `coef` (Q, m, W + r), where the design is that of the Q `splits`."""
    response, xp = design.problem.response, design.problem.source.backend.xp
    coef = xp.reshape(design.settled(coef), (*coef.shape[:2], -1, response.outputs)).mT
    if response.outputs > 1:
        # Only the differences between classes matter, and no penalty settles the fixed terms.
        fixed = coef[..., : design.fixed]
        coef = join([fixed - xp.mean(fixed, axis=-2, keepdims=True), coef[..., design.fixed :]], -1)
    sparse, dense = coef[..., : design.width], coef[..., design.width :]
    scaling = response.scaling(np.asarray(splits))[:, :, None, None]
    shift, unit = map(design.problem.source.backend.asarray, scaling)
    intercept, slopes = map(to_host, design.on_callers_scale(sparse * unit[..., None]))
    intercept = intercept + to_host(shift)
    share, hazard, order = np.zeros(coef.shape[:2]), None, np.argsort(design.columns)
    if shared is not None or not response.has_intercept:
        eta, weights = sparse @ design.regressors.values, design.weights[:, None, None, :]
        if shared is not None:
            part = dense @ shared.features
            eta += part
            spread = weights * (eta - xp.sum(weights * eta, axis=-1, keepdims=True))
            own, total = (to_host(xp.sum(spread * values, axis=(2, 3))) for values in (part, eta))
            share = np.clip(own / np.maximum(total, 1e-30), 0, 1)
        if not response.has_intercept:
            hazard = response.log_cumulative_hazard(eta[:, :, 0, :], to_host(design.weights))
    sd = to_host(design.sd * design.scale)[:, 1:][:, order]
    return Points(
        design.columns[order], sd, intercept.astype(float), slopes[..., order],
        dense * unit[..., None], share, hazard,
    )  # fmt: skip


def with_backgrounds(
    shared: Background, wanted: list[tuple[Points, int, int]]
) -> tuple[np.ndarray, Array]:
    """Return whole intercepts (m, K) and slopes (m, K, p) of some points, from one pass over X."""
    source = shared.problem.source
    backend, xp, outputs = source.backend, source.backend.xp, shared.problem.response.outputs
    sparse = np.zeros((len(wanted), outputs, source.shape[1]))
    for place, (points, *at) in enumerate(wanted):
        sparse[place][:, points.columns] = points.slopes[*at]
    shifts, slopes = shared.on_callers_scale(join([p.background[q, m, ...] for p, q, m in wanted]))
    slopes += backend.asarray(sparse.reshape(slopes.shape))
    rounded = xp.astype(slopes, source.dtype)
    if not shared.problem.uncentred:
        # The intercept makes up for the rounding of the slopes to X's precision.
        shifts += (slopes - backend.asarray(rounded)) @ shared.mean
    intercepts = np.array([points.intercept[*at] for points, *at in wanted])
    return intercepts + to_host(shifts).reshape(-1, outputs), xp.reshape(rounded, sparse.shape)
