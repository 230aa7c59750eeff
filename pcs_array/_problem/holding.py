"""Take columns of X in for their products: in single precision, and sparse if they are."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core.arrays import as_single, join, select
from .._core.backend import Array, SparseMatrix
from .._core.workspace import WORD
from .._sources.base import Source, rounding_of
from .._sources.columns import Columns, DenseColumns, JoinedColumns, SparseColumns, StreamedColumns
from .._sources.sparse import on_working_device
from .standardize import Standardized, standard_deviations, standardized_pieces

# Centring around the products would cost a column with more entries than this its digits.
_WELL_FILLED = 0.5
# An entry and its index in single precision, by column and by row; and again for some of them.
_HELD_ENTRY_BYTES = 32


def hold(
    source: Source, columns: np.ndarray, weights: Array, beside: int
) -> tuple[Columns, list[Standardized]]:
    """Return the standardised `columns`, and their moments under `weights` (S, n) in pieces.

    They stay in the source if it is remote, or if there is no room `beside` so many others.
    """
    if source.is_sparse:
        return _hold_sparse(source, columns, weights)
    values = _room_for(source, len(columns), beside)
    pieces = []
    filled = 0
    with source.workspace.progress.task("Reading", len(columns)) as advance:
        for piece in standardized_pieces(source, columns, weights):
            count = piece.values.shape[0]
            if values is not None:
                values[filled : filled + count, :] = source.backend.asarray(
                    piece.values, values.dtype
                )
            filled += count
            pieces.append(piece._replace(values=None))
            advance(count)
    return (_streamed(source, columns, pieces) if values is None else DenseColumns(values)), pieces


def hold_like(streamed: StreamedColumns) -> Columns:
    """Hold columns whose centres and scales are given, as those of a validation set are."""
    source = streamed.source
    if source.is_sparse and not source.is_remote:
        raw = on_working_device(source.picked(streamed.columns).data, source.workspace)
        own = raw.backend
        shifted, shift = _shifted_where_filled(raw.astype(own.real), own.asarray(streamed.centre))
        scale = own.asarray(streamed.scale)
        return _sparse_columns(source, shifted.scaled(1 / scale), shift / scale)
    values = _room_for(source, streamed.width, beside=0)
    if values is None:
        return streamed
    for piece in _pieces(source, streamed.width):
        centred = source.gather(streamed.columns[piece]) - streamed.centre[piece, None]
        values[piece, :] = source.backend.asarray(
            centred / streamed.scale[piece, None], values.dtype
        )
    return DenseColumns(values)


def _room_for(source: Source, count: int, beside: int) -> Array | None:
    n = source.shape[0]
    if source.is_remote or not source.workspace.can_hold(4 * n * (count + beside)):
        return None
    return source.backend.zeros(count, n, dtype=source.backend.xp.float32)


def _pieces(source: Source, count: int) -> Iterator[slice]:
    return iter(source.workspace.pieces(count, WORD * source.shape[0], copies=4, caches=None))


def _streamed(source: Source, columns: np.ndarray, moments: list[Standardized]) -> Columns:
    return StreamedColumns(
        source=source,
        columns=columns,
        centre=join([piece.centre for piece in moments]),
        scale=join([piece.scale for piece in moments]),
    )


def _hold_sparse(
    source: Source, columns: np.ndarray, weights: Array
) -> tuple[Columns, list[Standardized]]:
    entries = source.entry_counts(columns)
    has_room = not source.is_remote and source.workspace.can_hold(_HELD_ENTRY_BYTES * entries.sum())
    parts = []
    moments = []
    for run in source.workspace.uneven_pieces(entries, WORD, copies=8):
        part, own_moments = _standardized_sparse(source, columns[run], weights)
        parts += [part] if has_room else []
        moments.append(own_moments)
    if not has_room:
        return _streamed(source, columns, moments), moments
    return (parts[0] if len(parts) == 1 else JoinedColumns(tuple(parts))), moments


def _standardized_sparse(
    source: Source, columns: np.ndarray, weights: Array
) -> tuple[Columns, Standardized]:
    """Centre on the first split's means, and take all moments from the stored entries."""
    backend = source.backend
    raw = source.picked(columns).data
    own = raw.backend
    xp = own.xp
    raw = raw.astype(own.real)
    by_row = own.asarray(weights).T
    centre = raw.transposed_times(by_row[:, :1])[:, 0]
    shifted, shift = _shifted_where_filled(raw, centre)
    scale = xp.maximum(shifted.column_maxima(xp.abs(shifted.entries)), xp.abs(shift))
    # A constant column is measured by its size, so that its rounding is not magnified.
    rounding = own.asarray(rounding_of(backend.asarray(centre), source.dtype))
    scale = xp.where(scale > 2 * rounding, scale, xp.abs(centre))
    scale = xp.where(scale > 0, scale, 1.0)
    scaled = shifted.scaled(1 / scale)
    mean = scaled.transposed_times(by_row).T
    sd = standard_deviations(mean, scaled.squared().transposed_times(by_row).T, rounding / scale)
    moments = Standardized(
        values=None,
        centre=backend.asarray(centre),
        scale=backend.asarray(scale),
        mean=backend.asarray(mean - shift / scale),
        sd=backend.asarray(sd),
    )
    return _sparse_columns(source, scaled, shift / scale), moments


def _sparse_columns(source: Source, scaled: SparseMatrix, shift: Array) -> Columns:
    single = scaled.astype(scaled.backend.xp.float32)
    return SparseColumns(scaled=single, shift=as_single(shift), backend=source.backend)


def _shifted_where_filled(raw: SparseMatrix, centre: Array) -> tuple[SparseMatrix, Array]:
    """Centre the well-filled columns. Also return what the others still lack."""
    is_filled = raw.counts > _WELL_FILLED * raw.shape[0]
    if not is_filled.any():
        return raw, centre
    filled = np.flatnonzero(is_filled)
    centred = raw.take_columns(filled).dense() - select(centre, filled)
    lacking = raw.backend.xp.where(raw.backend.asarray(is_filled), 0.0, centre)
    return raw.with_columns(filled, centred), lacking
