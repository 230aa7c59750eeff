import os
import pickle
from decimal import Decimal
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    StratifiedKFold,
    TimeSeriesSplit,
    cross_val_predict,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.fixes import parse_version

import pcs_array as pcs
from pcs_array.sklearn import PCSClassifier, PCSCox, PCSRegressor, PCSScreener
from tests.optional import optional
from tests.samples import SMALL_GRID, assert_close, assert_equal, assert_same_model, host, sample

concordance_index_censored = optional("sksurv.metrics").concordance_index_censored

# Beside array-api-compat, scikit-learn 1.6 will not load its checks without this variable.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils.estimator_checks import parametrize_with_checks

ESTIMATORS = {
    "gaussian": PCSRegressor(**SMALL_GRID),
    "poisson": PCSRegressor(family="poisson", **SMALL_GRID),
    "binomial": PCSClassifier(**SMALL_GRID),
    "cox": PCSCox(**SMALL_GRID),
}
WEIGHTS_ARE_NOT_REPEATS = (
    "The method takes d from the number of rows and its thresholds from the effective n, "
    "and repeating a row changes both, as a weight does not."
)


def expected_failures(estimator):
    kinds = ("dense", "sparse")
    return {f"check_sample_weight_equivalence_on_{k}_data": WEIGHTS_ARE_NOT_REPEATS for k in kinds}


@parametrize_with_checks(
    [PCSRegressor(), PCSClassifier(cv=3), PCSScreener()], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_estimators_are_fit_on_any_backend(on, family):
    X, y = sample(family)
    estimator = clone(ESTIMATORS[family]).fit(on(X), on(y))
    assert_same_model(
        estimator.model_, pcs.fit(X, y, family=family, **SMALL_GRID), on.tolerance(1e-8)
    )
    assert on.holds(estimator.predict(on(X)))
    assert on.holds(estimator.coef_)
    assert estimator.n_features_in_ == 80
    assert 0.5 < estimator.score(on(X), on(y)) <= 1


@pytest.mark.parametrize("family", ESTIMATORS)
def test_pipeline_search_and_pickle(family):
    X, y = sample(family)
    pipeline = make_pipeline(StandardScaler(), ESTIMATORS[family])
    search = GridSearchCV(pipeline, {f"{pipeline.steps[1][0]}__screen_size": [1, 15]}, cv=3).fit(
        X, y
    )
    assert list(search.best_params_.values()) == [15]
    assert_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


@pytest.mark.parametrize(
    "splitter", [GroupKFold(3), TimeSeriesSplit(3), StratifiedKFold(3)], ids=repr
)
@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_splitters(splitter, family):
    X, y = sample(family)
    groups = np.arange(60) % 7 if isinstance(splitter, GroupKFold) else None
    estimator = clone(ESTIMATORS[family]).set_params(cv=splitter).fit(X, y, groups=groups)
    folds = list(splitter.split(X, y[:, 1] if family == "cox" else y, groups))
    expected = pcs.fit(X, y, family=family, **SMALL_GRID | {"cv": folds})
    assert_close(estimator.model_.tuning.loss, expected.tuning.loss)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_a_number_of_folds_deals_out_groups(family):
    X, y = sample(family)
    groups, estimator = np.arange(60) % 7, clone(ESTIMATORS[family])
    expected = pcs.fit(X, y, family=family, groups=groups, **SMALL_GRID).tuning.loss
    assert_equal(estimator.fit(X, y, groups=groups).model_.tuning.loss, expected)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(clone(estimator).set_fit_request(groups=True))
        assert_equal(pipeline.fit(X, y, groups=groups)[0].model_.tuning.loss, expected)
    with pytest.raises(ValueError, match="groups in both the training and the held-out rows"):
        estimator.set_params(cv=np.arange(60) % 3).fit(X, y, groups=groups)


def test_names_reach_selectors():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("g")
    selector = SelectFromModel(PCSRegressor(keep=["g50"]), threshold=1e-12).fit(frame, y)
    assert_equal(selector.get_feature_names_out(), pcs.fit(frame, y, keep=["g50"]).selected_names)
    screener = PCSScreener(keep=["g50"]).set_output(transform="pandas")
    pipeline = make_pipeline(screener, Ridge()).fit(frame, y)
    assert set(pipeline[1].feature_names_in_) == {"g50", *screener.screen_.screened_names}
    assert_close(pipeline.predict(frame.iloc[:, ::-1]), pipeline.predict(frame))


def test_the_screener_and_probabilities_stay_on_the_device(on):
    X, y = sample("binomial")
    reduced = PCSScreener(family="binomial").fit_transform(on(X), on(y))
    assert_close(reduced, X[:, pcs.screen(X, y, family="binomial").screened], 1e-6)
    classifier = PCSClassifier(**SMALL_GRID).fit(reduced, np.where(y, "yes", "no"))
    probabilities = classifier.predict_proba(reduced)
    assert on.holds(reduced)
    assert on.holds(probabilities)
    assert_close(host(probabilities).sum(axis=1), np.ones(60), 1e-6)
    assert_equal(
        classifier.predict(reduced), classifier.classes_[host(probabilities).argmax(axis=1)]
    )


def harrell(y, risk):
    return concordance_index_censored(y[:, 1] > 0, y[:, 0], risk)[0]


METRICS = {"gaussian": r2_score, "poisson": r2_score, "binomial": accuracy_score, "cox": harrell}
OFFSET = np.linspace(-1, 1, 60)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_scores_take_an_offset_and_weigh_like_repeats(on, family):
    X, y = sample(family)
    if family == "cox":
        y[:, 0] = y[:, 0].round(1)
    estimator = clone(ESTIMATORS[family]).fit(on(X), y, offset=OFFSET)
    predicted, weights = host(estimator.predict(on(X), OFFSET)), np.arange(60) % 3
    repeated = np.repeat(np.arange(60), weights)
    assert estimator.score(on(X), y, offset=OFFSET) == pytest.approx(METRICS[family](y, predicted))
    assert estimator.score(on(X), y, on(weights), on(OFFSET)) == pytest.approx(
        METRICS[family](y[repeated], predicted[repeated]), rel=on.tolerance(1e-9)
    )


def test_a_weighted_concordance_needs_a_weighted_pair():
    X, y = sample("cox")
    with pytest.raises(ValueError, match="concordance is undefined"):
        clone(ESTIMATORS["cox"]).fit(X, y).score(X, y, sample_weight=y[:, 1] == 0)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_a_search_routes_the_offset_or_says_how_to(family):
    X, y = sample(family)
    estimator, folds = clone(ESTIMATORS[family]), list(KFold(2).split(X))
    expected = [
        clone(estimator).fit(X[a], y[a], offset=OFFSET[a]).score(X[b], y[b], offset=OFFSET[b])
        for a, b in folds
    ]
    search = GridSearchCV(estimator, {"alpha": [0.05]}, cv=folds, error_score="raise")
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        search.fit(X, y, offset=OFFSET)
    with config_context(enable_metadata_routing=True):
        estimator.set_fit_request(offset=True).set_score_request(offset=True)
        assert search.fit(X, y, offset=OFFSET).best_score_ == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("family", ESTIMATORS)
def test_a_pipeline_scores_with_routing_on(family):
    X, y = sample(family)
    pipeline = make_pipeline(StandardScaler(), clone(ESTIMATORS[family]))
    expected = pipeline.fit(X, y).score(X, y)
    with config_context(enable_metadata_routing=True):
        assert pipeline.fit(X, y).score(X, y) == expected


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize("other", ["X", "sample_weight", "offset"])
def test_score_checks_the_indexes(family, other):
    X, y = sample(family)
    estimator = clone(ESTIMATORS[family]).fit(X, y)
    given = {"X": X, "sample_weight": np.ones(60), "offset": OFFSET}
    given[other] = pd.DataFrame(given[other])
    with pytest.raises(ValueError, match=f"index of y.* disagrees with the index of {other}"):
        estimator.score(y=pd.DataFrame(y)[::-1], **given)


GROUPS = np.arange(60) % 7


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize("asker", ["splitter", "splitter by alias", "estimator"])
def test_groups_are_routed_to_the_inner_splitter(family, asker):
    X, y = sample(family)
    estimator = clone(ESTIMATORS[family]).set_params(cv=GroupKFold(3))
    expected = clone(estimator).fit(X, y, groups=GROUPS).model_.tuning.loss
    name = "patient" if asker == "splitter by alias" else "groups"
    with config_context(enable_metadata_routing=True):
        if asker == "estimator":
            estimator.set_fit_request(groups=True)
        elif asker == "splitter by alias":
            estimator.cv.set_split_request(groups=name)
        pipeline = clone(make_pipeline(estimator)).fit(X, y, **{name: GROUPS})
    assert_equal(pipeline[-1].model_.tuning.loss, expected)


@pytest.mark.parametrize("inner", [3, GroupKFold(2)], ids=repr)
def test_groups_in_nested_cross_validation(inner):
    X, y = sample("cox")
    estimator = clone(ESTIMATORS["cox"]).set_params(cv=inner)
    expected = [
        clone(estimator).fit(X[a], y[a], groups=None if inner == 3 else GROUPS[a]).score(X[b], y[b])
        for a, b in GroupKFold(2).split(X, groups=GROUPS)
    ]
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(make_pipeline(estimator), {}, cv=GroupKFold(2), error_score="raise")
        assert search.fit(X, y, groups=GROUPS).best_score_ == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("routing", [False, True])
def test_a_mistyped_fit_parameter_is_refused(routing):
    with config_context(enable_metadata_routing=routing), pytest.raises(TypeError, match="ofset"):
        PCSRegressor().fit(*sample(), ofset=OFFSET)


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize("other", ["X", "y", "sample_weight", "offset"])
def test_the_index_of_groups_is_checked(family, other):
    X, y = sample(family)
    given = {"X": X, "y": y, "sample_weight": np.ones(60), "offset": OFFSET}
    given[other] = pd.DataFrame(given[other])
    estimator = clone(ESTIMATORS[family]).set_params(cv=GroupKFold(3))
    with pytest.raises(ValueError, match="disagrees") as error:
        estimator.fit(**given, groups=pd.Series(GROUPS).sort_values())
    assert "index of groups" in str(error.value)
    assert f"index of {other}" in str(error.value)


@pytest.mark.skipif(
    parse_version(sklearn.__version__) < parse_version("1.8"),
    reason="cross_val_predict leaves the device before scikit-learn 1.8",
)
@pytest.mark.parametrize("method", ["predict", "predict_proba", "decision_function"])
def test_cross_val_predict_under_array_api_dispatch(on64, method, monkeypatch):
    X, y = sample("binomial")
    y, estimator = y.astype(int), ESTIMATORS["binomial"]
    expected = cross_val_predict(estimator, X, y, cv=KFold(2), method=method)
    assert isinstance(clone(estimator).fit(on64(X), on64(y)).classes_, np.ndarray)
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    with config_context(array_api_dispatch=True), on64.current():
        found = cross_val_predict(estimator, on64(X), on64(y), cv=KFold(2), method=method)
    assert on64.holds(found)
    assert_close(found, expected, 1e-6)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_estimators_need_only_the_selected_columns(family):
    X, y = sample(family)
    frame = pd.DataFrame(X).add_prefix("g")
    estimator = clone(ESTIMATORS[family]).fit(frame, y)
    assert estimator.score(frame[estimator.model_.selected_names], y) == estimator.score(frame, y)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_screener_needs_only_the_supported_columns(output):
    X, y = sample()
    frame = pd.DataFrame(X, index=np.arange(60) * 2).add_prefix("g")
    screener = PCSScreener().set_output(transform=output).fit(frame, y)
    few = frame[screener.get_feature_names_out()[::-1]]
    found, expected = screener.transform(few), screener.transform(frame)
    assert type(found) is type(expected)
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected))
    with pytest.raises(ValueError, match="missing the columns 'g0'"):
        screener.transform(few.drop(columns="g0"))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("box", [list, pd.Series])
def test_decimal_targets(family, box):
    X, y = sample(family)
    y, estimator = y.astype(int), clone(ESTIMATORS[family])
    decimals = box([Decimal(value) for value in y.tolist()])
    assert estimator.fit(X, decimals).score(X, decimals) == estimator.fit(X, y).score(X, y)


@pytest.mark.parametrize("dtype", ["boolean", "string", "Int64"])
@pytest.mark.parametrize("box", [lambda values: values, pd.Series])
@pytest.mark.parametrize("estimator", [PCSClassifier(), PCSRegressor(), PCSScreener()], ids=repr)
def test_a_missing_target_is_located(estimator, box, dtype):
    X, y = sample()
    y = pd.array(y > 0).astype(dtype)
    y[7] = pd.NA
    with pytest.raises(ValueError, match=r"y has NaN .* row 7"):
        estimator.fit(X, box(y))


def test_survival_functions_are_those_of_scikit_survival():
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    X, y = sample("cox")
    X, y = X[:, :3], Surv.from_arrays(y[:, 1] > 0, y[:, 0])
    ours = PCSCox(lambda1=0, lambda2=0).fit(X, y)
    theirs = CoxPHSurvivalAnalysis(tol=1e-14).fit(X, y)
    assert_close(ours.unique_times_, theirs.unique_times_)
    assert_close(*(m.predict_survival_function(X, return_array=True) for m in (ours, theirs)), 1e-6)
    curves = [m.predict_survival_function(X[:2])[1] for m in (ours, theirs)]
    assert_close(*(curve([0, 0.5, 1]) for curve in curves), 1e-6)


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "kind", ["regressor", "two responses", "two classes", "three classes", "cox"]
)
def test_selectors_pick_input_columns_beside_factors(kind, output):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(150, 40))).add_prefix("g")
    frame.insert(0, "idle", pd.Categorical(rng.choice(list("abc"), 150)))
    frame.insert(9, "site", pd.Categorical(rng.choice(list("wxyz"), 150)))
    signal = (2 * frame["g30"] + 4 * (frame["site"] == "x")).to_numpy() + rng.normal(0, 0.3, 150)
    estimator, y = {
        "regressor": (PCSRegressor, signal),
        "two responses": (PCSRegressor, np.c_[signal, -signal]),
        "two classes": (PCSClassifier, signal > 1),
        "three classes": (PCSClassifier, np.digitize(signal, [0, 2])),
        "cox": (PCSCox, np.c_[np.exp(-signal), np.ones(150)]),
    }[kind]
    selector = SelectFromModel(estimator(lambda1=0.12, lambda2=0.1, paired="none"), threshold=1e-12)
    selector.set_output(transform=output).fit(frame, y)
    assert selector.estimator_.coef_.shape[-1] == selector.estimator_.n_features_in_ == 42
    assert_equal(selector.get_feature_names_out(), ["site", "g30"])
    assert_equal(np.asarray(selector.transform(frame)), frame[["site", "g30"]].to_numpy())


def test_a_factor_of_two_levels_has_the_coefficient_of_its_indicator():
    X, y = sample()
    frame = pd.DataFrame(X[:, :3]).add_prefix("g").assign(male=np.arange(60) % 2)
    y = y - 3 * frame["male"]
    found = PCSRegressor(lambda1=0, lambda2=0, keep=["male"]).fit(
        frame.astype({"male": "category"}), y
    )
    assert_close(found.coef_, LinearRegression().fit(frame, y).coef_, 1e-6)
