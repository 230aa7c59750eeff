"""Who makes a call: this package, or a peer that runs on a card.

Each takes a case and X on its device, and returns the call to time. That call's result turns
the test rows into their linear predictors on the host, or is None if it predicts nothing.
"""

from functools import partial

import numpy as np
from array_api_compat import array_namespace, device, is_torch_array

import pcs_array as pcs
from pcs_array._core.backend import to_host

_FOLDS = 10


def ours(case, X, y):
    if case.call in ("correlated_pairs", "discover"):
        call = partial(getattr(pcs, case.call), X, y, progress=False)

        def without_predictions():
            call()

        return without_predictions

    def fit():
        found = getattr(pcs, case.call)(X, y, family=case.family, progress=False, **case.options)
        predict = found.predict if case.call == "fit_many" else found.predict_linear
        return lambda X_test: to_host(predict(X_test))

    return fit


def _beside(X, values):
    xp = array_namespace(X)
    return xp.asarray(values, dtype=X.dtype, device=device(X))


def _ridge_penalties(X):
    return X.shape[1] * np.geomspace(1e-3, 1e3, 13)


def _fitting(estimator, X, y):
    def fit():
        estimator.fit(X, y)
        return lambda X_test: to_host(estimator.predict(X_test))

    return fit


def statgpu(case, X, y):
    from statgpu import LassoCV

    where = "torch" if is_torch_array(X) else "cuda"
    where = "cpu" if str(device(X)) == "cpu" else where
    estimator = LassoCV(n_alphas=50, alpha_min_ratio=0.01, cv=_FOLDS, device=where, random_state=0)
    return _fitting(estimator, X, _beside(X, y))


def himalaya(case, X, y):
    from himalaya.backend import set_backend
    from himalaya.kernel_ridge import KernelRidgeCV

    library = type(X).__module__.partition(".")[0]
    set_backend("torch_cuda" if library == "torch" and X.is_cuda else library)
    estimator = KernelRidgeCV(alphas=_ridge_penalties(X), cv=_FOLDS, fit_intercept=True, warn=False)
    return _fitting(estimator, X, _beside(X, y))


def ridge_cv(case, X, y):
    """Leave one out, as only that form of scikit-learn's takes arrays on a device."""
    import sklearn
    from sklearn.linear_model import RidgeCV

    sklearn.set_config(array_api_dispatch=True)
    return _fitting(RidgeCV(alphas=_ridge_penalties(X).tolist()), X, _beside(X, y))


CONTENDERS = {"pcs": ours, "statgpu": statgpu, "himalaya": himalaya, "RidgeCV": ridge_cv}
