"""The method written out plainly, with no code of the package but its two thresholds."""

import itertools
import math

import numpy as np
from scipy import optimize, special, stats

import pcs_array as pcs

from .samples import host


def plain_screens(X, y, d=None, correlation="pearson", r2_test=True, screened=None):
    """Return the screened columns and the passing pairs."""
    n, p = X.shape
    varies = np.ptp(X, axis=0) > 0
    w = np.array([stats.pearsonr(X[:, j], y)[0] if varies[j] else 0 for j in range(p)])
    order = [j for j in np.argsort(-np.abs(w).round(12), kind="stable") if varies[j]]
    screened = screened or sorted(order[: d or math.ceil(n / math.log(n))])
    tested = X[:, screened] if correlation == "pearson" else stats.rankdata(X[:, screened], axis=0)
    r, pairs = np.corrcoef(tested.T), []
    a = pcs.correlation_threshold(n, p, correlation=correlation)
    for (i, first), (j, second) in itertools.combinations(enumerate(screened), 2):
        if abs(r[i, j]) >= a and (
            not r2_test or r2(X[:, [first, second]], y) >= pcs.r2_threshold(n, p)
        ):
            pairs.append([first, second])
    return screened, pairs


def r2(columns, y):
    design = np.c_[np.ones(len(y)), columns]
    return 1 - np.var(y - design @ np.linalg.lstsq(design, y)[0]) / np.var(y)


def cox_loss(eta, y, weights, ties):
    """Return the negative log partial likelihood and its gradient, one event time at a time."""
    time, event = y[:, 0], (y[:, 1] > 0) & (weights > 0)
    loss, gradient = -weights[event] @ eta[event], -weights * event
    for moment in np.unique(time[event]):
        tied, at_risk = event & (time == moment), (time >= moment) & (weights > 0)
        top = eta[at_risk].max()
        risk = weights * np.exp(np.where(at_risk, eta - top, -np.inf))
        for k in range(tied.sum()):
            share = risk * (1 - (ties == "efron") * k / tied.sum() * tied)
            loss += weights[tied].mean() * (np.log(share.sum()) + top)
            gradient = gradient + weights[tied].mean() * share / share.sum()
    return loss, gradient


def loss_and_gradient(family, eta, y, weights, ties="efron"):
    """Return the weighted loss, and its gradient in eta."""
    if family == "cox":
        return cox_loss(eta, y, weights, ties)
    if family == "gaussian":
        return weights @ (y - eta) ** 2 / 2, weights * (eta - y)
    if family == "binomial":
        return weights @ (np.logaddexp(0, eta) - y * eta), weights * (special.expit(eta) - y)
    if family == "poisson":
        terms = special.xlogy(y, y) - y * eta + np.exp(eta) - y
        return weights @ terms, weights * (np.exp(eta) - y)
    raise ValueError(f"unknown family {family!r}; add it to `loss_and_gradient`")


def setting_of(model, X, sample_weight):
    """Return the weights, the columns' moments, and the masks of the three kinds of column."""
    weights = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    weights = weights / weights.sum()
    mean = weights @ X
    sd = np.sqrt(weights @ (X - mean) ** 2) * (np.ptp(X[weights > 0], axis=0) > 0)
    ridge, kept, screened = (
        np.isin(np.arange(X.shape[1]), host(group))
        for group in (model.paired, model.keep, model.screened)
    )
    lasso = (sd > 0 if model.screening == "soft" else screened) & ~ridge & ~kept
    lasso &= np.isfinite(1 if model.penalty_factor is None else host(model.penalty_factor))
    # An infinite penalty holds the paired columns at zero.
    return weights, mean, sd, lasso, ridge & (model.lambda2 < np.inf), kept


def penalties_of(model, lasso, ridge):
    """Return each column's multipliers of |b| and of b²."""
    factor = 1 if model.penalty_factor is None else host(model.penalty_factor)
    factor = np.where(lasso | ridge, factor, 0)
    l2 = np.where(ridge, model.lambda2, model.lambda1 * (1 - model.l1_ratio) / 2)
    return factor * lasso * model.lambda1 * model.l1_ratio, factor * l2


def optimality_gap(model, X, y, sample_weight=None, offset=0, fit_intercept=True, unit=0, **_):
    """Return the worst violation of the optimality conditions, relative to `unit` or lambda1."""
    weights, mean, sd, lasso, ridge, kept = setting_of(model, X, sample_weight)
    coef = host(model.coef).astype(float)
    assert not coef[~(lasso | ridge | kept)].any()
    eta = model.intercept + X @ coef + offset
    slope = loss_and_gradient(model.family, eta, y, weights, model.ties)[1]
    gradient = slope @ (X - mean * fit_intercept) / np.where(sd > 0, sd, 1)
    l1, l2 = penalties_of(model, lasso, ridge)
    gap = np.abs(gradient + 2 * l2 * coef * sd + l1 * np.sign(coef)) - l1 * (coef == 0)
    worst = max(gap[lasso | ridge | kept].max(initial=0), abs(slope.sum()) * fit_intercept)
    return worst / (unit or model.lambda1)


def reference_coef(model, X, y, sample_weight=None, offset=0, fit_intercept=True, **_):
    """Solve the model's problem anew: by cvxpy, or for Cox by L-BFGS-B on split coefficients."""
    weights, mean, sd, lasso, ridge, kept = setting_of(model, X, sample_weight)
    used = lasso | ridge | kept
    Z = (X - mean * fit_intercept)[:, used] / sd[used]
    l1, l2 = (values[used] for values in penalties_of(model, lasso, ridge))
    coef = np.zeros(X.shape[1])
    coef[used] = independent_solver(model, Z, y, weights, offset, fit_intercept, l1, l2) / sd[used]
    return coef


def independent_solver(model, *problem):
    return (_by_quasi_newton if model.family == "cox" else _by_cvxpy)(model, *problem)


def _by_cvxpy(model, Z, y, weights, offset, fit_intercept, l1, l2):
    import cvxpy as cp

    b = cp.Variable(Z.shape[1])
    eta = Z @ b + offset + (cp.Variable() if fit_intercept else 0)
    if model.family == "gaussian":
        terms = cp.square(y - eta) / 2
    elif model.family == "binomial":
        terms = cp.logistic(eta) - cp.multiply(y, eta)
    elif model.family == "poisson":
        terms = cp.exp(eta) - cp.multiply(y, eta)
    else:
        raise ValueError(f"unknown family {model.family!r}; add it to `independent_solver`")
    problem = cp.Problem(cp.Minimize(weights @ terms + l1 @ cp.abs(b) + l2 @ cp.square(b)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-14, tol_gap_rel=1e-14, tol_feas=1e-14)
    return b.value


def _by_quasi_newton(model, Z, y, weights, offset, fit_intercept, l1, l2):
    def objective(parts):
        up, down = parts.reshape(2, -1)
        b = up - down
        loss, slope = cox_loss(Z @ b + offset, y, weights, model.ties)
        gradient = slope @ Z + 2 * l2 * b
        return loss + l1 @ (up + down) + l2 @ b**2, np.r_[l1 + gradient, l1 - gradient]

    size = 2 * Z.shape[1]
    found = optimize.minimize(
        objective,
        np.zeros(size),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * size,
        options={"ftol": 0, "gtol": 1e-11, "maxcor": 50},
    )
    return np.subtract(*found.x.reshape(2, -1))
