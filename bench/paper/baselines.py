"""The competing methods, built on scikit-learn and cvxpy and sharing no code with the package.

A path takes standardised columns Z, the response, the family and the lasso's largest useful
penalty. It returns candidate models as rows: the intercept, then the coefficients.
"""

import math
from functools import partial

import numpy as np
from scipy.special import expit, logit
from sklearn.linear_model import ElasticNet, LogisticRegression, RidgeCV, enet_path

_DESCENT = np.geomspace(1, 0.01, 50)
_RIDGES = np.geomspace(1000, 0.001, 25)


def net_path(Z, y, family, largest, ratios):
    path = _logistic_net if family == "binomial" else _linear_net
    return np.vstack([path(np.asfortranarray(Z), y, largest / r * _DESCENT, r) for r in ratios])


def _linear_net(Z, y, penalties, ratio):
    """Solve on a growing set of columns, which is several times faster than on all of them."""
    centred = y - y.mean()
    coef = np.zeros(Z.shape[1])
    rows = []
    gradient = np.abs(centred @ Z) / len(y)
    for penalty in penalties:
        used = coef != 0
        joining = used | (gradient > penalty * ratio)
        while joining.any():
            used = used | joining
            columns = np.asfortranarray(Z[:, used])
            coef[used] = enet_path(
                columns,
                centred,
                l1_ratio=ratio,
                alphas=[penalty],
                coef_init=coef[used],
                precompute=False,
                check_input=False,
            )[1][:, 0]
            gradient = np.abs((centred - columns @ coef[used]) @ Z) / len(y)
            joining = ~used & (gradient > penalty * ratio)
        rows.append(np.r_[y.mean(), coef])
    return np.array(rows)


def _logistic_net(Z, y, penalties, ratio):
    """Iteratively reweighted least squares, as in glmnet, on the columns that may be active."""
    intercept = logit(y.mean())
    coef = np.zeros(Z.shape[1])
    rows = []
    for penalty in penalties:
        for _ in range(25):
            eta = intercept + Z @ coef
            mean = expit(eta)
            weights = np.maximum(mean * (1 - mean), 1e-5)
            used = (coef != 0) | (np.abs((y - mean) @ Z) / len(y) > penalty * ratio)
            if not used.any():
                break
            net = ElasticNet(penalty / weights.mean(), l1_ratio=ratio, warm_start=True)
            net.coef_ = coef[used]
            net.fit(Z[:, used], eta + (y - mean) / weights, weights)
            intercept = net.intercept_
            coef[used] = net.coef_
            if np.abs(intercept + Z @ coef - eta).max() < 0.01:
                break
        rows.append(np.r_[intercept, coef])
    return np.array(rows)


def ridge_path(Z, y, family, largest):
    U, s, Vt = np.linalg.svd(Z, full_matrices=False)
    if family == "gaussian":
        rotated = s * (y @ U) / (s**2 + len(y) * _RIDGES[:, None])
        return np.c_[np.full(len(rotated), y.mean()), rotated @ Vt]
    fits = [LogisticRegression(C=1 / (len(y) * ridge)).fit(U * s, y) for ridge in _RIDGES]
    return np.array([np.r_[fit.intercept_, fit.coef_[0] @ Vt] for fit in fits])


def pacs_path(Z, y, family, largest):
    """PACS (Sharma, Bondell and Zhang 2013) with adaptive correlation weights from a ridge fit."""
    import cvxpy as cp

    n, d = Z.shape
    first, second = np.triu_indices(d, 1)
    eye = np.eye(d)
    r = (Z.T @ Z / n)[first, second]
    contrasts = np.vstack([eye, eye[first] - eye[second], eye[first] + eye[second]])
    start = RidgeCV(n * _RIDGES).fit(Z, y).coef_
    sizes = np.r_[np.ones(d), 1 - r, 1 + r] * np.abs(contrasts @ start)
    weights = 1 / np.maximum(sizes, 1e-4 * sizes.max())
    b = cp.Variable(d)
    penalty = cp.Parameter(nonneg=True)
    loss = cp.quad_form(b, cp.psd_wrap(Z.T @ Z / n)) / 2 - (y @ Z / n) @ b
    problem = cp.Problem(cp.Minimize(loss + penalty * (weights @ cp.abs(contrasts @ b))))
    rows = []
    for share in np.geomspace(0.1, 1e-4, 13):
        penalty.value = share * y.var() / d
        problem.solve(cp.CLARABEL)
        rows.append(np.r_[y.mean(), b.value * (np.abs(b.value) > 1e-5 * y.std())])
    return np.array(rows)


lasso_path = partial(net_path, ratios=[1])
elastic_net_path = partial(net_path, ratios=[0.1, 0.5, 0.9])


def losses(family, eta, y):
    """Return the squared error or the deviance of each prediction."""
    return (y - eta) ** 2 if family == "gaussian" else 2 * (np.logaddexp(0, eta) - y * eta)


def tuned(path, screened, X, y, family, screen_size=None, cv=None, validation=None):
    """Return the intercept and coefficients that do best on `validation`, or in the folds `cv`."""
    n, p = X.shape
    d = (screen_size or math.ceil(n / math.log(n))) if screened else p
    largest = np.abs((y - y.mean()) @ X / X.std(axis=0)).max() / n

    def candidates(rows):
        mean = X[rows].mean(axis=0)
        sd = X[rows].std(axis=0)
        sd[sd == 0] = np.inf
        Z = (X[rows] - mean) / sd
        used = np.argsort(-np.abs(y[rows] @ Z))[:d]
        found = path(Z[:, used], y[rows], family, largest)
        coef = np.zeros((len(found), p))
        coef[:, used] = found[:, 1:] / sd[used]
        return found[:, 0] - coef @ mean, coef

    def loss(models, X, y):
        return losses(family, models[0][:, None] + models[1] @ X.T, y).sum(axis=1)

    whole = candidates(slice(None))
    if validation is None:
        total = sum(loss(candidates(cv != k), X[cv == k], y[cv == k]) for k in np.unique(cv))
    else:
        total = loss(whole, *validation)
    return whole[0][total.argmin()], whole[1][total.argmin()]
