"""Each column's moments and its correlation with the response, in every split, from one scan."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import join, reciprocal
from .._core.backend import Array, namespace, to_host
from .._core.workspace import WORD
from .._problem.standardize import standardize
from .._sources.base import Source, rounding_of

# A scan's variance is trusted unless cancellation has cost it more than this factor.
_CANCELLATION = 64


class Contrast(NamedTuple):
    """Weighted residuals (S, n), centred and scaled so that their products are correlations."""

    values: Array
    mean: Array
    """(S, 1)"""
    spread: Array
    """(S, 1)"""


def contrast_of(residual: Array, weights: Array) -> Contrast:
    xp = namespace(residual)
    mean = xp.sum(residual, axis=1, keepdims=True)
    centred = residual - weights * mean
    spread = xp.sqrt(xp.sum(centred * (centred * reciprocal(weights)), axis=1, keepdims=True))
    return Contrast(values=centred * reciprocal(spread), mean=mean, spread=spread)


class Marginals(NamedTuple):
    """Statistics of columns in F sets of rows, each with T responses. A constant column has 0."""

    correlation: Array
    """(F, T, p)"""
    inverse_sd: Array
    """(F, 1, p)"""
    standard_mean: Array | None
    """(F, 1, p): the mean in standard deviations; kept only for models that do not centre."""


def scan_marginals(source: Source, weights: Array, contrast: Array, with_means: bool) -> Marginals:
    """Get every split's statistics from one scan.

    `weights` (F, n) sum to 1; `contrast` (F * T, n) is each standardised response times them.
    """
    xp = source.backend.xp
    count = weights.shape[0]
    sums = source.scan(join([weights, contrast]), weights)
    mean = sums.products[:count, None, :]
    square = sums.squares[:, None, :]
    covariance = xp.reshape(sums.products[count:, :], (count, -1, source.shape[1]))
    variance = square - mean * mean
    inverse_sd = 1 / xp.sqrt(variance)
    trusted = variance > square / _CANCELLATION + _least_variance(source, sums.origin)
    doubtful = None
    if not xp.all(trusted):
        constant = (square == 0) & (mean == 0) & (covariance[:, :1, :] == 0)
        doubtful = ~xp.all(trusted | constant, axis=(0, 1))
        inverse_sd = xp.where(trusted, inverse_sd, 0.0)
    covariance *= inverse_sd
    marginals = Marginals(
        correlation=covariance,
        inverse_sd=inverse_sd,
        standard_mean=(mean + sums.origin) * inverse_sd if with_means else None,
    )
    if doubtful is not None and xp.any(doubtful):
        _redo(marginals, doubtful, source, weights, contrast)
    return marginals


def _least_variance(source: Source, origin: Array) -> Array:
    """Return what variances (p,) must exceed to be clear of underflow and of rounding."""
    limits = source.backend.xp.finfo(source.dtype)
    return limits.smallest_normal / limits.eps + (2 * rounding_of(origin, source.dtype)) ** 2


def _redo(
    marginals: Marginals, doubtful: Array, source: Source, weights: Array, contrast: Array
) -> None:
    """Overwrite the statistics of the `doubtful` columns (p,), which a scan cannot resolve."""
    xp = source.backend.xp
    columns = to_host(xp.nonzero(doubtful)[0])
    pieces = source.workspace.pieces(len(columns), WORD * source.shape[0], copies=6, caches=None)
    exact = [_from_gathered(source, columns[piece], weights, contrast) for piece in pieces]
    for statistic, parts in zip(marginals, zip(*exact, strict=True), strict=True):
        if statistic is not None:
            values = xp.astype(join(parts, axis=2), source.dtype)
            statistic[xp.broadcast_to(doubtful, statistic.shape)] = xp.reshape(values, (-1,))


def _from_gathered(
    source: Source, columns: np.ndarray, weights: Array, contrast: Array
) -> Marginals:
    """Take some columns' statistics in full precision. Gathering also reports NaN and infinity."""
    found = standardize(source.gather(columns), weights, source.dtype)
    inverse = reciprocal(found.sd)[:, None, :]
    shape = weights.shape[0], -1, len(columns)
    return Marginals(
        correlation=source.backend.xp.reshape(contrast @ found.values.T, shape) * inverse,
        inverse_sd=inverse / found.scale,
        standard_mean=(found.mean + found.centre / found.scale)[:, None, :] * inverse,
    )
