"""Partial least squares, with its number of components chosen on given folds."""

import numpy as np
from sklearn.cross_decomposition import PLSRegression

MOST_COMPONENTS = 30


def _predictions(X, y, train):
    """Return those (n, components) of all rows, with one component, two and so on."""
    count = min(MOST_COMPONENTS, np.count_nonzero(train) - 2, X.shape[1])
    fit = PLSRegression(count, scale=False).fit(X[train], y[train])
    return y[train].mean() + np.cumsum(fit.transform(X) * fit.y_loadings_[0], axis=1)


def tuned_pls(X, y, folds):
    """Predict all rows. `folds` numbers the training rows' from 1, and has 0 for the others."""
    train = folds > 0
    X = X[:, X[train].std(axis=0) > 0]
    X = (X - X[train].mean(axis=0)) / X[train].std(axis=0)
    # The fit lies in the span of the training rows, which is far quicker to work in.
    X = X @ np.linalg.svd(X[train], full_matrices=False)[2].T
    losses = [
        ((_predictions(X, y, train & (folds != fold)) - y[:, None])[folds == fold] ** 2).sum(axis=0)
        for fold in np.unique(folds[train])
    ]
    count = min(map(len, losses))
    return _predictions(X, y, train)[:, np.argmin(sum(own[:count] for own in losses))]
