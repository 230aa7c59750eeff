"""Take columns of X in for their products: in single precision, and sparse if they are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from .._core.arrays import join
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._sources.base import Source, rounding_of
from .._sources.columns import Columns, DenseColumns, SparseColumns, StreamedColumns
from .standardize import Standardized, standard_deviations, standardized_pieces

# Centring around the products would cost a column with more entries than this its digits.
_WELL_FILLED = 0.5


def hold(
    source: Source, columns: np.ndarray, weights: Array, beside: int
) -> tuple[Columns, list[Standardized]]:
    """Return the standardised `columns`, and their moments under `weights` (S, n) in pieces.

    They stay in the source if it is remote, or if there is no room `beside` so many others.
    """
    if source.is_sparse:
        held, moments = _hold_sparse(source, columns, weights)
        return (_streamed(source, columns, [moments]) if source.is_remote else held), [moments]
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
        raw = source.picked(streamed.columns).data.astype(float)
        return _sparse_columns(source, raw, to_host(streamed.centre), to_host(streamed.scale))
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
) -> tuple[Columns, Standardized]:
    """Centre on the first split's means, and take all moments from the stored entries."""
    backend = source.backend
    raw = source.picked(columns).data.astype(float)
    on_host = to_host(weights).astype(float)
    centre = on_host[0] @ raw
    shifted, shift = _shifted_where_filled(raw, centre)
    scale = np.maximum(abs(shifted).max(axis=0).toarray().ravel(), np.abs(shift))
    # A constant column is measured by its size, so that its rounding is not magnified.
    rounding = to_host(rounding_of(backend.asarray(centre), source.dtype))
    scale = np.where(scale > 2 * rounding, scale, np.abs(centre))
    scale = np.where(scale > 0, scale, 1.0)
    scaled = shifted @ scipy.sparse.diags_array(1 / scale)
    mean = on_host @ scaled
    sd = standard_deviations(mean, on_host @ scaled.power(2), rounding / scale)
    moments = Standardized(
        values=None,
        centre=backend.asarray(centre),
        scale=backend.asarray(scale),
        mean=backend.asarray(mean - shift / scale),
        sd=backend.asarray(sd),
    )
    return _sparse_columns(source, raw, centre, scale), moments


def _sparse_columns(source: Source, raw: Any, centre: np.ndarray, scale: np.ndarray) -> Columns:
    shifted, shift = _shifted_where_filled(raw, centre)
    return SparseColumns(
        scaled=(shifted @ scipy.sparse.diags_array(1 / scale)).astype(np.float32).tocsc(),
        shift=(shift / scale).astype(np.float32),
        backend=source.backend,
    )


def _shifted_where_filled(raw: Any, centre: np.ndarray) -> tuple[Any, np.ndarray]:
    """Centre the well-filled columns of a CSC matrix. Also return what the others still lack."""
    filled = np.diff(raw.indptr) > _WELL_FILLED * raw.shape[0]
    if not filled.any():
        return raw, centre
    ones = scipy.sparse.csc_array(np.ones((raw.shape[0], 1)))
    centres = ones @ scipy.sparse.csc_array((centre * filled)[None])
    return scipy.sparse.csc_array(raw - centres), centre * ~filled
