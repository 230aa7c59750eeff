"""Containers that wrap a matrix with labels: xarray, AnnData and PLINK. None is imported here."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .kinds import library_of


class Unwrapped(NamedTuple):
    data: Any
    labels: tuple[Any, ...] | None


class Stored:
    """A matrix that is read by `read(rows, columns)`, with slices, as Zarr and HDF5 arrays are."""

    def __init__(
        self, read: Callable[[slice, slice], Any], shape: Any, dtype: Any, chunks: Any
    ) -> None:
        self._read, self.shape, self.dtype, self.chunks = read, shape, np.dtype(dtype), chunks

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        return self._read(*key)


def unwrap(X: Any) -> Unwrapped | None:
    """Return the matrix, as lazy as it is, and its column labels. None for any other X."""
    kind = library_of(X), type(X).__name__
    if kind == ("xarray", "DataArray"):
        labelled = X.ndim == 2 and X.dims[1] in X.indexes
        return Unwrapped(_xarray_data(X), tuple(X.indexes[X.dims[1]]) if labelled else None)
    if kind[0] == "anndata" and hasattr(X, "var_names"):
        if X.X is None:
            raise ValueError("X is an AnnData with no matrix. Put a layer in its X first.")
        return Unwrapped(X.X, tuple(X.var_names))
    if kind == ("bed_reader", "open_bed"):
        stored = Stored(lambda *index: X.read(index, "float32"), X.shape, "f4", (X.shape[0], 1))
        return Unwrapped(stored, _variant_names(X))
    return None


def _xarray_data(X: Any) -> Any:
    # A file opened without Dask has no other sign that its values are still on disk.
    if X.chunks is not None or X.ndim != 2 or getattr(X.variable, "_in_memory", True):
        return X.data
    chunks = X.encoding.get("chunksizes") or X.encoding.get("chunks")
    return Stored(lambda *index: X.variable[index].values, X.shape, X.dtype, chunks)


def _variant_names(bed: Any) -> tuple[str, ...]:
    names = bed.sid.tolist()
    if len(set(names)) < len(names):
        # Variants that have no identifier all share one, such as ".".
        parts = (v.tolist() for v in (bed.chromosome, bed.bp_position, bed.allele_1, bed.allele_2))
        names = [":".join(map(str, place)) for place in zip(*parts, strict=True)]
    return tuple(names)


def counted_alleles(X: Any) -> tuple[str, ...] | None:
    """Return the allele that each column of a PLINK file counts. None for any other X."""
    if library_of(X) != "bed_reader":
        return None
    return tuple((X.allele_1 if X.count_A1 else X.allele_2).tolist())


def row_index(data: Any) -> Any:
    """Return the labels of the rows as a pandas index, or None if there are none."""
    library, pandas = library_of(data), sys.modules.get("pandas")
    if pandas is None:
        return None
    if isinstance(data, pandas.DataFrame | pandas.Series):
        return data.index
    if library == "cudf" and hasattr(data, "index"):
        return data.index.to_pandas()
    if library == "dask" and hasattr(data, "divisions"):
        # Each partition of a file restarts its count, which labels nothing.
        index = data.index.compute()
        return index if index.is_unique else None
    if library == "xarray" and getattr(data, "dims", None):
        return data.indexes.get(data.dims[0])
    if library == "anndata" and hasattr(data, "obs_names"):
        return data.obs_names
    return pandas.Index(data.iid) if library == "bed_reader" else None
