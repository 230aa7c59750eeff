"""A view of a backed AnnData gives its values' result, and stays on disk."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.optional import optional
from tests.samples import SMALL_GRID, assert_close, assert_same_model, sample

anndata = optional("anndata")

RNG = np.random.default_rng(0)
VIEWS = {
    "slice": (slice(3, 55), slice(None)),
    "masks": (RNG.random(60) < 0.8, RNG.random(700) < 0.5),
    "shuffled": (RNG.permutation(60)[:50], RNG.permutation(700)[:400]),
    "steps": (slice(None, None, -1), slice(1, None, 3)),
}


@pytest.fixture(params=["dense", "compressed", "csr", "csc"])
def backed(request, tmp_path):
    def write(X):
        if request.param in ("csr", "csc"):
            X = scipy.sparse.csr_matrix(X).asformat(request.param)
        compression = "lzf" if request.param == "compressed" else None
        anndata.AnnData(X).write_h5ad(tmp_path / "cells.h5ad", compression=compression)
        return anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")

    return write


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_a_view_gives_the_dense_result(backed, view, screening):
    X, y = sample(p=700)
    rows, columns = VIEWS[view]
    cells = backed(X)[rows, columns]
    values = X[rows][:, columns]
    model = pcs.fit(cells, y[rows], screening=screening, **SMALL_GRID)
    expected = pcs.fit(values, y[rows], screening=screening, **SMALL_GRID)
    assert_same_model(model, expected, 1e-4)
    assert_close(model.predict(cells), expected.predict(values), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [slice(399), slice(None, None, 2)], ids=["run", "scattered"])
def test_a_view_stays_within_the_budget(backed, rows):
    X = np.random.default_rng(0).normal(size=(400, 8000))
    X[X < 0.5] = 0
    cells = backed(X)[rows]
    y = X[rows, 7]
    # A process's first call reserves a large block that it never touches.
    pcs.screen(X[rows, :9], y)
    tracemalloc.start()
    try:
        screen = pcs.screen(cells, y, memory_budget="6 MB")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "7" in screen.screened_names
    assert peak < 6e6 < X[rows].nbytes / 2
