"""Ordinary but awkward input gives the right answer."""

import numpy as np
import pytest

import pcs_array as pcs
from tests.oracles import optimality_gap, plain_screens
from tests.samples import assert_close, assert_equal, assert_same_model, host, sample


def strided(X):
    wide = np.zeros((2 * X.shape[0], 3 * X.shape[1]))
    wide[::-2, ::3] = X
    return wide[::-2, ::3]


@pytest.mark.parametrize(
    "spell",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        strided,
        np.ma.array,
        lambda X: X.astype(">f8"),
        lambda X: X.astype(object),
    ],
)
def test_layouts_and_containers(spell):
    X, y = sample()
    assert_same_model(pcs.fit(spell(X), spell(y[:, None])), pcs.fit(X, y))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64, bool, np.float32, np.float16])
def test_genotypes_of_any_dtype(on, dtype):
    if dtype is np.float16 and "strict" in on.xp.__name__:
        pytest.skip("the standard has no half precision")
    X, y = sample()
    X = np.digitize(X - X.mean(axis=0), [0, 1]).astype(dtype)
    model, expected = pcs.fit(on(X), y), pcs.fit(X.astype(float), y)
    single = on.single or np.dtype(dtype).kind == "f"
    assert_same_model(model, expected, 1e-3 if single else 1e-8)
    assert host(model.coef).dtype == (np.float32 if single else np.float64)
    assert_close(model.predict(on(X)), expected.predict(X), 1e-3)


@pytest.mark.parametrize(("n", "p"), [(60, 1), (60, 2), (60, 10), (3000, 10), (7, 40), (5, 40)])
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_shapes(on64, n, p, screening):
    X, y = sample(n=n)
    X = X[:, :p]
    model = pcs.fit(on64(X), on64(y), screening=screening)
    assert model.tuning.folds == min(n, 10)
    assert optimality_gap(model, X, y) < 1e-5


@pytest.mark.parametrize("paired", [None, "none"])
def test_duplicated_and_flipped_columns(on64, paired):
    X, y = sample()
    X[:, 20], X[:, 21] = X[:, 0], -X[:, 0]
    model = pcs.fit(on64(X), y, paired=paired)
    assert optimality_gap(model, X, y) < 1e-5
    if paired is None:
        assert_equal(model.pairs, plain_screens(X, y)[1])
        assert_close(host(model.coef)[[20, 21]], host(model.coef)[0] * np.array([1, -1]))


@pytest.mark.parametrize(
    ("scale", "shift"), [(1, 1e9), (1e-12, 0), (1e12, 0), (1e-200, 0), (1e200, 0)]
)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_extreme_columns(on64, scale, shift, screening):
    X, y = sample()
    X = (X + shift) - shift
    # Held-out fits are inexact unless a tolerance is passed.
    for tol in (None, 1e-6):
        model = pcs.fit(on64(X * scale + shift), y, screening=screening, cv=3, tol=tol)
        expected = pcs.fit(X, y, screening=screening, cv=3, tol=tol)
        assert_close(host(model.coef) * scale, expected.coef, 1e-7)
    assert_close(model.tuning.loss, expected.tuning.loss, 1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_extreme_float32(on, scale):
    X, y = sample()
    model = pcs.fit(on((X * scale).astype(np.float32)), y * scale)
    assert_close(model.coef, pcs.fit(X, y).coef, 1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_the_units_of_y_do_not_matter(on64, scale, shift):
    X, y = sample()
    y = (y + shift) - shift
    model, expected = pcs.fit(on64(X), on64(y * scale + shift)), pcs.fit(X, y)
    assert_close(host(model.coef) / scale, expected.coef)
    assert model.lambda1 / scale == pytest.approx(expected.lambda1)


@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("value", [0.0, 0.1, 1e9])
def test_constant_y_gives_the_intercept_alone(on, screening, value):
    model = pcs.fit(on(sample()[0]), np.full(60, value), screening=screening)
    assert model.intercept == (float(np.float32(value)) if on.single else value)
    assert model.selected.shape == (0,)


@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_constant_x_gives_the_mean(on, screening, correlation):
    y = sample()[1]
    model = pcs.fit(on(np.full((60, 5), 0.1)), y, screening=screening, correlation=correlation)
    assert_close(model.predict(on(np.ones((2, 5)))), [y.mean()] * 2, on.tolerance(1e-12))


def test_an_outlier_in_one_fold_spoils_no_other():
    X, y = sample()
    folds = [(np.arange(30, 60), np.arange(10, 30)), (np.arange(10, 40), np.arange(40, 60))]
    grid = {"lambda1": [0.2, 0.05], "lambda2": 0.1, "cv": folds}
    expected = pcs.fit(X, y, **grid).tuning.loss
    X[:2] *= 1e9
    assert_close(pcs.fit(X, y, **grid).tuning.loss, expected, 1e-6)
