"""`l1_ratio` and `penalty_factor`. Each family meets an independent solver in test_optimality."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.linear_model import ElasticNet, ElasticNetCV

import pcs_array as pcs
from pcs_array.sklearn import PCSScreener
from tests.oracles import optimality_gap
from tests.samples import (
    FAMILIES,
    SCREENINGS,
    SMALL_GRID,
    assert_close,
    assert_same_model,
    sample,
    two_effects,
)

X, Y = sample()
FRAME = pd.DataFrame(X).add_prefix("x")
PLAIN = {"screening": "soft", "paired": "none"}


def test_the_scale_and_the_grids_top_are_scikit_learns():
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    y = Y / Y.std()
    model = pcs.fit(Z, y, l1_ratio=0.3, **PLAIN)
    theirs = ElasticNet(model.lambda1, l1_ratio=0.3, tol=1e-13, max_iter=10**5).fit(Z, y)
    assert_close(model.coef, theirs.coef_, 1e-6)
    top = ElasticNetCV(l1_ratio=0.3, eps=0.5, cv=2).fit(Z, y).alphas_[0]
    assert model.tuning.lambda1[0] == pytest.approx(top, 1e-5)
    assert "l1_ratio = 0.3" in repr(model)


@pytest.mark.parametrize("unit", [1e-3, 1, 100])
def test_reported_and_passed_penalties_are_in_the_unit_of_y(unit):
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), Y * unit
    tuned = pcs.fit(Z, y, l1_ratio=0.3, **PLAIN)
    passed = pcs.fit(Z, y, l1_ratio=0.3, lambda1=[0.4 * unit, 0.2 * unit], **PLAIN)
    assert passed.l1_ratio == 0.3
    for model in (tuned, tuned.at(lambda1=tuned.path.lambda1[9]), passed):
        theirs = ElasticNet(model.lambda1, l1_ratio=model.l1_ratio, tol=1e-13, max_iter=10**5)
        assert_close(model.coef, theirs.fit(Z, y).coef_, 1e-5)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("unit", [1e-5, 100, 1e5, 1e30])
def test_a_tuned_elastic_net_predicts_alike_in_any_unit(screening, unit):
    X, y = two_effects()
    options = {"screening": screening, "l1_ratio": 0.5}
    expected = pcs.fit(X, y, **options).predict(X)
    assert_close(pcs.fit(X, y * unit, **options).predict(X) / unit, expected, 2e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_tuned_fits_are_optimal(family, screening):
    X, y = sample(family, p=400)
    factors = np.random.default_rng(0).choice([0.1, 1, 5, np.inf], 400)
    model = pcs.fit(X, y, family=family, screening=screening, l1_ratio=0.5, penalty_factor=factors)
    assert optimality_gap(model, X, y) < 1e-5


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_zero_keeps_a_column_and_infinity_leaves_it_out(screening, store):
    options = {"screening": screening, "paired": [0, 1, 79], **SMALL_GRID}
    model = pcs.fit(store(X), Y, penalty_factor={30: 0, 79: np.inf}, tol=1e-8, **options)
    blank = np.c_[X[:, :-1], np.zeros(60)]
    assert_same_model(model, pcs.fit(blank, Y, keep=[30], tol=1e-8, **options), 1e-5)
    assert model.keep.tolist() == [30]


def test_factors_divide_the_strength_in_the_screen():
    factors = np.random.default_rng(0).uniform(0.2, 5, 80)
    strength = np.abs(np.corrcoef(X.T, Y)[-1, :-1]) / factors
    assert set(pcs.screen(X, Y, penalty_factor=factors).screened) == set(np.argsort(-strength)[:15])
    assert PCSScreener(penalty_factor={40: 0}).fit(X, Y).support_[40]


def test_every_spelling_means_the_same_and_survives_saving(tmp_path):
    frame = FRAME.assign(site=pd.Categorical(list("abc") * 20))
    listed = np.r_[4, np.ones(79), 0.5]
    for given in (listed, {"x0": 4, "site": 0.5}, pd.Series(listed, frame.columns)[::-1]):
        pcs.fit(frame, Y, penalty_factor=given, **SMALL_GRID).save(tmp_path / "model")
        assert_close(pcs.load(tmp_path / "model").penalty_factor, np.r_[listed, 0.5, 0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 0}, "l1_ratio must be above 0 and at most 1"),
        ({"l1_ratio": np.nan}, "l1_ratio must be above 0 and at most 1"),
        ({"penalty_factor": [1, 2]}, "X has 80 columns"),
        ({"penalty_factor": {"x3": -1}}, "is -1.0 for column 'x3'"),
        ({"penalty_factor": {"x3": np.nan}}, "is nan for column 'x3'"),
        ({"penalty_factor": {"gene": 2}}, "names the column 'gene'"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pcs.fit(FRAME, Y, **options)


def _test_loss(family, factors, screening, large=0):
    """Return the loss on new rows, where the third column has the effect `large`."""
    (X, y), (new, outcome) = two_effects(family), two_effects(family, seed=1)
    model = pcs.fit(
        X, y + large * X[:, 2], family=family, screening=screening, penalty_factor=factors
    )
    return model.score(new, outcome + large * new[:, 2])[
        "mse" if family == "gaussian" else "deviance"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize(
    ("family", "factors"),
    [
        ("gaussian", {50: 0.001}),
        ("gaussian", {50: 1e-8}),
        ("gaussian", dict.fromkeys(range(50, 60), 0.001)),
        ("binomial", {50: 0.05}),
        ("poisson", {50: 0.001}),
    ],
)
def test_small_factors_do_not_keep_the_other_columns_out(screening, family, factors):
    ends = (_test_loss(family, dict.fromkeys(factors, end), screening) for end in (0, 1))
    assert _test_loss(family, factors, screening) < 1.1 * max(ends)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_the_adaptive_lasso_beside_a_very_large_effect(screening):
    first = np.r_[2, 2, 100, np.random.default_rng(0).normal(0, 0.05, 197)]
    assert _test_loss("gaussian", 1 / first**2, screening, large=100) < 1.3
