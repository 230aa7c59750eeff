"""Containers that wrap a matrix with labels: xarray, AnnData and PLINK. None is imported here."""

import sys
from typing import Any, NamedTuple

from .kinds import library_of
from .plink import people_of, variant_names
from .stack import Stack
from .stored import Stored, stored_part


class Unwrapped(NamedTuple):
    data: Any
    labels: tuple[Any, ...] | None


def unwrap(X: Any) -> Unwrapped | None:
    """Return the matrix, as lazy as it is, and its column labels. None for any other X."""
    library = library_of(X)
    class_name = type(X).__name__
    if library == "xarray" and class_name == "DataArray":
        labelled = X.ndim == 2 and X.dims[1] in X.indexes
        return Unwrapped(_xarray_data(X), tuple(X.indexes[X.dims[1]]) if labelled else None)
    if library == "anndata" and hasattr(X, "var_names"):
        return Unwrapped(_anndata_matrix(X), tuple(X.var_names))
    if library == "bed_reader" and class_name == "open_bed":
        return Unwrapped(_bed_matrix(X), variant_names(X))
    return None


def _bed_matrix(bed: Any) -> Stored:
    def read(rows: slice, columns: slice) -> Any:
        return bed.read((rows, columns), "float32")

    return Stored(read, shape=bed.shape, dtype="f4", chunks=(bed.shape[0], 1))


def _anndata_matrix(cells: Any) -> Any:
    # A view's own X reads all its values from the file. No public attribute leads to the file's.
    if getattr(cells, "isbacked", False) and cells.is_view:
        return stored_part(cells._adata_ref.X, cells._oidx, cells._vidx)
    matrix = cells.X
    if matrix is None:
        raise ValueError("X is an AnnData with no matrix. Put a layer in its X first.")
    return matrix


def _xarray_data(X: Any) -> Any:
    if X.ndim != 2 or not _is_on_disk(X.variable):
        return X.data
    chunks = X.encoding.get("chunksizes") or X.encoding.get("chunks")

    def read(rows: slice, columns: slice) -> Any:
        return X.variable[rows, columns].values

    return Stored(read, shape=X.shape, dtype=X.dtype, chunks=chunks)


def _is_on_disk(variable: Any) -> bool:
    """Tell a file opened without Dask, of which xarray gives no public sign."""
    # `_in_memory` is False for any array but NumPy's. Only a file is behind xarray's own wrappers.
    is_wrapped = library_of(getattr(variable, "_data", None)) == "xarray"
    return is_wrapped and not getattr(variable, "_in_memory", True)


def row_labels(data: Any) -> list[Any] | None:
    """Do as `row_index`, also where pandas is not in use."""
    if library_of(data) == "bed_reader":
        return people_of(data)
    labels = row_index(data)
    return None if labels is None else labels.tolist()


def row_index(data: Any) -> Any:
    """Return the labels of the rows as a pandas index, or None if there are none."""
    library = library_of(data)
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return None
    if isinstance(data, Stack):
        indexes = (index for index in map(row_index, data.parts) if index is not None)
        return max(indexes, key=lambda index: index.nlevels, default=None)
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
    if library == "bed_reader" and (people := people_of(data)) is not None:
        return pandas.Index(people)
    return None
