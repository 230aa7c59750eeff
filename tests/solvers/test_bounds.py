"""Bounds on the coefficients, against cvxpy, SciPy, scikit-learn and glmnet."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import optimize
from sklearn.base import clone
from sklearn.linear_model import Lasso, lars_path

import pcs_array as pcs
from pcs_array.sklearn import PCSClassifier, PCSRegressor, PCSScreener
from tests.optional import optional
from tests.oracles import cox_loss
from tests.products import on_products
from tests.samples import FAMILIES, SCREENINGS, assert_close, assert_equal, host, sample

cp = optional("cvxpy")

P = 30
RNG = np.random.default_rng(0)
MIXED = RNG.choice([0, -0.02, -np.inf], P), RNG.choice([0, 0.05, 0.2, np.inf], P)
BOUNDS = {"positive": (np.zeros(P), np.full(P, np.inf)), "mixed": MIXED}
GIVEN = {"lambda1": 0.02, "lambda2": 0.05}


def data(family, p=P):
    X, y = sample("gaussian" if family == "multinomial" else family, p=p)
    X[:, 1::4] *= -1
    return X, np.digitize(y, np.quantile(y, [0.3, 0.6])) if family == "multinomial" else y


def loss_of(family, eta, y):
    if family == "multinomial":
        return cp.sum(cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(np.eye(3)[y], eta))
    eta = eta[:, 0]
    if family == "cox":
        risk_sets = (eta[np.flatnonzero(y[:, 0] >= time)] for time in y[y[:, 1] > 0, 0])
        return sum(map(cp.log_sum_exp, risk_sets)) - y[:, 1] @ eta
    partition = {"gaussian": lambda eta: eta**2 / 2, "binomial": cp.logistic, "poisson": cp.exp}
    return cp.sum(partition[family](eta)) - y @ eta


def by_cvxpy(model, X, y, bounds, intercept=True):
    """Solve the model's own problem, given its screens."""
    n, p = X.shape
    sd = X.std(axis=0)[:, None]
    Z = (X - intercept * X.mean(axis=0)) / sd.T
    outputs = 3 if model.family == "multinomial" else 1
    b = cp.Variable((p, outputs))
    u = cp.Variable((p, outputs))
    is_kept, is_paired, is_screened = (
        np.isin(range(p), host(own)) for own in (model.keep, model.paired, model.screened)
    )
    is_lasso = (is_screened | (model.screening == "soft")) & ~is_paired & ~is_kept
    has_u = ~is_kept & (model.lambda3 is not None)
    total = cp.multiply((is_kept | is_paired | is_lasso)[:, None], b) + cp.multiply(
        has_u[:, None], u
    )
    eta = Z @ total + intercept * np.ones((n, 1)) @ cp.Variable((1, outputs))
    penalty = model.lambda1 * cp.sum(is_lasso @ cp.abs(b)) + model.lambda2 * cp.sum(
        is_paired @ b**2
    )
    penalty += (model.lambda3 or 1) * cp.sum_squares(u)
    lower, upper = (np.clip(side, -1e3, 1e3)[:, None] * sd for side in bounds)
    problem = cp.Problem(
        cp.Minimize(loss_of(model.family, eta, y) / n + penalty), [total >= lower, total <= upper]
    )
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return (total.value / sd).reshape(model.coef.shape)


def assert_within(coef, bounds):
    coef = host(coef).astype(float).T
    assert (coef >= bounds[0]).all()
    assert (coef <= bounds[1]).all()


def directly(function, *arguments, **options):
    return function(*arguments, **options)


def given(family, screening):
    options = {"family": family, "screening": screening, "ties": "breslow", **GIVEN}
    return options | ({"lambda3": 0.3} if screening == "ridge" else {})


@pytest.mark.parametrize("run", [directly, on_products])
@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", [*FAMILIES, "multinomial"])
def test_given_penalties_agree_with_cvxpy(family, screening, run):
    X, y = data(family)
    model = run(pcs.fit, X, y, bounds=MIXED, **given(family, screening))
    assert model.converged
    assert_within(model.coef, MIXED)
    assert_close(model.coef, by_cvxpy(model, X, y, MIXED), 1e-3)


@pytest.mark.parametrize("run", [directly, on_products])
@pytest.mark.parametrize("bounds", BOUNDS.values(), ids=BOUNDS)
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("screening", ["soft", "ridge"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_kept_columns_have_their_bounds_too(family, screening, intercept, bounds, run):
    X, y = data(family)
    free = np.arange(P) == 2
    bounds = np.where(free, -np.inf, bounds[0]), np.where(free, np.inf, bounds[1])
    options = {"keep": [0, 1, 2, 29], "fit_intercept": intercept, **given(family, screening)}
    model = run(pcs.fit, X, y, bounds=bounds, **options)
    assert_close(model.coef, by_cvxpy(model, X, y, bounds, intercept), 1e-3)


@pytest.mark.parametrize("solver", ["proximal", "coordinate"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_every_solver_takes_them(family, solver):
    X, y = data(family)
    options = {"bounds": MIXED, **given(family, "sis")}
    assert_close(pcs.fit(X, y, solver=solver, **options).coef, pcs.fit(X, y, **options).coef, 1e-5)


def test_efrons_ties_agree_with_scipy():
    X, y = data("cox", p=12)
    y[:, 0] = np.ceil(5 * y[:, 0])
    options = {"family": "cox", "paired": "all", "screen_size": 12, **GIVEN}
    model = pcs.fit(X, y, bounds=(0, 0.1), **options)
    sd = X.std(axis=0)

    def objective(b):
        loss, slope = cox_loss(X / sd @ b, y, np.full(len(y), 1 / len(y)), "efron")
        return loss + 0.05 * b @ b, slope @ X / sd + 0.1 * b

    limits = [(0, 0.1 * own) for own in sd]
    found = optimize.minimize(objective, 0 * sd, jac=True, bounds=limits, tol=1e-14)
    assert_close(model.coef, found.x / sd, 1e-5)


def test_it_is_scikit_learns_positive_lasso():
    X, y = data("gaussian", p=400)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    model = pcs.fit(Z, y, screening="soft", paired="none", bounds=(0, None), **GIVEN)
    expected = Lasso(0.02, positive=True, tol=1e-12, max_iter=100_000).fit(Z, y)
    assert_close(model.coef, expected.coef_, 1e-5)
    assert_equal(model.selected, np.flatnonzero(expected.coef_))


GLMNET = """
data <- as.matrix(read.table("data"))
fit <- glmnet::glmnet(data[, -1], data[, 1], family = commandArgs(TRUE), lambda = c(0.1, 0.02),
                      lower.limits = -0.05, upper.limits = 0.2, thresh = 1e-14)
cat(format(fit$beta[, 2], digits = 12))
"""


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="R is not installed")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_they_are_glmnets_limits(family, tmp_path):
    X, y = data(family)
    np.savetxt(tmp_path / "data", np.c_[y, X])
    command = ["Rscript", "-e", GLMNET, family]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    if "there is no package" in done.stderr:
        pytest.skip("glmnet is not installed")
    model = pcs.fit(X, y, paired="none", bounds=(-0.05, 0.2), **given(family, "soft"))
    assert_close(model.coef, np.array(done.stdout.split(), float), 1e-4)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
def test_bounds_that_never_bind_change_nothing(family, screening):
    X, y = data(family)
    X = np.c_[X, X[:, -1], -X[:, -1]]
    options = given(family, screening) | {"lambda1": [0.1, 0.02], "cv": 3, "rule": "min"}
    options |= {"paired": range(10), "keep": [20]}
    expected = pcs.fit(X, y, **options)
    found = pcs.fit(X, y, bounds=(-1e3, 1e3), **options)
    assert_close(found.coef, expected.coef, 1e-4)
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-4)
    assert pcs.fit(X, y, bounds=(None, np.inf), **options).lower_bounds is None


def test_equal_columns_share_an_effect_that_one_could_not_carry():
    X, y = data("gaussian")
    X = np.c_[X, -X[:, -1], -X[:, -1]]
    model = pcs.fit(X, y, screening="soft", paired="none", bounds=(0, 0.03), **GIVEN)
    assert model.coef[-3:].tolist() == [0, 0.03, 0.03]


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
def test_nothing_that_is_reported_is_outside_even_by_rounding(on, family, screening):
    X, y = data(family)
    bounds = np.full(P, -0.01), np.full(P, 0.1)
    options = {"family": family, "screening": screening, "keep": [3], "cv": 2}
    model = pcs.fit(on(X.astype(np.float32)), y, bounds=(-0.01, 0.1), **options)
    assert on.holds(model.coef)
    path = model.path
    between = float(host(path.lambda1)[-2:].mean())
    for own in (model, *model.alternatives, model.at(lambda1=between)):
        assert_within(own.coef, bounds)
        assert_within(own.coef if own.sparse_coef is None else own.sparse_coef, bounds)
    for coef in (path.coef, path.whole_coef):
        assert coef is None or -0.01 <= float(host(coef).min()) <= float(host(coef).max()) <= 0.1


def test_the_screens_follow_the_signs_that_are_allowed():
    X, y = data("gaussian", p=300)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    gradient = Z.T @ (y - y.mean()) / len(y)
    model = pcs.fit(X, y, bounds=(None, 0), screen_size=8, cv=3)
    assert_equal(model.screened, np.sort(np.argsort(gradient)[:8]))
    assert model.tuning.lambda1[0] == pytest.approx(-gradient.min(), 1e-5)

    _, _, path = lars_path(Z, y - y.mean(), method="lasso", positive=True)
    first_too_large = np.argmax(np.count_nonzero(path, axis=0) > 8)
    found = pcs.screen(X, y, screening="lasso", screen_size=8, bounds=(0, None))
    assert_equal(found.screened, np.flatnonzero(path[:, first_too_large - 1]))


def test_a_bound_stops_a_kept_column_that_separates_the_classes():
    X, y = data("binomial")
    X[:, 0] = y
    model = pcs.fit(X, y, family="binomial", keep=[0], bounds=(None, {0: 3}), **GIVEN)
    assert model.converged
    assert model.coef[0] == 3
    assert "1 coefficient on a bound other than 0" in repr(model)


def test_the_other_calls_take_them(tmp_path):
    X, y = data("gaussian")
    frame = pd.DataFrame(X).add_prefix("x")
    options = {"bounds": (0, {"x0": 0.01}), "cv": 3}
    model = pcs.fit(frame, y, **options)
    assert_close(
        pcs.fit(scipy.sparse.csr_array(X), y, bounds=(0, {0: 0.01}), cv=3).coef, model.coef
    )
    models = pcs.fit_many(frame, np.c_[y, 100 * y], **options)
    assert_close(models[0].coef, model.coef)
    assert models.coef.min() == 0
    assert models.coef[0].tolist() == [0.01, 0.01]
    assert "with bounds" in pcs.assess(frame, y, outer_cv=2, **options).method
    assert pcs.selection_frequencies(frame, y, resamples=3, **options).frequency[1] == 0
    assert_close(clone(PCSRegressor(**options)).fit(frame, y).coef_, model.coef)
    assert PCSClassifier(**options).fit(frame, y > 0).coef_.min() == 0
    assert not PCSScreener(bounds=(0, None), screen_size=5).fit(X, y).support_[1]
    model.save(tmp_path / "model")
    assert pcs.load(tmp_path / "model").upper_bounds[:2].tolist() == [0.01, np.inf]


@pytest.mark.parametrize(
    ("bounds", "error", "message"),
    [
        (0, TypeError, "must be a pair"),
        ((0.1, None), ValueError, r"\(0.1, inf\) for column 'x0'.*must hold 0"),
        ((None, {"x3": -1}), ValueError, "column 'x3'.*must hold 0"),
        ((1, -1), ValueError, "lower bound is above the upper"),
        ((np.nan, 1), ValueError, "is NaN"),
        (({"x33": 0}, None), ValueError, r"bounds\[0\] names the column 'x33', which X lacks"),
        ((None, [1, 2]), ValueError, r"bounds\[1\] has shape \(2,\)"),
        (("low", None), TypeError, "must hold real numbers"),
    ],
)
def test_mistakes_are_named(bounds, error, message):
    X, y = data("gaussian")
    with pytest.raises(error, match=message):
        pcs.fit(pd.DataFrame(X).add_prefix("x"), y, bounds=bounds)
