"""Usage: python run.py PEER FOLDER N P FAMILY. Stands alone, as adelie has its own environment."""

import math
import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np


def adelie_runs(X, y, family):
    import adelie

    def run(threads):
        glm = (
            adelie.glm.cox(0 * y[0] - 1, *y)
            if family == "cox"
            else getattr(adelie.glm, family)(y[0])
        )
        options = {"n_threads": threads, "progress_bar": False}
        found = adelie.cv_grpnet(
            X, glm, n_folds=10, min_ratio=0.01, lmda_path_size=50, seed=0, **options
        )
        found.fit(X, glm, **options)

    return [partial(run, threads) for threads in (os.cpu_count(), 1, 1)]


def lasso_cv_runs(X, y, family):
    from sklearn.linear_model import LassoCV

    return [partial(LassoCV(alphas=50, eps=0.01, cv=10).fit, X, y[0])] * 3


def by_hand_runs(X, y, family):
    """The same estimator as `pcs.fit`, as a careful user would build it on scikit-learn."""
    from sklearn.linear_model import lasso_path
    from sklearn.model_selection import KFold

    import pcs_array as pcs

    X = np.ascontiguousarray(X)
    y = y[0]
    n, p = X.shape
    d = math.ceil(n / math.log(n))
    ridges = np.geomspace(10, 0.001, 10)

    def paths(train, test, lambda1, ridges):
        rows = X[train]
        centred = y[train] - y[train].mean()
        m = len(train)
        mean = rows.mean(axis=0)
        sd = rows.std(axis=0)
        w = centred @ rows / (m * sd * centred.std())
        top = np.argsort(-np.abs(w))[:d]
        Z = (rows[:, top] - mean[top]) / sd[top]
        w = w[top]
        r = Z.T @ Z / m - np.eye(d)
        r2 = (w[:, None] ** 2 + w**2 - 2 * r * w[:, None] * w) / (1 - r**2)
        passing = (np.abs(r) >= pcs.correlation_threshold(m, p)) & (r2 >= pcs.r2_threshold(m, p))
        paired = passing.any(axis=1)
        C = Z[:, paired]
        L = Z[:, ~paired]
        new = (X[test][:, top] - mean[top]) / sd[top]
        for lambda2 in ridges:
            # Ridge rows make the block a least-squares term, which is then projected out.
            stacked = np.vstack([C, np.sqrt(2 * m * lambda2) * np.eye(C.shape[1])])
            rest = np.vstack([np.c_[L, centred], np.zeros((C.shape[1], L.shape[1] + 1))])
            fitted = np.linalg.lstsq(stacked, rest)[0]
            rest -= stacked @ fitted
            lasso = lasso_path(rest[:, :-1], rest[:, -1], alphas=lambda1 * m / len(rest))[1]
            ridge = fitted[:, -1:] - fitted[:, :-1] @ lasso
            yield y[train].mean() + new[:, paired] @ ridge + new[:, ~paired] @ lasso

    def run():
        lambda1 = np.abs((y - y.mean()) @ X / n).max() * np.geomspace(1, 0.01, 50)
        loss = sum(
            ((np.array(list(paths(train, test, lambda1, ridges))) - y[test, None]) ** 2).sum(axis=1)
            for train, test in KFold(10, shuffle=True, random_state=0).split(X)
        )
        best = np.unravel_index(loss.argmin(), loss.shape)[0]
        list(paths(np.arange(n), np.arange(1), lambda1, ridges[best : best + 1]))

    return [run] * 3


def main(peer, folder, n, p, family):
    warnings.simplefilter("ignore")
    X = np.fromfile(Path(folder) / "X").reshape(int(p), int(n)).T
    y = np.fromfile(Path(folder) / "y").reshape(-1, int(n))
    if peer != "by hand":
        # These peers do not standardise. It is done for them, off the clock.
        X -= X.mean(axis=0)
        X /= np.where(X.any(axis=0), X.std(axis=0), 1)
    prepare = {"adelie": adelie_runs, "LassoCV": lasso_cv_runs, "by hand": by_hand_runs}[peer]
    try:
        runs = prepare(X, y, family)
    except ImportError:
        sys.exit(3)
    print("ready", flush=True)
    spent = 0
    for run in runs:
        start = time.perf_counter()
        run()
        seconds = time.perf_counter() - start
        print("seconds", seconds, flush=True)
        if (spent := spent + seconds) > 15:
            break


if __name__ == "__main__":
    main(*sys.argv[1:])
