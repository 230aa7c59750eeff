"""Each split's products of its own columns, out of a panel that all splits share."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import join, select, take_blocks, take_each, take_rows, times_transposed
from .._core.backend import Array, backend_of, take_tile, to_host
from .._core.workspace import FOR_PRODUCTS, WORD, Workspace
from .._sources.row_groups import RowGroups, row_groups

# Grouping the rows has the fixed cost of about so many multiplications.
_GROUPING_COST = 10**7


class Panel(NamedTuple):
    """k columns, with the moments of ``(stored - centre) / scale`` in each of S splits."""

    stored: Array
    """(n, k)"""
    mean: Array
    """(S, k)"""
    inverse_sd: Array
    """(S, k): 0 for a column that the split leaves out."""
    centre: Array | None = None
    """None if the stored values need neither centring nor scaling."""
    scale: Array | None = None

    def band(self, rows: np.ndarray | slice) -> Array:
        """Return the values (m, k) of some rows in the widest floats. It may be a view."""
        if isinstance(rows, slice):
            raw = self.stored[rows, :]
        else:
            raw = take_tile(self.stored, backend_of(self.stored).asarray(rows), slice(None))
        backend = backend_of(self.mean)
        values = backend.asarray(raw, backend.real)
        if self.centre is not None:
            values = values - self.centre
            values /= self.scale
        return values


class Picked(NamedTuple):
    """Each split's own columns of a panel."""

    panel: Panel
    index: Array
    """(S, a)"""


def bands(workspace: Workspace, rows: int, width: int) -> list[slice]:
    """Cut the rows of so many columns into bands to widen at a time."""
    return workspace.pieces(rows, WORD * width, copies=24, caches=FOR_PRODUCTS)


def correlations(left: Picked, right: Picked, weights: Array, workspace: Workspace) -> Array:
    """Return (S, a, b) under `weights` (S, n) that sum to 1. `right` may be `left` itself."""
    splits, n = weights.shape
    shared_size = left.panel.stored.shape[1] * right.panel.stored.shape[1]
    separate_cost = splits * left.index.shape[1] * right.index.shape[1] * n
    shared_cost = 2 * shared_size * (n + 2 * splits**2) + _GROUPING_COST
    has_room = 4 * WORD * splits * shared_size <= workspace.scratch
    covariances = _shared if has_room and shared_cost < separate_cost else _separate
    found = covariances(left, right, weights, workspace)
    found *= take_each(left.panel.inverse_sd, left.index)[:, :, None]
    found *= take_each(right.panel.inverse_sd, right.index)[:, None, :]
    return found


def _separate(left: Picked, right: Picked, weights: Array, workspace: Workspace) -> Array:
    """Take the covariances from one product for each split."""
    splits, n = weights.shape
    roots = workspace.backend.xp.sqrt(weights)[:, None, :]

    def weighted(side: Picked, rows: slice) -> Array:
        values = take_rows(side.panel.band(rows).T, side.index)
        values -= take_each(side.panel.mean, side.index)[:, :, None]
        values *= roots[:, :, rows]
        return values

    total = 0.0
    for rows in bands(workspace, n, splits * max(left.index.shape[1], right.index.shape[1])):
        values = weighted(left, rows)
        total += times_transposed(values, values if right is left else weighted(right, rows))
    return total


def _shared(left: Picked, right: Picked, weights: Array, workspace: Workspace) -> Array:
    """Take them from one product of the whole panels for each fold's rows."""
    backend = workspace.backend
    parts = []
    for groups in row_groups(to_host(weights), np.arange(weights.shape[0])):
        moments = _moments(left.panel, right.panel, groups, workspace)
        index = select(left.index, groups.splits), select(right.index, groups.splits)
        parts.append(take_blocks(moments, backend.arange(len(groups.splits)), *index))
    left_mean = take_each(left.panel.mean, left.index)
    right_mean = take_each(right.panel.mean, right.index)
    return join(parts) - left_mean[:, :, None] * right_mean[:, None, :]


def _moments(left: Panel, right: Panel, groups: RowGroups, workspace: Workspace) -> Array:
    backend = workspace.backend
    xp = backend.xp
    products = xp.stack(
        [_product(left, right, rows, groups.base, workspace) for rows in groups.rows]
    )
    count, height, width = products.shape
    moments = backend.asarray(groups.mixing) @ xp.reshape(products, (count, -1))
    return xp.reshape(moments, (-1, height, width))


def _product(
    left: Panel, right: Panel, rows: np.ndarray, weights: np.ndarray, workspace: Workspace
) -> Array:
    """Return the weighted products of two panels' values over some rows."""
    total = 0.0
    for piece in bands(workspace, len(rows), max(left.stored.shape[1], right.stored.shape[1])):
        own = rows[piece]
        roots = workspace.backend.asarray(np.sqrt(weights[own]))[:, None]
        values = left.band(own) * roots
        # A product with its own transpose takes half the work.
        total += values.T @ (values if right is left else right.band(own) * roots)
    return total
