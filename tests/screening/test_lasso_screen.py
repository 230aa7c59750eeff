"""`screening="lasso"` keeps the columns of scikit-learn's lasso path."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import lars_path

import pcs_array as pcs
from bench.data import spectra
from pcs_array.sklearn import PCSClassifier, PCSRegressor, PCSScreener
from tests.samples import SMALL_GRID, assert_close, host, sample, two_effects

FIXED = {"lambda1": 0.05, "lambda2": 0.1}


def lars_panel(X, y, size, weights=None, fixed=None, factors=1.0):
    """Return the active set of the last segment before the path first exceeds `size`."""
    weights = np.ones(len(y)) if weights is None else weights
    fixed = np.ones((len(y), 1)) if fixed is None else fixed
    sd = np.sqrt(np.diag(np.cov(X.T, aweights=weights, ddof=0)))
    root = np.sqrt(weights)[:, None]
    both = np.c_[X / (sd * factors), y] * root
    both -= fixed * root @ np.linalg.lstsq(fixed * root, both)[0]
    coef = lars_path(both[:, :-1], both[:, -1], method="lasso", max_iter=6 * size + 20)[2]
    active = np.abs(coef[:, 1:] + coef[:, :-1]) > 1e-13
    assert active.sum(axis=0).max() > size
    return np.flatnonzero(active[:, np.argmax(active.sum(axis=0) > size) - 1]).tolist()


def panel(X, y, size, **options):
    return host(pcs.screen(X, y, screening="lasso", screen_size=size, **options).screened).tolist()


@pytest.mark.parametrize("size", [1, 4, 25])
def test_the_panel_is_that_of_lars(on, size):
    X, y = sample(p=700)
    assert panel(on(X), on(y), size) == lars_panel(X, y, size)


def test_columns_that_leave_the_path_are_not_in_the_panel():
    X, y = spectra(80, 600)
    expected = lars_panel(X, y, 15)
    assert panel(X, y, 15) == expected
    assert set(lars_panel(X, y, 8)) - set(expected)


def test_a_column_with_no_correlation_of_its_own_is_found():
    X = np.random.default_rng(0).normal(size=(200, 900))
    X[:, 0] += 2 * X[:, 1]
    y = X[:, 0] - 2 * X[:, 1]
    assert panel(X, y, 10)[:2] == [0, 1]
    assert 1 not in pcs.screen(X, y, screen_size=10).screened


def test_kept_columns_do_not_count_and_weights_and_factors_apply():
    X, y = sample(p=400)
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.2, 2, 60)
    factors = rng.uniform(0.5, 2, 400)
    fixed = np.c_[np.ones(60), X[:, :2]]
    expected = lars_panel(X[:, 2:], y, 6, weights, fixed, factors[2:])
    found = panel(X, y, 6, keep=[0, 1], sample_weight=weights, penalty_factor=factors)
    assert found == [column + 2 for column in expected]


def test_without_an_intercept_nothing_is_centred():
    X, y = sample(p=400)
    expected = lars_panel(X, y + 3, 6, fixed=np.zeros((60, 1)))
    assert panel(X, y + 3, 6, fit_intercept=False) == expected


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_families_follow_the_null_models_working_response(family):
    X, y = sample(family, p=400)
    assert panel(X, y, 6, family=family) == lars_panel(X, y, 6)


@pytest.mark.parametrize("family", ["cox", "multinomial"])
def test_the_panel_holds_the_effects(family):
    X, y = two_effects(family)
    found = panel(X, y, 4, family=family)
    assert found[:2] == [0, 1]
    assert len(found) == 4


def test_the_first_of_equal_columns_stands_for_all():
    X, y = sample(p=400)
    expected = lars_panel(X, y, 6)
    assert panel(np.c_[X, -X, X], y, 6) == expected
    assert panel(scipy.sparse.csr_array(np.c_[X, X]), y, 6) == expected


def test_a_path_that_ends_early_gives_a_smaller_panel():
    X, _ = sample()
    assert panel(X, X[:, 30] - X[:, 50], 40) == [30, 50]
    assert panel(np.ones_like(X), X[:, 0], 5) == []


def test_each_fold_redoes_the_path():
    X, y = sample(p=300)
    folds = np.arange(60) % 3
    options = {"screening": "lasso", "screen_size": 5, "lambda2": 0.1}
    tuned = pcs.fit(X, y, cv=folds, lambda1=[0.05, 0.02], **options)
    errors = []
    for fold in range(3):
        train = folds != fold
        model = pcs.fit(X[train], y[train], lambda1=0.05, **options)
        assert model.screened.tolist() == lars_panel(X[train], y[train], 5)
        errors.append(np.mean((model.predict(X[~train]) - y[~train]) ** 2))
    assert_close(tuned.tuning.loss[0, 0], np.mean(errors), 1e-6)


def test_the_functions_built_on_fit_take_it():
    X, y = two_effects()
    options = {"screening": "lasso", "screen_size": 3, **SMALL_GRID}
    assert pcs.assess(X, y, **options).scores["r2"] > 0.8
    frequencies = pcs.selection_frequencies(X, y, resamples=5, **options)
    assert frequencies.top(2) == {0: 1.0, 1: 1.0}
    assert frequencies.frequency.sum() <= 3 + 1e-9
    for model, sign in zip(pcs.fit_many(X, np.c_[y, -y], **options), (1, -1), strict=True):
        assert_close(model.coef, sign * pcs.fit(X, y, **options).coef, 1e-6)


def test_the_estimators_take_it():
    X, y = two_effects()
    options = {"screening": "lasso", "screen_size": 2}
    assert np.flatnonzero(PCSRegressor(**options, **FIXED).fit(X, y).coef_).tolist() == [0, 1]
    assert np.flatnonzero(PCSClassifier(**options, **FIXED).fit(X, y > 0).coef_).tolist() == [0, 1]
    assert PCSScreener(**options).fit(X, y).get_support(indices=True).tolist() == [0, 1]
