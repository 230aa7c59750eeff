"""The probabilities, against direct computations with dense matrices."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

import pcs_array as pcs
from pcs_array._discovery import effects
from tests.samples import assert_close, host

SIZES = np.geomspace(0.003, 3, 10)


def data(n=50, p=30, spread=0.0, seed=0):
    """Neighbours correlate at 0.9. Column 4 has an effect, and all may have small ones."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for column in range(1, p):
        X[:, column] = 0.9 * X[:, column - 1] + 0.44 * X[:, column]
    y = X[:, 4] + spread * X @ rng.normal(size=p) / np.sqrt(p) + rng.normal(size=n)
    return X * rng.uniform(0.5, 2, p) + 3, 7 * y + 1


def direct_posterior(X, y, noise, tau=0.0, kept=(), weights=None):
    """Integrate each column's coefficient out of the density of what the fixed terms leave."""
    n = len(y)
    weights = np.ones(n) if weights is None else weights / weights.mean()
    roots = np.sqrt(weights)
    Z = np.delete(X, kept, axis=1)
    Z = Z - weights @ Z / n
    Z = Z / np.sqrt(weights @ Z**2 / n)
    contrasts = null_space((np.c_[np.ones(n), X[:, list(kept)]] * roots[:, None]).T).T * roots
    Z, y = contrasts @ Z, contrasts @ y
    V = np.eye(len(y)) + tau * Z @ Z.T / Z.shape[1]
    unit = y @ np.linalg.solve(V, y) / np.mean(np.sum(Z * np.linalg.solve(V, Z), axis=0))
    densities = np.array(
        [
            [
                multivariate_normal(cov=noise * V + size * unit * np.outer(z, z)).logpdf(y)
                for z in Z.T
            ]
            for size in SIZES
        ]
    )
    best = densities[logsumexp(densities, axis=1).argmax()]
    log_bayes_factor = logsumexp(best, b=1 / len(best)) - multivariate_normal(cov=noise * V).logpdf(
        y
    )
    return softmax(best), log_bayes_factor


@pytest.mark.parametrize("working_set", [512, 5])
def test_one_effect_has_the_exact_posterior(on64, monkeypatch, working_set):
    monkeypatch.setattr(effects, "_MOST_COLUMNS", working_set)
    X, y = data()
    found = pcs.discover(on64(X), y, max_effects=1, background=False)
    probability, log_bayes_factor = direct_posterior(X, y, found.noise_variance)
    np.testing.assert_allclose(host(found.probability), probability, rtol=0, atol=1e-8)
    assert 0.05 < probability.max() < 0.95
    assert found[0].log_bayes_factor == pytest.approx(log_bayes_factor, abs=1e-8)
    members = host(found[0].columns)
    assert members.tolist() == np.argsort(-probability)[: len(members)].tolist()
    assert probability[members[:-1]].sum() < 0.95 <= probability[members].sum()


@pytest.mark.parametrize("p", [30, 80])
def test_so_it_has_with_a_background_kept_columns_and_weights(monkeypatch, p):
    monkeypatch.setattr(effects, "_MOST_COLUMNS", 5)
    X, y = data(p=p, spread=2, seed=3)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    found = pcs.discover(X, y + 9 * X[:, 4], max_effects=1, keep=[20, 21], sample_weight=weights)
    assert found.tau > 0
    # Uneven weights count as fewer rows, and each as so much noisier.
    noise = found.noise_variance * len(y) * (weights @ weights) / weights.sum() ** 2
    probability, _ = direct_posterior(X, y + 9 * X[:, 4], noise, found.tau, (20, 21), weights)
    np.testing.assert_allclose(np.delete(found.probability, [20, 21]), probability, atol=1e-8)
    assert not found.probability[[20, 21]].any()


def plain_susie(X, y, count):
    """Cycle over all columns, with no working set."""
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    y = y - y.mean()
    n, p = Z.shape
    variances = SIZES[:, None] * y.var()
    noise = y.var(ddof=1)
    shares, means, squares = np.zeros((3, count, p))
    for _ in range(60):
        for one in range(count):
            shares[one] = 0
            estimate = Z.T @ (y - Z @ (shares * means).sum(axis=0)) / n
            shrinkage = variances / (variances + noise / n)
            log_factors = (np.log(1 - shrinkage) + estimate**2 * n / noise * shrinkage) / 2
            evidence = logsumexp(log_factors, axis=1, b=1 / p)
            best = evidence.argmax()
            shares[one] = softmax(log_factors[best]) * (evidence[best] > 0)
            means[one] = estimate * shrinkage[best]
            squares[one] = means[one] ** 2 + shrinkage[best] * noise / n
        fits = (shares * means) @ Z.T
        expected = (
            np.sum((y - fits.sum(axis=0)) ** 2) + n * np.sum(shares * squares) - np.sum(fits**2)
        )
        noise = expected / (n - 1)
    return 1 - np.prod(1 - shares, axis=0), noise


@pytest.mark.parametrize("seed", range(3))
def test_a_working_set_gives_what_cycles_over_all_columns_give(monkeypatch, seed):
    monkeypatch.setattr(effects, "_MOST_COLUMNS", 64)
    X, y = data(n=200, p=900, seed=seed)
    y = y + 6 * X[:, 300] / X[:, 300].std() - 5 * X[:, 700] / X[:, 700].std()
    found = pcs.discover(X, y, max_effects=5, background=False)
    probability, noise = plain_susie(X, y, 5)
    assert len(found) == 3
    np.testing.assert_allclose(found.probability, probability, atol=0.02)
    assert found.noise_variance == pytest.approx(noise, rel=0.02)


def test_the_leads_coefficients_are_those_of_least_squares():
    X, y = data(n=200)
    y = y - 8 * X[:, 25] + X[:, 12]
    found = pcs.discover(X, y, keep=[12], background=False)
    leads = [own.lead for own in found]
    expected = np.linalg.lstsq(np.c_[X[:, leads], X[:, 12], np.ones(200)], y)[0][:2]
    assert_close([own.coefficient for own in found], expected)
    assert_close([own.effect for own in found], expected * X[:, leads].std(axis=0))
    assert [own.direction for own in found] == np.sign(expected).tolist()


def test_partners_are_the_leads_pairs_among_all_columns():
    X, y = data(n=100, p=200)
    (found,) = pcs.discover(X, y, alpha=0.2)
    pairs = pcs.correlated_pairs(X, y, alpha=0.2).pairs
    own = pairs[(pairs == found.lead).any(axis=1)]
    assert len(own) > 2
    assert sorted(found.partners) == sorted(own[own != found.lead])
    closeness = np.abs(np.corrcoef(X.T)[found.lead, found.partners])
    assert (np.diff(closeness) <= 0).all()
