import numpy as np
import pytest
from scipy import stats

import pcs_array as pcs
from tests.oracles import r2
from tests.samples import assert_close, assert_equal, host, sample


def scattered():
    X, y = sample(p=300)
    return X[:, np.random.default_rng(0).permutation(300)].round(1), y


def plain_matrix(X, correlation):
    return np.corrcoef((X if correlation == "pearson" else stats.rankdata(X, axis=0)).T)


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
@pytest.mark.parametrize("budget", [None, "300 kB"])
def test_pairs_are_those_of_the_whole_matrix(on, correlation, budget):
    X, _ = scattered()
    found = pcs.correlated_pairs(on(X), correlation=correlation, memory_budget=budget)
    r = np.triu(plain_matrix(X, correlation), 1)
    passing = np.abs(r) >= pcs.correlation_threshold(60, 300, correlation=correlation)
    assert_equal(found.pairs, np.argwhere(passing))
    assert_close(found.correlation, r[passing], on.tolerance(1e-12, 1e-5))
    assert (host(found.pvalue) <= 0.05).all()
    assert [group.shape for group in found.groups] == [(5,), (5,)]
    assert all(map(on.holds, (found.pairs, found.correlation, found.pvalue, found.groups[0])))


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_the_r2_test(on, correlation):
    X, y = scattered()
    every = pcs.correlated_pairs(X, correlation=correlation).pairs
    y = X[:, every[0, 0]] + y / 4
    explained = np.array([r2(X[:, pair], y) for pair in every])
    passing = explained >= pcs.r2_threshold(60, 300)
    assert 0 < passing.sum() < len(every)
    found = pcs.correlated_pairs(on(X), on(y), correlation=correlation)
    assert_equal(found.pairs, every[passing])
    assert_close(found.r2, explained[passing], on.tolerance(1e-10))


def test_no_pairs_and_constant_columns(on):
    X = sample()[0][:, 10:]
    X[:, :2] = 0.1
    found = pcs.correlated_pairs(on(X))
    assert (found.pairs.shape, found.groups) == ((0, 2), [])
    assert "0 pairs" in repr(found)


def test_the_cap_on_pairs():
    with pytest.raises(ValueError, match="max_pairs=5"):
        pcs.correlated_pairs(scattered()[0], max_pairs=5)


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_the_matrix_and_its_largest_entry(on, correlation):
    X, _ = scattered()
    r = plain_matrix(X, correlation)
    assert_close(pcs.correlation_matrix(on(X), correlation=correlation), r, on.tolerance(1e-12))
    options = {"correlation": correlation, "calibrated": False, "memory_budget": "300 kB"}
    test = pcs.independence_test(on(X), **options)
    upper = np.abs(np.triu(r, 1))
    assert test.pair == np.unravel_index(upper.argmax(), r.shape)
    assert test.statistic == pytest.approx(upper.max())
    assert test.pvalue < 1e-4


def test_independence_pvalues_are_uniform():
    rng = np.random.default_rng(0)
    pvalues = [pcs.independence_test(rng.standard_normal((30, 60))).pvalue for _ in range(300)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_matrix_beyond_the_budget_is_refused():
    with pytest.raises(ValueError, match="use correlated_pairs"):
        pcs.correlation_matrix(np.zeros((3, 100_000)), memory_budget="1 GB")
