"""Each split's correlation matrix of its own screened columns."""

import numpy as np

from .._core.arrays import reciprocal, take_each, take_rows
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._problem.design import Design
from .ranks import RANK_COPIES, midranks


def pearson_matrices(design: Design, index: Array, valid: Array) -> Array:
    """Return (S, d, d) correlations of the design's columns `index`; 0 where not `valid`."""
    source = design.problem.source
    xp, (splits, d), n = source.backend.xp, index.shape, source.shape[0]
    roots = xp.sqrt(design.weights)[:, None, :]
    mean = take_each(design.mean, index)[:, :, None]
    matrices = 0.0
    for rows in source.workspace.pieces(n, WORD * splits * d, copies=4, caches=50):
        block = take_rows(design.values[:, rows], index)
        block -= mean
        block *= roots[:, :, rows]
        matrices += block @ block.mT
    return _normalized(matrices, xp.where(valid, reciprocal(take_each(design.sd, index)), 0.0))


def spearman_matrices(design: Design, index: Array, valid: Array) -> Array:
    """Like `pearson_matrices`, for the ranks within each split's training rows."""
    source = design.problem.source
    backend, (splits, d), n = source.backend, index.shape, source.shape[0]
    xp = backend.xp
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
