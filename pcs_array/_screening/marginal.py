"""Step 1: each column's correlation with the response, and the d strongest columns."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import join, reciprocal
from .._core.backend import Array, namespace, to_host
from .._core.workspace import WORD
from .._problem.standardize import standardize
from .._sources.base import Source, rounding_of

# A scan's variance is trusted unless cancellation has cost it more than this factor.
_CANCELLATION = 64
_BLOCKS_PER_WINNER = 8


class Marginals(NamedTuple):
    """Statistics of columns in F sets of rows, each with T responses. A constant column has 0."""

    correlation: Array
    """(F, T, p)"""
    inverse_sd: Array
    """(F, 1, p)"""
    standard_mean: Array | None
    """The mean in standard deviations; kept only for models that do not centre."""


def scan_marginals(source: Source, weights: Array, contrast: Array, with_means: bool) -> Marginals:
    """Get every split's statistics from one scan.

    `weights` (F, n) sum to 1; `contrast` (F * T, n) is each standardised response times them.
    """
    xp, count, p = source.backend.xp, weights.shape[0], source.shape[1]
    products, squares, origin = source.scan(join([weights, contrast]), weights)
    mean, squares = products[:count, None, :], squares[:, None, :]
    covariance = xp.reshape(products[count:, :], (count, -1, p))
    variance = squares - mean * mean
    smallest = xp.finfo(source.dtype).smallest_normal / xp.finfo(source.dtype).eps
    least = smallest + (2 * rounding_of(origin, source.dtype)) ** 2
    trusted = variance > squares / _CANCELLATION + least
    inverse_sd = 1 / xp.sqrt(variance)
    doubtful = None
    if not xp.all(trusted):
        constant = (squares == 0) & (mean == 0) & (covariance[:, :1, :] == 0)
        doubtful = ~xp.all(trusted | constant, axis=(0, 1))
        inverse_sd = xp.where(trusted, inverse_sd, 0.0)
    covariance *= inverse_sd
    statistics = [covariance, inverse_sd]
    if with_means:
        statistics.append((mean + origin) * inverse_sd)
    if doubtful is not None and xp.any(doubtful):
        exact = _from_gathered(source, to_host(xp.nonzero(doubtful)[0]), weights, contrast)
        for statistic, values in zip(statistics, exact, strict=False):
            places = xp.broadcast_to(doubtful, statistic.shape)
            statistic[places] = xp.reshape(xp.astype(values, source.dtype), (-1,))
    return Marginals(statistics[0], statistics[1], statistics[2] if with_means else None)


def _from_gathered(
    source: Source, columns: np.ndarray, weights: Array, contrast: Array
) -> list[Array]:
    """Redo the columns that a scan cannot resolve. Gathering also reports NaN and infinity."""
    xp, pieces = source.backend.xp, []
    for piece in source.workspace.pieces(len(columns), WORD * source.shape[0], 6, caches=None):
        raw = source.gather(columns[piece])
        values, centre, scale, mean, sd = standardize(raw, weights, source.dtype)
        inverse = reciprocal(sd)[:, None, :]
        covariance = xp.reshape(contrast @ values.T, (weights.shape[0], -1, values.shape[0]))
        pieces.append(
            (covariance * inverse, inverse / scale, (mean + centre / scale)[:, None, :] * inverse)
        )
    return [join(parts, axis=2) for parts in zip(*pieces, strict=True)]


def contenders(strength: Array, eligible: Array, d: int) -> tuple[Array, Array]:
    """Return the columns that may be among the d strongest for some row of `strength` (F, T, p).

    Also return their strengths (F * T, m), with -1 for the zeros that are not `eligible`.
    """
    xp, p = namespace(strength), strength.shape[2]
    flat, blocks = xp.reshape(strength, (-1, p)), min(p, _BLOCKS_PER_WINNER * d)
    # The d-th largest of the blocks' maxima bounds the cut from below, and spares a full sort.
    maxima = xp.max(xp.reshape(flat[:, : p - p % blocks], (flat.shape[0], -1, blocks)), axis=1)
    bound = _largest(maxima, min(d, blocks)) - _tie(strength)
    columns = xp.nonzero(xp.any(flat >= bound, axis=0))[0]
    strength = xp.where(*(xp.take(v, columns, axis=2) for v in (eligible, strength)), -1.0)
    return columns, xp.reshape(strength, (flat.shape[0], -1))


def most_extreme(correlation: Array, outputs: int) -> Array:
    """Copy the largest in size of each column's correlations (S * K, p) with a split's outputs."""
    xp = namespace(correlation)
    if outputs == 1:
        return xp.asarray(correlation, copy=True)
    correlation = xp.reshape(correlation, (-1, outputs, correlation.shape[1]))
    high, low = xp.max(correlation, axis=1), xp.min(correlation, axis=1)
    return xp.where(high >= -low, high, low)


def in_turns(strength: Array, outputs: int, d: int) -> Array:
    """Merge the strengths (S * K, m) of a split's outputs, so that these take turns to pick.

    A column counts by its best rank for any output. By correlation alone, the columns of one
    distinct class would crowd out those of a small or a subtle one.
    """
    if outputs == 1:
        return strength
    xp = namespace(strength)
    # Rounding, which differs between backends, must not order equal columns.
    level = xp.round(strength / (64 * _tie(strength)))
    rank = xp.argsort(xp.argsort(-level, axis=1, stable=True), axis=1)
    lead = xp.astype(d - rank, strength.dtype)
    merged = (xp.maximum(lead, 0 * lead) + strength / (1 + xp.abs(strength))) / (d + 1)
    merged = xp.where(strength < 0, -1.0, merged)
    return xp.max(xp.reshape(merged, (-1, outputs, merged.shape[1])), axis=1)


class Winners(NamedTuple):
    columns: np.ndarray
    """The sorted columns that pass in some split."""
    mask: Array
    """(S, len(columns)): which of them pass in each."""


def strongest(columns: Array, strength: Array, d: int) -> Winners:
    """Keep each split's d strongest `columns`, but none below 0. Ties go to the lower index."""
    xp, tie = namespace(strength), _tie(strength)
    cut = _largest(strength, d)
    above = strength > cut + tie
    tied = (strength >= cut - tie) & (strength >= 0) & ~above
    room = d - xp.count_nonzero(above, axis=1, keepdims=True)
    mask = above | (tied & (xp.cumulative_sum(xp.astype(tied, room.dtype), axis=1) <= room))
    passed = xp.nonzero(xp.any(mask, axis=0))[0]
    return Winners(to_host(xp.take(columns, passed)), xp.take(mask, passed, axis=1))


def _tie(strength: Array) -> float:
    """Equal correlations differ by their rounding, which differs between backends and tiles."""
    return max(8 * float(namespace(strength).finfo(strength.dtype).eps), 1e-13)


def _largest(values: Array, rank: int) -> Array:
    """Return the `rank`-th largest value of each row, as a column."""
    place = values.shape[1] - rank
    return namespace(values).sort(values, axis=1, stable=False)[:, place : place + 1]
