"""Large float32 problems spare float64. Small ones stand in for them."""

import numpy as np
import pytest

import pcs_array as pcs
from bench.accuracy import error
from bench.data import spectra
from pcs_array._core import linalg
from pcs_array._problem import background, problem
from tests.oracles import optimality_gap
from tests.samples import FAMILIES, SCREENINGS, assert_close, assert_equal, host, sample


@pytest.fixture(autouse=True)
def every_problem_is_large(monkeypatch):
    monkeypatch.setattr(problem, "LARGE_WORK", 0)


def in_both_precisions(on, X, y, **options):
    X = X.astype(np.float32)
    return pcs.fit(on(X), y, **options).to("numpy"), pcs.fit(X.astype(float), y, **options)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_given_grid_has_float64s_losses_and_coefficients(on64, family, screening):
    X, y = sample(family, n=90, p=150)
    X[:, 20] = X[:, 0]
    options = {"family": family, "screening": screening, "cv": 3}
    options |= {"lambda1": [0.2, 0.1], "lambda2": [1, 0.05]}
    options |= {"lambda3": [np.inf, 1, 0.002]} if screening == "ridge" else {}
    found, expected = in_both_precisions(on64, X, y, **options)
    assert found.converged
    assert_equal(found.pairs, expected.pairs)
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-4)
    assert_close(found.coef, expected.coef, 1e-3)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_default_fit_predicts_as_well(on64, family, screening):
    X, y = sample(family, n=600, p=220)
    options = {"family": family, "screening": screening, "cv": 4}
    found, expected = in_both_precisions(on64, X[:200], y[:200], **options)
    assert found.converged
    losses = [error(family, own.predict_linear(X[200:]), y[200:]) for own in (found, expected)]
    assert losses[0] == pytest.approx(losses[1], rel=0.01)
    if screening != "ridge":
        assert optimality_gap(found, X[:200].astype(np.float32).astype(float), y[:200]) < 1e-4


def test_the_kernel_of_spectra_is_decomposed_again_in_float64(monkeypatch):
    again = []

    def counted(kernel, **options):
        again.append(1)
        return linalg.eigh(kernel, **options)

    monkeypatch.setattr(background, "eigh", counted)
    X, y = sample(n=90, p=150)
    pcs.fit(X.astype(np.float32), y, screening="ridge")
    assert not again
    X, y = spectra(300, 400)
    found, expected = in_both_precisions(np.asarray, X[:100], y[:100], screening="ridge")
    assert len(again) == 2
    assert found.score(X[100:], y[100:]) == pytest.approx(
        expected.score(X[100:], y[100:]), rel=0.01
    )


def test_single_eigenvectors_are_orthogonal_in_double_precision(on64):
    X, _ = sample(n=90, p=150)
    with on64.current():
        values, vectors = map(host, linalg.single_eigh(on64(X @ X.T)))
    assert_close(vectors.T @ vectors, np.eye(90), 1e-10)
    assert_close(vectors * values @ vectors.T, X @ X.T, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_device_without_decompositions_lets_the_host_take_them(monkeypatch, family):
    xp = pytest.importorskip("array_api_strict")

    def absent(*arguments, **options):
        raise NotImplementedError("The operator is not currently implemented for the MPS device.")

    monkeypatch.setattr(xp.linalg, "eigh", absent)
    monkeypatch.setattr(xp.linalg, "svd", absent)
    X, y = sample(family)
    on_device = xp.asarray(X.astype(np.float32), device=xp.Device("no_float64"))
    options = {"family": family, "lambda1": 0.1, "lambda2": 0.1}
    for more in ({}, {"screening": "ridge", "lambda3": 1}):
        expected = pcs.fit(X, y, **options, **more)
        assert_close(pcs.fit(on_device, y, **options, **more).coef, expected.coef, 2e-3)
    found = pcs.discover(on_device, y, family=family)
    assert_close(found.probability, pcs.discover(X, y, family=family).probability, 1e-2)
