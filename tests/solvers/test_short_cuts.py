"""Each short cut, which only some sizes or data take, gives what the long way gives."""

import pickle
from unittest.mock import Mock

import numpy as np
import pytest

import pcs_array as pcs
from pcs_array._solvers.grid import subgrid_solver, walk, working_set
from pcs_array._solvers.loss import accelerated
from pcs_array._solvers.penalty import Penalty
from pcs_array._solvers.quadratic import proximal
from tests.oracles import optimality_gap
from tests.samples import FAMILIES, SMALL_GRID, assert_close, sample


def test_paths_through_duplicated_and_dependent_columns():
    X, y = sample(p=14)
    X = np.c_[X, X[:, 0], -X[:, 5], X[:, 1] + X[:, 6]]
    followed, iterated = (
        pcs.fit(X, y, paired="none", screen_size=17, solver=name) for name in ("auto", "proximal")
    )
    assert optimality_gap(followed, X, y) < 1e-5
    assert_close(followed.tuning.loss, iterated.tuning.loss, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("paired", ["none", "all", [0, 1, 2, 40]], ids=str)
def test_the_walk_gives_the_same_by_each_kind_of_step(family, paired, monkeypatch):
    X, y = sample(family)
    options = {"family": family, "screening": "soft", "paired": paired, **SMALL_GRID}
    with monkeypatch.context() as patch:
        patch.delattr(subgrid_solver, "FirstOrder")
        by_newton = pcs.fit(X, y, solver="coordinate", **options)
    # Newton's steps would repair any fault of the others.
    monkeypatch.setattr(
        subgrid_solver, "_newton_price", lambda _, start: np.full(len(start), np.inf)
    )
    monkeypatch.delattr(subgrid_solver, "minimize")
    by_first_order = pcs.fit(X, y, **options)
    assert by_first_order.converged
    assert_close(by_first_order.tuning.loss, by_newton.tuning.loss, 1e-5)
    assert_close(by_first_order.path.coef, by_newton.path.coef, 1e-4)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.slow
def test_solving_on_working_sets_misses_none_of_the_other_columns(family, monkeypatch):
    X, y = sample(family, n=400, p=3000)
    options = {"family": family, "screening": "soft", "lambda2": [1, 0.1, 0.01], "cv": 5}
    options["lambda1"] = np.geomspace(0.06, 0.02, 9) * (2 if family == "gaussian" else 1)
    options["tol"] = 1e-6
    check = Mock(wraps=walk.check_outside)
    monkeypatch.setattr(walk, "check_outside", check)
    found = pcs.fit(X, y, **options)
    assert check.call_args.args[2].mean() < 0.5
    assert optimality_gap(found, X, y) < 1e-5
    monkeypatch.setattr(working_set, "_MOST_COLUMNS", 0)
    assert_close(found.tuning.loss, pcs.fit(X, y, **options).tuning.loss, 1e-5)


@pytest.mark.slow
def test_no_fold_is_led_to_its_columns_by_a_split_that_has_seen_its_held_out_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 8000))
    y = X[:, :300] @ rng.normal(size=300) / 17 + rng.normal(size=600)
    options = {"screening": "soft", "paired": "none", "cv": 5}
    searched = pcs.fit(X, y, **options).tuning
    is_solved = ~np.isnan(searched.loss[:, 0])
    exact = pcs.fit(X, y, lambda1=searched.lambda1[is_solved], tol=1e-3, **options).tuning
    assert (searched.loss[is_solved, 0] / exact.loss[:, 0]).min() > 0.99


def test_a_step_changes_neither_its_state_nor_any_shape(monkeypatch):
    step = Mock(wraps=accelerated.step)
    monkeypatch.setattr(accelerated, "step", step)
    pcs.fit(*sample("binomial"), family="binomial", screening="soft", cv=3)
    state, problems = step.call_args.args
    before = pickle.dumps(state)
    first = step(state, problems)
    assert pickle.dumps(state) == before
    assert pickle.dumps(step(state, problems)) == pickle.dumps(first)
    assert [part.shape for part in first.ahead] == [part.shape for part in state.ahead]


def test_newtons_method_is_not_left_to_find_a_large_model_from_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 100)) + rng.normal(size=(1500, 1))
    y = np.argmax(X @ rng.normal(size=(100, 5)) / 3 + rng.gumbel(size=(1500, 5)), axis=1)
    options = {"family": "multinomial", "paired": "none", "lambda1": 0.003, "lambda2": 0.1}
    expected = pcs.fit(X, y, solver="coordinate", **options)
    newton = Mock(wraps=subgrid_solver.minimize)
    monkeypatch.setattr(subgrid_solver, "minimize", newton)
    assert_close(pcs.fit(X, y, **options).coef, expected.coef, 1e-4)
    starts = [call.args[1] for call in newton.call_args_list]
    assert all(np.count_nonzero(start) > np.count_nonzero(expected.coef) / 2 for start in starts)


def test_first_order_rounds_give_what_following_the_path_gives(on):
    X, y = sample()
    options = {"paired": "none", "cv": 3}
    found = pcs.fit(on(X), on(y), solver="proximal", **options).tuning.loss
    assert_close(found, pcs.fit(X, y, **options).tuning.loss, on.tolerance(1e-5))


@pytest.mark.parametrize("order", ["C", "F"])
def test_only_columns_far_from_zero_are_shifted_and_none_loses_digits(order):
    X, y = sample(n=200, p=6000)
    X[:, 3000::2] += 1e9
    X[:2, 3000] = -999
    X = np.asarray(X, order=order)
    centred = X - X[-1]
    expected = (y - y.mean()) @ (centred - centred.mean(axis=0)) / (200 * y.std() * centred.std(0))
    assert_close(pcs.fit(X, y, **SMALL_GRID).screen.marginal_correlation, expected, 1e-12)


@pytest.mark.parametrize("share", [1, 0.6, 0.1, 1e-3])
def test_first_order_steps_recover_from_too_low_an_eigenvalue(share, monkeypatch):
    columns = np.random.default_rng(0).standard_normal((3000, 20, 60))
    columns[:, 0] += 2 * columns[:, 1]
    hessians = columns @ columns.mT
    estimate = proximal._largest_eigenvalue
    monkeypatch.setattr(proximal, "_largest_eigenvalue", lambda matrix: share * estimate(matrix))
    start = np.ones((3000, 1, 20))
    with np.errstate(all="ignore"):
        found = proximal.ProximalGradient(hessians).advance(
            start, start @ hessians, Penalty(l1=0 * start), 60
        )
    assert (found @ hessians @ found.mT < 0.01 * (start @ hessians @ start.mT)).all()
