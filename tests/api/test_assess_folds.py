"""Outer folds that lack an outcome, or that are too few or too small for the usual route."""

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold

import pcs_array as pcs
from tests.samples import SMALL_GRID, assert_close, host, sample

DONOR = np.arange(60) // 10
NULL = {"lambda1": 100, "lambda2": 1, "paired": "none"}


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
@pytest.mark.filterwarnings("ignore:Tuning skips", "ignore:X has values")
def test_classes_of_one_donor_count_as_errors(screening):
    y = np.array(["b", "d"] * 30)
    y[:8], y[10:18] = "a", "c"
    X = sample()[0]
    X[:, 20:24] += 12 * (y[:, None] == np.unique(y))
    options = {"family": "multinomial", "screening": screening, **SMALL_GRID}
    with pytest.warns(UserWarning, match="2 of the 6 outer folds .* classes 'a', 'c'"):
        report = pcs.assess(X, y, groups=DONOR, outer_cv=6, **options)
    assert report.weights.all()
    assert report.scores["accuracy"] == pytest.approx(44 / 60)
    assert report.scores["deviance"] == report.null_scores["deviance"] == np.inf
    model = pcs.fit(X[10:], y[10:], groups=DONOR[10:], **options)
    assert_close(report.predictions[:10], np.c_[np.zeros(10), model.predict(X[:10])], 1e-3)


@pytest.mark.parametrize("family", ["binomial", "multinomial", "poisson", "cox"])
@pytest.mark.filterwarnings("ignore:Tuning skips")
def test_an_outcome_of_one_donor_is_scored(family, on):
    rare = np.arange(60) < 6
    y = (np.arange(60) + 1.0, rare) if family == "cox" else rare * 1
    options = {"family": family, "groups": DONOR, "outer_cv": 6, **SMALL_GRID}
    with (
        pytest.warns(UserWarning, match="1 of the 6 outer folds have (only|no events)"),
        pytest.warns(UserWarning, match="cannot tune 5 of the 6 outer folds.*the 6 groups"),
    ):
        report = pcs.assess(on(sample()[0]), y, **options)
    predictions = host(report.predictions).reshape(60, -1)
    assert np.isfinite(predictions).all()
    assert not predictions[:10, -1].any()
    assert np.isfinite(report.scores["deviance"]) == (family == "cox")
    assert not np.isnan(list(report.scores.values())).any()


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
@pytest.mark.filterwarnings("ignore:X has values")
def test_a_fold_with_one_case_to_train_on_gets_the_null_model(screening):
    y, options = np.arange(60) < 2, {"screening": screening, "outer_cv": np.arange(60) % 3}
    with pytest.warns(UserWarning, match="2 of the 3 outer folds .* null model"):
        report = pcs.assess(sample()[0], y, family="binomial", cv=3, **options)
    assert_close(report.predictions[report.fold < 2], np.full(40, 1 / 40), 1e-6)


def test_inner_folds_make_do_with_the_groups_that_are_left():
    X, y = sample()
    five = np.arange(60) % 5
    report = pcs.assess(X, y, groups=five, cv=5)
    model = pcs.fit(X[five > 0], y[five > 0], groups=five[five > 0], cv=4)
    assert_close(report.predictions[five == 0], model.predict(X[five == 0]), 1e-5)
    with pytest.raises(ValueError, match="outer fold, 4 of the 5 groups"):
        pcs.assess(X, y, groups=five, cv=GroupKFold(5))
    with pytest.raises(ValueError, match="cv=6 asks for more folds than the 5 groups"):
        pcs.assess(X, y, groups=five, cv=6)


def test_two_groups_predict_each_other():
    X, y = sample()
    site = np.arange(60) % 2
    with pytest.raises(ValueError, match=r"the 2 groups\. Pass outer_cv=2"):
        pcs.assess(X, y, groups=site)
    with pytest.warns(UserWarning, match="without regard to the 2 groups"):
        report = pcs.assess(X, y, groups=site, outer_cv=2)
    assert_close(report.predictions[::2], pcs.fit(X[1::2], y[1::2]).predict(X[::2]), 1e-5)


@pytest.mark.parametrize(("family", "score"), [("binomial", "auc"), ("cox", "concordance")])
@pytest.mark.parametrize("outer_cv", [5, 60, DONOR], ids=["folds", "rows", "sites"])
def test_a_constant_predictor_scores_one_half(family, score, outer_cv, on):
    X, y = sample(family)
    report = pcs.assess(on(X), y, family=family, outer_cv=outer_cv, **NULL)
    assert report.scores[score] == report.null_scores[score] == pytest.approx(0.5)


def test_sites_that_differ_in_prevalence_do_not_distort_the_auc():
    rng, site = np.random.default_rng(0), np.arange(600) // 150
    X = rng.normal(size=(600, 3))
    y = rng.logistic(size=600) < 0.3 * X[:, 0] + np.array([-2, -1, 1, 2])[site]
    report = pcs.assess(X, y, family="binomial", outer_cv=site, keep=[0], **NULL)
    each = [roc_auc_score(y[site == k], X[site == k, 0]) for k in range(4)]
    assert roc_auc_score(y, report.predictions) < 0.35
    assert report.scores["auc"] == pytest.approx(np.mean(each), abs=0.02)


@pytest.mark.parametrize("levels", [2, 60])
def test_leaving_out_one_row_keeps_the_auc_of_a_lone_column(levels, on):
    X, y = sample("binomial")
    X[:, 0] = X[:, 0].argsort().argsort() * levels // 60
    report = pcs.assess(on(X), y, family="binomial", outer_cv=60, keep=[0], **NULL)
    assert report.scores["auc"] == pytest.approx(roc_auc_score(y, X[:, 0]))


@pytest.mark.parametrize(("family", "score"), [("binomial", "auc"), ("cox", "concordance")])
def test_leaving_out_one_row_recognises_a_good_model(family, score):
    X, y = sample(family, n=1060)
    options = {"family": family, "lambda1": 0.1, "lambda2": 0.1}
    truth = pcs.fit(X[:60], y[:60], **options).score(X[60:], y[60:])[score]
    found = pcs.assess(X[:60], y[:60], outer_cv=60, **options).scores[score]
    assert found > 0.7
    assert found == pytest.approx(truth, abs=0.08)


@pytest.mark.parametrize(("groups", "units"), [(None, 60), (DONOR, 6)], ids=["rows", "groups"])
def test_a_perfect_score_is_still_uncertain(groups, units):
    X, y = sample()[0], np.arange(60) % 2
    X[:, 30] += 50 * y
    report = pcs.assess(X, y, family="binomial", groups=groups, **SMALL_GRID)
    assert report.scores["accuracy"] == report.scores["auc"] == 1
    wilson = binomtest(units, units).proportion_ci(method="wilson").low
    assert 1 - 1.96 * report.standard_errors["accuracy"] == pytest.approx(wilson, abs=1e-4)
    assert 0.02 < report.standard_errors["auc"] < 0.2


@pytest.mark.parametrize("strata", [None, np.arange(60) % 2], ids=["plain", "strata"])
def test_the_cox_deviance_is_on_the_scale_of_the_tuning(strata):
    X, y = sample("cox")
    options = {"family": "cox", "strata": strata, "lambda2": 0.1, "tol": 1e-7, "screen_size": 12}
    tuning = pcs.fit(X, y, cv=DONOR, lambda1=[0.2, 0.1], **options).tuning
    report = pcs.assess(X, y, outer_cv=DONOR, lambda1=0.1, **options)
    assert report.null_scores["deviance"] == pytest.approx(tuning.null_loss)
    assert report.scores["deviance"] == pytest.approx(tuning.loss[1, 0], rel=1e-4)
