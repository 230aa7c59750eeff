"""Columns that are known only by their products give what an array of them gives."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.oracles import optimality_gap
from tests.products import on_products
from tests.samples import FAMILIES, SCREENINGS, assert_close, assert_equal, host, sample

ALL_FAMILIES = [*FAMILIES, "multinomial"]
RNG = np.random.default_rng(0)
OPTIONS = {
    "weights and keep": {
        "sample_weight": RNG.uniform(0, 2, 90) * (np.arange(90) != 4),
        "keep": [20, 21],
    },
    "no intercept": {"fit_intercept": False, "keep": [20]},
    "uneven penalties": {"l1_ratio": 0.6, "penalty_factor": {1: 3, 12: 0.3, 13: np.inf}},
    "spearman": {"correlation": "spearman"},
    "no pairs": {"paired": "none"},
    "given pairs": {"paired": [0, 1, 30]},
}


def data(family, n=90, p=40, sparse=False):
    X, y = sample("gaussian" if family == "multinomial" else family, n, p)
    if family == "multinomial":
        y = np.digitize(y + np.sin(np.arange(n)), np.quantile(y, [0.3, 0.65]))
    if sparse:
        X[:, 3:] *= X[:, 3:] > np.quantile(X[:, 3:], 0.7, axis=0)
    return X, y


def fixed(family, screening):
    penalties = {"lambda1": 0.04, "lambda2": 0.1, "lambda3": 0.5 if screening == "ridge" else None}
    return {"family": family, "screening": screening, **penalties}


def assert_same(found, expected, X, tolerance=2e-5):
    assert found.converged
    for name in ("screened", "paired", "pairs"):
        assert_equal(getattr(found, name), getattr(expected, name))
    assert_close(found.coef, expected.coef, tolerance)
    assert_close(found.to("numpy").predict(X), expected.predict(X), tolerance)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_every_family_and_screening_on_every_backend(on, family, screening):
    X, y = data(family)
    options = fixed(family, screening)
    found = on_products(pcs.fit, on(X), y, **options)
    assert on.holds(found.coef)
    assert_same(found, pcs.fit(X, y, **options), X, on.tolerance(2e-5))


@pytest.mark.slow
@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array], ids=["dense", "sparse"])
def test_every_option(screening, family, case, store):
    X, y = data(family, sparse=True)
    options = fixed(family, screening) | OPTIONS[case] | {"tol": 1e-8}
    assert_same(on_products(pcs.fit, store(X), y, **options), pcs.fit(X, y, **options), X)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox", "multinomial"])
@pytest.mark.parametrize("judge", ["folds", "validation"])
def test_a_passed_grid_has_the_same_losses(screening, family, judge):
    X, y = data(family, n=120, sparse=True)
    offset = 0 * X[:, 0] if family == "multinomial" else X[:, 30] / 5
    options = {
        "family": family,
        "screening": screening,
        "lambda1": [0.1, 0.04],
        "lambda2": [1, 0.1],
    }
    options |= {"lambda3": [np.inf, 2, 0.5]} if screening == "ridge" else {}
    options |= {"offset": offset[:90], "cv": 3}
    if judge == "validation":
        options |= {"validation": (X[90:], y[90:]), "validation_offset": offset[90:]}
    expected = pcs.fit(X[:90], y[:90], **options)
    for store in (np.asarray, scipy.sparse.csc_array):
        if judge == "validation":
            options["validation"] = store(X[90:]), y[90:]
        found = on_products(pcs.fit, store(X[:90]), y[:90], **options)
        assert_close(found.tuning.loss, expected.tuning.loss, 1e-5)
        assert found.tuning.null_loss == pytest.approx(expected.tuning.null_loss, 1e-6)
        assert_close(found.coef, expected.coef, 1e-4)
        shift = found.intercept - expected.intercept
        # What the intercepts of all classes share has no effect.
        assert (np.ptp(shift) if family == "multinomial" else abs(shift)) < 1e-4


@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_reported_models_meet_the_tolerance(on64, screening, family):
    X, y = data(family, n=300, p=150)
    model = on_products(pcs.fit, on64(X), y, family=family, screening=screening).to("numpy")
    assert model.converged
    assert optimality_gap(model, X, y) < 1e-6
    assert optimality_gap(model.at(rule="1se"), X, y) < 1e-6


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_the_best_fit_with_a_background_is_the_one_at_its_penalties(family):
    X, y = data(family, n=300, p=150)
    options = {"family": family, "screening": "ridge"}
    best = on_products(pcs.fit, X, y, **options).at(rule="min")
    penalties = {"lambda1": best.lambda1, "lambda2": best.lambda2, "lambda3": best.lambda3}
    expected = pcs.fit(X, y, tol=1e-8, paired=best.paired, **options, **penalties)
    assert_close(best.predict(X), expected.predict(X), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_few_points_predict_as_well_as_the_whole_grid(screening, family):
    X, y = data(family, n=1400, p=100)
    options = {"family": family, "screening": screening, "cv": 5}
    found = on_products(pcs.fit, X[:400], y[:400], **options)
    expected = pcs.fit(X[:400], y[:400], **options)
    loss = "mse" if family == "gaussian" else "deviance"
    assert found.score(X[400:], y[400:])[loss] < 1.04 * expected.score(X[400:], y[400:])[loss]
    assert np.isfinite(found.tuning.loss).sum() < 30


@pytest.mark.parametrize("screening", SCREENINGS)
def test_all_that_builds_on_a_fit(screening, tmp_path):
    X, y = data("gaussian", n=200)
    frame = pd.DataFrame(X).add_prefix("x").assign(site=pd.Categorical(np.arange(200) % 3))
    options = {"screening": screening, "keep": ["site"], "cv": 3}
    model = on_products(pcs.fit, frame, y, **options)
    model.save(tmp_path / "model")
    assert repr(pcs.load(tmp_path / "model")) == repr(model)
    assert_close(
        model.at(lambda1=model.lambda1).predict(frame), model.at(rule="min").predict(frame), 1e-6
    )
    first, second = on_products(pcs.fit_many, frame, np.c_[y, -y], **options)
    assert_close(first.coef, model.coef)
    assert_close(second.coef, -model.coef, 1e-4)
    found = on_products(pcs.assess, frame, y, outer_cv=3, **options).scores["r2"]
    assert found == pytest.approx(
        pcs.assess(frame, y, outer_cv=3, **options).scores["r2"], abs=0.02
    )
    shares = on_products(pcs.selection_frequencies, frame, y, resamples=2, **options).frequency
    assert host(shares)[:10].min() == 1


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array], ids=["dense", "sparse"])
def test_awkward_columns(screening, store):
    X, y = data("gaussian", sparse=True)
    X[:, 0] += 1e8
    X[:, 4] *= 1e-100
    X[:, 14] = np.where(y > 0, 0.3, 0.1 + 0.2)
    X[:, 15] = 0
    X[:, 16] = np.arange(90) == 7
    X[:, 17] = X[:, 5]
    options = {"screening": screening, "lambda1": [0.1, 0.04], "lambda2": 0.1, "cv": 3}
    options |= {"lambda3": 0.5} if screening == "ridge" else {}
    found = on_products(pcs.fit, store(X), y, **options)
    expected = pcs.fit(X, y, **options)
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-5)
    assert_close(found.predict(X), expected.predict(X), 1e-5)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_response_that_nothing_explains(screening):
    X, y = data("gaussian")
    assert not on_products(pcs.fit, X, 0 * y + 3, screening=screening).coef.any()


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array], ids=["dense", "sparse"])
def test_a_missing_value_is_named(screening, store):
    X, y = data("gaussian", sparse=True)
    X[5, 30] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*column 30, row 5"):
        on_products(pcs.fit, store(X), y, screening=screening)


def test_too_few_iterations_are_reported():
    X, y = data("binomial")
    with pytest.warns(pcs.ConvergenceWarning):
        assert not on_products(pcs.fit, X, y, max_iter=2, **fixed("binomial", "soft")).converged


def test_classes_that_are_never_confused_do_not_slow_the_steps():
    rng = np.random.default_rng(0)
    y = np.arange(400) % 4
    # One strong direction sets two kinds of rows far apart, and hardly anything parts each kind.
    X = (4 * (y // 2) + rng.normal(size=400) / 3)[:, None] + rng.normal(size=(400, 60)) / 4
    X[:, 0] += (y % 2) / 4
    options = {"family": "multinomial", "paired": "all", "lambda1": 0.1, "lambda2": 1e-3}
    found = on_products(pcs.fit, X, y, max_iter=150, **options)
    assert found.converged
    assert_close(found.coef, pcs.fit(X, y, **options).coef, 1e-3)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_progress_counts_the_fits(screening, capsys):
    on_products(pcs.fit, *data("gaussian"), screening=screening, progress=True)
    assert re.search(r"Tuning: \d+ done", capsys.readouterr().err)
