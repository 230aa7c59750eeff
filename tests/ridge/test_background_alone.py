"""`screen_size=0` is ridge regression on all columns, tuned."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge

import pcs_array as pcs
from tests.products import on_products
from tests.samples import FAMILIES, assert_close, assert_same_model, sample

ALONE = {"screening": "ridge", "screen_size": 0}
FOLDS = np.arange(60) % 4


def reference(family, lambda3, rows):
    if family == "gaussian":
        return Ridge(alpha=2 * rows * lambda3)
    if family == "poisson":
        return PoissonRegressor(alpha=2 * lambda3, solver="newton-cholesky", tol=1e-12)
    return LogisticRegression(C=1 / (2 * rows * lambda3), solver="newton-cholesky", tol=1e-12)


def directly(function, *arguments, **options):
    return function(*arguments, **options)


@pytest.mark.parametrize("run", [directly, on_products])
@pytest.mark.parametrize("lambda3", [0.5, [3, 0.5, 0.1], None])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_it_is_scikit_learns_ridge_at_the_chosen_penalty(family, lambda3, run):
    X, y = sample(family, p=90)
    model = run(pcs.fit, X, y, family=family, lambda3=lambda3, rule="min", cv=3, **ALONE)
    expected = reference(family, model.lambda3, len(y)).fit(X / X.std(axis=0), y)
    assert_close(model.coef * X.std(axis=0), expected.coef_.ravel(), 1e-4)
    assert len(model.selected) == len(model.screened) == 0
    assert model.converged


@pytest.mark.parametrize("p", [20, 90])
def test_the_held_out_losses_are_those_of_refits(p):
    X, y = sample(p=p)
    weights = 1.0 + np.arange(60) % 3
    weights /= weights.mean()
    model = pcs.fit(X, y, cv=FOLDS, sample_weight=weights, **ALONE)
    scaled = X / np.sqrt(np.diag(np.cov(X.T, aweights=weights, bias=True)))
    for lambda3, loss in zip(model.tuning.lambda3[1:], model.tuning.lambda3_loss[1:], strict=True):
        predicted = np.zeros(60)
        for held in np.arange(4)[:, None] == FOLDS:
            ridge = reference("gaussian", lambda3, weights[~held].sum())
            predicted[held] = ridge.fit(scaled[~held], y[~held], weights[~held]).predict(
                scaled[held]
            )
        assert loss == pytest.approx(np.average((y - predicted) ** 2, weights=weights), rel=1e-6)


def test_the_average_weighs_the_ridge_fits_by_their_losses():
    X, y = sample(p=90)
    lambda3 = [1, 0.3, 0.1]
    model = pcs.fit(X, y, lambda3=lambda3, **ALONE)
    loss = model.tuning.lambda3_loss
    shares = np.exp(-len(y) * loss / loss.min() / 4)
    fits = [pcs.fit(X, y, lambda3=own, **ALONE).coef for own in lambda3]
    assert_close(model.coef, shares @ fits / shares.sum(), 1e-6)


@pytest.mark.parametrize("terms", [{"keep": [3, 70]}, {"fit_intercept": False}, {"keep": [3, 90]}])
def test_the_closed_form_agrees_with_the_steps(terms):
    X, y = sample(p=90)
    X = np.c_[X, 2 * X[:, 3]]
    options = {"lambda3": [3, 0.5], "offset": X[:, 8], "cv": FOLDS, **terms, **ALONE}
    found = pcs.fit(X, y, **options)
    expected = on_products(pcs.fit, X, y, **options)
    assert_close(found.tuning.lambda3_loss, expected.tuning.lambda3_loss, 1e-4)
    assert found.tuning.null_loss == pytest.approx(expected.tuning.null_loss)
    assert_close(found.tuning.residuals, expected.tuning.residuals, 1e-4)
    assert_close(found.coef, expected.coef, 1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_on_every_backend(on, family):
    X, y = sample(family)
    # A device without float64 leaves the strongest backgrounds out of the automatic grid.
    options = {"family": family, "cv": 3, "lambda3": [3, 0.3], **ALONE}
    model = pcs.fit(on(X), y, **options)
    assert on.holds(model.coef)
    assert_close(model.coef, pcs.fit(X, y, **options).coef, on.tolerance(1e-5))
    assert "screened" not in repr(model)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": "1se", "keep": [3]},
        {"memory_budget": "1 MB"},
        {"lambda3": 0.3},
        {"penalty_factor": {0: 0.1}},
        {"validation": True},
    ],
)
def test_each_of_many_responses_has_its_own_penalty(options):
    X, y = sample(p=120)
    noise = np.random.default_rng(0).normal(size=(60, 3))
    Y = np.c_[noise[:, 0], y, 1e6 * (y + 9 * noise[:, 1]), np.ones(60), X.sum(axis=1)]

    def fitted(fit, y):
        held = {"validation": (X[40:], y[40:])} if "validation" in options else {}
        return fit(X[:40], y[:40], **(options | held), **ALONE)

    models = fitted(pcs.fit_many, Y)
    assert "lambda3" in options or len({model.lambda3 for model in models}) > 2
    for model, own in zip(models, Y.T, strict=True):
        expected = fitted(pcs.fit, own)
        assert_same_model(model, expected, 1e-7)
        assert_close(model.screen.response_correlation, expected.screen.response_correlation, 1e-7)
        if expected.tuning is not None:
            assert_close(model.tuning.residuals, expected.tuning.residuals, 1e-7)
            assert_close(model.at(rule="min").coef, expected.at(rule="min").coef, 1e-7)


def test_the_other_calls_take_it():
    X, y = sample()
    model = pcs.fit(X, y, rule="min", **ALONE)
    penalties = {name: getattr(model, name) for name in ("lambda1", "lambda2", "lambda3")}
    assert_close(pcs.fit(X, y, **penalties, **ALONE).coef, model.coef, 1e-7)
    assert pcs.assess(X, y, cv=3, **ALONE).scores["r2"] > 0.5
    assert len(pcs.screen(X, y, lambda3=1, **ALONE).screened) == 0
    assert pcs.plot_cv(model).get_xlabel().startswith("lambda3")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"screening": "soft"}, "pass screening='ridge'"),
        ({"lambda1": [1, 2]}, "a grid of lambda1 has nothing to apply to"),
        ({"paired": "all"}, "paired has nothing to apply to"),
    ],
)
def test_options_that_need_a_screen_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pcs.fit(*sample(), **(ALONE | options))
