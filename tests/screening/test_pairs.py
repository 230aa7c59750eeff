"""In every fold, however it is tiled, the pair screen finds what a direct computation does."""

import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import stats

import pcs_array as pcs
from tests.oracles import r2
from tests.products import on_products
from tests.samples import SMALL_GRID, assert_close, assert_equal, assert_same_model, sample

CORRELATIONS = ["pearson", "spearman"]
PENALTIES = {"lambda1": [0.1, 0.05], "lambda2": 0.02}


def direct_pairs(X, y, screen):
    """Test the screened columns by NumPy's correlations and least squares."""
    X = X - np.median(X, axis=0)
    tested = X if screen.correlation == "pearson" else stats.rankdata(X, axis=0)
    matrix = np.corrcoef(tested[:, screen.screened].T)
    strong = np.argwhere(np.triu(np.abs(matrix) >= screen.correlation_threshold, k=1))
    pairs = screen.screened[strong]
    if screen.r2_threshold is None:
        return pairs
    return pairs[[r2(X[:, pair], y) >= screen.r2_threshold for pair in pairs]]


def losses_by_hand(X, y, folds, **options):
    """Fit each fold alone, with the pairs of the direct computation."""
    losses = []
    for train, test in folds:
        screen = pcs.screen(X[train], y[train], **options)
        paired = np.unique(direct_pairs(X[train], y[train], screen))
        assert len(paired)
        fixed = {"paired": paired, "lambda2": PENALTIES["lambda2"], **options}
        models = [pcs.fit(X[train], y[train], lambda1=own, **fixed) for own in PENALTIES["lambda1"]]
        scores = [model.score(X[test], y[test]) for model in models]
        losses.append([own.get("deviance", own.get("mse")) for own in scores])
    return np.average(losses, axis=0, weights=[len(test) for _, test in folds])


def in_turn(n, count=3):
    fold = np.arange(n) % count
    return [(np.flatnonzero(fold != own), np.flatnonzero(fold == own)) for own in range(count)]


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
def test_folds_on_every_backend(on, correlation):
    X, y = sample()
    X = X.round(1)
    options = {"correlation": correlation, "screen_size": 20}
    model = pcs.fit(on(X), on(y), cv=in_turn(60), **PENALTIES, **options)
    expected = losses_by_hand(X, y, in_turn(60), **options)
    assert_close(model.tuning.loss[:, 0], expected, on.tolerance(1e-5))


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
def test_folds_of_columns_that_are_read_from_x(correlation, family, store):
    X, y = sparse_sample()
    y = y if family == "gaussian" else y > 0.5
    options = {"family": family, "correlation": correlation, "screen_size": 32}
    tuning = {"cv": in_turn(600), "tol": 1e-6, **PENALTIES}
    model = on_products(pcs.fit, store(X), y, memory_budget="1 MB", **tuning, **options)
    assert_close(model.tuning.loss[:, 0], losses_by_hand(X, y, in_turn(600), **options), 1e-5)


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_weighted_sparse_columns_on_a_device(on64, correlation):
    X, y = sparse_sample()
    weights = np.random.default_rng(1).choice([0, 0.7, 1, 1.9], len(y))
    options = {"correlation": correlation, "sample_weight": weights, "keep": [7], **SMALL_GRID}
    found = on_products(pcs.fit, scipy.sparse.csc_array(X), y, device=on64(y), **options)
    expected = pcs.fit(X, y, **options)
    assert len(found.pairs) > 3
    assert_equal(found.pairs, expected.pairs)
    assert_close(found.screen.screened_correlation, expected.screen.screened_correlation, 1e-8)
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-3)


def test_folds_that_overlap_at_random():
    X, y = sample()
    orders = [np.random.default_rng(seed).permutation(60) for seed in range(6)]
    folds = [(order[:45], order[45:]) for order in orders]
    model = pcs.fit(X, y, cv=folds, screen_size=15, **PENALTIES)
    assert_close(model.tuning.loss[:, 0], losses_by_hand(X, y, folds, screen_size=15), 1e-5)


@pytest.mark.slow
def test_tall_folds_beside_a_wild_row():
    X, y = sample(n=12_003, p=90)
    X[5] *= 1e3
    model = pcs.fit(X, y, cv=in_turn(len(y), 4), **PENALTIES)
    expected = losses_by_hand(X, y, in_turn(len(y), 4))
    np.testing.assert_allclose(model.tuning.loss[:, 0], expected, rtol=1e-4)


def test_the_levels_of_a_factor_are_no_pair():
    X, y = sample(p=10)
    frame = pd.DataFrame(X).add_prefix("x").assign(side=pd.Categorical(y > np.median(y)))
    found = on_products(pcs.screen, frame, y, screen_size=12)
    assert {"side=False", "side=True"} <= set(found.screened_names)
    assert len(found.pairs) > 0
    assert ("side=False", "side=True") not in found.pair_names


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_given_pairs_are_not_tested(store):
    X, y = sparse_sample()
    assert len(on_products(pcs.screen, store(X), y, paired="all").pairs) == 0


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_awkward_columns_match_a_direct_computation(correlation, store):
    X, y = sparse_sample()
    options = {"correlation": correlation, "screen_size": 37, "memory_budget": "250 kB"}
    found = on_products(pcs.screen, store(X), y, **options)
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


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_nothing_screened(store):
    found = on_products(pcs.screen, store(np.ones((60, 5))), sample()[1])
    assert found.pairs.shape == (0, 2)
    assert found.screened_correlation.shape == (0, 0)


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_a_model_without_the_matrix_is_saved_and_says_why_it_has_no_map(store, tmp_path):
    X, y = sparse_sample()
    X = np.c_[X, np.random.default_rng(0).random((600, 200)) < 0.03]
    options = {"screen_size": 237, **SMALL_GRID}
    model = on_products(pcs.fit, store(X), y, memory_budget="4 MB", **options)
    assert_same_model(model, on_products(pcs.fit, store(X), y, **options), 1e-4)
    model.save(tmp_path / "model")
    loaded = pcs.load(tmp_path / "model")
    assert loaded.screen.screened_correlation is None
    assert_equal(loaded.screen.pairs, model.screen.pairs)
    with pytest.raises(ValueError, match="too many for the matrix to be stored"):
        pcs.plot_correlations(loaded)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_tiles_stay_within_the_budget(correlation):
    X, y = sample(n=4000, p=600)
    tracemalloc.start()
    on_products(pcs.screen, X, y, correlation=correlation, screen_size=600, memory_budget="12 MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12e6
