"""The correlations of all pairs of columns, one tile of the upper triangle at a time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import reciprocal, take_rows
from .._core.backend import Array, namespace
from .._core.workspace import FOR_PRODUCTS, WORD, slices
from .._problem.standardize import standardize
from .._sources.base import Source
from .levels import variables_of
from .ranks import RANK_COPIES, midranks
from .tails import Shapes, as_if_normal


class Columns(NamedTuple):
    """Consecutive columns as centred rows of length 1, whose products are correlations."""

    start: int
    tested: Array
    """Made from the values, or from their ranks."""
    linear: Array
    """Made from the values, if that was asked for; else `tested` again."""
    shapes: Shapes
    """Of what is tested."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.tested.shape[0])

    def part(self, piece: slice) -> "Columns":
        return Columns(
            start=self.start + piece.start,
            tested=self.tested[piece, :],
            linear=self.linear[piece, :],
            shapes=self.shapes.mapped(lambda own: own[piece]),
        )


class Tile(NamedTuple):
    rows: Columns
    columns: Columns
    correlation: Array
    """0 on and below the diagonal of the whole matrix, and between the levels of a factor."""


def unit_rows(source: Source, values: Array, precision: Any) -> Array:
    """Centre each row of `values` and give it length 1. A constant row becomes zeros."""
    n = values.shape[1]
    weights = source.backend.zeros(1, n) + 1 / n
    values, _, _, mean, sd = standardize(values, weights, precision)
    values -= mean.T
    values *= reciprocal(sd.T) / math.sqrt(n)
    return source.backend.xp.astype(values, source.dtype, copy=False)


def unit_columns(source: Source, span: slice, ranked: bool, with_linear: bool) -> Columns:
    """Gather the columns in `span` as unit rows (w, n), of their ranks if `ranked`."""
    backend = source.backend
    workspace = source.workspace
    n = source.shape[0]
    columns = np.arange(span.start, span.stop)
    tested = backend.zeros(len(columns), n, dtype=source.dtype)
    linear = backend.xp.zeros_like(tested) if ranked and with_linear else tested
    shapes = Shapes(skewness=0 * tested[:, 0], excess=0 * tested[:, 0])
    weights = backend.zeros(n, dtype=source.dtype) + 1 / n
    for gathered in workspace.pieces(len(columns), WORD * n, copies=6, caches=FOR_PRODUCTS):
        block = source.gather(columns[gathered])
        for piece in workspace.pieces(block.shape[0], WORD * n, 2 * RANK_COPIES, caches=4):
            raw = block[piece, :]
            place = slice(gathered.start + piece.start, gathered.start + piece.stop)
            units = unit_rows(source, raw, source.dtype)
            linear[place, :] = units
            if ranked:
                # Ranks would turn the rounding of a constant column into a full spread.
                varies = backend.xp.any(units != 0, axis=1, keepdims=True)
                ranks = backend.xp.where(varies, midranks(raw), 0.0)
                tested[place, :] = unit_rows(source, ranks, backend.real)
            own = Shapes.of(tested[place, :] * math.sqrt(n), weights)
            shapes.skewness[place] = own.skewness
            shapes.excess[place] = own.excess
    return Columns(start=span.start, tested=tested, linear=linear, shapes=shapes)


def upper_tiles(source: Source, ranked: bool, with_linear: bool = False) -> Iterator[Tile]:
    """Cover the upper triangle. Two panels of columns are held at a time, in half the budget."""
    workspace = source.workspace
    n, p = source.shape
    column_bytes = source.itemsize * n * (2 if ranked and with_linear else 1)
    workspace.require(
        f"Correlating columns of {n} rows", "use fewer rows", scratch=2 * RANK_COPIES * WORD * n
    )
    held = workspace.resident // 2 // column_bytes
    panels = slices(p, p if p <= held else held // 2)
    side = math.isqrt(workspace.capacity(source.itemsize, copies=16, caches=FOR_PRODUCTS))
    variables = variables_of(source.context)
    if variables is not None:
        variables = source.backend.asarray(variables)
    with workspace.progress.task("Correlating", p * p) as advance:
        for number, panel in enumerate(panels):
            left = unit_columns(source, panel, ranked, with_linear)
            for other in panels[number:]:
                right = left if other == panel else unit_columns(source, other, ranked, with_linear)
                for tile in _tiles(left, right, side, variables):
                    yield tile
                    mirrored = tile.rows.start != tile.columns.start
                    advance(math.prod(tile.correlation.shape) * (1 + mirrored))
                del right


def _tiles(left: Columns, right: Columns, side: int, variables: Array | None) -> Iterator[Tile]:
    """Cut the correlations of two panels into tiles of at most `side` by `side`."""
    for rows in map(left.part, slices(left.tested.shape[0], side)):
        for columns in map(right.part, slices(right.tested.shape[0], side)):
            if columns.start >= rows.start:
                yield _correlate(rows, columns, variables)


def _correlate(rows: Columns, columns: Columns, variables: Array | None) -> Tile:
    xp = namespace(rows.tested)
    correlation = rows.tested @ columns.tested.T
    if columns.start == rows.start:
        correlation = xp.triu(correlation, k=1)
    if variables is not None:
        apart = variables[rows.span][:, None] != variables[columns.span]
        correlation = xp.where(apart, correlation, 0.0)
    return Tile(rows=rows, columns=columns, correlation=correlation)


def row_peaks(tile: Tile) -> Array:
    """Return the largest |correlation| in each row, without writing a second tile."""
    xp = namespace(tile.correlation)
    return xp.maximum(xp.max(tile.correlation, axis=1), -xp.min(tile.correlation, axis=1))


def tested_sizes(tile: Tile, r: Array, rows: Array, columns: Array, calibrated: bool) -> Array:
    """Return what is compared with the law, for the correlations `r` at some places of a tile."""
    if not calibrated:
        return namespace(r).abs(r)
    first = tile.rows.shapes.mapped(lambda own: take_rows(own, rows))
    second = tile.columns.shapes.mapped(lambda own: take_rows(own, columns))
    return as_if_normal(r, first, second)
