"""How a fit is solved is decided once, from estimated costs, and the model says what was chosen."""

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.oracles import optimality_gap
from tests.samples import sample


@pytest.mark.parametrize(
    ("options", "solver", "whole_grid", "exact_losses"),
    [
        ({}, "gram", True, True),
        ({"screening": "ridge"}, "gram", True, True),
        ({"screening": "soft"}, "walk", False, False),
        ({"screening": "soft", "tol": 1e-5}, "walk", False, True),
        ({"screening": "soft", "lambda1": [1, 0.1]}, "walk", True, False),
        ({"screening": "soft", "lambda1": [1, 0.1], "tol": 1e-5}, "walk", True, True),
        ({"screening": "soft", "lambda1": [1, 0.1], "lambda2": [1, 0.1]}, "walk", True, True),
        ({"l1_ratio": 0.5}, "walk", False, False),
        ({"screen_size": 70}, "walk", False, False),
        ({"family": "binomial"}, "walk", False, False),
        ({"family": "binomial", "screening": "ridge"}, "walk", False, False),
    ],
    ids=str,
)
def test_a_small_fit_says_how_it_was_solved(options, solver, whole_grid, exact_losses):
    model = pcs.fit(*sample(options.get("family", "gaussian")), cv=3, **options)
    assert model.plan.solver == solver
    assert model.plan.columns == "array"
    assert model.plan.background == ("kernel" if model.screening == "ridge" else None)
    assert model.plan.whole_grid == whole_grid == np.isfinite(model.tuning.loss).all()
    assert model.plan.exact_losses == exact_losses
    assert model.plan.exact_path


def test_a_given_grid_has_inexact_held_out_fits_where_exact_ones_are_dear():
    X, y = sample("binomial", n=500, p=600)
    options = {"family": "binomial", "screening": "soft", "cv": 3}
    grid = {"lambda1": [0.05, 0.02], "lambda2": [1, 0.1]}
    quick = pcs.fit(X, y, **grid, **options)
    exact = pcs.fit(X, y, tol=1e-6, **grid, **options)
    assert (quick.plan.exact_losses, exact.plan.exact_losses) == (False, True)
    assert quick.plan.whole_grid
    np.testing.assert_allclose(quick.tuning.loss, exact.tuning.loss, rtol=5e-3)
    np.testing.assert_allclose(quick.path.coef, exact.path.coef, atol=1e-5)


def test_the_plan_counts_the_work_of_its_own_fit():
    X, y = sample("binomial")
    options = {"family": "binomial", "screening": "soft"}
    tuned = pcs.fit(X, y, **options)
    given = pcs.fit(X, y, lambda1=tuned.lambda1, lambda2=0.1, **options).plan
    assert given.rounds == 0 < tuned.plan.rounds <= np.isfinite(tuned.tuning.loss).sum()
    assert 0 < given.steps < tuned.plan.steps
    assert 1 < given.passes < tuned.plan.passes
    assert pcs.fit(X, y, **options).plan == tuned.plan


def test_the_gaussian_default_takes_one_round_and_one_pass():
    plan = pcs.fit(*sample()).plan
    assert (plan.rounds, plan.passes) == (1, 1)


def test_the_plan_is_saved_with_the_model(tmp_path):
    model = pcs.fit(*sample(), screening="ridge")
    model.save(tmp_path / "model")
    assert pcs.load(tmp_path / "model").plan == model.plan


def test_a_small_budget_cuts_the_folds_into_batches_and_leaves_the_search_alone():
    X, y = sample("binomial", p=3000)
    options = {"family": "binomial", "screening": "soft"}
    tight = pcs.fit(X, y, memory_budget="2 MB", **options)
    free = pcs.fit(X, y, **options)
    assert tight.plan.batches > free.plan.batches == 1
    assert tight.tuning.chosen == free.tuning.chosen
    assert not tight.plan.whole_grid


def rare_words(n, p):
    X = scipy.sparse.random_array((n, p), density=3 / p, format="csc", rng=0)
    return X, X[:, :50].sum(axis=1) + np.arange(n) % 7 / 7


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
def test_large_sparse_data_is_only_multiplied_with(screening):
    plan = pcs.fit(*rare_words(8000, 3000), screening=screening, cv=2, screen_size=2000).plan
    assert (plan.solver, plan.columns) == ("walk", "products")
    assert plan.background == ("products" if screening == "ridge" else None)


@pytest.mark.slow
def test_least_squares_on_few_columns_keeps_its_gram_matrix():
    assert pcs.fit(*rare_words(60_000, 100), cv=2).plan.solver == "gram"


def test_many_rows_that_cannot_fit_are_refused_by_the_plan():
    with pytest.raises(ValueError, match=r"60000 rows.*memory_budget"):
        pcs.fit(*rare_words(60_000, 5000), memory_budget="8 MB", cv=2)


def test_a_screen_of_nearly_as_many_rare_words_as_rows_converges():
    X, y = rare_words(400, 1500)
    model = pcs.fit(X, y, cv=5, screen_size=330)
    assert model.converged
    assert optimality_gap(model, X.toarray(), y) < 1e-5


@pytest.mark.slow
def test_soft_screening_undoes_a_blur():
    rng = np.random.default_rng(0)
    offsets = np.arange(-15, 16)
    X = scipy.sparse.diags_array(np.exp(-(offsets**2) / 50), offsets=offsets, shape=(800, 800))
    y = X @ (rng.normal(size=800) * (rng.random(800) < 0.1)) + 0.1 * rng.normal(size=800)
    model = pcs.fit(X.tocsr(), y, screening="soft")
    assert model.converged
    assert optimality_gap(model, X.toarray(), y) < 1e-5


@pytest.mark.parametrize(("screen_size", "solver"), [(472, "gram"), (473, "walk")])
def test_many_screened_columns_are_walked(screen_size, solver):
    options = {"screen_size": screen_size, "lambda1": 0.1, "lambda2": 0.1}
    assert pcs.fit(*rare_words(4000, 500), **options).plan.solver == solver
