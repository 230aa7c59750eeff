"""Cox regression with strata and late entry, against statsmodels and the definitions."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from pcs_array.sklearn import PCSCox
from tests.optional import optional
from tests.samples import SMALL_GRID, assert_close, assert_same_model, host, sample

PHReg = optional("statsmodels.duration.hazard_regression").PHReg

X, Y = sample("cox", n=90)
RNG = np.random.default_rng(0)
# Rounding makes ties. statsmodels has a row at risk at its entry time, so no entry ties an event.
STOP = np.ceil(Y[:, 0] * 10) / 10
EVENT = Y[:, 1]
START = np.floor(STOP * RNG.uniform(0, 0.7, 90) * 10) / 10 + 0.01
SITE = RNG.choice(["b", "a", "c"], 90)
COX = {"family": "cox", "strata": SITE}


def gradient(eta, start=START, strata=SITE, weights=1.0):
    """That of Breslow's mean loss, one event at a time."""
    weights = weights * np.ones(90)
    found = -weights * EVENT
    for row in np.flatnonzero(EVENT):
        at_risk = (strata == strata[row]) & (start < STOP[row]) & (STOP[row] <= STOP)
        risk = weights * np.exp(np.where(at_risk, eta - eta[at_risk].max(), -np.inf))
        found = found + weights[row] * risk / risk.sum()
    return found / weights.sum()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("start", "strata"), [(None, SITE), (START, None), (START, SITE)])
def test_unpenalised_fits_match_statsmodels(on, ties, start, strata):
    Z = X[:, [0, 7, 20]]
    y = (STOP, EVENT) if start is None else (start, STOP, EVENT)
    model = pcs.fit(on(Z), y, family="cox", strata=strata, ties=ties, lambda1=0, lambda2=0)
    theirs = PHReg(STOP, Z, status=EVENT, entry=start, strata=strata, ties=ties)
    assert_close(model.coef, theirs.fit(tol=1e-12).params, on.tolerance(1e-7))
    deviance = model.score(on(Z), y, strata=strata)["deviance"]
    assert deviance == pytest.approx(-2 * theirs.loglike(host(model.coef)) / 90, 1e-5)


@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("wild", [0, 30, 900])
def test_tuned_fits_are_optimal_however_the_strata_differ(screening, wild):
    offset = wild * (SITE == "a")
    weights = np.linspace(0.5, 2, 90)
    terms = {"offset": offset, "sample_weight": weights, "ties": "breslow"}
    model = pcs.fit(X, (START, STOP, EVENT), screening=screening, **terms, **COX)
    mean = np.average(X, axis=0, weights=weights)
    sd = np.sqrt(np.average((X - mean) ** 2, axis=0, weights=weights))
    slope = gradient(X @ model.coef, weights=weights) @ X / sd
    b = model.coef * sd
    gap = np.abs(slope + model.lambda1 * np.sign(b)) - model.lambda1 * (b == 0)
    gap[model.paired] = np.abs(slope + 2 * model.lambda2 * b)[model.paired]
    assert len(model.selected) > 3
    assert gap[model.screened if screening == "sis" else slice(None)].max() < 1e-5 * model.lambda1


def test_the_background_is_optimal():
    penalties = {"lambda1": 0.05, "lambda2": 0.05, "lambda3": 0.5}
    model = pcs.fit(X, (START, STOP, EVENT), screening="ridge", ties="breslow", **penalties, **COX)
    u = (model.coef - model.sparse_coef) * X.std(axis=0)
    assert_close(gradient(X @ model.coef) @ X / X.std(axis=0), -2 * 0.5 * u, 1e-5)


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
@pytest.mark.filterwarnings("ignore::pcs_array.FollowUpWarning")
def test_backends_agree(on, screening):
    options = {"screening": screening, **SMALL_GRID, **COX}
    options["lambda3"] = 1 if screening == "ridge" else None
    found, expected = (pcs.fit(Z, np.c_[START, STOP, EVENT], **options) for Z in (on(X), X))
    assert_same_model(found, expected, on.tolerance(1e-5))
    curves = found.predict_survival(on(X), strata=SITE)
    assert on.holds(curves)
    assert_close(curves, expected.predict_survival(X, strata=SITE), on.tolerance(1e-5))


def test_cutting_a_row_at_an_event_time_changes_nothing():
    cut = np.sort(STOP[EVENT > 0])[30]
    Z = X[:, :3]
    late = cut < STOP
    options = {"family": "cox", "lambda1": 0, "lambda2": 0}
    first = np.c_[0 * STOP, np.minimum(STOP, cut), EVENT * ~late]
    pieces = np.r_[first, np.c_[cut + 0 * STOP, STOP, EVENT][late]]
    found = pcs.fit(np.r_[Z, Z[late]], pieces, **options)
    expected = pcs.fit(Z, (STOP, EVENT), **options)
    assert_close(found.predict_survival(Z), expected.predict_survival(Z), 1e-7)
    assert found.concordance(np.r_[Z, Z[late]], pieces) == pytest.approx(
        expected.concordance(Z, (STOP, EVENT))
    )


@pytest.mark.filterwarnings("ignore::pcs_array.FollowUpWarning")
def test_each_stratum_has_its_own_baseline_after_saving_too(tmp_path):
    y = pd.DataFrame({"start": START, "stop": STOP, "event": EVENT > 0})
    pcs.fit(X, y, ties="breslow", **COX).save(tmp_path / "model")
    model = pcs.load(tmp_path / "model").at(rule="1se")
    times = np.array([0, 0.3, 1, 99])
    risk = np.exp(model.predict(X))
    at_risk = (SITE[:, None] == SITE) & (STOP[:, None] > START) & (STOP[:, None] <= STOP)
    steps = EVENT / (at_risk @ risk)
    hazard = (SITE[:, None] == SITE) * steps @ (STOP[:, None] <= times)
    assert_close(model.predict_survival(X, times, strata=SITE), np.exp(-risk[:, None] * hazard))
    pairs = at_risk & (EVENT[:, None] > 0) & ((STOP[:, None] < STOP) | (EVENT == 0))
    expected = (risk[:, None] > risk)[pairs].mean()
    assert model.concordance(X, y, strata=SITE) == pytest.approx(expected)
    assert model.baseline.strata == ("a", "b", "c")


def test_strata_reach_validation_sets_assess_and_the_estimator():
    y = np.c_[START, STOP, EVENT]
    own = {"validation_strata": SITE[60:], "strata": SITE[:60]}
    model = pcs.fit(X[:60], y[:60], family="cox", validation=(X[60:], y[60:]), tol=1e-6, **own)
    loss = model.score(X[60:], y[60:], strata=SITE[60:])["deviance"]
    assert model.tuning.loss[model.tuning.chosen] == pytest.approx(loss, 1e-5)
    assert pcs.assess(X, y, outer_cv=3, **SMALL_GRID, **COX).scores["concordance"] > 0.6
    estimator = PCSCox(**SMALL_GRID).fit(X, y, strata=SITE)
    expected = pcs.fit(X, y, **SMALL_GRID, **COX).concordance(X, y, strata=SITE)
    assert estimator.score(X, y, strata=SITE) == expected


def test_mistakes_are_named():
    y = (STOP, EVENT)
    model = pcs.fit(X, y, **SMALL_GRID, **COX)
    for mistake, message in [
        (lambda: pcs.fit(X, STOP, strata=SITE), "strata is for family='cox'"),
        (lambda: pcs.fit(X, (STOP, START, EVENT), **COX), "not before its stop in row 0"),
        (lambda: pcs.fit(X, y, validation=(X, y), **COX), "Pass validation_strata"),
        (lambda: model.predict_survival(X), "Pass strata="),
        (lambda: model.score(X, y), "Pass strata"),
        (lambda: model.predict_survival(X[:1], strata=["z"]), "has not seen in row 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            mistake()


def test_a_wild_row_that_is_in_no_risk_set_changes_nothing():
    options = {"family": "cox", "lambda1": 0, "lambda2": 0}
    y = np.r_[[[0.001, 0]], np.c_[STOP, EVENT]]
    offset = 9999.0 * (np.arange(91) == 0)
    found = pcs.fit(np.r_[X[:1, :3], X[:, :3]], y, offset=offset, **options)
    assert_close(found.coef, pcs.fit(X[:, :3], y[1:], **options).coef, 1e-6)


def test_a_columns_level_in_each_stratum_does_not_move_an_assessment():
    options = {"keep": [0], "lambda1": 100, "lambda2": 1, "paired": "none", **COX}
    plain, shifted = (
        pcs.assess(X[:, :3] + shift * (SITE == "a")[:, None], (STOP, EVENT), **options).scores
        for shift in (0, 20)
    )
    assert shifted == pytest.approx(plain, 1e-5)


def test_a_stratum_of_no_weight_has_no_baseline():
    model = pcs.fit(X, (STOP, EVENT), sample_weight=SITE != "a", **SMALL_GRID, **COX)
    assert model.baseline.strata == ("b", "c")


def test_curves_past_the_end_of_follow_up_come_with_a_warning(on):
    X, y = sample("cox")
    site = np.where(y[:, 0] < np.median(y[:, 0]), "early", "late")
    options = {"family": "cox", "lambda1": 0.1, "lambda2": 0.1}
    model = pcs.fit(on(X), y, strata=site, **options)
    early = y[site == "early", 0].max()
    with warnings.catch_warnings(action="error"):
        model.predict_survival(on(X[:2]), [early], strata=["early", "late"])
        model.predict_survival(on(X[:1]), [y[:, 0].max()], strata=["late"])
    with pytest.warns(pcs.FollowUpWarning, match=f"follow-up in stratum 'early' at {early:.4g}"):
        model.predict_survival(on(X[:2]), [1.01 * early], strata=["early", "late"])
    with pytest.warns(pcs.FollowUpWarning, match="up to 1e\\+04, past the end of follow-up at"):
        pcs.fit(X, y, **options).predict_survival(X, [1e4])
