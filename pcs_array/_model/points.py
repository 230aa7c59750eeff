"""From the solvers' coefficients to the caller's scale, for many models and points at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import join
from .._core.backend import Array, to_host
from .._problem.design import Design
from .._tuning.task import AnyBackground


@dataclass(frozen=True, kw_only=True)
class Points:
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
    spread: np.ndarray
    """(Q, m): with a background, the standard deviation of the linear predictor in y's units."""
    hazard: np.ndarray | None
    """(Q, m, times): the log of the cumulative hazard, at the design's centre."""


class Point(NamedTuple):
    """One of those fits."""

    among: Points
    at: tuple[int, int]


def points_of(
    design: Design, coef: Array, background: AnyBackground | None, splits: np.ndarray
) -> Points:
    """Convert `coef` (Q, m, size), where the design is that of the Q `splits`."""
    response = design.problem.response
    coef = _by_output(design, design.settled(coef))
    sparse = coef[..., : design.width]
    dense = coef[..., design.width :]
    units = design.backend.asarray(response.units(splits)[:, None, None, None])
    intercept, slopes = design.on_callers_scale(sparse * units)
    intercept = intercept + design.backend.asarray(response.shifts(splits)[:, None, None])

    share = np.zeros(coef.shape[:2])
    variance = np.zeros(coef.shape[:2])
    hazard = None
    if background is not None or not response.has_intercept:
        eta = design.regressors.times(sparse)
        if background is not None:
            of_background = background.regressors.times(dense)
            eta += of_background
            covariance, variance = _covariances(design, of_background, eta)
            share = np.clip(covariance / np.maximum(variance, 1e-30), 0, 1)
        if not response.has_intercept:
            hazard = response.log_cumulative_hazard(eta[:, :, 0, :], to_host(design.weights))

    order = np.argsort(design.columns)
    return Points(
        columns=design.columns[order],
        sd=to_host(design.sd * design.scale)[:, 1:][:, order],
        intercept=to_host(intercept).astype(float),
        slopes=to_host(slopes)[..., order],
        background=dense * units,
        share=share,
        spread=np.sqrt(np.abs(variance) / design.outputs) * response.units(splits)[:, None],
        hazard=hazard,
    )


def _by_output(design: Design, coef: Array) -> Array:
    """Give the outputs an axis of their own: (Q, m, K, W + r)."""
    xp = design.backend.xp
    coef = xp.reshape(coef, (*coef.shape[:2], -1, design.outputs)).mT
    if design.outputs == 1:
        return coef
    # Only the differences between classes matter, and no penalty settles the fixed terms.
    fixed = coef[..., : design.fixed]
    return join([fixed - xp.mean(fixed, axis=-2, keepdims=True), coef[..., design.fixed :]], -1)


def _covariances(design: Design, part: Array, eta: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance of a `part` with all of `eta` (Q, m, K, n), and eta's variance."""
    xp = design.backend.xp
    weights = design.weights[:, None, None, :]
    deviations = weights * (eta - xp.sum(weights * eta, axis=-1, keepdims=True))
    covariance = to_host(xp.sum(deviations * part, axis=(2, 3)))
    variance = to_host(xp.sum(deviations * eta, axis=(2, 3)))
    return covariance.astype(float), variance.astype(float)


class WholeEffects(NamedTuple):
    """Those of m fits, with their backgrounds."""

    intercept: np.ndarray
    """(m, K)"""
    slopes: Array
    """(m, K, p)"""


def with_backgrounds(background: AnyBackground, wanted: list[Point]) -> WholeEffects:
    """Add the backgrounds' effects to those of some points, from one pass over X."""
    problem = background.problem
    backend = problem.source.backend
    outputs = problem.response.outputs
    sparse = np.zeros((len(wanted), outputs, problem.source.shape[1]))
    for place, (points, index) in enumerate(wanted):
        sparse[place][:, points.columns] = points.slopes[index]
    dense = join([points.background[(*index, ...)] for points, index in wanted])
    shifts, slopes = background.on_callers_scale(dense)
    slopes += backend.asarray(sparse.reshape(slopes.shape))
    rounded = backend.xp.astype(slopes, problem.source.dtype)
    if not problem.uncentred:
        # The intercept makes up for the rounding of the slopes to X's precision.
        shifts += (slopes - backend.asarray(rounded)) @ background.mean
    intercepts = np.array([points.intercept[index] for points, index in wanted])
    return WholeEffects(
        intercept=intercepts + to_host(shifts).reshape(-1, outputs),
        slopes=backend.xp.reshape(rounded, sparse.shape),
    )
