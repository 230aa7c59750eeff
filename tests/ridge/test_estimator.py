"""Ridge screening against its definition, written out plainly."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.families.test_optimality import TERMS
from tests.oracles import independent_solver, loss_and_gradient, plain_screens
from tests.samples import (
    FAMILIES,
    assert_close,
    assert_equal,
    assert_same_model,
    host,
    noise,
    sample,
)

FIXED = {"screening": "ridge", "lambda1": 0.02, "lambda2": 0.05, "lambda3": 0.7}
GRID = {**FIXED, "lambda1": [0.1, 0.02], "lambda2": [0.5, 0.05], "lambda3": [np.inf, 3, 0.3]}


def stated_objective(
    model, X, y, sample_weight=None, offset=0, fit_intercept=True, scale=None, **_
):
    """Minimise over b and u together. Return the whole coefficients, and the sparse ones."""
    weights = np.ones(len(X)) if sample_weight is None else sample_weight
    weights, p = weights / weights.sum(), X.shape[1]
    mean = weights @ X
    sd = np.sqrt(weights @ (X - mean) ** 2)
    sparse, dense = np.r_[model.keep, model.screened], np.setdiff1d(np.arange(p), model.keep)
    paired, kept = np.isin(sparse, model.paired), np.isin(sparse, model.keep)
    units = np.r_[sd[sparse], (sd if scale is None else scale)[dense]]
    Z = (X - mean * fit_intercept)[:, np.r_[sparse, dense]] / units
    factor = 1 if model.penalty_factor is None else model.penalty_factor[np.r_[sparse, dense]]
    lasso, ratio = model.lambda1 * ~(paired | kept), model.l1_ratio
    l1 = factor * np.r_[lasso * ratio, 0 * dense]
    l2 = factor * np.r_[model.lambda2 * paired + lasso * (1 - ratio) / 2, model.lambda3 + 0 * dense]
    found = independent_solver(model, Z, y, weights, offset, fit_intercept, l1, l2) / units
    b, u = np.zeros((2, p))
    b[sparse], u[dense] = np.split(found, [len(sparse)])
    return b + u, b


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("p", [45, 90])
def test_fixed_penalties_match_an_independent_solver(family, terms, p):
    X, y = sample(family, p=p)
    model = pcs.fit(X, y, family=family, **FIXED, **TERMS[terms])
    whole, sparse = stated_objective(model, X, y, **TERMS[terms])
    assert model.tuning is None
    assert_close(model.coef, whole, 1e-5)
    assert_close(model.sparse_coef, sparse, 1e-5)
    assert_equal(model.selected, np.flatnonzero(np.abs(sparse) > 1e-6))
    if family != "cox" and TERMS[terms].get("fit_intercept", True):
        eta = model.predict_linear(X, TERMS[terms].get("offset"))
        weights = TERMS[terms].get("sample_weight", np.ones(60))
        assert abs(loss_and_gradient(family, eta, y, weights)[1].sum()) < 1e-5


@pytest.mark.parametrize("family", FAMILIES)
def test_columns_are_screened_on_what_the_background_leaves_and_paired_on_y(family):
    X, y = sample(family, p=90)
    model = pcs.fit(X, y, family=family, **FIXED)
    none = np.empty(0, dtype=int)
    alone = SimpleNamespace(**vars(model), screened=none, paired=none)
    eta = X @ stated_objective(alone, X, y)[0]
    shifts = np.linspace(-20, 20, 2)
    while np.ptp(shifts) > 1e-12 and family != "cox":
        slope = loss_and_gradient(family, eta + shifts.mean(), y, np.ones(60))[1].sum()
        shifts[int(slope > 0)] = shifts.mean()
    residual = -loss_and_gradient(family, eta + shifts.mean(), y, np.ones(60))[1]
    screened = plain_screens(X, residual, r2_test=False)[0]
    assert_equal(model.screened, screened)
    outcome = y if family == "gaussian" else residual
    assert_equal(
        model.pairs, plain_screens(X, outcome, r2_test=family == "gaussian", screened=screened)[1]
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalties", [{"lambda1": 0.05, "lambda2": 0.1}, {}], ids=str)
def test_an_infinite_lambda3_gives_the_published_estimator(family, penalties):
    X, y = sample(family)
    model = pcs.fit(X, y, family=family, screening="ridge", lambda3=np.inf, rule="min", **penalties)
    assert_same_model(model, pcs.fit(X, y, family=family, **penalties))
    assert model.background is None


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("p", "folds"), [(90, 4), (14, 3)])
def test_held_out_losses_equal_a_plain_loop(family, p, folds):
    X, y = sample(family, p=p)
    labels = np.arange(60) % folds
    # Columns with the same spread in each fold give the loop the same background.
    for fold in range(folds):
        X[labels == fold] = (X[labels == fold] - X[labels == fold].mean(0)) / X[labels == fold].std(
            0
        )
    options = {"family": family, "keep": [11], "screen_size": 8}
    tuning = pcs.fit(X, y, **GRID | {"lambda3": 0.3}, cv=labels, **options).tuning
    for place in np.ndindex(2, 2):
        penalties, total = (
            {"lambda1": tuning.lambda1[place[0]], "lambda2": tuning.lambda2[place[1]]},
            0,
        )
        for train in (labels != fold for fold in range(folds)):
            eta = pcs.fit(
                X[train], y[train], **FIXED | penalties | {"lambda3": 0.3}, **options
            ).predict_linear(X)
            whole, seen = (
                loss_and_gradient(family, eta, y, w)[0] for w in (np.ones(60), 1.0 * train)
            )
            total += 2 * (whole - seen) / 60
        assert tuning.loss[place] == pytest.approx(total, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["ridge", "sis", "soft"])
@pytest.mark.parametrize("p", [30, 90])
def test_the_average_weights_every_point_by_its_validation_loss(family, screening, p):
    X, y = sample(family, n=100, p=p)
    grid = GRID if screening == "ridge" else GRID | {"screening": screening, "lambda3": None}
    model = pcs.fit(
        X[:60], y[:60], family=family, validation=(X[60:], y[60:]), rule="average", **grid
    )
    fits = [
        pcs.fit(X[:60], y[:60], family=family, screening=screening, lambda1=a, lambda2=b, lambda3=c)
        for c in grid["lambda3"] or [None]
        for a in grid["lambda1"]
        for b in grid["lambda2"]
    ]
    etas = (fit.predict_linear(X[60:]) for fit in fits)
    deviance = np.array(
        [2 * loss_and_gradient(family, eta, y[60:], np.ones(40))[0] for eta in etas]
    )
    best = fits[deviance.argmin()]
    deviance = 40 * deviance / deviance.min() if family == "gaussian" else deviance
    weights = np.exp(-(deviance - deviance.min()) / 4)
    assert_close(model.coef, np.average([fit.coef for fit in fits], axis=0, weights=weights), 1e-4)
    assert model.intercept == pytest.approx(
        np.average([f.intercept for f in fits], weights=weights), abs=1e-4
    )
    assert (model.lambda1, model.lambda2, model.lambda3) == (
        best.lambda1,
        best.lambda2,
        best.lambda3,
    )
    for name in ("selected", "paired", "pairs"):
        assert_equal(getattr(model, name), getattr(best, name))


@pytest.mark.parametrize("family", FAMILIES)
def test_pure_noise_shows_no_leak(family):
    gains = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, y = rng.standard_normal((60, 1000)), noise(family, 60, rng)
        tuning = pcs.fit(X, y, family=family, screening="ridge", cv=5).tuning
        gains.append(tuning.lambda3_loss / tuning.null_loss)
    # A background or a screen that had seen the held-out rows would put these near 0.
    solved = np.ma.masked_invalid(gains)
    assert solved.count(axis=1).min() >= 3
    assert solved.mean(axis=0).min() > 0.93


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("p", [45, 150])
def test_backends_agree(on, family, p):
    X, y = sample(family, p=p)
    options = {"family": family, "cv": 3, **GRID, **TERMS["keep"], **TERMS["weights"]}
    model, expected = pcs.fit(on(X), on(y), **options), pcs.fit(X, y, **options)
    assert_same_model(model, expected, on.tolerance(1e-5, 5e-3))
    assert_close(model.predict(on(X)), expected.predict(X), on.tolerance(1e-5, 5e-3))
    assert all(
        map(on.holds, (model.coef, model.sparse_coef, model.background.sd, model.predict(on(X))))
    )


@pytest.mark.parametrize("family", FAMILIES[:2])
def test_the_default_grid_runs_on_every_backend(on, family):
    X, y = sample(family, p=150)
    model, expected = (pcs.fit(Z, y, family=family, screening="ridge", cv=3) for Z in (on(X), X))
    assert model.converged
    gap = host(model.predict_linear(on(X))) - expected.predict_linear(X)
    assert np.sqrt(np.mean(gap**2)) < on.tolerance(1e-3, 0.05) * expected.predict_linear(X).std()


def test_a_thin_signal_in_all_columns_goes_to_the_background():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 20)) @ rng.normal(size=(20, 600)) + 4 * rng.normal(size=(400, 600))
    y = X.mean(axis=1) / X.mean(axis=1).std() + 0.3 * rng.normal(size=400)
    ridge, sis = (pcs.fit(X[:150], y[:150], screening=name) for name in ("ridge", "sis"))
    errors = [np.mean((model.predict(X[150:]) - y[150:]) ** 2) for model in (ridge, sis)]
    assert errors[0] < 0.85 * errors[1]
    assert ridge.background.share > 0.7
    without, *others = ridge.tuning.lambda3_loss
    gain = f"held-out loss {np.nanmin(others):.4g} with it, and {without:.4g} without"
    assert gain in " ".join(repr(ridge).split())
    assert len(ridge.selected) <= len(ridge.screened) < np.count_nonzero(ridge.coef) == 600


def test_cox_survival_curves_include_the_background():
    X, y = sample("cox", p=90)
    model = pcs.fit(X, y, family="cox", ties="breslow", **FIXED)
    risk, times = np.exp(model.predict(X)), np.sort(y[y[:, 1] > 0, 0])
    hazard = np.cumsum([1 / risk[y[:, 0] >= time].sum() for time in times])
    assert_close(model.predict_survival(X[:3]), np.exp(-risk[:3, None] * hazard))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda3": 1}, "screening='sis' has no background"),
        ({"screening": "ridge", "lambda3": [1, 0]}, "lambda3 must be above 0"),
        ({"screening": "ridge", "lambda3": -1}, "lambda3 must be"),
    ],
)
def test_bad_penalties(options, message):
    with pytest.raises(ValueError, match=message):
        pcs.fit(*sample(), **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kept", [{"keep": [7]}, {"penalty_factor": {7: 0}}], ids=str)
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.filterwarnings("error")
def test_kept_columns_are_never_clamped(family, kept, store, tmp_path):
    X, y = sample(family)
    X[:, 7] = np.linspace(0, 1, 60)
    model = pcs.fit(X, y, family=family, **FIXED, **kept)
    model.save(tmp_path / "model.pcs")
    X[:, 7] += 20
    for own in (model, pcs.load(tmp_path / "model.pcs")):
        assert_close(own.predict_linear(store(X)), X @ model.coef + model.intercept)


def test_a_kept_column_is_found_by_name_beside_a_clamped_one():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("g")
    model = pcs.fit(frame, y, keep=["g7"], **FIXED)
    with pytest.warns(UserWarning, match="columns 'g72'. They were clamped"):
        model.predict(frame.assign(g7=999, g72=999).iloc[:, ::-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
def test_ordinary_word_counts_are_clamped_in_silence(store):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.geomspace(2, 0.01, 300), (200, 300)).astype(np.float32)
    y = counts @ rng.normal(size=300)
    model = pcs.fit(store(counts), y, screening="ridge")
    rare = np.flatnonzero(counts.sum(axis=0) == 1)
    word = rare[np.abs(model.coef[rare]).argmax()]
    new = counts[:3].copy()
    new[0, rare] = 18 * (model.coef[rare] > 0)
    assert (new @ model.coef + model.intercept - model.predict(store(new)))[0] > y.std() / 3
    new[2, word] = 9999
    with pytest.warns(pcs.ClampWarning, match=rf"columns {word}\..* rows 2\."):
        model.predict(store(new))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["we8there", "congress109"])
def test_real_word_counts_give_no_warning(suite, name):
    X, y, _ = suite(name)
    X = scipy.sparse.csr_array(X).astype(np.float32)
    model = pcs.fit(X[::2], y[::2], screening="ridge")
    assert model.converged
    assert np.corrcoef(model.predict(X[1::2]), y[1::2])[0, 1] > 0.4


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_screen_of_a_later_background_is_reported_in_the_order_of_the_columns(family):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.standard_normal((150, 60)), 5, axis=1)
    X += 0.3 * rng.standard_normal(X.shape)
    eta = X.sum(axis=1) / 40
    y = rng.poisson(np.exp(eta)) if family == "poisson" else eta > 0
    model = pcs.fit(X, y, family=family, screening="ridge", cv=3)
    screen = model.screen
    assert model.lambda3 < np.inf
    assert screen.screened.tolist() == sorted(screen.screened)
    pairs = screen.pairs.tolist()
    assert pairs == sorted(map(sorted, pairs)) != []
    correlation = np.corrcoef(X.T)
    assert_close(screen.pair_correlation, correlation[tuple(screen.pairs.T)])
    assert_close(screen.screened_correlation, correlation[np.ix_(screen.screened, screen.screened)])


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_small_tuned_fit_screens_as_a_fit_at_its_penalties_does(family):
    X, y = sample(family)
    options = {"family": family, "screening": "ridge", "lambda3": 0.7}
    tuned = pcs.fit(X, y, cv=3, **options)
    given = pcs.fit(X, y, lambda1=tuned.lambda1, lambda2=tuned.path.lambda2, **options)
    assert_close(tuned.screen.marginal_correlation, given.screen.marginal_correlation, 1e-5)
