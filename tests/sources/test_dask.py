"""Dask arrays with empty or sparse chunks give the dense result."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from pcs_array.sklearn import PCSScreener
from tests.optional import optional
from tests.samples import (
    FAMILIES,
    SMALL_GRID,
    assert_close,
    assert_equal,
    assert_same_model,
    sample,
)

dask = optional("dask")
da = optional("dask.array")
sparse = optional("sparse")


def chunks_of(convert):
    return lambda X: da.from_array(X, chunks=(25, 30)).map_blocks(convert)


def dense_above_sparse(X):
    parts = [X[:20], scipy.sparse.csr_array(X[20:])]
    graph = {("mixed", row, 0): part for row, part in enumerate(parts)}
    return da.Array(graph, "mixed", ((20, 40), (80,)), dtype=X.dtype)


KINDS = {
    "empty rows": lambda X: da.from_array(X, chunks=((0, 1, 0, 59, 0), (80,))),
    "empty columns": lambda X: da.from_array(X, chunks=((60,), (0, 3, 0, 77, 0))),
    "empty both": lambda X: da.from_array(X, chunks=((0, 30, 30), (40, 0, 40))),
    "csr": chunks_of(scipy.sparse.csr_matrix),
    "csc": chunks_of(scipy.sparse.csc_array),
    "coo": chunks_of(scipy.sparse.coo_matrix),
    "pydata coo": chunks_of(sparse.COO),
    "pydata gcxs": chunks_of(sparse.GCXS),
    "pydata filled": chunks_of(lambda chunk: sparse.COO.from_numpy(chunk, fill_value=1.0)),
    "dense above sparse": dense_above_sparse,
}


def counts(family="gaussian"):
    X, y = sample(family)
    return np.digitize(X - X.mean(axis=0), [0, 1]).astype(float), y


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_fits(kind, family, screening):
    X, y = counts(family)
    stored = KINDS[kind](X)
    options = {"family": family, "screening": screening, **SMALL_GRID}
    model = pcs.fit(stored, y, **options)
    expected = pcs.fit(X, y, **options)
    assert_same_model(model, expected)
    assert_close(model.predict(stored), expected.predict(X))


@pytest.mark.parametrize("kind", KINDS)
def test_screens_and_pairs(kind):
    X, y = counts()
    X[:, 5] += 1e9
    stored = KINDS[kind](X)
    screener = PCSScreener().fit(stored, y)
    assert_close(screener.screen_.marginal_correlation, pcs.screen(X, y).marginal_correlation)
    assert_equal(screener.transform(stored).compute(), X[:, screener.support_])
    assert_equal(pcs.correlated_pairs(stored).pairs, pcs.correlated_pairs(X).pairs)
    X[41, 57] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*column 57, row 41"):
        pcs.screen(KINDS[kind](X), y)


def test_filtered_rows():
    X, y = counts()
    stored = da.from_array(X, chunks=(10, 30))
    wanted = np.arange(60) >= 10
    filtered = stored[da.from_array(wanted, chunks=10)].compute_chunk_sizes()
    assert 0 in filtered.chunks[0]
    assert_same_model(pcs.fit(filtered, y[wanted]), pcs.fit(X[wanted], y[wanted]))


@pytest.mark.parametrize(
    "convert",
    [scipy.sparse.csr_matrix, scipy.sparse.coo_matrix, sparse.COO.from_scipy_sparse],
    ids=["csr", "coo", "pydata"],
)
def test_sparse_chunks_stay_within_the_budget(convert):
    rng = np.random.default_rng(0)
    X = scipy.sparse.random(2000, 10_000, density=0.002, format="csr", random_state=rng)
    y = rng.normal(size=2000)
    chunk = convert(X)
    stored = da.from_delayed(dask.delayed(chunk), X.shape, dtype=X.dtype)
    options = {"screen_size": 20, "memory_budget": "20 MB"}
    tracemalloc.start()
    try:
        found = pcs.screen(stored, y, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6  # The dense chunk has 160 MB.
    assert_close(found.marginal_correlation, pcs.screen(X, y, **options).marginal_correlation)
