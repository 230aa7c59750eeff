"""Each split's correlation matrix of its own screened columns."""

from typing import Any

import numpy as np

from .._core.arrays import reciprocal, take_blocks, take_each, take_rows
from .._core.backend import Array, to_host
from .._core.linalg import widened_grams
from .._core.workspace import WORD
from .._problem.design import Design
from .._sources.grouped import find_groups
from .ranks import RANK_COPIES, midranks


def pooled_covariances(design: Design, d: int) -> Array | None:
    """Return (S, W, W) covariances of the whole design, from one product for each fold's rows.

    Return None unless that is cheaper than a product of `d` columns for each split.
    """
    backend = design.backend
    xp = backend.xp
    splits, n = design.weights.shape
    width = design.width
    if 2 * width**2 > splits * d**2 or n < 10 * width:
        return None
    groups = find_groups(design.values.T, design.weights, design.weights, backend)
    if groups is None or groups.squares.basis.shape[1] > 1:
        return None
    count, m = groups.rows.shape
    if WORD * width * (m + 2 * (count + splits) * width) > design.workspace.scratch:
        return None
    products = []
    for rows, weights in zip(groups.rows, groups.squares.basis, strict=True):
        block = xp.take(design.values, backend.asarray(rows), axis=1)
        block *= backend.asarray(np.sqrt(weights))
        products.append(xp.reshape(block @ block.T, (-1,)))
    moments = backend.asarray(groups.squares.mixing) @ xp.stack(products)
    means = design.mean[:, :, None] * design.mean[:, None, :]
    return xp.reshape(moments, means.shape) - means


def pearson_matrices(
    design: Design, index: Array, valid: Array, pooled: Array | None, single: bool
) -> Array:
    """Return (S, d, d) correlations of the design's columns `index`; 0 where not `valid`.

    With `single`, the products are taken in float32.
    """
    backend = design.backend
    if pooled is None:
        covariances = _covariances(design, index, backend.float_dtype(single))
    else:
        covariances = take_blocks(pooled, backend.arange(index.shape[0]), index, index)
    inverse_sd = reciprocal(take_each(design.sd, index))
    return _normalized(covariances, backend.xp.where(valid, inverse_sd, 0.0))


def _covariances(design: Design, index: Array, dtype: Any) -> Array:
    xp = design.backend.xp
    splits, d = index.shape
    roots = xp.astype(xp.sqrt(design.weights), dtype, copy=False)[:, None, :]
    mean = xp.astype(take_each(design.mean, index), dtype, copy=False)[:, :, None]
    matrices = 0.0
    for rows in design.workspace.pieces(design.rows, WORD * splits * d, copies=4, caches=50):
        block = take_rows(xp.astype(design.values[:, rows], dtype, copy=False), index)
        block -= mean
        block *= roots[:, :, rows]
        matrices += block @ block.mT
    return widened_grams(matrices)


def spearman_matrices(design: Design, index: Array, valid: Array) -> Array:
    """Like `pearson_matrices`, for the ranks within each split's training rows."""
    source = design.problem.source
    backend = design.backend
    xp = backend.xp
    splits, d = index.shape
    n = design.rows
    # Ranks come from the raw values: centring could merge small values beside a huge one.
    columns = design.columns[to_host(index) - 1]
    ranks = backend.zeros(splits, d, n)
    for piece in source.workspace.pieces(d, WORD * splits * n, RANK_COPIES + 4, caches=None):
        distinct, places = np.unique(columns[:, piece].ravel(), return_inverse=True)
        raw = take_rows(source.gather(distinct), backend.asarray(places))
        shape = (splits, piece.stop - piece.start, n)
        weights = xp.reshape(xp.broadcast_to(design.weights[:, None, :], shape), raw.shape)
        ranks[:, piece, :] = xp.reshape(midranks(raw, weights), shape)
    # Under weights that sum to 1, ranks have mean one half.
    ranks -= 0.5
    ranks *= xp.sqrt(design.weights)[:, None, :]
    matrices = ranks @ ranks.mT
    sd = xp.sqrt(xp.linalg.diagonal(matrices))
    return _normalized(matrices, xp.where(valid, reciprocal(sd), 0.0))


def _normalized(covariances: Array, inverse_sd: Array) -> Array:
    covariances *= inverse_sd[:, :, None]
    covariances *= inverse_sd[:, None, :]
    return covariances
