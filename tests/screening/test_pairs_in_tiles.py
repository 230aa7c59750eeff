"""The pair screen in tiles finds what whole matrices find, and what a direct computation does."""

import dataclasses
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import stats

import pcs_array as pcs
from pcs_array._screening import dense_pairs, pair_tests, screens, sparse_pairs, tiled_pairs
from pcs_array._tuning import pipeline
from tests.oracles import r2
from tests.samples import SMALL_GRID, assert_close, assert_equal, assert_same_model, host, sample

CORRELATIONS = ["pearson", "spearman"]


def in_tiles(strongest, residual, splits, options, keep_pearson, in_tiles=True):
    """Screen in tiles, from a design that has no values."""
    bare = dataclasses.replace(strongest, design=dataclasses.replace(strongest.design, values=None))
    found = screens.screen_in_pairs(bare, residual, splits, options, keep_pearson, in_tiles=True)
    return dataclasses.replace(found, design=strongest.design)


@pytest.fixture
def tiled(monkeypatch):
    """Make every call screen in small tiles."""
    monkeypatch.setattr(pipeline, "screen_in_pairs", in_tiles)
    monkeypatch.setattr(dense_pairs.DenseReader, "width", 7)
    monkeypatch.setattr(dense_pairs, "_BAND_COPIES", 30_000)
    monkeypatch.setattr(sparse_pairs, "_TILE_COPIES", 100_000)
    monkeypatch.setattr(pair_tests, "_FIRST_WIDTH", 2)


@pytest.fixture(params=["matrix", "lists"])
def compare(request, tiled, monkeypatch):
    """Fit, and compare both ways in every split."""
    if request.param == "lists":
        monkeypatch.setattr(tiled_pairs, "_MATRIX_COPIES", 10**12)

    def fit(X, y, tolerance=1e-10, **options):
        compared = []

        def both(strongest, residual, splits, screen, keep_pearson, *_, **__):
            whole = screens.screen_in_pairs(strongest, residual, splits, screen, keep_pearson)
            found = in_tiles(strongest, residual, splits, screen, keep_pearson=False)
            assert_equal(found.ridge, host(whole.ridge))
            assert_close(found.pairs.relevance, host(whole.pairs.relevance), tolerance)
            for ours, theirs in zip(found.pairs.reported, whole.pairs.reported, strict=True):
                np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
            assert found.pairs.typical() == pytest.approx(whole.pairs.typical(), rel=tolerance)
            if request.param == "matrix":
                assert_close(found.pairs.tested, host(whole.pairs.tested), tolerance)
            else:
                assert found.pairs.tested is None
            compared.append(found)
            return whole

        monkeypatch.setattr(pipeline, "screen_in_pairs", both)
        pcs.fit(X, y, **{**SMALL_GRID, **options})
        return compared[0]

    return fit


def sparse_sample():
    """Rare columns that share rows, with ties and signs; fuller ones; and awkward ones."""
    rng = np.random.default_rng(0)
    n = 600
    rare = (rng.random((n, 15)) < 0.03).repeat(2, axis=1) & (rng.random((n, 30)) < 0.7)
    X = np.c_[rare * rng.choice([-1.0, 1, 2, 2, 5], (n, 30)), np.zeros((n, 7))]
    X[:, 30] = rng.random(n) < 0.6
    X[:, 31] = (X[:, 30] == 0) * rng.integers(1, 3, n)
    X[:, 32] = 1e9 + X[:, 0] + 0.3 * rng.standard_normal(n)
    X[:, 33] = X[:, 2]
    X[5, 34] = 3
    # A rare column and its complement never meet, and yet are a pair.
    X[:, 35] = rng.random(n) < 0.03
    X[:, 36] = 1 - X[:, 35]
    y = X[:, [0, 2, 4, 30, 35]] @ [2, 2, 2, 1, 4] + rng.standard_normal(n)
    return X, y


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_dense_tiles_match_whole_matrices(on, compare, correlation):
    X, y = sample()
    tolerance = on.tolerance(1e-10, 1e-4)
    found = compare(on(X.round(1)), on(y), tolerance, correlation=correlation, screen_size=20)
    assert 0 < host(found.ridge)[1:].sum() < host(found.screened)[1:].sum()


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
def test_weighted_and_sparse_tiles_match_whole_matrices(compare, correlation, family, store):
    X, y = sparse_sample()
    weights = np.random.default_rng(1).choice([0, 0.7, 1, 1.9], len(y))
    found = compare(
        store(X),
        y if family == "gaussian" else y > 0.5,
        family=family,
        correlation=correlation,
        sample_weight=weights,
        keep=[7],
        screen_size=32,
    )
    assert len(found.pairs.reported.first) > 3


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_sparse_tiles_on_a_device(on64, compare, correlation):
    X, y = sparse_sample()
    options = {"correlation": correlation, "device": on64(y), "cv": 3}
    assert on64.holds(compare(scipy.sparse.csc_array(X), y, **options).ridge)


def test_folds_that_overlap_at_random(compare):
    X, y = sample()
    orders = [np.random.default_rng(seed).permutation(60) for seed in range(6)]
    found = compare(X, y, cv=[(order[:45], order[45:]) for order in orders])
    assert host(found.ridge)[1:].any()


def test_several_reported_splits(compare):
    found = compare(*sample(), screening="ridge")
    assert found.pairs.reported.split.max() > 0


def test_the_levels_of_a_factor_are_no_pair(compare):
    X, y = sample(p=10)
    frame = pd.DataFrame(X).add_prefix("x").assign(level=pd.Categorical(np.digitize(y, [0, 99])))
    frame["side"] = pd.Categorical(np.digitize(y, np.quantile(y, [0.04, 0.5])))
    assert len(compare(frame, y, screen_size=15).pairs.reported.first) > 0


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_given_pairs_are_not_tested(compare, store):
    X, y = sparse_sample()
    assert len(compare(store(X), y, paired="all").pairs.reported.first) == 0


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_tiles_match_a_direct_computation(tiled, monkeypatch, correlation, store):
    monkeypatch.setattr(tiled_pairs, "_MATRIX_COPIES", 10**12)
    X, y = sparse_sample()
    found = pcs.screen(store(X), y, correlation=correlation, screen_size=37)
    X[:, 32] -= 1e9
    matrix = np.corrcoef((X if correlation == "pearson" else stats.rankdata(X, axis=0)).T)
    pairs = [
        pair
        for pair in combinations(range(37), 2)
        if abs(matrix[pair]) >= found.correlation_threshold
        and r2(X[:, pair], y) >= found.r2_threshold
    ]
    assert {(0, 32), (2, 33), (30, 31), (35, 36)} <= set(pairs)
    assert_equal(found.pairs, pairs)
    assert_close(found.pair_correlation, [matrix[pair] for pair in pairs], 1e-10)
    assert_close(found.pair_r2, [r2(X[:, pair], y) for pair in pairs], 1e-10)


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_the_model_is_the_same(request, correlation):
    X, y = sample()
    expected = pcs.fit(X, y, correlation=correlation, **SMALL_GRID)
    request.getfixturevalue("tiled")
    assert_same_model(pcs.fit(X, y, correlation=correlation, **SMALL_GRID), expected, 1e-8)


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_nothing_screened(tiled, store):
    found = pcs.screen(store(np.ones((60, 5))), sample()[1])
    assert found.pairs.shape == (0, 2)
    assert found.screened_correlation.shape == (0, 0)


def test_a_model_without_the_matrix_is_saved_and_says_why_it_has_no_map(
    tiled, monkeypatch, tmp_path
):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(tiled_pairs, "_MATRIX_COPIES", 10**12)
    model = pcs.fit(*sample(), **SMALL_GRID)
    model.save(tmp_path / "model")
    loaded = pcs.load(tmp_path / "model")
    assert loaded.screen.screened_correlation is None
    assert_equal(loaded.screen.pairs, model.screen.pairs)
    with pytest.raises(ValueError, match="too many to keep one"):
        pcs.plot_correlations(loaded)


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_tiles_stay_within_the_scratch(monkeypatch, correlation):
    X, y = sample(n=4000, p=150)
    peaks = []

    def measured(strongest, *arguments, **options):
        tracemalloc.start()
        found = in_tiles(strongest, *arguments, **options)
        peaks.append(tracemalloc.get_traced_memory()[1] / strongest.design.workspace.scratch)
        tracemalloc.stop()
        return found

    monkeypatch.setattr(pipeline, "screen_in_pairs", measured)
    pcs.screen(X, y, correlation=correlation, screen_size=150, memory_budget="20 MB")
    assert peaks[0] < 1
