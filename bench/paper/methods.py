"""Every row of the tables as one kind of function, and the means to replicate them."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import pcs_array as pcs

from .baselines import elastic_net_path, lasso_path, pacs_path, ridge_path, tuned


def _ours(X, y, family, **options):
    model = pcs.fit(X, y, family=family, progress=False, **options)
    if not model.converged:
        raise RuntimeError(f"A fit did not converge with {sorted(options)}.")
    return model.intercept, model.coef


METHODS = {
    "PCS": _ours,
    "PCS, 1se": partial(_ours, rule="1se"),
    "PRCS": partial(_ours, correlation="spearman"),
    "PRCS, 1se": partial(_ours, correlation="spearman", rule="1se"),
    "soft": partial(_ours, screening="soft"),
    "lasso": partial(tuned, lasso_path, False),
    "elastic net": partial(tuned, elastic_net_path, False),
    "ridge": partial(tuned, ridge_path, False),
    "SIS-lasso": partial(tuned, lasso_path, True),
    "SIS-elastic net": partial(tuned, elastic_net_path, True),
    "SIS-ridge": partial(tuned, ridge_path, True),
    "SIS-PACS": partial(tuned, pacs_path, True),
}


def replicate(trial, count):
    """Run ``trial(seed)``, which maps methods to figures, and stack each method's figures."""

    def quietly(seed):
        with warnings.catch_warnings():
            # The peers warn of slow convergence at their smallest penalties.
            warnings.simplefilter("ignore")
            return trial(seed)

    results = Parallel(n_jobs=-1 if count > 2 else 1)(map(delayed(quietly), range(count)))
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def split(y, family, size, folds, seed):
    """Return random training rows, test rows and fold labels. Classes keep their shares."""
    from sklearn.model_selection import train_test_split

    strata = y if family == "binomial" else None
    rows = np.arange(len(y))
    train, test = train_test_split(rows, train_size=size, random_state=seed, stratify=strata)
    if strata is not None:
        train = train[np.argsort(y[train], kind="stable")]
    return train, test, np.arange(size) % folds
