"""Both kinds of screening beside the cross-validated lasso."""

from functools import partial

import numpy as np

from pcs_array.datasets import make_example

from ..data import read_real
from ..report import mean_and_error, print_table, ratio_draws, skip
from .baselines import losses
from .methods import METHODS, replicate, split

_NAMES = ["lasso", "PCS", "soft"]


def _errors(X, y, family, train, test, cv):
    models = {name: METHODS[name](X[train], y[train], family, cv=cv) for name in _NAMES}
    return {
        name: losses(family, intercept + X[test] @ coef, y[test]).mean()
        for name, (intercept, coef) in models.items()
    }


def _real_trial(X, y, family, folds, seed):
    return _errors(X, y, family, *split(y, family, round(0.7 * len(y)), folds, seed))


def _example_trial(number, p, folds, seed):
    data = make_example(number, 500, p, seed=seed)
    return _errors(data.X, data.y, "gaussian", slice(100), slice(100, None), np.arange(100) % folds)


def accuracy(arguments):
    """Test error relative to the cross-validated lasso's."""
    count, folds, most = (2, 2, 60) if arguments.quick else (100, 10, None)

    def trials():
        for number in (1, 2, 3):
            yield f"Example {number}", partial(_example_trial, number, most, folds)
        for name in ("riboflavin", "leukemia", "gasoline"):
            if (data := read_real(arguments.data, name)) is None:
                skip(name)
                continue
            family = "binomial" if name == "leukemia" else "gaussian"
            X = data[0].to_numpy(dtype=float)[:, :most]
            yield name, partial(_real_trial, X, data[1], family, folds)

    def row(label, trial):
        lasso, *others = replicate(trial, count).values()
        return [
            label,
            mean_and_error(lasso, 3),
            *(mean_and_error(ratio_draws(e, lasso)) for e in others),
        ]

    header = ["data", "lasso's test error", "sis / lasso", "soft / lasso"]
    print_table(f"Beside the lasso, over {count} splits", header, (row(*t) for t in list(trials())))
