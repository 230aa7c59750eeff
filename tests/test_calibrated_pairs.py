"""The pair test on columns that are not normal."""

import numpy as np
import pytest
import scipy.sparse
from scipy import stats

import pcs_array as pcs
from bench.levels import LAWS
from tests.products import on_products
from tests.samples import assert_close, assert_equal, host


def words(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
@pytest.mark.parametrize("law", LAWS)
def test_independent_columns_seldom_have_a_pair(law, correlation):
    rng = np.random.default_rng(0)
    draws = [
        pcs.correlated_pairs(LAWS[law](rng, (150, 60)), correlation=correlation) for _ in range(40)
    ]
    assert sum(len(found.pairs) > 0 for found in draws) <= 5


def test_the_papers_law_is_still_there():
    X = 1.0 * (np.random.default_rng(0).random((2000, 300)) < 0.01)
    assert len(pcs.correlated_pairs(X, calibrated=False).pairs) == 104
    assert pcs.independence_test(X, calibrated=False).pvalue < 1e-9
    assert len(pcs.correlated_pairs(X).pairs) == 0
    assert pcs.independence_test(X).pvalue > 0.05


def skewed(n=400, p=40):
    """Sparse counts in which the odd columns resemble their neighbours, more and more."""
    rng = np.random.default_rng(1)
    X = rng.poisson(3, (n, p)) * (rng.random((n, p)) < np.resize([0.03, 0.03, 0.3, 0.3], p)) * 1.0
    X[:, 1::2] = np.where(
        rng.random((n, p // 2)) < np.linspace(0, 1, p // 2), X[:, ::2], X[:, 1::2]
    )
    return X


def sizes_by_scipy(X):
    r = np.corrcoef(X.T)
    heaviness = np.sqrt(np.maximum(stats.kurtosis(X), 0))
    u = np.maximum(np.outer(heaviness, heaviness) * abs(r), np.outer(*[stats.skew(X)] * 2) * r)
    u = np.maximum(u, 1e-4)
    r = np.triu(abs(r) * np.sqrt(2 * ((1 + u) * np.log1p(u) - u)) / u, k=1)
    coins = np.outer(*[np.minimum(stats.kurtosis(X), 0)] * 2) / 4
    of_coins = 2 * (np.log(2) - stats.bernoulli.entropy((1 + r) / 2))
    return np.sqrt(1 - np.exp(-coins * np.abs(of_coins)) * (1 - r * r) ** (1 - coins))


@pytest.mark.parametrize(("copies", "frequency"), [(1, 0.5), (1, 0.35), (2, 0.5)])
def test_flat_columns_with_few_rows_keep_the_level(copies, frequency):
    rng = np.random.default_rng(0)
    draws = (1.0 * rng.binomial(copies, frequency, (30, 200)) for _ in range(200))
    assert np.mean([len(pcs.correlated_pairs(X).pairs) > 0 for X in draws]) <= 0.08


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_the_p_values_are_those_of_the_corrected_correlations(on, correlation):
    X = skewed()
    sizes = sizes_by_scipy(X if correlation == "pearson" else stats.rankdata(X, axis=0))
    law = pcs.laws.correlation_law(*X.shape, correlation, calibrated=True)
    found = pcs.correlated_pairs(on(X), correlation=correlation)
    assert_equal(found.pairs, np.argwhere(sizes >= law.isf(0.05)))
    assert_close(found.pvalue, law.sf(sizes[*host(found.pairs).T]), on.tolerance(1e-6, 1e-3))
    test = pcs.independence_test(on(X[:, :12]), correlation=correlation)
    assert test.pair == np.unravel_index(sizes[:12, :12].argmax(), (12, 12))


def test_a_threshold_of_the_callers_reports_every_pair_with_a_true_p_value():
    X = skewed()
    found = pcs.correlated_pairs(X, threshold=0.25)
    assert_equal(found.pairs, np.argwhere(np.triu(abs(np.corrcoef(X.T)), k=1) >= 0.25))
    assert found.pvalue.max() > 0.5


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_a_fit_makes_the_same_test(correlation, storage):
    X = skewed()
    y = np.arange(400) % 2
    options = {"family": "binomial", "screen_size": 40, "correlation": correlation}
    expected = pcs.correlated_pairs(X, correlation=correlation).pairs
    # Rows of weight zero must not count towards a column's shape.
    X = np.r_[X, 100 * X[:10]]
    options |= {"sample_weight": np.arange(410) < 400, "calibrated": True, "cv": 3}
    if storage == "dense":
        model = pcs.fit(X, np.r_[y, y[:10]], **options)
    else:
        model = on_products(pcs.fit, scipy.sparse.csr_array(X), np.r_[y, y[:10]], **options)
    assert_equal(model.pairs, expected)


def test_the_level_holds_with_weights(on64):
    rng = np.random.default_rng(0)
    options = {"family": "binomial", "screen_size": 60, "calibrated": True}
    with_pair = 0
    for _ in range(20):
        X = LAWS["all of these"](rng, (200, 60))
        weights = rng.lognormal(0, 0.5, 200)
        found = pcs.screen(on64(X), np.arange(200) % 2, sample_weight=weights, **options)
        with_pair += found.pairs.shape[0] > 0
    assert with_pair <= 3


def test_the_print_says_when_the_papers_test_does_not_hold(tmp_path):
    rng = np.random.default_rng(0)
    X = scipy.sparse.csr_array(rng.poisson(1, (1500, 400)) * (rng.random((1500, 400)) < 0.01))
    y = rng.random(1500) < 0.5
    options = {"family": "binomial", "lambda1": 0.05, "lambda2": 0.1}
    model = pcs.fit(X, y, **options)
    assert model.screen.doubtful == len(model.paired) > 50
    assert "does not hold" in words(model)
    model.save(tmp_path / "model")
    assert "calibrated=True" in words(pcs.load(tmp_path / "model").screen)
    calibrated = pcs.fit(X, y, calibrated=True, **options)
    assert len(calibrated.paired) == 0
    assert "does not hold" not in words(calibrated)
    data = pcs.datasets.make_example(1, seed=0)
    assert "does not hold" not in words(pcs.fit(data.X, data.y))


def test_a_shared_rare_row_makes_no_partner():
    rng = np.random.default_rng(0)
    X = np.c_[np.zeros((1000, 2)), rng.normal(size=(1000, 50))]
    X[:3, 0] = 1
    X[0, 1] = 1
    (found,) = pcs.discover(X, 8 * X[:, 0] + rng.normal(size=1000))
    assert found.names == [0]
    assert np.corrcoef(X[:, 0], X[:, 1])[0, 1] > 0.5
    assert found.partner_names == []
