"""A list of models does in one call what each of them does."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

import pcs_array as pcs
from pcs_array._sources.dense import DenseSource
from tests.samples import SMALL_GRID, assert_close, assert_equal, assert_same_model, host, sample

X, y = sample()
NOISE = np.random.default_rng(0).normal(size=60)
Y = pd.DataFrame({"height": y, "noise": NOISE, "age": 1e3 * (X[:, 40] - y), "mass": X[:, 20]})
CASES = {
    "default": {},
    "ridge": {"screening": "ridge", "rule": "min", "keep": [7]},
    "alone": {"screening": "ridge", "screen_size": 0},
    "binomial": {"family": "binomial"},
    "multinomial": {"family": "multinomial", "screening": "ridge"},
}


def responses(case):
    cuts = {"binomial": 2, "multinomial": 3}.get(case)
    return Y.copy() if cuts is None else Y.apply(pd.qcut, q=cuts, labels=False).astype(float)


@pytest.mark.parametrize("case", CASES)
def test_one_product_gives_each_models_predictions_and_scores(on, case):
    own = responses(case)
    own.loc[:4, "noise"] = np.nan
    gappy = np.where(np.eye(*X.shape), np.nan, X)
    models = pcs.fit_many(on(gappy), own, cv=3, missing="mean", offset=0 * y, **CASES[case])
    offset = np.linspace(0, 1, 60)
    found = models.predict(on(gappy), offset)
    assert on.holds(found)
    scores = models.score(on(gappy), own[own.columns[::-1]], offset=offset)
    for place, (name, model) in enumerate(zip(own, models, strict=True)):
        assert_close(host(found)[..., place], model.predict(on(gappy), offset), on.tolerance(1e-10))
        weights = own[name].notna().to_numpy()
        for score, value in model.score(on(gappy), own[name], weights, offset).items():
            assert scores[score][place] == pytest.approx(value, on.tolerance(1e-9), 1e-6)


def test_x_is_read_once(monkeypatch):
    models = pcs.fit_many(X, Y, cv=3)
    reads = []
    read = DenseSource.stored_columns
    monkeypatch.setattr(DenseSource, "stored_columns", lambda *own: reads.append(1) or read(*own))
    assert_close(models.score(X, Y)["r2"], r2_score(Y, models.predict(X), multioutput="raw_values"))
    assert len(reads) == 2


def test_a_slice_keeps_its_names_and_scores_its_own_columns():
    models = pcs.fit_many(X, Y, cv=3)
    part = models[3:0:-2]
    assert isinstance(part, pcs.Models)
    assert part.names == ["mass", "noise"]
    assert_close(part.score(X, Y)["mse"], models.score(X, Y.to_numpy())["mse"][3:0:-2])
    with pytest.raises(ValueError, match="Y has 4 columns, but there are 2 models"):
        part.score(X, Y.to_numpy())
    with pytest.raises(ValueError, match="missing the responses 'mass'"):
        part.score(X, Y[["noise", "age"]])
    with pytest.raises(ValueError, match="holds no model"):
        models[:0].predict(X)


@pytest.mark.parametrize("case", CASES)
def test_they_are_saved_and_moved_whole(on, case, tmp_path):
    frame = pd.DataFrame(X).add_prefix("gene")
    models = pcs.fit_many(frame, responses(case), cv=3, **CASES[case])
    models.to(on(X)).save(tmp_path / "models")
    loaded = pcs.load(tmp_path / "models", on(X))
    assert isinstance(loaded, pcs.Models)
    assert loaded.names == list(Y)
    assert on.holds(loaded.coef)
    assert loaded[0].feature_names is loaded[3].feature_names
    for found, expected in zip(loaded, models, strict=True):
        assert_same_model(found.at(rule="1se"), expected.at(rule="1se"), on.tolerance(0))
        assert_close(found.tuning.loss, expected.tuning.loss, on.tolerance(0))
    assert_close(loaded.predict(on(X)), models.predict(frame), on.tolerance(1e-12))


def test_the_print_gives_the_share_that_is_explained():
    models = pcs.fit_many(X, Y, cv=3)
    tuning = models[0].tuning
    assert f"{1 - tuning.loss[tuning.chosen] / tuning.null_loss:.3f}" in repr(models)
    assert "median R^2" in repr(models)
    classes = pcs.fit_many(X, responses("binomial"), family="binomial", cv=3)
    assert "deviance explained" in repr(classes)


def test_each_kind_of_warning_comes_once():
    labels = np.tile(["rare"] + ["a", "b"] * 29 + ["a"], (5, 1)).T
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pcs.fit_many(X, labels, family="multinomial", **SMALL_GRID)
    assert ["4 more like this" in str(own.message) for own in caught] == [True]
    assert caught[0].filename == __file__

    models = pcs.fit_many(X, np.c_[y, 2 * y, -y], screening="ridge", cv=3)
    with pytest.warns(pcs.ClampWarning) as caught:
        models.predict(X + 1e4 * np.eye(*X.shape))
    assert len(caught) == 1


@pytest.mark.parametrize("case", ["default", "ridge", "alone", "binomial"])
def test_assess_many_is_a_loop_over_assess(case):
    own = responses(case)
    own.loc[:4, "age"] = np.nan
    options = {"outer_cv": 3, "cv": 3, "repeats": 1 + (case == "default"), **CASES[case]}
    reports = pcs.assess_many(X, own, **options)
    for name, report in zip(reports.names, reports, strict=True):
        expected = pcs.assess(X, own[name], sample_weight=own[name].notna(), **options)
        assert_equal(report.fold, expected.fold)
        assert_close(report.predictions, expected.predictions, 1e-6)
        assert report.null_scores == pytest.approx(expected.null_scores)
    frame = reports.to_frame()
    headline = next(iter(reports[0].scores))
    assert frame.loc["age", headline] == reports[2].scores[headline]
    assert frame.loc["age", f"{headline}_standard_error"] == reports[2].standard_errors[headline]
    assert reports[1:].to_frame("score").response.unique().tolist() == list(Y)[1:]
    assert "mass" in repr(reports)


@pytest.mark.parametrize("call", [pcs.fit, pcs.assess])
def test_several_responses_are_pointed_to_the_calls_for_them(call):
    with pytest.raises(ValueError, match="use fit_many or assess_many"):
        call(X, Y)
