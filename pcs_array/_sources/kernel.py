"""Two passes that need whole columns at once: the kernel of the rows, and clamped predictions.

Each is a sum over panels of columns, so a source can run it wherever its data are.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._core.arrays import reciprocal
from .._core.backend import HOST, Array, SparseMatrix, clip, namespace, to_host
from .base import Source, rounding_of
from .sparse import SparseSource

# A sparse product beats a dense one for columns with fewer than this share of entries.
_SPARSE_SHARE = 0.03


class Kernel(NamedTuple):
    """G holds X's columns, less their means and over their standard deviations."""

    products: Array
    """``G @ G.T``, with further columns for further rows."""
    mean: Array
    sd: Array
    """0 for a constant column."""


class _Deviations(NamedTuple):
    """A panel's columns less their means, in some unit for each column."""

    values: Array
    """(n, w)"""
    shift: Array
    """(w,) The mean that was taken off."""
    variance: Array
    """(w,)"""


def kernel_of(
    source: Source, weights: np.ndarray, gain: np.ndarray, centred: bool, further: Source | None
) -> Kernel:
    """Sum over the columns, each times its `gain`, in one pass. The row `weights` sum to 1."""
    work = partial(_kernel_terms, weights=weights, gain=gain, centred=centred, further=further)
    products, moments = source.sum_panels(work, in_place=further is not None)
    xp = source.backend.xp
    finite = xp.isfinite(moments[1, :])
    if not xp.all(finite):
        # Gathering reports what is wrong, and where.
        source.gather(to_host(xp.nonzero(~finite)[0])[:1])
    return Kernel(products=products, mean=moments[0, :], sd=moments[1, :])


def reach(weights: np.ndarray) -> float:
    """Return how many standard deviations no row can be from a mean: sqrt(n), if unweighted."""
    return float(np.sqrt(weights.sum() / weights[weights > 0].min()))


def standardized(panel: Source, weights: np.ndarray, centred: bool) -> tuple[Array, Array, Array]:
    """Return a dense panel (n, w) over its standard deviations, with the means and those."""
    xp = panel.backend.xp
    raw = panel.dense()
    row_weights = panel.backend.asarray(weights, raw.dtype)
    origin = raw[int(np.argmax(weights)), :]
    unit = 1.0
    deviations = _centre(raw - origin, row_weights)
    if not _squares_in_range(deviations):
        del deviations
        tile = raw - origin
        unit = xp.max(xp.abs(tile), axis=0)
        tile *= reciprocal(unit)
        deviations = _centre(tile, row_weights)
    mean = origin + deviations.shift * unit
    sd = xp.sqrt(deviations.variance)
    is_constant = sd * unit <= rounding_of(mean, panel.dtype)
    sd = xp.where(is_constant, 0 * sd, sd)
    tile = deviations.values
    tile *= reciprocal(sd)
    # A mean that is not finite must show in the standard deviation, where callers look for it.
    sd = sd * unit + 0 * mean
    if not centred:
        tile = tile + mean * reciprocal(sd)
    return tile, mean, sd


def _centre(tile: Array, weights: Array) -> _Deviations:
    """Take the weighted means off `tile` (n, w), in place."""
    shift = weights @ tile
    tile -= shift
    return _Deviations(values=tile, shift=shift, variance=weights @ (tile * tile))


def _squares_in_range(deviations: _Deviations) -> bool:
    """Tell whether no column's squares have left the range of floats, and need a better unit."""
    variance = deviations.variance
    xp = namespace(variance)
    limits = xp.finfo(variance.dtype)
    in_range = (variance > limits.smallest_normal / limits.eps) & (variance < limits.max)
    is_constant = (variance == 0) & (deviations.shift == 0)
    return bool(xp.all(in_range | is_constant))


def _kernel_terms(
    panel: Source, *, weights: np.ndarray, gain: np.ndarray, centred: bool, further: Source | None
) -> tuple[Array, Array]:
    """Return a panel's share of the kernel, and its means and standard deviations (2, w)."""
    backend = panel.backend
    own = panel.context.span(panel.shape[1])
    xp = backend.xp
    if further is None and _is_thin_on_host(panel.data):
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


def _is_thin_on_host(X: Any) -> bool:
    """Tell whether to multiply a panel by itself as it is. A device takes it dense."""
    if not isinstance(X, SparseMatrix) or X.backend is not HOST:
        return False
    return X.stored < _SPARSE_SHARE * X.shape[0] * X.shape[1]


def further_rows(
    source: Source, columns: np.ndarray, mean: Array, sd: Array, weights: np.ndarray, centred: bool
) -> Array:
    """Standardise some columns (k, m) of other rows, and clamp them as predictions do."""
    mean = source.backend.asarray(mean)[:, None]
    inverse = source.backend.asarray(reciprocal(sd))[:, None]
    limit = reach(weights)
    values = clip((source.gather(columns) - mean) * inverse, -limit, limit)
    return values if centred else values + mean * inverse


def _sparse_terms(
    panel: Source, weights: np.ndarray, gain: np.ndarray, centred: bool
) -> tuple[Array, Array]:
    """Centre after multiplying. That would cost a well-filled column digits, so those go apart."""
    X = panel.data.native
    filled = weights @ (X != 0) > 0.5
    products, moments = _thin_terms(X, ~filled, weights, gain, centred)
    if filled.any():
        filled_part = SparseSource(X[:, filled], panel.context)
        tile, mean, sd = standardized(filled_part, weights, centred)
        tile = to_host(tile) * gain[filled]
        products = products + tile @ tile.T
        moments[0, filled] = to_host(mean)
        moments[1, filled] = to_host(sd)
    return panel.backend.asarray(products), panel.backend.asarray(moments)


def _thin_terms(
    X: Any, thin: np.ndarray, weights: np.ndarray, gain: np.ndarray, centred: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel (n, n) and the moments (2, w) of the `thin` columns of a sparse X."""
    X = X.astype(float)
    # In units of its largest entry, no column's squares overflow.
    unit = abs(X).max(axis=0).toarray().ravel()
    X = X @ scipy.sparse.diags_array(np.where(thin, reciprocal(unit), 0))
    mean = weights @ X
    sd = np.sqrt(weights @ X.multiply(X) - mean**2)
    scale = gain * reciprocal(sd)
    scaled = X @ scipy.sparse.diags_array(scale)
    products = (scaled @ scaled.T).toarray()
    if centred:
        shift = scale * mean
        overlap = scaled @ shift
        products += shift @ shift - overlap - overlap[:, None]
    return products, np.stack([mean, sd]) * unit


class ClampedProduct(NamedTuple):
    product: Array
    """(n, K)"""
    lost: Array
    """(n, K): what the product would be more without the clamp."""
    excess: np.ndarray
    """(p,): how far each column in use went beyond its limits."""
    nonzero_share: float
    """That of the values in the columns in use."""


def clamped_product(
    source: Source, coef: np.ndarray, low: np.ndarray, high: np.ndarray
) -> ClampedProduct:
    """Take ``clip(X, low, high) @ coef`` for `coef` (p, K)."""
    products, by_column = source.sum_panels(partial(_product_terms, coef=coef, low=low, high=high))
    excess, nonzeros = to_host(by_column)
    if np.isnan(excess).any():
        source.gather(np.flatnonzero(np.isnan(excess))[:1])
    outputs = coef.shape[1]
    values = source.shape[0] * np.count_nonzero(coef.any(axis=1))
    return ClampedProduct(
        product=products[:, :outputs],
        lost=products[:, outputs:],
        excess=excess,
        nonzero_share=nonzeros.sum() / max(values, 1),
    )


def _product_terms(
    panel: Source, *, coef: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Array, Array]:
    """Return a panel's share of the product and of what it loses (n, 2 K).

    Also return (2, w) each column's excess and its count of non-zeros.
    The excess is NaN where a column in use is not finite.
    """
    own = panel.context.span(panel.shape[1])
    terms = _sparse_product if isinstance(panel.data, SparseMatrix) else _dense_product
    return terms(panel, coef[own], low[own], high[own])


def _sparse_product(
    panel: Source, coef: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Array, Array]:
    """Multiply the entries' distances from a clamped zero, so that the panel stays sparse."""
    X = panel.data
    own = X.backend
    xp = own.xp
    matters = own.asarray(np.count_nonzero(coef, axis=1) > 0)
    zero = np.clip(0, low, high)
    raw = xp.where(X.per_entry(matters), own.asarray(X.entries, own.real), 0.0)
    clamped = clip(raw, X.per_entry(own.asarray(low)), X.per_entry(own.asarray(high)))
    excess = xp.maximum(
        X.column_maxima(xp.abs(raw - clamped)),
        own.asarray(np.abs(zero) * (X.counts < X.shape[0])),
    )
    # A device's maximum may pass over NaN, which a sum does not.
    excess += X.column_sums(0 * raw)

    slopes = own.asarray(coef)
    at_zero = own.asarray(zero @ coef)
    distances = clamped - X.per_entry(own.asarray(zero))
    product = X.with_entries(distances).times(slopes) + at_zero
    lost = X.with_entries(raw - distances).times(slopes) - at_zero
    nonzeros = X.column_sums(xp.astype(raw != 0, raw.dtype))
    backend = panel.backend
    return (
        backend.asarray(xp.concat([product, lost], axis=1)),
        backend.asarray(xp.stack([xp.where(matters, excess, 0.0), nonzeros])),
    )


def _dense_product(
    panel: Source, coef: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[Array, Array]:
    backend = panel.backend
    xp = backend.xp
    matters = np.count_nonzero(coef, axis=1) > 0
    used = backend.asarray(matters)
    raw = backend.asarray(panel.dense())
    if not matters.all():
        raw = xp.where(used, raw, 0.0)
    tile = xp.minimum(xp.maximum(raw, backend.asarray(low)), backend.asarray(high))
    beyond = raw - tile
    on_device = backend.asarray(coef)
    products = xp.concat([tile @ on_device, beyond @ on_device], axis=1)
    excess = xp.max(xp.abs(beyond), axis=0)
    nonzeros = xp.astype(xp.count_nonzero(raw, axis=0), excess.dtype)
    return products, xp.stack([xp.where(used, excess + 0 * excess, 0.0), nonzeros])
