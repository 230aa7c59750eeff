"""Each short cut, which only some sizes or data take, gives what the long way gives."""

import numpy as np
import pytest

import pcs_array as pcs
from pcs_array._core.backend import Backend
from pcs_array._screening import pairs
from pcs_array._solvers.grid import chord
from tests.oracles import optimality_gap
from tests.samples import FAMILIES, SMALL_GRID, assert_close, assert_same_model, sample


@pytest.mark.parametrize("weighted", [False, True])
def test_tall_folds_share_their_products(weighted, monkeypatch):
    X, y = sample(n=12_003, p=90)
    X[5] *= 1e6
    weights = np.random.default_rng(0).uniform(0.2, 2, len(y)) if weighted else None
    options = {**SMALL_GRID, "cv": 4, "sample_weight": weights}
    pool, pooled = pairs.pooled_covariances, []
    monkeypatch.setattr(
        pairs, "pooled_covariances", lambda *a: pooled.append(pool(*a)) or pooled[0]
    )
    short = pcs.fit(X, y, **options)
    assert pooled[0] is not None
    monkeypatch.setattr(pairs, "pooled_covariances", lambda *a: None)
    long = pcs.fit(X, y, **options)
    assert_same_model(short, long, 1e-5)
    np.testing.assert_allclose(short.tuning.loss, long.tuning.loss, rtol=1e-4)


def test_paths_through_duplicated_and_dependent_columns():
    X, y = sample(p=14)
    X = np.c_[X, X[:, 0], -X[:, 5], X[:, 1] + X[:, 6]]
    followed, iterated = (
        pcs.fit(X, y, paired="none", screen_size=17, solver=name) for name in ("auto", "proximal")
    )
    assert optimality_gap(followed, X, y) < 1e-5
    assert_close(followed.tuning.loss, iterated.tuning.loss, 1e-5)


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_shared_hessian_gives_what_newton_steps_give(family, monkeypatch):
    X, y = sample(family)
    shared = pcs.fit(X, y, family=family, cv=3)
    monkeypatch.setattr(chord, "_MOST_STEPS", 0)
    assert_close(pcs.fit(X, y, family=family, cv=3).tuning.loss, shared.tuning.loss, 1e-5)


def test_dropping_solved_problems_changes_nothing(on, monkeypatch):
    X, y = sample()
    options = {"paired": "none", "solver": "proximal", "cv": 3}
    expected = pcs.fit(X, y, **options).tuning.loss
    monkeypatch.setattr(Backend, "launch_elements", 1)
    assert_close(pcs.fit(on(X), on(y), **options).tuning.loss, expected, on.tolerance(1e-5))


@pytest.mark.parametrize("order", ["C", "F"])
def test_only_columns_far_from_zero_are_shifted_and_none_loses_digits(order):
    X, y = sample(n=200, p=6000)
    X[:, 3000::2] += 1e9
    X[:2, 3000] = -999
    X = np.asarray(X, order=order)
    centred = X - X[-1]
    expected = (y - y.mean()) @ (centred - centred.mean(axis=0)) / (200 * y.std() * centred.std(0))
    assert_close(pcs.fit(X, y, **SMALL_GRID).screen.marginal_correlation, expected, 1e-12)
