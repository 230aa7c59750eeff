"""The model with only the fixed terms competes, and folds must be able to judge."""

import numpy as np
import pytest

import pcs_array as pcs
from tests.oracles import loss_and_gradient
from tests.samples import (
    FAMILIES,
    SMALL_GRID,
    assert_close,
    assert_equal,
    noise,
    plain_sample,
    sample,
)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_random_responses_mostly_select_nothing(real, family):
    X, rng = real("riboflavin")[0].to_numpy(), np.random.default_rng(0)
    fits = (pcs.fit(X, noise(family, len(X), rng), family=family, rule="1se") for _ in range(50))
    assert sum(len(model.selected) == 0 for model in fits) >= 35


@pytest.mark.parametrize("family", FAMILIES)
def test_the_null_loss_is_that_of_the_fixed_terms_alone(family):
    X, y = sample(family)
    folds, total = np.arange(60) % 3, 0
    for train in (folds != fold for fold in range(3)):
        null = pcs.fit(X[train, :1], y[train], family=family, keep=[0], lambda1=1, lambda2=1)
        eta = null.predict_linear(X[:, :1])
        whole, seen = (loss_and_gradient(family, eta, y, w)[0] for w in (np.ones(60), train * 1.0))
        total += 2 * (whole - seen) / 60
    model = pcs.fit(X, y, family=family, keep=[0], cv=folds)
    assert model.tuning.null_loss == pytest.approx(total, rel=1e-7)
    assert f"null model  {total:.4g}" in repr(model)


@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("rule", ["min", "1se"])
def test_paired_columns_leave_when_nothing_beats_the_null_model(on, screening, rule):
    X, y = sample()[0], np.random.default_rng(7).normal(size=60)
    options = {"screening": screening, "paired": "all", "keep": [7]}
    model = pcs.fit(on(X), on(y), rule=rule, **options)
    assert model.tuning.null_chosen
    assert_equal(model.selected, [7])
    assert_close(
        model.predict(on(X)), np.polyval(np.polyfit(X[:, 7], y, 1), X[:, 7]), on.tolerance(1e-8)
    )
    assert "nothing beats it" in repr(model)
    again = pcs.fit(on(X), on(y), lambda1=model.lambda1, lambda2=model.lambda2, **options)
    assert_equal(again.selected, [7])
    assert_close(again.coef, model.coef, on.tolerance(1e-8))


def test_penalties_that_the_caller_passes_are_used_even_if_they_lose():
    X, y = sample()[0], np.random.default_rng(7).normal(size=60)
    model = pcs.fit(X, y, paired="all", **SMALL_GRID)
    assert len(model.selected) == 15
    assert "do not beat it" in repr(model)


@pytest.mark.parametrize("family", FAMILIES[1:])
@pytest.mark.parametrize(("rare", "cv"), [(1, 10), (5, np.arange(80) // 20)])
def test_folds_that_never_hold_out_the_rare_outcome_are_refused(family, rare, cv):
    _, X, time, _ = plain_sample()
    y = np.arange(80) < rare
    with pytest.raises(ValueError, match="cannot judge a model"):
        pcs.fit(X, (time, y) if family == "cox" else y, family=family, cv=cv)


def test_a_validation_set_of_one_class_warns():
    X, y = sample("binomial")
    with pytest.warns(UserWarning, match="validation y has only one class"):
        pcs.fit(X, y, family="binomial", validation=(X[y > 0], y[y > 0]))
