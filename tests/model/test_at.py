import numpy as np
import pytest

import pcs_array as pcs
from tests.model.test_storage import SAVED
from tests.samples import FAMILIES, assert_close, assert_same_model, sample

SCREENINGS = ["sis", "soft", "ridge"]


def assert_predicts_alike(found, expected, X, tolerance=1e-6):
    assert_same_model(found, expected, tolerance)
    if found.family == "cox":
        assert_close(found.predict_survival(X), expected.predict_survival(X), 10 * tolerance)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", SCREENINGS)
def test_another_rule_equals_a_fit_with_it_after_loading_too(family, screening, tmp_path):
    X, y = sample(family, seed=1)
    options = {"family": family, "screening": screening, "cv": 5}
    model = pcs.fit(X, y, **options)
    simple = pcs.fit(X, y, rule="1se", **options)
    model.save(tmp_path / "model.pcs")
    found = pcs.load(tmp_path / "model.pcs").at(rule="1se")
    assert_predicts_alike(found, simple, X)
    assert (found.tuning.chosen, found.tuning.rule) == (simple.tuning.chosen, "1se")
    for start in (found, simple):
        assert_predicts_alike(start.at(rule=model.tuning.rule), model, X)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", SCREENINGS)
def test_another_lambda1_equals_a_fit_there(family, screening):
    X, y = sample(family)
    options = {"family": family, "screening": screening}
    background = {"lambda3": 0.7} if screening == "ridge" else {}
    model = pcs.fit(X, y, cv=3, **options, **background)
    options |= {"lambda2": model.path.lambda2, "lambda3": model.lambda3}
    lambda1 = model.path.lambda1[-2]
    moved = model.at(lambda1=lambda1)
    assert_predicts_alike(moved, pcs.fit(X, y, lambda1=lambda1, **options), X, 1e-4)
    assert_same_model(moved.at(rule=model.tuning.rule), model)
    between = pcs.fit(X, y, lambda1=1.03 * lambda1, **options)
    assert_close(model.at(lambda1=1.03 * lambda1).coef, between.coef, 0.03)


def test_moves_stay_on_the_device(on):
    X, y = sample("cox")
    model = pcs.fit(on(X), y, family="cox", cv=3)
    for moved in (model.at(rule="1se"), model.at(lambda1=0.1)):
        assert all(map(on.holds, (moved.coef, moved.effects, moved.predict_survival(on(X)))))


def test_what_cannot_be_had_is_explained():
    X, y = sample()
    model = pcs.fit(X, y)
    old = pcs.load(SAVED / "cox-v1.pcs")
    for attempt, message in (
        (lambda: model.at(lambda1=1e-9), "off the model's path"),
        (lambda: model.at(), "either rule or lambda1"),
        (lambda: model.at(rule="average"), "Fit it with that rule"),
        (lambda: pcs.fit(X, y, lambda1=1, lambda2=1).at(rule="1se"), "penalties were fixed"),
        (lambda: old.at(rule="1se"), "format 1, which lacks the other rules"),
        (lambda: old.at(lambda1=0.15), "format 1, which lacks the baseline"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            attempt()
    with pytest.warns(UserWarning, match="format 1, which lacks the effects"):
        assert np.isnan(old.to_frame().effect).all()
    old = pcs.load(SAVED / "gaussian-v1.pcs")
    assert_close(old.at(lambda1=old.lambda1).coef, old.coef)


def test_the_ridge_path_needs_no_solution_at_the_top_of_lambda1():
    rng = np.random.default_rng(1)
    shared = rng.normal(size=(4000, 1))
    X = shared + 0.5 * rng.normal(size=(4000, 6))
    X[:, 5] = 0.06 * shared[:, 0] + rng.normal(size=4000)
    y = X[:, 0] + X[:, 5] + rng.logistic(size=4000) > 0
    path = pcs.fit(X, y, family="binomial").ridge_path
    for lambda2, coef in zip(path.lambda2, path.coef, strict=True):
        exact = pcs.fit(X, y, family="binomial", lambda1=1, lambda2=lambda2)
        assert_close(coef, exact.coef, 0.05)
