import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import pcs_array as pcs
from tests.oracles import optimality_gap
from tests.samples import SMALL_GRID, assert_close, assert_equal, sample


@pytest.mark.parametrize("labels", [(-1, 1), (False, True), ("ALL", "AML"), (2.5, 7.0)])
def test_any_two_labels(on, labels):
    X, y = sample("binomial")
    expected = pcs.fit(X, y, family="binomial", **SMALL_GRID).predict(X)
    model = pcs.fit(on(X), [labels[int(k)] for k in y], family="binomial", **SMALL_GRID)
    assert model.classes == labels
    assert_close(model.predict(on(X)), expected, on.tolerance(1e-8))
    assert_equal(model.predict_labels(on(X)), np.array(labels)[(expected > 0.5) * 1])


def test_all_paired_is_scikit_learns_ridge_logistic():
    X, y = sample("binomial", p=12)
    model = pcs.fit(X, y, family="binomial", paired="all", lambda1=1, lambda2=0.01)
    Z = X / X.std(axis=0)
    peer = LogisticRegression(C=1 / (2 * 60 * 0.01), solver="newton-cholesky", tol=1e-12).fit(Z, y)
    assert_close(model.predict(X), peer.predict_proba(Z)[:, 1], 1e-7)


@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_separable_classes_down_to_tiny_penalties(screening):
    X, _ = sample(n=40, p=200)
    y = (X[:, 0] > np.median(X[:, 0])) * 1.0
    X[:, 0] += 5 * y
    grid = {"lambda1": np.geomspace(0.5, 1e-6, 12), "lambda2": [1e-2, 1e-6], "cv": 4}
    model = pcs.fit(X, y, family="binomial", screening=screening, **grid)
    assert np.isfinite(model.tuning.loss).all()
    assert optimality_gap(model, X, y) < 1e-4
    assert_equal(model.predict_labels(X), y)


def test_a_kept_column_that_separates_the_classes_gives_a_finite_fit():
    X, y = sample("binomial")
    X[:, 30] = y
    with pytest.warns(pcs.ConvergenceWarning, match="no finite estimate for column 30:"):
        model = pcs.fit(X, y, family="binomial", keep=[30], cv=3)
    assert np.isfinite(model.coef).all()
    assert_equal(model.predict_labels(X), y)


def test_a_class_of_three():
    X, y = sample()
    y = (y >= np.sort(y)[-3]) * 1.0
    model = pcs.fit(X, y, family="binomial")
    assert model.tuning.folds == 10
    assert optimality_gap(model, X, y) < 1e-5


def test_a_fold_that_trains_on_one_class_is_skipped_with_a_warning():
    X, _ = sample()
    rows = np.arange(60)
    growing = [(rows[:stop], rows[stop : stop + 15]) for stop in (15, 30, 45)]
    with pytest.warns(UserWarning, match="skips 1 of the 3 folds.*only one class"):
        model = pcs.fit(X, (rows > 15) & (rows % 3 == 0), family="binomial", cv=growing)
    assert model.tuning.folds == 2


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones(60), "only one class"),
        (np.arange(60) % 3, "3 classes"),
        (["a", None] * 30, "missing"),
    ],
)
def test_bad_labels(y, message):
    with pytest.raises(ValueError, match=message):
        pcs.fit(sample()[0], y, family="binomial")
