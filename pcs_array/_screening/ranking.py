"""The d strongest columns of each split, without a full sort."""

from typing import NamedTuple

import numpy as np

from .._core.backend import Array, namespace, to_host

_BLOCKS_PER_WINNER = 8


class Contenders(NamedTuple):
    columns: Array
    """(m,): those that may be among the strongest in some split."""
    strength: Array
    """(S, m): -1 where a column is not eligible."""


def contenders(strength: Array, eligible: Array, d: int) -> Contenders:
    """Find the columns that may be among the d strongest for some row of `strength` (F, T, p)."""
    xp = namespace(strength)
    p = strength.shape[2]
    flat = xp.reshape(strength, (-1, p))
    blocks = min(p, _BLOCKS_PER_WINNER * d)
    # The d-th largest of the blocks' maxima bounds the cut from below, and spares a full sort.
    maxima = xp.max(xp.reshape(flat[:, : p - p % blocks], (flat.shape[0], -1, blocks)), axis=1)
    bound = _largest(maxima, min(d, blocks)) - _tie(strength)
    columns = xp.nonzero(xp.any(flat >= bound, axis=0))[0]
    own = xp.where(xp.take(eligible, columns, axis=2), xp.take(strength, columns, axis=2), -1.0)
    return Contenders(columns=columns, strength=xp.reshape(own, (flat.shape[0], -1)))


def most_extreme(correlation: Array, outputs: int) -> Array:
    """Copy the largest in size of each column's correlations (S * K, p) with a split's outputs."""
    xp = namespace(correlation)
    if outputs == 1:
        return xp.asarray(correlation, copy=True)
    correlation = xp.reshape(correlation, (-1, outputs, correlation.shape[1]))
    high = xp.max(correlation, axis=1)
    low = xp.min(correlation, axis=1)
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
    xp = namespace(strength)
    tie = _tie(strength)
    cut = _largest(strength, d)
    near = xp.nonzero(xp.any(strength >= cut - tie, axis=0))[0]
    columns = xp.take(columns, near)
    strength = xp.take(strength, near, axis=1)
    above = strength > cut + tie
    tied = (strength >= cut - tie) & (strength >= 0) & ~above
    room = d - xp.count_nonzero(above, axis=1, keepdims=True)
    mask = above | (tied & (xp.cumulative_sum(xp.astype(tied, room.dtype), axis=1) <= room))
    passed = xp.nonzero(xp.any(mask, axis=0))[0]
    return Winners(columns=to_host(xp.take(columns, passed)), mask=xp.take(mask, passed, axis=1))


def _tie(strength: Array) -> float:
    """Equal correlations differ by their rounding, which differs between backends and tiles."""
    return max(8 * float(namespace(strength).finfo(strength.dtype).eps), 1e-13)


def _largest(values: Array, rank: int) -> Array:
    """Return the `rank`-th largest value of each row, as a column."""
    place = values.shape[1] - rank
    return namespace(values).sort(values, axis=1, stable=False)[:, place : place + 1]
