import numpy as np
import pytest
from sklearn import metrics
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)

import pcs_array as pcs
from pcs_array._api import call
from tests.optional import optional
from tests.oracles import cox_loss
from tests.samples import FAMILIES, assert_close, host, noise, sample

concordance_index_censored = optional("sksurv.metrics").concordance_index_censored

OUTER = np.arange(60) % 3


def their_scores(family, y, predicted, weights=None):
    given = {"sample_weight": weights}
    if family == "cox":
        weights = np.ones(len(y)) if weights is None else weights / weights.mean()
        scores = {"deviance": 2 * cox_loss(predicted, y, weights, "efron")[0] / len(y)}
        if given["sample_weight"] is None:
            scores["concordance"] = concordance_index_censored(y[:, 1] > 0, y[:, 0], predicted)[0]
        return scores
    if family == "binomial":
        return {
            "auc": metrics.roc_auc_score(y, predicted, **given),
            "accuracy": metrics.accuracy_score(y, predicted > 0.5, **given),
            "brier": metrics.brier_score_loss(y, predicted, **given),
            "deviance": 2 * metrics.log_loss(y, predicted, **given),
        }
    scores = {
        "r2": metrics.r2_score(y, predicted, **given),
        "rmse": metrics.root_mean_squared_error(y, predicted, **given),
        "mse": metrics.mean_squared_error(y, predicted, **given),
    }
    if family == "poisson":
        scores["deviance"] = metrics.mean_poisson_deviance(y, predicted, **given)
    return scores


def their_fold_scores(family, y, predicted, fold, weights=None):
    """As `their_scores`, but only rows of one fold are ranked. Cox's deviance needs the models."""
    scores = their_scores(family, y, predicted, weights)
    weights = np.ones(len(y)) if weights is None else weights
    folds = [fold == k for k in np.unique(fold)]
    if family == "binomial":
        areas = [metrics.roc_auc_score(y[k], predicted[k], sample_weight=weights[k]) for k in folds]
        pairs = [(weights[k] @ y[k]) * (weights[k] @ (1 - y[k])) for k in folds]
        scores["auc"] = np.average(areas, weights=pairs)
    if family == "cox":
        del scores["deviance"]
    if "concordance" in scores:
        counts = [concordance_index_censored(y[k, 1] > 0, y[k, 0], predicted[k]) for k in folds]
        right, wrong, tied = np.sum(counts, axis=0)[1:4]
        scores["concordance"] = (right + tied / 2) / (right + wrong + tied)
    return scores


def added_deviance(eta, y, weights, test):
    """What the `test` rows add to the partial likelihood of the others, for each unit of weight."""
    weights = weights / weights.mean()
    whole = cox_loss(eta, y, weights, "efron")[0]
    return 2 * (whole - cox_loss(eta[~test], y[~test], weights[~test], "efron")[0]) / len(y)


def assert_scores(found, expected):
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options",
    [
        {"cv": 4},
        {"screening": "soft", "cv": KFold(3), "tol": 1e-6},
        {"screening": "ridge", "cv": 3, "tol": 1e-6},
    ],
    ids=["sis", "soft", "ridge"],
)
def test_assess_equals_a_plain_loop(family, options):
    X, y = sample(family)
    rng = np.random.default_rng(0)
    weights, offset = rng.uniform(0.5, 2, 60), rng.normal(0, 0.2, 60)
    options = {"family": family, "keep": [20], **options}
    report = pcs.assess(X, y, outer_cv=OUTER, sample_weight=weights, offset=offset, **options)
    expected, null = np.zeros((2, 60))
    deviances = []
    for test in (fold == OUTER for fold in range(3)):
        own = {"sample_weight": weights[~test], "offset": offset[~test]}
        alone = {"family": family, "keep": [0], "lambda1": 1, "lambda2": 1}
        for found, Z, settings in ((expected, X, options), (null, X[:, [20]], alone)):
            model = pcs.fit(Z[~test], y[~test], **own, **settings)
            found[test] = model.predict(Z[test], offset[test])
            if family == "cox":
                found[test] -= np.average(model.predict(Z[~test], 0), weights=weights[~test])
                deviances.append(added_deviance(model.predict(Z, offset), y, weights, test))
    assert_close(report.predictions, expected, 1e-5)
    assert_scores(report.scores, their_fold_scores(family, y, report.predictions, OUTER, weights))
    assert_scores(report.null_scores, their_fold_scores(family, y, null, OUTER, weights))
    if family == "cox":
        assert report.scores["deviance"] == pytest.approx(sum(deviances[::2]), rel=1e-5)
        assert report.null_scores["deviance"] == pytest.approx(sum(deviances[1::2]), rel=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_scores_equal_the_peers_on_every_backend(on64, family):
    X, y = sample(family, n=90)
    report = pcs.assess(on64(X[:60]), y[:60], family=family, outer_cv=3, cv=3)
    assert on64.holds(report.predictions)
    assert_scores(
        report.scores, their_fold_scores(family, y[:60], host(report.predictions), report.fold)
    )
    assert all(name in repr(report) for name in report.scores)
    model = pcs.fit(on64(X[:60]), y[:60], family=family, cv=3)
    predicted = host(model.predict(on64(X[60:])))
    expected = their_scores(family, y[60:], predicted)
    assert set(report.scores) == set(expected)
    if family == "cox":
        expected["within_set_deviance"] = expected["deviance"]
    assert model.score(on64(X[60:]), y[60:]) == pytest.approx(expected)


def test_the_standard_error_of_a_mean_is_that_of_the_folds():
    X, y = sample()
    report = pcs.assess(X, y, outer_cv=OUTER)
    folds = np.bincount(OUTER, (report.predictions - y) ** 2) / 20
    assert report.standard_errors["mse"] == pytest.approx(folds.std(ddof=1) / np.sqrt(3))


@pytest.mark.slow
def test_random_labels_give_an_auc_of_one_half():
    X, rng = sample(p=300)[0], np.random.default_rng(0)
    found = [
        pcs.assess(X, rng.permutation(60) % 2, family="binomial", cv=3).scores["auc"]
        for _ in range(25)
    ]
    assert np.mean(found) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("folds", [{}, {"outer_cv": GroupKFold(3), "cv": GroupKFold(4)}], ids=str)
def test_groups_stay_together_in_outer_and_inner_folds(folds, monkeypatch):
    rng, groups = np.random.default_rng(0), np.arange(90) // 3
    X, y = rng.normal(size=(30, 300))[groups], noise("gaussian", 30, rng)[groups]
    read, seen = call.read_folds, []

    def recording(*args, **kwargs):
        seen.append(read(*args, **kwargs))
        return seen[-1]

    monkeypatch.setattr(call, "read_folds", recording)
    assert pcs.assess(X, y, groups=groups, **folds).scores["r2"] < 0.1
    assert len(seen) >= 3
    for train, test in (fold for own in seen for fold in zip(*own, strict=True)):
        assert not set(groups[train > 0]) & set(groups[test > 0])
    assert pcs.assess(X, y).scores["r2"] > 0.5


def test_grouped_folds_spread_a_rare_class():
    X, groups = sample()[0], np.arange(60) // 2
    y = groups < 5
    model = pcs.fit(X, y, family="binomial", groups=groups, cv=5, lambda1=[1, 0.1])
    assert model.tuning.folds == 5
    assert model.tuning.standard_error[0, 0] < 0.02


def test_rows_that_are_never_held_out_have_no_prediction():
    X, y = sample("binomial")
    report = pcs.assess(X, y, family="binomial", outer_cv=TimeSeriesSplit(2), cv=StratifiedKFold(3))
    assert np.isnan(report.predictions).tolist() == [True] * 20 + [False] * 40
    assert report.fold.tolist() == [-1] * 20 + [0] * 20 + [1] * 20
    expected = their_fold_scores("binomial", y[20:], report.predictions[20:], report.fold[20:])
    assert_scores(report.scores, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outer_cv": 1}, "outer_cv must be at least 2"),
        ({"outer_cv": ShuffleSplit(9, random_state=0)}, "more than once"),
        (
            {"outer_cv": OUTER, "groups": np.arange(60) // 2},
            "outer_cv puts rows of one of the groups",
        ),
        ({"groups": np.arange(60) % 2}, "more folds than the 2 groups"),
        ({"outer_cv": np.arange(60) > 0}, "single row to train on"),
        ({"outercv": 3}, "Did you mean 'outer_cv'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pcs.assess(*sample(), **options)


def test_clamped_columns_are_named_once():
    X, y = sample()
    X[0, 40], X[1:, 41] = 999, 1e-3 * X[1:, 41]
    X[30, 42] = -999
    with pytest.warns(UserWarning, match="columns 40, 41, 42. They were clamped") as caught:
        pcs.assess(X, y, screening="ridge", lambda1=0.1, lambda2=0.1, lambda3=1)
    assert len(caught) == 1
