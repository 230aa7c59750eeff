"""Step 1: each column's correlation with the response, and the d strongest columns."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import join, reciprocal
from .._core.backend import Array, namespace, to_host
from .._core.workspace import WORD
from .._problem.design import standardize
from .._sources.base import Source

# A scan's variance is trusted unless cancellation has cost it more than this factor.
_CANCELLATION = 64
_BLOCKS_PER_WINNER = 8


@dataclass(frozen=True)
class Marginals:
    """Statistics of all p columns in each of S splits. All are 0 for a constant column."""

    correlation: Array
    inverse_sd: Array
    standard_mean: Array | None
    """The mean in standard deviations; kept only for models that do not centre."""

    def part(self, splits: slice) -> "Marginals":
        arrays = {name: field for name, field in vars(self).items() if hasattr(field, "shape")}
        return replace(self, **{name: field[splits, :] for name, field in arrays.items()})


def scan_marginals(source: Source, weights: Array, contrast: Array, with_means: bool) -> Marginals:
    """Get every split's statistics from one scan.

    `weights` sum to 1 in each split; `contrast` is the standardised response times `weights`.
    """
    xp, splits = source.backend.xp, weights.shape[0]
    products, squares, origin = source.scan(join([weights, contrast]), weights)
    mean, covariance = products[:splits, :], products[splits:, :]
    variance = squares - mean * mean
    smallest = xp.finfo(source.dtype).smallest_normal / xp.finfo(source.dtype).eps
    trusted = variance > squares / _CANCELLATION + smallest
    inverse_sd = 1 / xp.sqrt(variance)
    doubtful = None
    if not xp.all(trusted):
        constant = (squares == 0) & (mean == 0) & (covariance == 0)
        doubtful = ~xp.all(trusted | constant, axis=0)
        inverse_sd = xp.where(trusted, inverse_sd, 0.0)
    statistics = [covariance * inverse_sd, inverse_sd]
    if with_means:
        statistics.append((mean + origin) * inverse_sd)
    if doubtful is not None and xp.any(doubtful):
        exact = _from_gathered(source, to_host(xp.nonzero(doubtful)[0]), weights, contrast)
        places = xp.broadcast_to(doubtful, inverse_sd.shape)
        for statistic, values in zip(statistics, exact, strict=False):
            statistic[places] = xp.reshape(xp.astype(values, source.dtype), (-1,))
    return Marginals(statistics[0], statistics[1], statistics[2] if with_means else None)


def _from_gathered(
    source: Source, columns: np.ndarray, weights: Array, contrast: Array
) -> list[Array]:
    """Redo the columns that a scan cannot resolve. Gathering also reports NaN and infinity."""
    pieces = []
    for piece in source.workspace.pieces(len(columns), WORD * source.shape[0], 6, caches=None):
        values, centre, scale, mean, sd = standardize(source.gather(columns[piece]), weights)
        inverse = reciprocal(sd)
        pieces.append(
            (contrast @ values.T * inverse, inverse / scale, (mean + centre / scale) * inverse)
        )
    return [join(parts, axis=1) for parts in zip(*pieces, strict=True)]


class Winners(NamedTuple):
    columns: np.ndarray
    """The sorted columns that pass in some split."""
    mask: Array
    """(S, len(columns)): which of them pass in each."""


def strongest(source: Source, marginals: Marginals, eligible: Array, d: int) -> Winners:
    """Keep each split's d eligible columns of largest |correlation|; ties go to the lower index."""
    xp = source.backend.xp
    strength = xp.where(eligible, xp.abs(marginals.correlation), -1.0)
    splits, p = strength.shape
    # Equal correlations differ by their rounding, which differs between backends and tiles.
    tie = max(8 * xp.finfo(source.dtype).eps, 1e-13)
    blocks = min(p, _BLOCKS_PER_WINNER * d)
    # The d-th largest of the blocks' maxima bounds the cut from below, and spares a full sort.
    maxima = xp.max(xp.reshape(strength[:, : p - p % blocks], (splits, -1, blocks)), axis=1)
    contenders = xp.nonzero(xp.any(strength >= _largest(maxima, d) - tie, axis=0))[0]
    strength = xp.take(strength, contenders, axis=1)
    cut = _largest(strength, d)
    above = strength > cut + tie
    tied = (strength >= cut - tie) & (strength >= 0) & ~above
    room = d - xp.count_nonzero(above, axis=1, keepdims=True)
    mask = above | (tied & (xp.cumulative_sum(xp.astype(tied, room.dtype), axis=1) <= room))
    passed = xp.nonzero(xp.any(mask, axis=0))[0]
    return Winners(to_host(xp.take(contenders, passed)), xp.take(mask, passed, axis=1))


def _largest(values: Array, rank: int) -> Array:
    """Return the `rank`-th largest value of each row, as a column."""
    place = values.shape[1] - rank
    return namespace(values).sort(values, axis=1, stable=False)[:, place : place + 1]
