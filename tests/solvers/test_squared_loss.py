import numpy as np
import pytest
from scipy.stats import zscore
from sklearn.linear_model import Lasso, lasso_path

import pcs_array as pcs
from bench.data import spectra
from tests.oracles import optimality_gap, reference_coef
from tests.samples import assert_close, assert_equal, host, sample

SOLVERS = ["proximal", "coordinate"]


@pytest.fixture(params=["riboflavin", "soil", "spectra"])
def data(request, real):
    if request.param == "spectra":
        return spectra(80, 600)
    frame, y = real(request.param)
    return frame.to_numpy(), y


def test_riboflavin_reference(on, real):
    frame, y = real("riboflavin")
    X = frame.to_numpy()
    model = pcs.fit(on(X), on(y), lambda1=0.05, lambda2=0.1)
    b, paired = host(model.coef) * X.std(axis=0), host(model.paired)
    objective = np.mean((y - host(model.predict(on(X)))) ** 2) / 2
    objective += 0.05 * np.abs(np.delete(b, paired)).sum() + 0.1 * (b[paired] ** 2).sum()
    assert objective == pytest.approx(0.1081933, abs=on.tolerance(1e-7, 1e-5))
    assert model.intercept == pytest.approx(-7.156405, abs=on.tolerance(1e-6))
    assert model.selected.shape == (14,)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("paired", [None, "none", "all"])
@pytest.mark.parametrize("share", [0.2, 0.01])
def test_solvers_match_cvxpy(data, solver, paired, share):
    X, y = data
    model = pcs.fit(X, y, lambda1=share * y.std(), lambda2=share, solver=solver, paired=paired)
    sd = X.std(axis=0)
    assert_close(model.coef * sd, reference_coef(model, X, y) * sd, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("options", [{}, {"paired": "none"}, {"screening": "soft"}], ids=str)
def test_tuned_fits_are_optimal(data, solver, options):
    model = pcs.fit(*data, solver=solver, **options)
    assert model.converged
    assert optimality_gap(model, *data) < 1e-5


@pytest.mark.parametrize("solver", SOLVERS)
def test_solvers_give_exact_zeros_on_every_backend(on, solver):
    X, y = sample()
    model = pcs.fit(on(X), on(y), lambda1=0.1, lambda2=0.05, solver=solver)
    expected = reference_coef(model, X, y)
    assert_close(model.coef, expected, on.tolerance(1e-6))
    assert_equal(model.selected, np.flatnonzero(np.abs(expected) > 1e-7))
    assert model.selected.shape < model.screened.shape


def test_soft_screening_without_pairs_is_the_lasso(on):
    X, y = sample(p=1500)
    model = pcs.fit(on(X), on(y), screening="soft", paired="none", lambda1=0.02, lambda2=1)
    lasso = Lasso(0.02, tol=1e-12, max_iter=10**6).fit(X / X.std(axis=0), y)
    assert_close(model.coef, lasso.coef_ / X.std(axis=0), on.tolerance(1e-6, 2e-2))
    assert np.setdiff1d(host(model.selected), host(model.screened)).size > 20


@pytest.mark.parametrize("options", [{}, {"screen_size": 240}, {"screening": "soft"}], ids=str)
def test_the_path_is_the_lasso_path(options):
    X, y = sample(p=600)
    model = pcs.fit(X, y, paired="none", **options)
    used = np.arange(600) if "screening" in options else model.screened
    Z = zscore(X[:, used])
    expected = np.zeros((len(model.path.lambda1), 600))
    found = lasso_path(Z, y - y.mean(), alphas=model.path.lambda1, tol=1e-12, max_iter=10**5)[1]
    expected[:, used] = found.T / X[:, used].std(axis=0)
    assert_close(model.path.coef, expected[:, model.path.columns], 1e-4)
    assert_close(model.path.intercept, y.mean() - expected @ X.mean(axis=0), 1e-4)


def test_no_penalty_is_least_squares():
    X, y = sample(p=12)
    expected = np.linalg.lstsq(np.c_[X, np.ones(60)], y)[0]
    assert_close(pcs.fit(X, y, lambda1=0, lambda2=0).coef, expected[:-1], 1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("options", [{}, {"screening": "soft"}], ids=str)
def test_running_out_of_iterations_warns(solver, options):
    with pytest.warns(pcs.ConvergenceWarning, match="max_iter") as caught:
        model = pcs.fit(*spectra(60, 300), paired="none", solver=solver, max_iter=1, **options)
    assert not model.converged
    assert "did not converge" in repr(model)
    assert caught[0].filename == __file__
