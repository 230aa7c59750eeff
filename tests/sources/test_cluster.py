"""Dask arrays on a real cluster of two worker processes, on loopback."""

import os

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.optional import optional
from tests.products import on_products
from tests.samples import SMALL_GRID, assert_close, assert_equal, assert_same_model, sample
from tests.sources.kinds import COLUMNS, assert_products, streamed, viewed

da = optional("dask.array")
Client = optional("distributed").Client
LocalCluster = optional("distributed").LocalCluster


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


@pytest.mark.slow
@pytest.mark.parametrize(("family", "screening"), [("gaussian", "soft"), ("cox", "sis")])
def test_chunks_are_only_ever_read_on_the_workers(client, family, screening):
    X, y = sample(family, p=400)
    caller = os.getpid()

    def read(chunk):
        assert os.getpid() != caller
        return chunk

    stored = da.from_array(X, chunks=(30, 200)).map_blocks(read, meta=X[:0, :0])
    options = {"family": family, "screening": screening, **SMALL_GRID}
    assert_same_model(pcs.fit(stored, y, **options), pcs.fit(X, y, **options))


@pytest.mark.slow
def test_a_worker_that_stops_mid_scan_loses_nothing(client, tmp_path):
    X, y = sample(p=400)
    marker = tmp_path / "stopped"

    def read(chunk, block_id=None):
        if block_id == (1, 2) and not marker.exists():
            marker.touch()
            os._exit(1)
        return chunk

    stored = da.from_array(X, chunks=(30, 100)).map_blocks(read, meta=X[:0, :0])
    assert_same_model(pcs.fit(stored, y), pcs.fit(X, y))
    assert marker.exists()


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("view", ["whole", "code filled, some rows"])
def test_products_bring_no_columns_back(client, monkeypatch, convert, view):
    def store(X):
        return da.from_array(X, chunks=(11, 17)).map_blocks(convert).persist()

    source, X = viewed(view, store)
    # The workers are other processes, which keep these.
    monkeypatch.delattr("pcs_array._sources.products._tiles")
    monkeypatch.delattr("pcs_array._sources.dask.DaskSource.stored_columns")
    assert_products(*streamed(source, X, COLUMNS))


@pytest.mark.slow
def test_a_fit_on_products_gives_the_same_model(client):
    X, y = sample(n=200, p=40)
    stored = da.from_array(X, chunks=(100, 40)).persist()
    options = {"screening": "ridge", "lambda1": 0.1, "lambda2": 0.3, "lambda3": 2}
    found = on_products(pcs.fit, stored, y, **options)
    expected = pcs.fit(X, y, **options)
    assert_equal(found.pairs, expected.pairs)
    assert_close(found.coef, expected.coef, 1e-4)
