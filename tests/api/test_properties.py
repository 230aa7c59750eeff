"""Seeded properties that hold for every family."""

import warnings

import numpy as np
import pytest

import pcs_array as pcs
from tests.oracles import optimality_gap
from tests.samples import FAMILIES, SMALL_GRID, assert_close, host, sample

pytestmark = pytest.mark.parametrize("family", FAMILIES)


@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("seed", range(3))
def test_permuting_shifting_and_rescaling_columns_changes_no_prediction(family, screening, seed):
    X, y = sample(family, p=150, seed=seed)
    rng = np.random.default_rng(seed)
    scale = rng.choice([-1, 1], 150) * 10 ** rng.uniform(-6, 6, 150)
    changed = ((X + rng.normal(0, 100, 150)) * scale)[:, rng.permutation(150)]
    first, second = (
        pcs.fit(Z, y, family=family, screening=screening, cv=3).predict_linear(Z)
        for Z in (X, changed)
    )
    shift = np.mean(second - first) if family == "cox" else 0
    assert_close(second - shift, first, 1e-6)


@pytest.mark.parametrize("order", ["C", "F"])
def test_inputs_are_untouched(on, family, order):
    X, y = sample(family)
    given = [on(v) for v in (np.asarray(X, order=order), y, np.linspace(1, 2, 60), X[:, 0] / 9)]
    before = [host(values).copy() for values in given]
    model = pcs.fit(
        *given[:2], sample_weight=given[2], offset=given[3],
        family=family, screening="soft", correlation="spearman", **SMALL_GRID,
    )  # fmt: skip
    model.predict(given[0], given[3])
    pcs.correlated_pairs(given[0])
    for values, original in zip(given, before, strict=True):
        np.testing.assert_array_equal(host(values), original)


def awkward_problem(family, seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([6, 12, 30]), rng.choice([1, 3, 20, 90])
    X = rng.standard_t(rng.choice([1, 30]), (n, p)) + rng.normal(size=(n, 1)) * rng.choice([0, 5])
    X = [X, X.round(), X * (rng.random((n, p)) < 0.15)][rng.integers(3)]
    signal = np.tanh(X[:, 0]) * rng.choice([0, 3]) + rng.normal(size=n)
    y = {
        "gaussian": signal,
        "binomial": (signal > 0.5) * 1.0,
        "poisson": rng.poisson(np.exp(signal)) * 1.0,
        "cox": np.c_[np.exp(-signal).round(1), rng.random(n) < 0.6],
    }[family]
    choices = {
        "screening": "soft",
        "correlation": "spearman",
        "paired": ["all", "none"][seed % 2],
        "screen_size": 4 * n,
        "sample_weight": rng.integers(0, 4, n),
        "offset": rng.normal(size=n),
        "fit_intercept": False,
        "keep": [p - 1],
    }
    return X, y, {name: value for name, value in choices.items() if rng.random() < 0.3}


@pytest.mark.parametrize("seed", range(15))
def test_results_are_finite_and_optimal_or_the_message_is_clear(family, seed):
    X, y, options = awkward_problem(family, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = pcs.fit(X, y, family=family, cv=3, **options)
        except ValueError as error:
            reasons = ("too few rows", "one class", "no events", "zero counts", "more folds")
            assert any(reason in str(error) for reason in reasons)  # noqa: PT017
            return
    assert all(issubclass(warning.category, UserWarning) for warning in caught)
    assert np.isfinite([*model.coef, model.intercept]).all()
    if model.converged:
        assert optimality_gap(model, X, y, **options) * model.lambda1 < 1e-5 * max(
            model.lambda1, 1e-3
        )
    else:
        assert any(warning.category is pcs.ConvergenceWarning for warning in caught)


def test_rounding_does_not_pick_the_starts_of_inexact_fits(family):
    for seed in range(3):
        X, y = sample(family, p=150, seed=seed)
        first, second = (pcs.fit(Z, y, family=family, cv=3).tuning.loss for Z in (X, 3 * X + 1))
        np.testing.assert_allclose(second, first, rtol=1e-5)
