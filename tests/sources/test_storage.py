"""Every kind of storage gives the dense result."""

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.optional import optional
from tests.samples import (
    FAMILIES,
    SMALL_GRID,
    assert_close,
    assert_equal,
    assert_same_model,
    sample,
)

da = optional("dask.array")
h5py = optional("h5py")
zarr = optional("zarr")

KINDS = ["csr", "csc", "coo", "memmap", "int8", "zarr", "hdf5", "dask rows", "dask columns"]


@pytest.fixture
def store(tmp_path):
    with h5py.File(tmp_path / "X.h5", "w") as file:

        def memmap(X):
            np.save(tmp_path / "X.npy", X)
            return np.load(tmp_path / "X.npy", mmap_mode="r")

        yield {
            "csr": scipy.sparse.csr_matrix,
            "csc": scipy.sparse.csc_array,
            "coo": scipy.sparse.coo_array,
            "memmap": memmap,
            "int8": lambda X: X.astype(np.int8),
            "zarr": lambda X: zarr.create_array(tmp_path / "X.zarr", data=X, chunks=(25, 170)),
            "hdf5": lambda X: file.create_dataset("X", data=X, chunks=(25, 70)),
            "dask rows": lambda X: da.from_array(X, chunks=(25, -1)),
            "dask columns": lambda X: da.from_array(X, chunks=(-1, 170)),
        }


def genotypes(family="gaussian"):
    X, y = sample(family, p=400)
    return np.digitize(X - X.mean(axis=0), [0, 1]).astype(float), y


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_fits_equal_the_dense_fit(store, kind, family, screening):
    X, y = genotypes(family)
    stored = store[kind](X)
    options = {"family": family, "screening": screening, **SMALL_GRID}
    model = pcs.fit(stored, y, **options)
    expected = pcs.fit(X, y, **options)
    assert_same_model(model, expected)
    assert_close(model.tuning.loss, expected.tuning.loss)
    assert_close(model.predict(stored), expected.predict(X))


@pytest.mark.parametrize("kind", KINDS)
def test_screens_in_small_tiles(store, kind):
    X, y = genotypes()
    stored = store[kind](X)
    options = {"correlation": "spearman", "memory_budget": "200 kB"}
    found = pcs.screen(stored, y, **options)
    assert_close(found.marginal_correlation, np.corrcoef(X.T, y)[-1, :-1])
    assert_equal(found.pairs, pcs.screen(X, y, **options).pairs)
    assert_equal(pcs.correlated_pairs(stored).pairs, pcs.correlated_pairs(X).pairs)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "int8"])
def test_columns_far_from_zero_and_missing_values(store, kind):
    X, y = genotypes()
    expected = pcs.screen(X, y).marginal_correlation
    X = np.c_[X + 1e9, np.full(60, np.nan)]
    stored = store[kind](X)
    with pytest.raises(ValueError, match=r"NaN.*column 400"):
        pcs.fit(stored, y)
    clean = stored.tocsr()[:, :400] if kind == "coo" else stored[:, :400]
    assert_close(pcs.screen(clean, y).marginal_correlation, expected)


def test_sparse_duplicates_add_up_and_the_callers_matrix_stays_as_it_is():
    X, y = genotypes()
    whole = scipy.sparse.csc_array(X)
    halves = scipy.sparse.csc_array(
        (whole.data.repeat(2) / 2, whole.indices.repeat(2), 2 * whole.indptr), shape=X.shape
    )
    assert_same_model(pcs.fit(halves, y), pcs.fit(X, y))
    assert halves.nnz == 2 * whole.nnz


@pytest.mark.parametrize("kind", ["memmap", "int8", "csr", "hdf5", "dask rows"])
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_tiles_stream_through_a_device_and_results_come_home(on, store, kind, screening):
    X, y = genotypes()
    options = {"screening": screening, **SMALL_GRID}
    model = pcs.fit(store[kind](X), y, device=on(np.zeros(1)), memory_budget="1 MB", **options)
    assert isinstance(model.coef, np.ndarray)
    assert_same_model(model, pcs.fit(X, y, **options), on.tolerance(1e-8))


@pytest.mark.parametrize("keep", [[0, 399], [0, 1, 2, 200, 201, 398]])
def test_predict_reads_only_the_chunks_of_the_selected_columns(keep):
    X, y = genotypes()
    reads = []

    class Counting(zarr.storage.MemoryStore):
        async def get(self, key, *args, **kwargs):
            reads.append(key)
            return await super().get(key, *args, **kwargs)

    stored = zarr.create_array(Counting(), data=X, chunks=(60, 2))
    model = pcs.fit(X, y, keep=keep, paired="none", lambda1=1e6, lambda2=1)
    reads.clear()
    assert_close(model.predict(stored), model.predict(X))
    assert sorted(reads) == sorted({f"c/0/{column // 2}" for column in keep})


@pytest.mark.parametrize("chunks", [None, (25, 70)])
def test_hdf5_views(tmp_path, chunks):
    X, y = genotypes()
    with h5py.File(tmp_path / "X.h5", "w") as file:
        view = file.create_dataset("X", data=X.astype(np.int8), chunks=chunks).astype("f4")
        model = pcs.fit(view, y, **SMALL_GRID)
        assert model.coef.dtype == np.float32
        assert_same_model(model, pcs.fit(X, y, **SMALL_GRID), 1e-5)
        assert_close(model.predict(view), model.predict(X), 1e-5)
        assert_equal(pcs.correlated_pairs(view).pairs, pcs.correlated_pairs(X).pairs)
