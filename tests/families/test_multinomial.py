"""Softmax regression against cvxpy, scikit-learn and its optimality conditions."""

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import pcs_array as pcs
from pcs_array.sklearn import PCSClassifier
from tests.families.test_optimality import TERMS
from tests.optional import optional
from tests.oracles import penalties_of, setting_of
from tests.samples import SMALL_GRID, assert_close, assert_equal, host, sample

cp = optional("cvxpy")

X = sample(n=60, p=70)[0]
SIGNAL = np.c_[X[:, 0] / X[:, 0].std(), X[:, 6] / X[:, 6].std(), X[:, -1]]
Y = np.argmax(2 * (SIGNAL - SIGNAL.mean(0)) + np.random.default_rng(0).gumbel(size=(60, 3)), axis=1)
SOFTMAX = {"family": "multinomial"}
SCREENINGS = ["sis", "soft", "ridge"]
TERMS = {name: options for name, options in TERMS.items() if "offset" not in options}


def optimality_gap(model, X, y):
    weights, mean, sd, lasso, ridge, kept = setting_of(model, X, None)
    l1, l2 = (values[:, None] for values in penalties_of(model, lasso, ridge))
    slope = weights[:, None] * (softmax(X @ model.coef + model.intercept, axis=1))
    slope -= weights[:, None] * (y[:, None] == model.classes)
    b = model.coef * sd[:, None]
    gradient = ((X - mean) / np.where(sd > 0, sd, 1)).T @ slope
    gap = np.abs(gradient + 2 * l2 * b + l1 * np.sign(b)) - l1 * (b == 0)
    return max(gap[lasso | ridge | kept].max(), np.abs(slope.sum(axis=0)).max()) / model.lambda1


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("terms", TERMS)
def test_fixed_penalties_match_cvxpy(screening, terms):
    options = TERMS[terms]
    dense = screening == "ridge"
    penalties = {"lambda1": 0.04, "lambda2": 0.05, "lambda3": 0.8 if dense else None}
    model = pcs.fit(X, Y, screening=screening, **penalties, **options, **SOFTMAX)
    weights, mean, sd, lasso, ridge, kept = setting_of(model, X, options.get("sample_weight"))
    used = lasso | ridge | kept
    centred = options.get("fit_intercept", True)
    l1, l2 = (values[used] for values in penalties_of(model, lasso, ridge))
    Z = (X - mean * centred) / sd
    b = cp.Variable((used.sum(), 3))
    u = cp.Variable((70, 3))
    eta = Z[:, used] @ b + np.full((60, 1), centred) @ cp.Variable((1, 3))
    eta += Z * ~kept * dense @ u
    factor = np.ones(70) if model.penalty_factor is None else model.penalty_factor + kept
    loss = weights @ (cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(np.eye(3)[Y], eta), axis=1))
    penalty = cp.sum(l1 @ cp.abs(b) + l2 @ cp.square(b) + 0.8 * factor @ cp.square(u))
    cp.Problem(cp.Minimize(60 * (loss + penalty))).solve(
        cp.CLARABEL, tol_gap_abs=1e-14, tol_gap_rel=1e-14, tol_feas=1e-14
    )
    expected = u.value * dense
    expected[used] += b.value
    expected[kept] -= expected[kept].mean(axis=1, keepdims=True)
    assert_close(model.coef * sd[:, None], expected, 1e-5)
    assert_close(model.predict(X), softmax(eta.value, axis=1), 1e-5)


def test_a_ridge_penalty_matches_scikit_learn_with_four_text_classes():
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    y = np.array(list("dbca"))[Y + (X[:, 9] > 2)]
    ours = PCSClassifier(paired="all", screen_size=70, lambda1=1, lambda2=0.1).fit(Z, y)
    theirs = LogisticRegression(C=1 / (2 * 60 * 0.1), tol=1e-12, solver="newton-cg").fit(Z, y)
    for name in ("coef_", "intercept_"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-6)
    assert_close(ours.predict_proba(Z), theirs.predict_proba(Z), 1e-6)
    assert_equal(ours.predict(Z), theirs.predict(Z))
    deviance = ours.model_.score(Z, y)["deviance"]
    assert deviance == pytest.approx(2 * log_loss(y, theirs.predict_proba(Z)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["srbct", "hmp_16s"])
@pytest.mark.parametrize("options", [{}, {"screening": "soft"}, {"l1_ratio": 0.5}], ids=str)
def test_tuned_fits_of_real_data_are_optimal(suite, name, options):
    X, y, _ = suite(name)
    assert optimality_gap(pcs.fit(X, y, **options, **SOFTMAX), X, y) < 1e-5


def test_a_small_class_gets_its_columns():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 2000))
    y = np.repeat([0, 1, 2], [95, 95, 10])
    X[y == 0, :200] += 3
    X[y == 2, 500:505] += 2
    assert set(range(500, 505)) <= set(pcs.screen(X, y, **SOFTMAX).screened)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_backends_agree(on, screening):
    options = {"screening": screening, "keep": [30], **SMALL_GRID, **SOFTMAX}
    options |= {"lambda3": [2, 0.5] if screening == "ridge" else None, "lambda1": [0.1, 0.04]}
    model = pcs.fit(on(X), on(Y), **options)
    expected = pcs.fit(X, Y, **options)
    assert_equal(model.screened, expected.screened)
    assert_close(model.coef, expected.coef, on.tolerance(1e-5))
    assert_close(model.tuning.loss, expected.tuning.loss, on.tolerance(1e-5))
    assert_close(model.predict(on(X)), expected.predict(X), on.tolerance(1e-5))
    assert all(map(on.holds, (model.coef, model.intercept, model.predict_labels(on(X)))))


@pytest.mark.parametrize("screening", SCREENINGS)
def test_the_validation_loss_is_the_deviance(screening):
    options = {"screening": screening, "rule": "min", "tol": 1e-6, **SOFTMAX}
    model = pcs.fit(X[:40], Y[:40], validation=(X[40:], Y[40:]), **options)
    expected = 2 * log_loss(Y[40:], model.predict(X[40:]))
    assert model.tuning.loss[model.tuning.chosen] == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_the_model_does_all_that_others_do(screening, tmp_path):
    y = np.array(["low", "mid", "top"])[Y]
    options = {"screening": screening, "cv": 3, **SOFTMAX}
    pcs.fit(X, y, **options).save(tmp_path / "model")
    model = pcs.load(tmp_path / "model")
    assert (model.coef.shape, model.classes) == ((70, 3), ("low", "mid", "top"))
    assert_close(model.at(rule="1se").coef, pcs.fit(X, y, rule="1se", **options).coef, 1e-5)
    best = model.at(rule="min")
    assert_close(model.at(lambda1=best.lambda1).predict(X), best.predict(X), 0.05)
    assert list(model.to_frame())[1:4] == [f"coefficient {label}" for label in model.classes]
    assert "most for class" in repr(model)
    report = pcs.assess(X, y, outer_cv=3, **options)
    assert report.scores["deviance"] == pytest.approx(2 * log_loss(y, report.predictions))
    assert report.scores["accuracy"] > report.null_scores["accuracy"]
    assert host(pcs.selection_frequencies(X, y, resamples=2, **options).frequency)[:10].any()


def test_random_labels_mostly_select_nothing():
    draws = (np.random.default_rng(seed).permutation(Y) for seed in range(10))
    assert sum(not len(pcs.fit(X, y, rule="1se", **SOFTMAX).selected) for y in draws) >= 7


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="Use family='multinomial'"):
        pcs.fit(X, Y, family="binomial")
    with pytest.raises(ValueError, match="use family='gaussian'"):
        pcs.fit(X, X[:, 0], **SOFTMAX)
    with pytest.raises(ValueError, match="cancels"):
        pcs.fit(X, Y, offset=X[:, 0], **SOFTMAX)
    with pytest.warns(pcs.ConvergenceWarning, match="no finite estimate for column 70:"):
        pcs.fit(np.c_[X, Y == 1], Y, keep=[30, 70], **SMALL_GRID, **SOFTMAX)
    with pytest.warns(UserWarning, match="skips 1 of the 3 folds"):
        pcs.fit(X, np.r_[3, Y[1:]], **SMALL_GRID, **SOFTMAX)


def test_a_class_of_no_weight_does_not_count():
    assert PCSClassifier(**SMALL_GRID).fit(X, Y, sample_weight=Y > 0).coef_.shape == (1, 70)
