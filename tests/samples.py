"""Small seeded data sets, and comparisons that work on any backend."""

import numpy as np

from bench.data import response
from pcs_array._core.backend import to_host as host
from pcs_array.datasets import make_example

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
SCREENINGS = ["sis", "soft", "ridge", "lasso"]
SMALL_GRID = {"lambda1": [0.3, 0.15, 0.07], "lambda2": [0.5, 0.02], "cv": 3}


def sample(family="gaussian", n=60, p=80, seed=0):
    """Example 1's two groups of correlated columns, on uneven scales, with a family's response."""
    data = make_example(1, n, p, seed=seed)
    rng = np.random.default_rng(seed + 1000)
    signal = data.X @ data.coef + 4 * data.X[:, -1]
    y = (signal + 4 * rng.standard_normal(n)) / 8
    X = data.X * rng.uniform(0.5, 2, p) + rng.normal(size=p)
    return X, y if family == "gaussian" else response(signal, family)


def two_effects(family="gaussian", seed=0):
    """120 rows of 200 independent columns, of which the first two drive a family's response."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(120, 200))
    signal = 2 * X[:, 0] + 2 * X[:, 1]
    y = signal + rng.normal(size=120)
    if family == "multinomial":
        return X, np.digitize(y, [-1.5, 1.5])
    return X, y if family == "gaussian" else response(signal, family)


def plain_sample():
    """Independent columns, of which the first drives survival. Also return the generator."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 200))
    return rng, X, rng.exponential(np.exp(-X[:, 0])), rng.random(80) < 0.7


def noise(family, n, rng):
    """A response that is unrelated to anything."""
    if family == "cox":
        return np.c_[rng.exponential(size=n), rng.random(n) < 0.7]
    if family == "gaussian":
        return rng.normal(size=n)
    if family == "binomial":
        return rng.integers(2, size=n).astype(float)
    if family == "poisson":
        return rng.poisson(3, n).astype(float)
    raise ValueError(f"unknown family {family!r}; add it to `noise`")


def assert_close(found, expected, tolerance=1e-8):
    """Compare relative to the largest expected value."""
    found, expected = host(found), host(expected)
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * size)


def assert_equal(found, expected):
    assert host(found).tolist() == host(expected).tolist()


def assert_same_model(found, expected, tolerance=1e-8):
    for name in ("screened", "paired", "pairs", "selected"):
        assert_equal(getattr(found, name), getattr(expected, name))
    assert_close(found.coef, expected.coef, tolerance)
    intercept = host(expected.intercept)
    assert np.all(abs(host(found.intercept) - intercept) <= tolerance * (10 + abs(intercept)))
    assert_close([found.lambda1, found.lambda2], [expected.lambda1, expected.lambda2], tolerance)
