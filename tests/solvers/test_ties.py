"""Lasso columns that coincide share their weight equally, whatever solves them."""

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.oracles import optimality_gap
from tests.samples import FAMILIES, assert_close, host, two_effects

UNPAIRED = {"paired": "none", "screen_size": 20}


def with_copies(family="gaussian"):
    """Columns 2 and 3 are column 0 on other scales."""
    X, y = two_effects(family)
    X[:, 2] = 5 - 3 * X[:, 0]
    X[:, 3] = X[:, 0] / 10
    return X, y


def rare_variants(seed):
    rng = np.random.default_rng(seed)
    G = rng.binomial(2, rng.uniform(0.01, 0.05, 1000), (100, 1000)).astype(float)
    return G, 2 * G[:, :5].sum(axis=1) + rng.normal(size=100)


@pytest.mark.parametrize("solver", ["auto", "proximal", "coordinate"])
@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("family", FAMILIES)
def test_copies_get_equal_parts_of_an_optimal_weight(family, screening, solver):
    X, y = with_copies(family)
    options = {"family": family, "screening": screening, "solver": solver, **UNPAIRED}
    model = pcs.fit(X, y, lambda1=0.05, lambda2=1, **options)
    assert model.coef[0] != 0
    assert_close(model.coef[[2, 3]] * [-3, 0.1], model.coef[[0, 0]])
    assert optimality_gap(model, X, y) < 1e-5


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_they_do_so_along_a_tuned_path(family, screening, on):
    X, y = with_copies(family)
    options = {"family": family, "screening": screening, "cv": 3, **UNPAIRED}
    path = pcs.fit(on(X), y, lambda3=[30.0] if screening == "ridge" else None, **options).path
    assert host(path.columns)[:4].tolist() == [0, 1, 2, 3]
    coef = host(path.coef)
    assert_close(-3 * coef[:, 2], coef[:, 0], on.tolerance(1e-8))
    assert_close(coef[:, 3] / 10, coef[:, 0], on.tolerance(1e-8))


def test_a_copy_that_failed_the_screen_gets_its_part_under_soft_screening():
    X, y = with_copies()
    model = pcs.fit(X, y, screening="soft", screen_size=1, lambda1=0.3, lambda2=1)
    assert_close(model.coef[[2, 3]] * [-3, 0.1], model.coef[[0, 0]])


def test_a_copy_with_a_larger_penalty_factor_gets_nothing():
    X, y = with_copies()
    factors = np.ones(200)
    factors[3] = 1.5
    model = pcs.fit(X, y, penalty_factor=factors, lambda1=0.3, lambda2=1, **UNPAIRED)
    assert model.coef[3] == 0
    assert model.coef[0] == pytest.approx(-3 * model.coef[2])


def test_without_an_intercept_a_shifted_copy_is_another_column():
    X, y = with_copies()
    model = pcs.fit(X, y, fit_intercept=False, lambda1=0.3, lambda2=1, **UNPAIRED)
    assert model.coef[0] == pytest.approx(model.coef[3] / 10)
    assert optimality_gap(model, X, y, fit_intercept=False) < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_rare_variants_give_one_model_on_every_device_and_from_sparse_storage(seed, on64):
    G, y = rare_variants(seed)
    expected = pcs.fit(G, y)
    for found in (
        pcs.fit(on64(G), y, solver="proximal"),
        pcs.fit(scipy.sparse.csr_array(G), y, memory_budget="2 MB"),
    ):
        assert_close(found.tuning.loss, expected.tuning.loss, 1e-4)
        assert_close(found.coef, expected.coef, 1e-4)
