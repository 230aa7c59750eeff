"""Matrices that stay in their files, and parts of them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .kinds import storage_of

# A read of fewer elements takes no less time.
_LEAST_READ = 16_384


class Stored:
    """A matrix that is read by `read(rows, columns)`, with slices, as Zarr and HDF5 arrays are."""

    def __init__(
        self, read: Callable[[slice, slice], Any], shape: Any, dtype: Any, chunks: Any
    ) -> None:
        self._read = read
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.chunks = chunks

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        return self._read(*key)


class StoredSparsePart:
    """Some rows and columns of anndata's sparse dataset, which is indexed as the `whole` is."""

    def __init__(self, whole: Any, rows: np.ndarray, columns: np.ndarray) -> None:
        self.whole = whole
        self.format = whole.format
        self.group = whole.group
        self.dtype = whole.dtype
        self.shape = len(rows), len(columns)
        self._rows = rows
        self._columns = columns

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        rows = self._rows[key[0]]
        columns = self._columns[key[1]]
        lines, order = np.unique(rows if self.format == "csr" else columns, return_inverse=True)
        is_run = lines[-1] - lines[0] + 1 == len(lines)
        wanted = slice(int(lines[0]), int(lines[-1]) + 1) if is_run else lines
        if self.format == "csr":
            return self.whole[wanted][:, columns][order]
        return self.whole[:, wanted][rows][:, order]


def stored_part(whole: Any, row_key: Any, column_key: Any) -> Stored | StoredSparsePart:
    """Return the rows and columns that two slices, masks or lists pick. Nothing is read yet."""
    rows = np.arange(whole.shape[0])[row_key].ravel()
    columns = np.arange(whole.shape[1])[column_key].ravel()
    if storage_of(whole) == "stored sparse":
        return StoredSparsePart(whole, rows=rows, columns=columns)

    def read(own_rows: slice, own_columns: slice) -> np.ndarray:
        return _read_scattered(whole, rows[own_rows], columns[own_columns])

    return Stored(read, shape=(len(rows), len(columns)), dtype=whole.dtype, chunks=whole.chunks)


def _read_scattered(whole: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Read any rows and columns, through tiles of whole chunks that are about the result's size."""
    values = np.empty((len(rows), len(columns)), dtype=whole.dtype)
    size = max(values.size, _LEAST_READ)
    height, width = whole.chunks or (1, 1)
    width *= max(1, min(int(np.ptp(columns)) + width, size // height) // width)
    height *= max(1, size // (height * width))
    strips = list(_runs(columns, width))
    for row_places, band in _runs(rows, height):
        for column_places, strip in strips:
            inside = np.ix_(rows[row_places] - band.start, columns[column_places] - strip.start)
            values[np.ix_(row_places, column_places)] = whole[band, strip][inside]
    return values


def _runs(index: np.ndarray, length: int) -> Iterator[tuple[np.ndarray, slice]]:
    """Cut an axis every `length`. Yield the places in `index` of each piece, and what they span."""
    order = np.argsort(index)
    for places in np.split(order, np.flatnonzero(np.diff(index[order] // length)) + 1):
        yield places, slice(int(index[places[0]]), int(index[places[-1]]) + 1)
