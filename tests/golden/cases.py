"""Fits at fixed penalties, whose coefficients commit 67c7b25 stored in `coefficients.npz`.

`python -m tests.golden.cases` wrote that file. Run it only with that commit's package.
"""

from itertools import product
from pathlib import Path

import numpy as np

import pcs_array as pcs
from bench.data import response

STORED = Path(__file__).parent / "coefficients.npz"
SHAPES = {"wide": (60, 90), "tall": (4000, 40)}
FAMILIES = ["gaussian", "binomial", "multinomial", "poisson", "cox"]
CASES = list(product(SHAPES, FAMILIES, ["sis", "soft", "ridge"]))


def data(shape, family):
    """A third of the values are zero, and the first eight columns share a factor."""
    rng = np.random.default_rng(0)
    n, p = SHAPES[shape]
    X = rng.normal(size=(n, p))
    X[:, :8] += 3 * rng.normal(size=(n, 1))
    X *= rng.random((n, 1)) < 2 / 3
    signal = X[:, :8].mean(axis=1) + X[:, 8:14] @ np.geomspace(2, 0.2, 6)
    if family == "multinomial":
        return X, np.digitize(signal + rng.normal(size=n), [-1, 1])
    return X, signal + rng.normal(size=n) if family == "gaussian" else response(signal, family)


def fit(X, y, family, screening):
    background = {"lambda3": 2.0} if screening == "ridge" else {}
    penalties = {"lambda1": 0.02, "lambda2": 0.1, **background}
    return pcs.fit(X, y, family=family, screening=screening, screen_size=12, **penalties)


if __name__ == "__main__":
    models = {" ".join(case): fit(*data(*case[:2]), *case[1:]) for case in CASES}
    np.savez_compressed(STORED, **{name: model.coef for name, model in models.items()})
