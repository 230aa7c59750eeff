"""The probabilities, against a list of every model with dense matrices."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import logsumexp, softmax

import pcs_array as pcs
from tests.samples import assert_close, host

TAUS = np.array([0, 0.1, 0.3, 1, 3, 10, 30])
VARIANCES = np.array([0.01, 0.03, 0.1, 0.3, 1, 10, 1000])


def data(n=50, p=30, spread=0.0, seed=0):
    """Neighbours correlate at 0.9. Column 4 has an effect, and all may have small ones."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for column in range(1, p):
        X[:, column] = 0.9 * X[:, column - 1] + 0.44 * X[:, column]
    y = X[:, 4] + spread * X @ rng.normal(size=p) / np.sqrt(p) + rng.normal(size=n)
    return X * rng.uniform(0.5, 2, p) + 3, 7 * y + 1


def listed_posterior(X, y, most, taus=TAUS[:1], kept=(), weights=None):
    """Weigh every model of at `most` so many effects by the density of what `kept` leaves."""
    n = len(y)
    weights = np.ones(n) if weights is None else weights / weights.mean()
    efficiency = 1 / np.mean(weights**2)
    roots = np.sqrt(weights)
    Z = np.delete(X, kept, axis=1)
    Z = Z - weights @ Z / n
    Z = Z / np.sqrt(weights @ Z**2 / n)
    p = Z.shape[1]
    contrasts = null_space((np.c_[np.ones(n), X[:, list(kept)]] * roots[:, None]).T).T * roots
    Z = contrasts @ Z
    y = contrasts @ y
    models = [list(own) for size in range(most + 1) for own in combinations(range(p), size)]
    log_weights = np.empty((len(models), len(taus), len(VARIANCES)))
    for step, tau in enumerate(taus):
        V = np.eye(len(y)) + tau * Z @ Z.T / p
        of_background = np.linalg.slogdet(V)[1]
        for place, model in enumerate(models):
            each = V + efficiency * VARIANCES[:, None, None] * (Z[:, model] @ Z[:, model].T)
            squares = np.linalg.solve(each, y) @ y
            # Uneven weights count as fewer rows.
            deviance = efficiency * (len(y) * np.log(squares) + of_background)
            deviance += np.linalg.slogdet(each)[1] - of_background
            prior = -len(model) * np.log(2) - np.log(math.comb(p, len(model))) - step
            log_weights[place, step] = prior - deviance / 2
    has = np.array([np.isin(np.arange(p), model) for model in models])
    return softmax(logsumexp(log_weights, axis=(1, 2))) @ has


@pytest.mark.parametrize("seed", range(3))
def test_the_probabilities_are_those_of_every_model(on64, seed):
    X, y = data(n=40, p=9, seed=seed)
    y = y + 3 * X[:, 8] / X[:, 8].std()
    expected = listed_posterior(X, y, most=9)
    assert ((expected > 0.1) & (expected < 0.9)).sum() > 3
    found = pcs.discover(on64(X), y)
    np.testing.assert_allclose(host(found.probability), expected, rtol=0, atol=0.02)


def test_so_they_are_with_a_background_kept_columns_weights_and_a_cap():
    X, y = data(p=110, spread=2, seed=3)
    y = y + 9 * X[:, 4]
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    found = pcs.discover(X, y, max_effects=1, keep=[20, 21], sample_weight=weights)
    assert found.tau > 0
    expected = listed_posterior(X, y, 1, TAUS, (20, 21), weights)
    np.testing.assert_allclose(np.delete(found.probability, [20, 21]), expected, atol=0.02)
    assert not found.probability[[20, 21]].any()


def test_candidates_give_what_all_columns_give():
    X, y = data(n=60, p=1200)
    y = y + 5 * X[:, 4] / X[:, 4].std()
    found = pcs.discover(X, y, max_effects=1, background=False)
    expected = listed_posterior(X, y, 1)
    np.testing.assert_allclose(found.probability, expected, atol=0.02)
    members = found[0].columns
    assert expected[members].sum() > 0.93
    assert found[0].probability.sum() >= 0.95
    assert (np.diff(found[0].probability) <= 0).all()


@pytest.mark.slow
def test_a_background_without_its_kernel_finds_the_same():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(700, 800)) + 0.3 * rng.normal(size=(700, 1))
    y = 0.4 * X[:, 0] + X @ rng.normal(size=800) / 28 + rng.normal(size=700)
    expected = pcs.discover(X, y)
    found = pcs.discover(X, y, memory_budget="17 MB")
    assert found.tau == expected.tau == 1
    assert [own.names for own in found] == [own.names for own in expected] == [[0]]
    assert found[0].coefficient == pytest.approx(expected[0].coefficient, rel=1e-4)
    np.testing.assert_allclose(found.probability, expected.probability, atol=0.05)


def test_the_leads_coefficients_are_those_of_least_squares():
    X, y = data(n=200)
    y = y - 8 * X[:, 25] + X[:, 12]
    found = pcs.discover(X, y, keep=[12], background=False)
    leads = [own.lead for own in found]
    expected = np.linalg.lstsq(np.c_[X[:, leads], X[:, 12], np.ones(200)], y)[0][:2]
    assert_close([own.coefficient for own in found], expected)
    assert_close([own.effect for own in found], expected * X[:, leads].std(axis=0))
    assert [own.direction for own in found] == np.sign(expected).tolist()


def test_partners_are_the_leads_close_pairs_among_all_columns():
    X, y = data(n=100, p=200)
    (found,) = pcs.discover(X, y, alpha=0.2)
    pairs = pcs.correlated_pairs(X, y, alpha=0.2).pairs
    own = pairs[(pairs == found.lead).any(axis=1)]
    own = own[np.abs(np.corrcoef(X.T)[*own.T]) >= 0.5]
    assert len(own) > 2
    assert sorted(found.partners) == sorted(own[own != found.lead])
    closeness = np.abs(np.corrcoef(X.T)[found.lead, found.partners])
    assert (np.diff(closeness) <= 0).all()
