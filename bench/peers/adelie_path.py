"""Usage: python adelie_path.py FOLDER N P FAMILY STORAGE DTYPE THREADS FORM WORK.

WORK is "cv", or else a path is solved. This file stands alone, as adelie has its own environment.
"""

import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse

try:
    import adelie
except ImportError:
    sys.exit(3)

PENALTIES = 50


def read_sparse(folder, n, p, dtype, threads, form):
    """Return X, standardised in a form that stays sparse, and its centres and scales."""
    values = np.fromfile(folder / "X")
    indices = np.fromfile(folder / "indices", np.int32)
    indptr = np.fromfile(folder / "indptr", np.int32)
    X = scipy.sparse.csc_matrix((values, indices, indptr), shape=(n, p))
    centres = np.ravel(X.mean(axis=0))
    variances = np.ravel(X.power(2).mean(axis=0)) - centres**2
    scales = np.sqrt(np.where(variances > 0, variances, 1))
    if form == "scaled":
        # The intercept absorbs the centres, so this is the same lasso.
        scaled = X.multiply(1 / scales).tocsc().astype(dtype)
        return adelie.matrix.sparse(scaled, n_threads=threads), np.zeros(p), scales
    stored = adelie.matrix.sparse(X.astype(dtype), n_threads=threads)
    return adelie.matrix.standardize(stored, centres, scales, n_threads=threads), centres, scales


def read_dense(folder, n, p, storage, dtype, threads):
    """Return X, standardised in advance and off the clock, and its centres and scales."""
    X = np.fromfile(folder / "X", storage).reshape(p, n).T.astype(dtype)
    centres = X.mean(axis=0)
    X -= centres
    variances = np.einsum("ij,ij->j", X, X) / n
    scales = np.sqrt(np.where(variances > 0, variances, 1))
    X /= scales
    return adelie.matrix.dense(X, n_threads=threads), centres, scales


def cross_validate(X, glm, threads):
    options = {"n_threads": threads, "progress_bar": False}
    found = adelie.cv_grpnet(
        X, glm, n_folds=10, min_ratio=0.01, lmda_path_size=PENALTIES, seed=0, **options
    )
    found.fit(X, glm, **options)


def main(folder, n, p, family, storage, dtype, threads, form, work):
    folder = Path(folder)
    threads = int(threads)
    if storage == "sparse":
        X, centres, scales = read_sparse(folder, int(n), int(p), dtype, threads, form)
    else:
        X, centres, scales = read_dense(folder, int(n), int(p), storage, dtype, threads)
    glm = getattr(adelie.glm, family)(np.fromfile(folder / "y").astype(dtype))
    print("ready", flush=True)
    start = time.perf_counter()
    if work == "cv":
        cross_validate(X, glm, threads)
        print("seconds", time.perf_counter() - start, flush=True)
        return
    # adelie's own cross-validation does not exit early either.
    state = adelie.grpnet(
        X,
        glm,
        lmda_path_size=PENALTIES,
        min_ratio=0.01,
        early_exit=False,
        n_threads=threads,
        progress_bar=False,
    )
    print("seconds", time.perf_counter() - start, flush=True)
    # A solver that does not converge logs it, and returns the path so far.
    if len(state.lmdas) < PENALTIES:
        sys.exit("the path is incomplete")
    coef = state.betas.toarray().astype(float) / scales
    np.column_stack([state.intercepts - coef @ centres, coef]).tofile(folder / "path")


if __name__ == "__main__":
    main(*sys.argv[1:])
