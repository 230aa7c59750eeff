"""One matrix in every kind of storage."""

import numpy as np
import pytest
import scipy.sparse

from tests.optional import optional

anndata = optional("anndata")
da = optional("dask.array")
h5py = optional("h5py")
sparse = optional("sparse")
zarr = optional("zarr")


@pytest.fixture
def stored_as(tmp_path):
    """Store X as one of the `KINDS` of `tests.sources.kinds`."""

    def backed(X):
        anndata.AnnData(X).write_h5ad(tmp_path / "cells.h5ad")
        return anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")

    def lazy(X):
        return da.from_array(X, chunks=(35, 27))

    def filled(chunk):
        return sparse.COO.from_numpy(chunk, fill_value=1.0)

    with h5py.File(tmp_path / "X.h5", "w") as file:
        stores = {
            "rows": np.ascontiguousarray,
            "columns": np.asfortranarray,
            "zarr": lambda X: zarr.create_array(tmp_path / "X.zarr", data=X, chunks=(25, 7)),
            "hdf5": lambda X: file.create_dataset("X", data=X),
            "dask": lazy,
            "dask filled": lambda X: lazy(X).map_blocks(filled),
            "csr": scipy.sparse.csr_array,
            "backed csr": lambda X: backed(scipy.sparse.csr_matrix(X)),
            "backed csc": lambda X: backed(scipy.sparse.csc_matrix(X)),
            "dask csr": lambda X: lazy(X).map_blocks(scipy.sparse.csr_matrix),
            "dask pydata": lambda X: lazy(X).map_blocks(sparse.COO),
        }
        yield lambda kind, X: stores[kind](X)
