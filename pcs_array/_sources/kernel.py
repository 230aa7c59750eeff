"""Two passes that need whole columns at once: the kernel of the rows, and clamped predictions.

Each is a sum over panels of columns, so a source can run it wherever its data are.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._core.arrays import reciprocal
from .._core.backend import Array, clip, to_host
from .base import Source, rounding_of

# A sparse product beats a dense one for columns with fewer than this share of entries.
_SPARSE_SHARE = 0.03


class Kernel(NamedTuple):
    """G holds X's columns, less their means and over their standard deviations."""

    products: Array
    """``G @ G.T``, with further columns for further rows."""
    mean: Array
    sd: Array
    """0 for a constant column."""


def kernel_of(
    source: Source, weights: np.ndarray, gain: np.ndarray, centred: bool, further: Source | None
) -> Kernel:
    """Sum over the columns, each times its `gain`, in one pass. The row `weights` sum to 1."""
    work = partial(_kernel_terms, weights=weights, gain=gain, centred=centred, further=further)
    products, moments = source.sum_panels(work, in_place=further is not None)
    xp = source.backend.xp
    if not xp.all(finite := xp.isfinite(moments[1, :])):
        # Gathering reports what is wrong, and where.
        source.gather(to_host(xp.nonzero(~finite)[0])[:1])
    return Kernel(products, moments[0, :], moments[1, :])


def reach(weights: np.ndarray) -> float:
    """Return how many standard deviations no row can be from a mean: sqrt(n), if unweighted."""
    return float(np.sqrt(weights.sum() / weights[weights > 0].min()))


def standardized(panel: Source, weights: np.ndarray, centred: bool) -> tuple[Array, Array, Array]:
    """Return a dense panel (n, w) over its standard deviations, with the means and those."""
    backend, raw = panel.backend, panel.dense()
    xp, row_weights, limits = (
        backend.xp,
        backend.asarray(weights, raw.dtype),
        backend.xp.finfo(raw.dtype),
    )
    origin, unit = raw[int(np.argmax(weights)), :], 1.0
    for careful in (False, True):
        tile = raw - origin
        if careful:
            unit = xp.max(xp.abs(tile), axis=0)
            tile *= reciprocal(unit)
        shift = row_weights @ tile
        tile -= shift
        variance = row_weights @ (tile * tile)
        # Columns whose squares leave the range of floats are rescaled first.
        in_range = (variance > limits.smallest_normal / limits.eps) & (variance < limits.max)
        if xp.all(in_range | ((variance == 0) & (shift == 0))):
            break
    mean, sd = origin + shift * unit, xp.sqrt(variance)
    sd = xp.where(sd * unit <= rounding_of(mean, panel.dtype), 0 * sd, sd)
    tile *= reciprocal(sd)
    sd = sd * unit + 0 * mean
    return tile if centred else tile + mean * reciprocal(sd), mean, sd


def _kernel_terms(
    panel: Source, *, weights: np.ndarray, gain: np.ndarray, centred: bool, further: Source | None
) -> tuple[Array, Array]:
    backend, own = panel.backend, panel.context.span(panel.shape[1])
    xp = backend.xp
    is_sparse = scipy.sparse.issparse(panel.data) and further is None
    if is_sparse and panel.data.nnz < _SPARSE_SHARE * panel.shape[0] * panel.shape[1]:
        return _sparse_terms(panel, weights, gain[own], centred)
    tile, mean, sd = standardized(panel, weights, centred)
    if (gain[own] != 1).any():
        tile *= backend.asarray(gain[own], tile.dtype)
    products = backend.asarray(tile @ tile.T)
    if further is not None:
        more = further_rows(further, np.arange(own.start, own.stop), mean, sd, weights, centred)
        more *= backend.asarray(gain[own, None])
        products = xp.concat([products, backend.asarray(tile) @ more], axis=1)
    return products, backend.asarray(xp.stack([mean, sd]))


def further_rows(
    source: Source, columns: np.ndarray, mean: Array, sd: Array, weights: np.ndarray, centred: bool
) -> Array:
    """Standardise some columns (k, m) of other rows, and clamp them as predictions do."""
    mean, inverse = (source.backend.asarray(v)[:, None] for v in (mean, reciprocal(sd)))
    values = clip((source.gather(columns) - mean) * inverse, -reach(weights), reach(weights))
    return values if centred else values + mean * inverse


def _sparse_terms(
    panel: Source, weights: np.ndarray, gain: np.ndarray, centred: bool
) -> tuple[Array, Array]:
    """Centre after multiplying. That would cost a well-filled column digits, so those go apart."""
    X, backend = panel.data.astype(float), panel.backend
    filled = weights @ (X != 0) > 0.5
    size = abs(X).max(axis=0).toarray().ravel()
    X = X @ scipy.sparse.diags_array(np.where(filled, 0, reciprocal(size)))
    mean = weights @ X
    sd = np.sqrt(weights @ X.multiply(X) - mean**2)
    scaled, shift = (
        X @ scipy.sparse.diags_array(gain * reciprocal(sd)),
        gain * reciprocal(sd) * mean,
    )
    products, moments = (scaled @ scaled.T).toarray(), np.stack([mean, sd]) * size
    if centred:
        overlap = scaled @ shift
        products += shift @ shift - overlap - overlap[:, None]
    if filled.any():
        tile, *found = standardized(
            type(panel)(panel.data[:, filled], panel.context), weights, centred
        )
        tile = to_host(tile) * gain[filled]
        products, moments[:, filled] = products + tile @ tile.T, [to_host(v) for v in found]
    return backend.asarray(products), backend.asarray(moments)


def clamped_product(
    source: Source, coef: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Array, np.ndarray]:
    """Return ``clip(X, low, high) @ coef`` for `coef` (p, K), and the columns that were clamped."""
    product, flags = source.sum_panels(partial(_product_terms, coef=coef, low=low, high=high))
    flags = to_host(flags)
    if np.isnan(flags).any():
        source.gather(np.flatnonzero(np.isnan(flags[0]))[:1])
    return product, np.flatnonzero(flags[0] > 0)


def _product_terms(
    panel: Source, *, coef: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Array, Array]:
    backend, own = panel.backend, panel.context.span(panel.shape[1])
    xp, coef, low, high = backend.xp, coef[own], low[own], high[own]
    matters = np.count_nonzero(coef, axis=1) > 0
    if scipy.sparse.issparse(panel.data):
        X, empty = panel.data.astype(float), np.clip(0, low, high)
        column = np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))
        values = np.clip(X.data, low[column], high[column])
        excess = np.bincount(column, np.abs(X.data - values) + 0 * X.data, X.shape[1])
        excess += np.abs(empty) * (np.diff(X.indptr) < X.shape[0])
        X.data = np.where(matters[column], values - empty[column], 0)
        terms = X @ coef + empty @ coef, np.where(matters, excess, 0)[None]
        return backend.asarray(terms[0]), backend.asarray(terms[1])
    raw, used = backend.asarray(panel.dense()), backend.asarray(matters)
    raw = raw if matters.all() else xp.where(used, raw, 0.0)
    tile = xp.minimum(xp.maximum(raw, backend.asarray(low)), backend.asarray(high))
    excess = xp.max(xp.abs(raw - tile), axis=0, keepdims=True)
    return tile @ backend.asarray(coef), xp.where(used, excess + 0 * excess, 0.0)
