"""An automatic grid grows past an edge that is best; a grid that was passed says so."""

import numpy as np
import pytest

import pcs_array as pcs
from bench.awkward import awkward_problem
from tests.oracles import optimality_gap
from tests.samples import host, sample


def dominant_column(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 200))
    return X, 300 * X[:, 0] + X[:, 1] + X[:, 2] + rng.normal(size=n)


def test_lambda1_falls_until_weak_columns_beside_a_dominant_one_are_found(on64):
    X, y = dominant_column(2100)
    model = pcs.fit(on64(X[:100]), on64(y[:100]), screening="soft")
    assert np.mean((host(model.predict(on64(X[100:]))) - y[100:]) ** 2) < 1.3
    assert optimality_gap(model, X[:100], y[:100]) < 1e-5


def test_lambda2_falls_on_spectra(suite):
    X, y, _ = suite("nirsoil")
    train, test = np.split(np.random.default_rng(0).permutation(len(y)), [450])
    grown = pcs.fit(X[train], y[train])
    cut = pcs.fit(X[train], y[train], lambda2=grown.tuning.lambda2[:10])
    errors = [np.mean((model.predict(X[test]) - y[test]) ** 2) for model in (grown, cut)]
    assert grown.lambda2 < 1e-6
    assert errors[0] < 0.65 * errors[1]
    assert "smallest lambda2 passed" in repr(cut)
    assert "passed" not in repr(grown)


def test_a_grid_whose_best_is_inside_keeps_its_size():
    assert pcs.fit(*sample()).tuning.loss.shape == (50, 10)


@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_growth_ends_on_a_response_with_no_noise(screening):
    X, _ = dominant_column(60)
    model = pcs.fit(X, X[:, 0], screening=screening)
    assert model.coef[0] == pytest.approx(1, abs=1e-6)
    assert len(model.tuning.lambda1) <= 130


def test_a_passed_grid_that_is_best_at_its_edge_says_so():
    X, y = dominant_column(100)
    assert "smallest lambda1 passed" in repr(pcs.fit(X, y, lambda1=[100, 30, 10]))


@pytest.mark.filterwarnings("ignore:offset runs from")
def test_the_grid_does_not_grow_after_one_wild_row():
    X, y, options = awkward_problem("poisson", "wild offset", seed=2)
    assert pcs.fit(X, y, family="poisson", screening="soft", **options).tuning.loss.shape == (
        50,
        10,
    )


def test_growth_does_not_hang_on_rounding(suite):
    """Here lambda1 hardly matters, and the loss falls steeply at the smallest lambda2."""
    X, y, family = suite("srbct")
    noise = np.random.default_rng(0).normal(size=X.shape)
    for size in (0, 1e-9, 2e-9, 3e-7):
        model = pcs.fit(X * (1 + size * noise), y, family=family, screening="soft")
        assert model.lambda2 < 0.0005
