"""Zarr and HDF5 arrays, read a few whole chunks at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._core.backend import Array, Stored
from .._core.workspace import WORD
from .base import Context, Source, Sums, origin_of
from .dense import LoadableSource, scan_block
from .products import Block

# Larger reads are no faster.
_BLOCK_CACHES = 200
# In a file without chunks, shorter gaps in a row are read through: HDF5 buffers this much anyway.
_SKIP_BYTES = 65_536


class ChunkedSource(LoadableSource):
    """Blocks are aligned with the stored chunks, so that none is decompressed twice in a pass."""

    @property
    def _chunk(self) -> tuple[int, int] | None:
        # h5py's views, such as `dataset.astype("f4")`, leave the chunks to their dataset.
        return getattr(getattr(self.data, "_dset", self.data), "chunks", None)

    def _grid(self) -> tuple[list[slice], list[slice]]:
        """Return the row bands and column strips whose crossings are read as one."""
        n, p = self.shape
        chunk = self._chunk or (1, 1)
        height = min(n, chunk[0])
        width = min(p, chunk[1])
        self.workspace.require(
            f"Reading one chunk of {self.context.label}",
            "store it in smaller chunks",
            scratch=height * width * self.data.dtype.itemsize,
        )
        elements = self.workspace.capacity(self.data.dtype.itemsize, 4, _BLOCK_CACHES)
        # Tall blocks make for efficient products, but their rows should stay long reads.
        height *= max(1, elements // max(width, min(p, 4096)) // height)
        width *= max(1, elements // min(height, n) // width)
        return _runs_of(height, n), _runs_of(width, p)

    def _strips(self, width: int) -> list[slice]:
        # Chunks wider than a panel are read again for each, as memory allows nothing else.
        step = (self._chunk or (1, 1))[1]
        p = self.shape[1]
        fits = WORD * self.shape[0] * step <= self.workspace.scratch / 3
        if fits and width < p:
            width = max(1, width // step) * step
        return _runs_of(width, p)

    def _part(self, strip: slice, context: Context) -> Source:
        def read(rows: slice, columns: slice) -> np.ndarray:
            return self.data[rows, strip.start + columns.start : strip.start + columns.stop]

        shape = self.shape[0], strip.stop - strip.start
        stored = Stored(read, shape=shape, dtype=self.data.dtype, chunks=self._chunk)
        return ChunkedSource(stored, context)

    def in_memory(self, rows: np.ndarray | None = None) -> Source:
        return self.held(self.data[0 : self.shape[0], 0 : self.shape[1]]).in_memory(rows)

    def scan(self, vectors: Array, weights: Array) -> Sums:
        backend = self.backend
        p = self.shape[1]
        products = backend.zeros(vectors.shape[0], p, dtype=self.dtype)
        squares = backend.zeros(weights.shape[0], p, dtype=self.dtype)
        origin = backend.zeros(p, dtype=self.dtype)
        bands, strips = self._grid()
        with self.workspace.progress.task("Scanning", len(bands) * len(strips)) as advance:
            for strip in strips:
                for rows in bands:
                    block = self.data[rows, strip]
                    if rows.start == 0:
                        origin[strip] = origin_of(backend.asarray(block[:3], self.dtype))
                    product, square = scan_block(
                        block, origin[strip], vectors[:, rows], weights[:, rows], self.workspace
                    )
                    products[:, strip] += product
                    squares[:, strip] += square
                    advance(1)
        return Sums(products=products, squares=squares, origin=origin)

    def blocks(self, columns: np.ndarray) -> Iterator[Block]:
        bands, strips = self._grid()
        chunk = self._chunk[1] if self._chunk else _SKIP_BYTES // self.data.dtype.itemsize
        # A read ends with its strip, or where the next chunk holds none of the columns.
        gaps = np.diff(columns // chunk) > 1
        ends = gaps | (np.diff(columns // strips[0].stop) > 0)
        for start, stop in pairwise([0, *(np.flatnonzero(ends) + 1).tolist(), len(columns)]):
            low = int(columns[start])
            high = int(columns[stop - 1]) + 1
            picks = columns[start:stop] - low
            for rows in bands:
                yield Block(
                    rows=rows,
                    places=slice(start, stop),
                    values=self.data[rows, low:high],
                    picks=picks,
                )

    def stored_columns(self, columns: np.ndarray) -> Array:
        gathered = np.empty((self.shape[0], len(columns)), dtype=self.data.dtype, order="F")
        order = np.argsort(columns)
        for block in self.blocks(columns[order]):
            gathered[block.rows, order[block.places]] = block.values[:, block.picks]
            # The next block may need the room.
            del block
        return gathered


def _runs_of(length: int, count: int) -> list[slice]:
    """Cut `range(count)` at the multiples of `length`, as chunks are cut."""
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]
