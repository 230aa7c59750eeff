"""Pairs of correlated columns whose effects cancel, so that neither shows alone.

Their difference is correlated with y, so at least one of them is so too, if only faintly. The
columns that are most correlated with y are therefore tested against all the others.
"""

import numpy as np

from .._core.arrays import as_single
from .._core.backend import Array, to_host
from .._screening.criteria import pair_r2
from ..laws import r2_threshold
from .candidates import Columns
from .sets import LEAST_CORRELATION

# So many columns are tested against all, unless that takes more than so many multiplications.
_MOST_TESTED = 512
_MOST_WORK = 1e10
_LEAST_TESTED = 64
_MOST_PAIRS = 4


def cancelling_pairs(columns: Columns, residual: Array, is_open: np.ndarray) -> np.ndarray:
    """Return pairs (m, 2) of `is_open` columns whose R² on a `residual` (1, n) is beyond chance."""
    n, p = columns.problem.source.shape
    if p < 2 or n <= 3:
        return np.empty((0, 2), dtype=int)
    backend = columns.problem.source.backend
    xp = backend.xp
    unit = residual / xp.linalg.vector_norm(residual) / n**0.5
    relevance = to_host(columns.products(unit))[0] * is_open
    count = int(np.clip(_MOST_WORK / (n * p), _LEAST_TESTED, _MOST_TESTED))
    tested = np.argsort(-np.abs(relevance).round(6), kind="stable")[: min(count, is_open.sum())]
    own = backend.asarray(relevance[tested, None], xp.float32)

    def best_of_each(products: Array) -> Array:
        products = as_single(products)
        r = products[1:, :]
        r2 = pair_r2(r, own, products[:1, :])
        cancels = r2 > 2 * (own * own + products[:1, :] ** 2)
        r2 = xp.where(cancels & (xp.abs(r) >= LEAST_CORRELATION), r2, 0.0)
        return xp.stack([xp.max(r2, axis=0), xp.astype(xp.argmax(r2, axis=0), r2.dtype)])

    vectors = xp.concat([unit, columns.gathered(tested)[0] / n])
    r2, partner = to_host(columns.reduced(vectors, best_of_each))
    passing = np.flatnonzero(is_open & (r2 >= r2_threshold(n, p)))
    passing = passing[np.argsort(-r2[passing].round(6), kind="stable")]
    pairs = np.sort(np.c_[passing, tested[partner[passing].astype(int)]], axis=1)
    return np.array(list(dict.fromkeys(map(tuple, pairs)))[:_MOST_PAIRS], dtype=int).reshape(-1, 2)
