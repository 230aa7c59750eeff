from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import PredefinedSplit, RepeatedKFold, cross_val_predict

import pcs_array as pcs
from pcs_array.sklearn import PCSRegressor
from tests.products import on_products
from tests.samples import SCREENINGS, SMALL_GRID, assert_close, host, sample

SAVED = Path(__file__).parent / "saved"
FOLDS = np.arange(60) % 3


def held_out_residuals(X, y, **options):
    """Fit each fold by hand."""
    found = np.zeros(len(y))
    for fold in range(3):
        held = fold == FOLDS
        found[held] = y[held] - pcs.fit(X[~held], y[~held], **options).predict(X[held])
    return found


def test_each_fold_gives_its_residuals_at_the_other_folds_choice(on64):
    X, y = sample(seed=1)
    grid = np.geomspace(1, 0.003, 12)
    options = {"screen_size": 15, "lambda2": 0.1}
    by_point = np.array([held_out_residuals(X, y, lambda1=own, **options) for own in grid])
    chosen = np.array([(by_point[:, fold != FOLDS] ** 2).sum(axis=1).argmin() for fold in range(3)])
    assert len(set(chosen)) > 1
    expected = by_point[chosen[FOLDS], np.arange(60)]
    model = pcs.fit(on64(X), y, lambda1=grid, cv=FOLDS, **options)
    assert_close(np.sort(host(model.tuning.residuals)), np.sort(expected), 1e-5)
    lower, upper = model.predict_interval(on64(X), level=0.8)
    assert on64.holds(lower)
    assert_close(host(upper) - host(lower), np.full(60, 2 * np.sort(np.abs(expected))[48]), 1e-5)
    assert_close((host(upper) + host(lower)) / 2, model.predict(on64(X)))


def test_weighted_residuals_are_those_of_scikit_learn():
    X, y = sample(p=12)
    weights = 1.0 + np.arange(60) % 4
    options = {"paired": "all", "screen_size": 12, "lambda1": [1, 0.5], "lambda2": 0}
    tuning = pcs.fit(X, y, cv=FOLDS, sample_weight=weights, **options).tuning
    params = {"sample_weight": weights}
    expected = y - cross_val_predict(Ridge(0), X, y, cv=PredefinedSplit(FOLDS), params=params)
    order = np.argsort(tuning.residuals)
    assert_close(tuning.residuals[order], np.sort(expected), 1e-6)
    assert_close(tuning.residual_weights[order], weights[np.argsort(expected)] / weights.mean())


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("way", ["folds", "validation", "products", "1se"])
def test_intervals_cover_new_rows(screening, way):
    X, y = sample(n=3000, p=30)
    y = 100 * y + 50
    options = {"screening": screening, "rule": "1se" if way == "1se" else "auto"}
    if way == "validation":
        options["validation"] = X[400:800], y[400:800]
    fit = (
        (lambda *data, **more: on_products(pcs.fit, *data, **more))
        if way == "products"
        else pcs.fit
    )
    model = fit(X[:400], y[:400], **options)
    assert len(model.tuning.residuals) == 400
    lower, upper = model.predict_interval(X[800:])
    assert 0.85 < np.mean((lower <= y[800:]) & (y[800:] <= upper)) < 0.95


def two_visits(n, seed):
    """Each subject has two rows in turn, and the second is three times as noisy."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 5))
    return X, X[:, 0] + np.tile([1, 3], n // 2) * rng.normal(size=n)


@pytest.mark.parametrize("n", [2000, 20_000])
@pytest.mark.parametrize("validates", [False, True])
def test_intervals_cover_whatever_the_order_of_the_rows(n, validates):
    options = {"validation": two_visits(n, seed=1)} if validates else {"cv": np.arange(n) // 2 % 4}
    model = pcs.fit(*two_visits(n, seed=0), **options)
    assert model.tuning.residual_rows == min(n, 10_000)
    X, y = two_visits(20_000, seed=2)
    lower, upper = model.predict_interval(X)
    assert np.mean((lower <= y) & (y <= upper)) == pytest.approx(0.9, abs=0.02)


def test_the_highest_level_counts_rows():
    X, y = two_visits(20, seed=0)
    repeated = pcs.fit(X, y, cv=RepeatedKFold(n_splits=5, n_repeats=10, random_state=0))
    assert len(repeated.tuning.residuals) == 200
    with pytest.raises(ValueError, match=r"20 held-out rows.*at most 0\.952"):
        repeated.predict_interval(X, level=0.99)
    model = pcs.fit(*two_visits(1100, seed=0))
    lower, upper = model.predict_interval(X, level=0.999)
    assert_close(upper - lower, np.full(20, 2 * np.abs(model.tuning.residuals).max()))


def test_intervals_follow_the_model_everywhere(tmp_path):
    X, y = sample()
    model = pcs.fit(X, y, screening="ridge")
    expected = np.array(model.predict_interval(X))
    model.save(tmp_path / "model.pcs")
    small = pcs.fit(X, y, screening="ridge", memory_budget="1 MB")
    together = pcs.fit_many(X, np.c_[3 * y[::-1], y], screening="ridge")[1]
    estimator = PCSRegressor(screening="ridge").fit(X, y)
    for other in (pcs.load(tmp_path / "model.pcs"), small, together, estimator):
        assert_close(np.array(other.predict_interval(X)), expected, 1e-5)
    sparser = pcs.fit(X, y, screening="ridge", rule="1se")
    assert_close(model.at(rule="1se").predict_interval(X)[0], sparser.predict_interval(X)[0])


def test_the_null_model_has_the_spread_of_y():
    X, _ = sample(n=200)
    y = np.random.default_rng(0).normal(size=200)
    model = pcs.fit(X, y, rule="1se")
    assert model.tuning.null_chosen
    assert model.predict_interval(X)[1] == pytest.approx(np.quantile(np.abs(y), 0.9), abs=0.15)


def test_refusals():
    X, y = sample()
    model = pcs.fit(X, y, **SMALL_GRID)
    cases = {
        "family='gaussian', but this one is 'binomial'": pcs.fit(X, y > 0, family="binomial"),
        "penalties were fixed": pcs.fit(X, y, lambda1=0.1, lambda2=0.1),
        "moved to another lambda1": model.at(lambda1=0.1),
        "format 1 or 2, which lacks the held-out residuals": pcs.load(SAVED / "gaussian-v1.pcs"),
    }
    for message, refusing in cases.items():
        with pytest.raises(ValueError, match=message):
            refusing.predict_interval(X)
    with pytest.raises(ValueError, match=r"60 held-out rows.*at most 0\.983"):
        model.predict_interval(X, level=0.99)
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        model.predict_interval(X, level=90)
