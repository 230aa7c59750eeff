"""Average ranks, with ties and weights, on the device."""

from .._core.arrays import join, take_each, take_rows
from .._core.backend import Array, backend_of, namespace

RANK_COPIES = 12
"""How many arrays the size of its input `midranks` holds at once."""


def midranks(values: Array, weights: Array | None = None) -> Array:
    """Rank along each row: the weight of the smaller values plus half that of the equal ones.

    Without weights these are the usual average ranks, less one half.
    """
    xp = namespace(values)
    order = xp.argsort(values, axis=1, stable=False)
    low, high = _tie_bounds(values, order)
    if weights is None:
        return xp.astype(low + high, values.dtype) / 2
    below = xp.cumulative_sum(take_each(weights, order), axis=1, include_initial=True)
    return (take_each(below, low) + take_each(below, high)) / 2


def _tie_bounds(values: Array, order: Array) -> tuple[Array, Array]:
    """Count, for each of `values` (k, n), those in its row that are smaller, and no larger."""
    backend = backend_of(values)
    xp = backend.xp
    rows, n = values.shape
    ordered = take_each(values, order)
    opens_tie = join([ordered[:, :1] == ordered[:, :1], ordered[:, 1:] != ordered[:, :-1]], axis=1)
    # Ties are numbered through all rows at once. Each ends where the next begins.
    opens_tie = xp.reshape(opens_tie, (-1,))
    starts = join([xp.nonzero(opens_tie)[0], backend.arange(1) + rows * n])
    tie = xp.reshape(xp.cumulative_sum(xp.astype(opens_tie, order.dtype)), (rows, n))
    tie = take_each(tie, xp.argsort(order, axis=1, stable=False))
    row_start = n * backend.arange(rows)[:, None]
    low = take_rows(starts, tie - 1) - row_start
    high = take_rows(starts, tie) - row_start
    return low, high
