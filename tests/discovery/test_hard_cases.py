"""Inputs on which an approximate posterior, or a linear model of another family, goes wrong."""

import numpy as np
import pytest
from sklearn.linear_model import PoissonRegressor

import pcs_array as pcs
from bench.findings import SCENARIOS, draw
from pcs_array._discovery import pipeline, sampler, search
from pcs_array._problem import covariance
from tests.discovery.test_findings import sets, words


@pytest.mark.parametrize("seed", range(3))
def test_every_one_of_a_few_columns_may_have_an_effect(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, 5))
    found = pcs.discover(X, 0.5 * X.sum(axis=1) + rng.normal(size=500))
    assert sets(found) == [[0], [1], [2], [3], [4]]
    assert found.tau is None
    assert "with so few columns" in words(found)


@pytest.mark.parametrize(
    ("effects", "p"), [(15, 100), pytest.param(30, 400, marks=pytest.mark.slow)]
)
def test_the_number_of_effects_grows_as_needed(effects, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, p))
    found = pcs.discover(X, 0.5 * X[:, :effects].sum(axis=1) + rng.normal(size=2000))
    assert sets(found) == [[column] for column in range(effects)]
    assert not found.saturated


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_block_is_not_lost_to_the_background(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 1)) + 0.1 * rng.normal(size=(300, 20))
    (found,) = pcs.discover(X, 0.52 * X[:, 0] + rng.normal(size=300))
    assert len(found.columns) > 5


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_three_cases_among_five_carriers_are_no_finding(family):
    rng = np.random.default_rng(0)
    X = 1.0 * (np.arange(2000)[:, None] // 5 == np.arange(90))
    is_case = rng.random(2000) < 0.05
    is_case[:5] = [True, True, True, False, False]
    time = np.r_[[0.3, 0.5, 0.7, 1, 1], rng.exponential(size=1995)]
    found = pcs.discover(X, is_case if family == "binomial" else (time, is_case), family=family)
    assert list(found) == []
    assert found.probability[0] < 0.9
    assert found.wild_rows == ()


@pytest.mark.parametrize("seed", range(2))
def test_large_poisson_effects_have_their_sizes_and_make_no_row_wild(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, 200))
    y = rng.poisson(np.exp(1 + 1.5 * X[:, 0] + 0.3 * X[:, 1]))
    found = pcs.discover(X, y, family="poisson")
    assert [own.names for own in found] == [[0], [1]]
    assert found.wild_rows == ()
    expected = PoissonRegressor(alpha=0, tol=1e-8).fit(X[:, :2], y).coef_
    assert [own.coefficient for own in found] == pytest.approx([1.5, 0.3], abs=0.04)
    alone = pcs.discover(X, y, family="poisson", background=False)
    assert [own.coefficient for own in alone] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("rows", [(5, 9), tuple(range(0, 120, 10))])
def test_several_wild_rows_are_named_and_hide_nothing(rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 200))
    y = X[:, 0] + rng.normal(size=300)
    y[list(rows)] = -999
    found = pcs.discover(X, y)
    assert sets(found) == [[0]]
    assert found.wild_rows == rows
    assert found.wild_row == rows[0]
    assert f"rows {rows[0]}, {rows[1]}" in words(found)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_rare_outcomes_are_not_wild(family):
    X = np.random.default_rng(0).normal(size=(1000, 20))
    assert pcs.discover(X, 1.0 * (np.arange(1000) < 8), family=family, keep=[0]).wild_rows == ()


def test_gaps_do_not_hand_an_effect_to_a_neighbour():
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (3000, 1)) * np.ones(10)
    is_changed = rng.random(X.shape) < 0.002 * (np.arange(10) > 0)
    X = np.where(is_changed, rng.binomial(2, 0.3, X.shape), X)
    y = X[:, 0] + rng.normal(size=3000)
    X[rng.random(3000) < 0.05, 0] = np.nan
    assert 0 in pcs.discover(X, y, missing="mean")[0].columns
    assert 0 not in pcs.discover(np.where(np.isnan(X), np.nanmean(X[:, 0]), X), y)[0].columns


def test_partners_are_close_however_many_the_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 60)) + 0.5 * rng.normal(size=(5000, 1))
    X[:, 1] += 2 * X[:, 0]
    (found,) = pcs.discover(X, X[:, 0] + rng.normal(size=5000))
    assert found.partner_names == [1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pcs_array.ConvergenceWarning")
def test_spectra_give_no_false_set(suite):
    for seed in range(4):
        X, y, planted = draw(
            suite("nirsoil")[0], SCENARIOS["few effects"], np.random.default_rng(seed)
        )
        assert all(planted & set(own.columns) for own in pcs.discover(X, y))


def test_markers_that_each_separate_the_classes_are_an_effect_without_a_set():
    rng = np.random.default_rng(0)
    y = np.arange(300) < 100
    X = rng.normal(size=(300, 20)) + 4.5 * np.outer(y, np.arange(20) < 4)
    found = pcs.discover(X, y, family="binomial")
    assert list(found) == []
    assert found.unresolved > 0


@pytest.mark.parametrize("discordant", [0.03, 0])
def test_a_column_that_all_but_gives_the_class_is_found(discordant):
    rng = np.random.default_rng(1)
    X = 1.0 * (rng.random((400, 100)) < 0.4)
    found = pcs.discover(X, (X[:, 0] > 0) ^ (rng.random(400) < discordant), family="binomial")
    assert sets(found) == [[0]]
    assert found.probability[0] > 0.99
    assert found.wild_rows == ()


@pytest.mark.parametrize(("p", "other"), [(5000, 0), (400, 1)])
def test_two_effects_that_cancel_are_both_found(p, other):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, p))
    X[:, 1] = 0.95 * X[:, 0] + 0.31 * X[:, 1]
    y = 1.5 * (X[:, 0] - X[:, 1]) + other * X[:, 2] + rng.normal(size=500)
    assert sets(pcs.discover(X, y)) == [[0], [1], [2]][: 2 + other]


@pytest.mark.parametrize("seed", [5, 10])
def test_a_strong_poisson_effect_has_its_size_per_standard_deviation_and_no_background(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 200))
    y = rng.poisson(np.exp(1 - 2 * X[:, 0] + 0.3 * X[:, 1]))
    found = pcs.discover(X, y, family="poisson")
    expected = PoissonRegressor(alpha=0, tol=1e-8).fit(X[:, :2], y).coef_ * X[:, :2].std(axis=0)
    assert [own.effect for own in found] == pytest.approx(expected, abs=0.01)
    assert found.tau == 0


def test_chains_that_cannot_agree_stop_at_their_allowance(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 1)) + 0.3 * rng.normal(size=(60, 600))
    sweeps = []
    sweep = sampler.Chains.sweep
    monkeypatch.setattr(sampler.Chains, "sweep", lambda own: sweeps.append(1) or sweep(own))
    monkeypatch.setattr(sampler, "_STEPS", 0)
    monkeypatch.setattr(search, "_AGREEMENT", 0)
    with pytest.warns(pcs.ConvergenceWarning, match="chains disagree"):
        pcs.discover(X, X[:, 0] + rng.normal(size=60))
    assert len(sweeps) <= 40


def test_conjugate_gradients_that_stop_short_are_reported(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 120))
    monkeypatch.setattr(pipeline, "kernel_is_cheaper", lambda *_, **__: False)
    monkeypatch.setattr(covariance, "_MOST_STEPS", 4)
    with pytest.warns(pcs.ConvergenceWarning):
        assert not pcs.discover(X, X[:, 0] + rng.normal(size=100)).converged


def test_a_correlation_matrix_is_not_taken_for_rows_in_silence():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="looks like a correlation matrix"):
        pcs.discover(np.corrcoef(rng.normal(size=(40, 200))), rng.normal(size=40))
