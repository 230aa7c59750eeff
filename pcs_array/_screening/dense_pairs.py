"""The pairs among dense columns. Two panels are held as stored, and widened a band at a time."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import join, reciprocal, select, take_each
from .._core.backend import Array, backend_of, dtype_kind, take_tile, to_host
from .._core.workspace import WORD, slices
from .._problem.design import Design
from .._sources.base import Source
from .._sources.row_groups import RowGroups, row_groups
from .pair_tests import Block, PairTests
from .ranks import RANK_COPIES, midranks

# Two panels, what reading a third takes, and the tile's work share the scratch.
_PANEL_COPIES = 5
_TILE_COPIES = 48
_BAND_COPIES = 24
_BAND_CACHES = 10


class Panel(NamedTuple):
    """k columns, with the moments of ``(stored - centre) / scale`` in each of S splits."""

    stored: Array
    """(n, k)"""
    centre: Array
    scale: Array
    mean: Array
    """(S, k)"""
    inverse_sd: Array
    """(S, k): 0 for a column that the split did not screen."""

    def band(self, rows: np.ndarray | slice) -> Array:
        """Return the values (m, k) of some rows, in a new array of the widest floats."""
        if isinstance(rows, slice):
            raw = self.stored[rows, :]
        else:
            raw = take_tile(self.stored, backend_of(self.stored).asarray(rows), slice(None))
        backend = backend_of(self.centre)
        values = backend.asarray(raw, backend.real) - self.centre
        values /= self.scale
        return values


class Panels(NamedTuple):
    """Some columns as values, and as what is tested: the same again, or their ranks."""

    columns: np.ndarray
    linear: Panel
    tested: Panel


class DenseReader:
    """Reads the screened columns in panels. They are at `places` in the design."""

    def __init__(
        self,
        design: Design,
        *,
        source: Source,
        positions: np.ndarray,
        places: np.ndarray,
        members: np.ndarray,
        ranked: bool,
    ) -> None:
        backend = design.backend
        xp = backend.xp
        self.workspace = design.workspace
        self.ranked = ranked
        self.weights = design.weights
        self._source = source
        self._positions = positions
        index = backend.asarray(places)
        centre = xp.take(design.centre, index)
        mean = xp.take(design.mean, index, axis=1)
        sd = xp.take(design.sd, index, axis=1)
        self.scale = xp.take(design.scale, index)
        # About the mean of the split where a column varies least, no split's moments lose digits.
        tightest = xp.argmin(sd.T, axis=1, keepdims=True)
        self._centre = centre + self.scale * take_each(mean.T, tightest)[:, 0]
        self._mean = mean - (self._centre - centre) / self.scale
        self._inverse_sd = xp.where(backend.asarray(members), reciprocal(sd), 0.0)

    @cached_property
    def width(self) -> int:
        """The most columns in a panel."""
        _, itemsize = dtype_kind(self._source.stored_columns(self._positions[:1]))
        column_bytes = self._source.shape[0] * (itemsize + WORD * self.ranked)
        return self.workspace.capacity(column_bytes, _PANEL_COPIES, caches=None)

    def bands(self, rows: int, width: int) -> list[slice]:
        return self.workspace.pieces(rows, WORD * width, _BAND_COPIES, _BAND_CACHES)

    def read(self, columns: np.ndarray, splits: np.ndarray) -> Panels:
        """Read for some splits: a single one if ranks are tested, as each has its own."""
        linear = self._linear(columns, splits)
        tested = self._ranks(linear, int(splits[0])) if self.ranked else linear
        return Panels(columns=columns, linear=linear, tested=tested)

    def _linear(self, columns: np.ndarray, splits: np.ndarray) -> Panel:
        backend = self.workspace.backend
        index = backend.asarray(columns)
        return Panel(
            stored=self._source.stored_columns(self._positions[columns]),
            centre=backend.xp.take(self._centre, index),
            scale=backend.xp.take(self.scale, index),
            mean=backend.xp.take(select(self._mean, splits), index, axis=1),
            inverse_sd=backend.xp.take(select(self._inverse_sd, splits), index, axis=1),
        )

    def _ranks(self, linear: Panel, split: int) -> Panel:
        backend = self.workspace.backend
        xp = backend.xp
        n, k = linear.stored.shape
        weights = self.weights[split, :]
        ranks = backend.zeros(n, k)
        variance = backend.zeros(1, k)
        for piece in self.workspace.pieces(k, WORD * n, _PANEL_COPIES * RANK_COPIES, _BAND_CACHES):
            raw = backend.asarray(linear.stored[:, piece], backend.real).T
            # Under weights that sum to 1, ranks have mean one half.
            centred = midranks(raw, xp.broadcast_to(weights, raw.shape)) - 0.5
            ranks[:, piece] = centred.T
            variance[0, piece] = (centred * centred) @ weights
        return Panel(
            stored=ranks,
            centre=backend.zeros(k),
            scale=backend.zeros(k) + 1,
            mean=backend.zeros(1, k),
            inverse_sd=xp.where(linear.inverse_sd > 0, reciprocal(xp.sqrt(variance)), 0.0),
        )

    def relevance(self, columns: np.ndarray, contrast: Array) -> np.ndarray:
        """Return the correlations (S, k) of some columns with each split's response."""
        splits, n = contrast.shape
        parts = []
        for piece in slices(len(columns), self.width):
            panel = self._linear(columns[piece], np.arange(splits))
            bands = self.bands(n, piece.stop - piece.start)
            products = sum(contrast[:, rows] @ panel.band(rows) for rows in bands)
            parts.append(products * panel.inverse_sd)
        return to_host(join(parts, axis=1))


def screen_dense_pairs(
    tests: PairTests, reader: DenseReader, columns: np.ndarray, advance: Callable[[int], None]
) -> None:
    """Test the pairs among `columns` in every split. Each counts once a split towards progress."""
    for groups in _runs(reader):
        splits = groups.splits
        own = columns[tests.members[np.ix_(splits, columns)].any(axis=0)]
        area = reader.workspace.capacity(WORD * len(splits), _TILE_COPIES, caches=None)
        side = min(reader.width, math.isqrt(area))
        remaining = len(columns)
        for chosen, others in tests.rounds(splits, own, side):
            _test_round(tests, reader, groups, chosen, others, side)
            advance(len(splits) * len(chosen))
            remaining -= len(chosen)
        advance(len(splits) * remaining)


def _runs(reader: DenseReader) -> Iterator[RowGroups]:
    """Yield the runs of splits that share their products. Ranks are never shared."""
    weights = to_host(reader.weights)
    splits = np.arange(len(weights))
    for run in splits[:, None] if reader.ranked else [splits]:
        yield from row_groups(weights, run)


def _test_round(
    tests: PairTests,
    reader: DenseReader,
    groups: RowGroups,
    chosen: np.ndarray,
    others: np.ndarray,
    side: int,
) -> None:
    """Test the `chosen` columns among themselves, and against the `others`."""
    splits = groups.splits
    left = reader.read(chosen, splits)
    tests.add_block(_block(reader, groups, left, left))
    for piece in slices(len(others), side):
        columns = others[piece]
        if not tests.unsettled(splits, chosen).any():
            columns = columns[tests.unsettled(splits, columns).any(axis=0)]
        if len(columns):
            tests.add_block(_block(reader, groups, left, reader.read(columns, splits)))


def _block(reader: DenseReader, groups: RowGroups, left: Panels, right: Panels) -> Block:
    pearson = _correlations(reader, groups, left.linear, right.linear)
    tested = _correlations(reader, groups, left.tested, right.tested) if reader.ranked else pearson
    return Block(
        splits=groups.splits, left=left.columns, right=right.columns, tested=tested, pearson=pearson
    )


def _correlations(reader: DenseReader, groups: RowGroups, left: Panel, right: Panel) -> Array:
    """Return (S, a, b), from one product for each group of rows."""
    backend = reader.workspace.backend
    xp = backend.xp
    products = xp.stack([_product(reader, rows, groups.base, left, right) for rows in groups.rows])
    count, height, width = products.shape
    moments = backend.asarray(groups.mixing) @ xp.reshape(products, (count, -1))
    moments = xp.reshape(moments, (-1, height, width))
    moments -= left.mean[:, :, None] * right.mean[:, None, :]
    moments *= left.inverse_sd[:, :, None]
    moments *= right.inverse_sd[:, None, :]
    return moments


def _product(
    reader: DenseReader, rows: np.ndarray, weights: np.ndarray, left: Panel, right: Panel
) -> Array:
    """Return the weighted products (a, b) of two panels' values over some rows."""
    backend = reader.workspace.backend
    total = 0.0
    for piece in reader.bands(len(rows), max(left.stored.shape[1], right.stored.shape[1])):
        own = rows[piece]
        values = left.band(own)
        if right is left:
            # A product with its own transpose takes half the work.
            values *= backend.asarray(np.sqrt(weights[own]))[:, None]
            total += values.T @ values
        else:
            values *= backend.asarray(weights[own])[:, None]
            total += values.T @ right.band(own)
    return total
