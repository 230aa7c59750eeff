"""Every family against an independent solver, and against its optimality conditions."""

import numpy as np
import pytest

import pcs_array as pcs
from tests.oracles import optimality_gap, reference_coef
from tests.samples import FAMILIES, SMALL_GRID, assert_close, assert_same_model, sample

RNG = np.random.default_rng(0)
TERMS = {
    "plain": {},
    "keep": {"keep": [3, 40]},
    "weights": {"sample_weight": RNG.uniform(0.3, 2, 60)},
    "offset": {"offset": RNG.normal(0, 0.5, 60)},
    "no intercept": {"fit_intercept": False},
}
TERMS["all"] = {name: value for options in TERMS.values() for name, value in options.items()}
TERMS["elastic net"] = {"l1_ratio": 0.4}
TERMS["factors"] = {
    "l1_ratio": 0.7,
    "penalty_factor": {0: 3, 2: 0.2, 7: 2, 20: 0.3, 30: 0, -1: 1.5},
}


@pytest.fixture(params=["leukemia", "breast_cancer", "whas500", "counts"])
def case(request, real):
    if request.param == "counts":
        return "poisson", *sample("poisson", 100, 1000)
    if request.param == "leukemia":
        frame, y = real("leukemia")
        return "binomial", frame.to_numpy(dtype=float), y
    datasets = pytest.importorskip("sksurv.datasets")
    frame, y = getattr(datasets, f"load_{request.param}")()
    event, time = (y[name] for name in y.dtype.names)
    return "cox", frame.select_dtypes("number").to_numpy(), np.c_[time, event]


def test_real_data_matches_an_independent_solver(case):
    family, X, y = case
    model = pcs.fit(X, y, family=family, lambda1=0.03, lambda2=0.05)
    sd = X.std(axis=0)
    assert_close(model.coef * sd, reference_coef(model, X, y) * sd, 1e-5)


@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_tuned_fits_of_real_data_are_optimal(case, screening):
    family, X, y = case
    assert optimality_gap(pcs.fit(X, y, family=family, screening=screening), X, y) < 1e-5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_terms_match_an_independent_solver(family, terms, screening):
    X, y = sample(family)
    options = {"lambda1": 0.08, "lambda2": 0.05, **TERMS[terms]}
    model = pcs.fit(X, y, family=family, screening=screening, **options)
    assert_close(model.coef, reference_coef(model, X, y, **options), 1e-5)
    assert optimality_gap(model, X, y, **options) < 1e-6


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("terms", ["plain", "all", "factors"])
def test_backends_agree(on, family, screening, terms):
    X, y = sample(family, p=400)
    options = {"family": family, "screening": screening, **SMALL_GRID, **TERMS[terms]}
    model = pcs.fit(on(X), on(y), **options)
    expected = pcs.fit(X, y, **options)
    assert_same_model(model, expected, on.tolerance(1e-8))
    assert_close(model.tuning.loss, expected.tuning.loss, on.tolerance(1e-6))
    predicted = model.predict(on(X), options.get("offset"))
    assert_close(predicted, expected.predict(X, options.get("offset")), on.tolerance(1e-8))
    results = (model.coef, model.selected, model.pairs, model.tuning.loss, model.path.coef)
    assert all(map(on.holds, (*results, predicted)))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_grid_converges_on_every_backend(on, family):
    X, y = sample(family)
    model = pcs.fit(on(X), on(y), family=family, cv=3)
    assert model.tuning.loss.shape == (50, 10)
    assert optimality_gap(model, X, y) < on.tolerance(1e-5, 1e-2)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("solver", ["proximal", "coordinate"])
def test_solvers_agree(family, solver):
    X, y = sample(family)
    options = {"family": family, "screening": "soft", **SMALL_GRID}
    assert_same_model(pcs.fit(X, y, solver=solver, **options), pcs.fit(X, y, **options))


@pytest.mark.parametrize("family", FAMILIES)
def test_only_the_ratios_of_weights_matter_and_zero_drops_a_row(family):
    X, y = sample(family)
    weights = TERMS["weights"]["sample_weight"] * (np.arange(60) % 7 > 0)
    used = weights > 0
    options = {"family": family, **SMALL_GRID}
    dropped = pcs.fit(X[used], y[used], sample_weight=weights[used], **options)
    for factor in (1e-9, 1e9):
        model = pcs.fit(X, y, sample_weight=factor * weights, **options)
        assert_same_model(model, dropped)
        assert_close(model.tuning.loss, dropped.tuning.loss, 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_collinear_kept_dummies_predict_as_a_full_rank_set_does(family, screening):
    X, y = sample(family)
    X[:, 20:23] = np.eye(3)[np.arange(60) % 3]
    options = {"family": family, "screening": screening, **SMALL_GRID}
    model = pcs.fit(X, y, keep=[20, 21, 22], **options)
    reduced = np.where(np.arange(80) == 22, 0, X)
    difference = model.predict_linear(X) - pcs.fit(
        reduced, y, keep=[20, 21], **options
    ).predict_linear(reduced)
    assert np.ptp(difference) < 1e-6
    assert np.abs(model.coef).max() < 10
    assert len(model.screened) == 15
