"""One answer for kept columns that are collinear, as a factor's dummies are.

Which of the equally good solutions a solver finds is an accident. It would decide the prediction
for a level that a fold has not seen.
"""

import numpy as np

from .._core.arrays import reciprocal, times_transposed
from .._core.backend import Array, backend_of, to_host

# An eigenvalue within this many roundings of the largest belongs to no direction of the data.
_COLLINEAR_ROUNDINGS = 64


def least_norm_maps(
    columns: Array, *, weights: Array, centres: Array, fitted: Array, intercept: bool
) -> Array | None:
    """Return what takes the fixed coefficients to the least in standard deviations (S, f, f).

    The kept `columns` (f - 1, n) have `centres` (S, f - 1), which an `intercept` makes up for.
    Only those marked as `fitted` count. Return None if they are collinear in no split.
    """
    backend = backend_of(columns)
    grams = []
    for split in range(weights.shape[0]):
        centred = columns - centres[split, :, None]
        grams.append((centred * weights[split, :]) @ centred.T)
    counts = to_host(fitted)
    gram = to_host(backend.xp.stack(grams)) * counts[:, :, None] * counts[:, None, :]
    idle = _idle_parts(gram, backend.eps)
    if not idle.any():
        return None
    maps = np.tile(np.eye(columns.shape[0] + 1), (len(gram), 1, 1))
    maps[:, 1:, 1:] -= idle
    if intercept:
        maps[:, 1:, :1] = idle @ to_host(centres)[:, :, None]
    return backend.asarray(maps)


def _idle_parts(gram: np.ndarray, eps: float) -> np.ndarray:
    """Return the matrices (S, k, k) that pick the part of coefficients which predicts nothing."""
    size = np.sqrt(np.linalg.diagonal(gram).astype(float))
    inverse = reciprocal(size)
    correlation = gram * inverse[:, :, None] * inverse[:, None, :]
    correlation += np.eye(size.shape[1]) * (size == 0)[:, None, :]
    values, vectors = np.linalg.eigh(correlation)
    vectors = vectors * (values < _COLLINEAR_ROUNDINGS * eps * values[:, -1:])[:, None, :]
    return size[:, :, None] * times_transposed(vectors, vectors) * inverse[:, None, :]
