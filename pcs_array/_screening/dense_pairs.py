"""The pairs among dense columns. Two panels are held at a time."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import Packing, join, reciprocal, select, take_each
from .._core.backend import Array, backend_of, dtype_kind, to_host
from .._core.workspace import FOR_PRODUCTS, WORD, slices
from .._problem.design import Design
from .._problem.panels import Panel, Picked, bands, correlations
from .._sources.base import Source
from .pair_tests import BLOCK_COPIES, Block, PairTests
from .ranks import RANK_COPIES, midranks
from .tails import mean_powers

# Two panels, what reading a third takes, and the tile's work share the scratch.
_PANEL_COPIES = 5


class Panels(NamedTuple):
    """Some columns as values, and as what is tested: the same again, or their ranks."""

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
        self.workspace = design.workspace
        self.ranked = ranked
        self.weights = design.weights
        self._design = design
        self._places = places
        self._source = source
        self._positions = positions
        self._members = backend.asarray(members)
        self._is_held = not ranked and design.panel(places[:1]) is not None

    @cached_property
    def _as_stored(self) -> Panel:
        """The moments of all the columns, for panels that are read from the source."""
        design = self._design
        xp = design.backend.xp
        index = design.backend.asarray(self._places)
        scale = xp.take(design.scale, index)
        mean = xp.take(design.mean, index, axis=1)
        sd = xp.take(design.sd, index, axis=1)
        # About the mean of the split where a column varies least, no split's moments lose digits.
        shift = take_each(mean.T, xp.argmin(sd.T, axis=1, keepdims=True))[:, 0]
        old_centre = xp.take(design.centre, index)
        centre = old_centre + scale * shift
        return Panel(
            stored=None,
            mean=mean - (centre - old_centre) / scale,
            inverse_sd=reciprocal(sd),
            centre=centre,
            scale=scale,
        )

    @cached_property
    def width(self) -> int:
        """The most columns in a panel."""
        itemsize = WORD
        if not self._is_held:
            _, itemsize = dtype_kind(self._source.stored_columns(self._positions[:1]))
        column_bytes = self._source.shape[0] * (itemsize + WORD * self.ranked)
        return self.workspace.capacity(column_bytes, _PANEL_COPIES, caches=None)

    def read(self, columns: np.ndarray, splits: np.ndarray) -> Panels:
        """Read for some splits: a single one if ranks are tested, as each has its own."""
        linear = self._linear(columns, splits)
        tested = self._ranks(linear, int(splits[0])) if self.ranked else linear
        return Panels(linear=linear, tested=tested)

    def _linear(self, columns: np.ndarray, splits: np.ndarray) -> Panel:
        xp = self.workspace.backend.xp
        panel = self._design.panel(self._places[columns]) if self._is_held else None
        if panel is None:
            moments = Panel._make(_columns_of(field, columns) for field in self._as_stored)
            panel = moments._replace(stored=self._source.stored_columns(self._positions[columns]))
        inverse_sd = xp.where(_columns_of(self._members, columns), panel.inverse_sd, 0.0)
        return panel._replace(
            mean=select(panel.mean, splits), inverse_sd=select(inverse_sd, splits)
        )

    def _ranks(self, linear: Panel, split: int) -> Panel:
        backend = self.workspace.backend
        xp = backend.xp
        n, k = linear.stored.shape
        weights = self.weights[split, :]
        ranks = backend.zeros(n, k)
        variance = backend.zeros(1, k)
        copies = _PANEL_COPIES * RANK_COPIES
        for piece in self.workspace.pieces(k, WORD * n, copies, caches=FOR_PRODUCTS):
            raw = backend.asarray(linear.stored[:, piece], backend.real).T
            # Under weights that sum to 1, ranks have mean one half.
            centred = midranks(raw, xp.broadcast_to(weights, raw.shape)) - 0.5
            ranks[:, piece] = centred.T
            variance[0, piece] = (centred * centred) @ weights
        return Panel(
            stored=ranks,
            mean=backend.zeros(1, k),
            inverse_sd=xp.where(linear.inverse_sd > 0, reciprocal(xp.sqrt(variance)), 0.0),
        )

    def relevance(self, columns: np.ndarray, contrast: Array) -> np.ndarray:
        """Return the correlations (S, k) of some columns with each split's response."""
        splits, n = contrast.shape
        parts = []
        for piece in slices(len(columns), self.width):
            panel = self._linear(columns[piece], np.arange(splits))
            cuts = bands(self.workspace, n, piece.stop - piece.start)
            products = sum(contrast[:, rows] @ panel.band(rows) for rows in cuts)
            parts.append(products * panel.inverse_sd)
        return to_host(join(parts, axis=1))

    def mean_powers(self, columns: np.ndarray, splits: np.ndarray) -> np.ndarray:
        """Return those (4, S, k) of what is tested, in some splits."""
        xp = self.workspace.backend.xp
        n = self.weights.shape[1]
        by_split = []
        for own in splits[:, None] if self.ranked else [splits]:
            weights = select(self.weights, own)
            parts = []
            for piece in slices(len(columns), self.width):
                panel = self.read(columns[piece], own).tested
                cuts = bands(self.workspace, n, piece.stop - piece.start)
                parts.append(
                    sum(xp.stack(mean_powers(panel.band(rows), weights[:, rows])) for rows in cuts)
                )
            by_split.append(join(parts, axis=2))
        return to_host(join(by_split, axis=1))


def _columns_of(values: Array | None, columns: np.ndarray) -> Array | None:
    if values is None:
        return None
    backend = backend_of(values)
    return backend.xp.take(values, backend.asarray(columns), axis=-1)


def screen_dense_pairs(
    tests: PairTests,
    reader: DenseReader,
    columns: np.ndarray,
    owners: np.ndarray,
    advance: Callable[[int], None],
) -> None:
    """Test the pairs among `columns` in every split. Each counts once a split towards progress."""
    members = tests.members[:, columns]
    d = max(1, int(members.sum(axis=1).max()))
    for splits in _runs(reader, owners, d):
        own = columns[members[splits].any(axis=0)]
        area = reader.workspace.capacity(WORD * len(splits), BLOCK_COPIES, caches=None)
        # A split has only some of a tile's columns.
        side = min(reader.width, math.isqrt(area) * max(len(own), d) // d)
        remaining = len(columns)
        for chosen, others in tests.rounds(splits, own, side):
            _test_round(tests, reader, splits, chosen, others, side)
            advance(len(splits) * len(chosen))
            remaining -= len(chosen)
        advance(len(splits) * remaining)


def _runs(reader: DenseReader, owners: np.ndarray, d: int) -> Iterator[np.ndarray]:
    """Yield the splits to test together. A model's folds screen nearly the same columns."""
    if reader.ranked:
        yield from np.arange(len(owners))[:, None]
        return
    models = np.unique(owners)
    model_bytes = WORD * len(owners) // len(models) * d * max(d, reader.weights.shape[1])
    for piece in reader.workspace.pieces(len(models), model_bytes, copies=10, caches=FOR_PRODUCTS):
        yield np.flatnonzero(np.isin(owners, models[piece]))


def _test_round(
    tests: PairTests,
    reader: DenseReader,
    splits: np.ndarray,
    chosen: np.ndarray,
    others: np.ndarray,
    side: int,
) -> None:
    """Test the `chosen` columns among themselves, and against the `others`."""
    left = _Side.of(tests, reader, splits, chosen)
    tests.add_block(_block(reader, splits, left, left))
    for piece in slices(len(others), side):
        columns = others[piece]
        if not tests.unsettled(splits, chosen).any():
            columns = columns[tests.unsettled(splits, columns).any(axis=0)]
        if len(columns):
            tests.add_block(_block(reader, splits, left, _Side.of(tests, reader, splits, columns)))


class _Side(NamedTuple):
    """Each split's own columns among some, padded with others."""

    columns: np.ndarray
    """(S, a)"""
    linear: Picked
    tested: Picked

    @classmethod
    def of(
        cls, tests: PairTests, reader: DenseReader, splits: np.ndarray, columns: np.ndarray
    ) -> "_Side":
        panels = reader.read(columns, splits)
        places = Packing(tests.members[np.ix_(splits, columns)]).index
        index = reader.workspace.backend.asarray(places)
        return cls(
            columns=columns[places],
            linear=Picked(panel=panels.linear, index=index),
            tested=Picked(panel=panels.tested, index=index),
        )


def _block(reader: DenseReader, splits: np.ndarray, left: _Side, right: _Side) -> Block:
    weights = select(reader.weights, splits)
    pearson = correlations(left.linear, right.linear, weights, reader.workspace)
    tested = pearson
    if reader.ranked:
        tested = correlations(left.tested, right.tested, weights, reader.workspace)
    return Block(
        splits=splits, left=left.columns, right=right.columns, tested=tested, pearson=pearson
    )
