"""From the solvers' coefficients to the caller's scale, for many models and points at once."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._core.arrays import join, select
from .._core.backend import Array, to_host
from .._problem.design import Design
from .._tuning.task import AnyBackground


@dataclass(frozen=True, kw_only=True)
class Points:
    """Q x m fits, each with K outputs."""

    design: Design
    """That of their Q splits."""
    coef: Array
    """(Q, m, K, W + r), in the solvers' units."""
    units: np.ndarray
    """(Q,): the solvers' units of y."""
    columns: np.ndarray
    """(k,): the design's columns, sorted."""
    sd: np.ndarray
    """(Q, k)"""
    intercept: np.ndarray
    """(Q, m, K). Under a baseline hazard it is what centring leaves, and is in `hazard` too."""
    slopes: np.ndarray
    """(Q, m, K, k)"""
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
    units = response.units(splits)
    intercept, slopes = design.on_callers_scale(
        sparse * design.backend.asarray(units[:, None, None, None])
    )
    intercept = intercept + design.backend.asarray(response.shifts(splits)[:, None, None])
    hazard = None
    if not response.has_intercept:
        eta = design.regressors.times(sparse)
        if background is not None:
            eta += background.regressors.times(coef[..., design.width :])
        hazard = response.log_cumulative_hazard(eta[:, :, 0, :], to_host(design.weights))

    order = np.argsort(design.columns)
    return Points(
        design=design,
        coef=coef,
        units=units,
        columns=design.columns[order],
        sd=to_host(design.sd * design.scale)[:, 1:][:, order],
        intercept=to_host(intercept).astype(float),
        slopes=to_host(slopes)[..., order],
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
    is_free = design.backend.asarray(1.0 * ~design.is_bounded[: design.fixed])
    centred = fixed - is_free * xp.mean(fixed, axis=-2, keepdims=True)
    return join([centred, coef[..., design.fixed :]], axis=-1)


class WholeEffects(NamedTuple):
    """Those of m fits, with their backgrounds."""

    intercept: np.ndarray
    """(m, K)"""
    slopes: Array
    """(m, K, p)"""
    share: np.ndarray
    """(m,): the background's part of the fitted variation."""
    spread: np.ndarray
    """(m,): the standard deviation of the linear predictor, in y's units."""


class _Picked(NamedTuple):
    """m of the fits in one `Points`."""

    of_features: Array
    """(m, K, r), in y's units."""
    covariance: np.ndarray
    """(m,): that of the background with the linear predictor, summed over the outputs."""
    variance: np.ndarray


def with_backgrounds(background: AnyBackground, wanted: list[Point]) -> WholeEffects:
    """Add the backgrounds' effects to those of some points, from one pass over X."""
    problem = background.problem
    backend = problem.source.backend
    outputs = problem.response.outputs
    runs = groupby(wanted, key=lambda point: id(point.among))
    picked = [_picked(background, list(run)) for _, run in runs]
    dense = join([own.of_features for own in picked])
    shifts, slopes = background.on_callers_scale(backend.xp.reshape(dense, (-1, dense.shape[2])))

    shape = len(wanted), outputs, problem.source.shape[1]
    sparse = np.zeros(shape, wanted[0].among.slopes.dtype)
    for place, (points, index) in enumerate(wanted):
        sparse[place][:, points.columns] = points.slopes[index]
    slopes += backend.asarray(sparse.reshape(slopes.shape), problem.source.dtype)
    rounded = problem.as_slopes(slopes, slice(None))
    if not problem.uncentred:
        # The intercept makes up for the rounding of the slopes to X's precision.
        slopes -= rounded
        shifts += slopes @ background.mean
    intercepts = np.array([points.intercept[index] for points, index in wanted])
    covariance = np.concatenate([own.covariance for own in picked])
    variance = np.concatenate([own.variance for own in picked])
    units = np.array([points.units[index[0]] for points, index in wanted])
    return WholeEffects(
        intercept=intercepts + to_host(shifts).reshape(-1, outputs),
        slopes=backend.xp.reshape(rounded, shape),
        share=np.clip(covariance / np.maximum(variance, 1e-30), 0, 1),
        spread=np.sqrt(np.abs(variance) / outputs) * units,
    )


def _picked(background: AnyBackground, wanted: list[Point]) -> _Picked:
    points = wanted[0].among
    design = points.design
    xp = design.backend.xp
    fits, steps = np.transpose([point.at for point in wanted])
    flat = xp.reshape(points.coef, (-1, *points.coef.shape[2:]))
    coef = select(flat, fits * points.coef.shape[1] + steps)
    of_features = coef[..., design.width :]
    features = background.regressors
    part = (features.in_single() if design.problem.spares_float64 else features).times(of_features)
    eta = design.regressors.times(coef[..., : design.width]) + part

    weights = select(design.weights, fits)[:, None, :]
    deviations = weights * (eta - xp.vecdot(weights, eta)[..., None])
    return _Picked(
        of_features=of_features * design.backend.asarray(points.units[fits, None, None]),
        covariance=to_host(xp.vecdot(deviations, part)).sum(axis=1, dtype=float),
        variance=to_host(xp.vecdot(deviations, eta)).sum(axis=1, dtype=float),
    )
