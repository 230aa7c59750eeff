"""The means and standard deviations of columns in every split, at any magnitude."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import take_each
from .._core.backend import Array, backend_of, namespace
from .._core.workspace import WORD
from .._sources.base import Source, rounding_of

CONSTANT_ROUNDINGS = 1024
"""A variance within this many roundings of the mean square is that of a constant."""
# Inexact fits depend a little on the centres, so the other splits move one only where they must.
_FAR_LESS = 0.01


class Standardized(NamedTuple):
    """k columns as ``values = (raw - centre) / scale``, and their moments in each of S splits."""

    values: Array
    """(k, n)"""
    centre: Array
    scale: Array
    mean: Array
    """(S, k)"""
    sd: Array
    """(S, k): exactly 0 for a column that is constant in the split."""


def standardize(raw: Array, weights: Array, precision: Any) -> Standardized:
    """Take the moments of columns (k, n) under weights (S, n) that sum to 1.

    `precision` is the type that the values were stored in.
    """
    centre, scale = _centre_and_scale(raw, weights, precision)
    values = raw - centre[:, None]
    values /= scale[:, None]
    mean = weights @ values.T
    square = weights @ (values * values).T
    sd = standard_deviations(mean, square, rounding_of(mean + centre / scale, precision))
    return Standardized(values=values, centre=centre, scale=scale, mean=mean, sd=sd)


def standard_deviations(mean: Array, square: Array, rounding: Array) -> Array:
    """Return them from the mean squares, with 0 where they may be only `rounding` or the sums'."""
    backend = backend_of(mean)
    variance = square - mean * mean
    varies = variance > CONSTANT_ROUNDINGS * backend.eps * square + rounding * rounding
    return backend.xp.sqrt(backend.xp.where(varies, variance, 0.0))


def _centre_and_scale(raw: Array, weights: Array, precision: Any) -> tuple[Array, Array]:
    """Return each column's mean in the first split, and the size of its range.

    An outlier drags the mean of the splits that hold it. If some split varies far less, its mean is
    taken. That is close to every split's on that split's own scale, so that none loses digits.
    """
    xp = namespace(raw)
    first = raw[:, 0]
    values = raw - first[:, None]
    scale = xp.max(xp.abs(values), axis=1)
    # A constant column is measured by its size, so that its rounding is not magnified.
    scale = xp.where(scale > 2 * rounding_of(first, precision), scale, xp.abs(first))
    scale = xp.where(scale > 0, scale, 1.0)
    values /= scale[:, None]
    mean = values @ weights.T
    values *= values
    variance = values @ weights.T - mean * mean
    variance[:, 0] *= _FAR_LESS
    tightest = xp.argmin(variance, axis=1, keepdims=True)
    return first + scale * take_each(mean, tightest)[:, 0], scale


def standardized_pieces(
    source: Source, columns: np.ndarray, weights: Array
) -> Iterator[Standardized]:
    """Gather in large pieces, as X may be slow to read, and standardise in small ones."""
    workspace = source.workspace
    column_bytes = WORD * source.shape[0]
    for gathered in workspace.pieces(len(columns), column_bytes, copies=4, caches=None):
        raw = source.gather(columns[gathered])
        pieces = workspace.pieces(raw.shape[0], column_bytes, 8 * source.backend.threads, caches=4)
        yield from workspace.on_all_cores(
            partial(standardize, weights=weights, precision=source.dtype),
            [raw[piece, :] for piece in pieces],
        )
