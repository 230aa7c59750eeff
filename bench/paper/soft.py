"""Every screening beside the cross-validated lasso, on the paper's examples."""

from functools import partial

import numpy as np

from pcs_array.datasets import make_example

from ..report import mean_and_error, print_table, ratio_draws
from .baselines import losses
from .methods import METHODS, replicate

_METHODS = {name: METHODS[name] for name in ("lasso", "PCS", "soft")}
_METHODS["ridge"] = partial(METHODS["PCS"], screening="ridge")


def _errors(X, y, family, train, test, cv):
    models = {name: method(X[train], y[train], family, cv=cv) for name, method in _METHODS.items()}
    return {
        name: losses(family, intercept + X[test] @ coef, y[test]).mean()
        for name, (intercept, coef) in models.items()
    }


def _example_trial(number, p, folds, seed):
    data = make_example(number, 500, p, seed=seed)
    return _errors(data.X, data.y, "gaussian", slice(100), slice(100, None), np.arange(100) % folds)


def accuracy(arguments):
    """Test error relative to the cross-validated lasso's."""
    count, folds, most = (2, 2, 60) if arguments.quick else (100, 10, None)

    def trials():
        for number in (1, 2, 3):
            yield f"Example {number}", partial(_example_trial, number, most, folds)

    def row(label, trial):
        lasso, *others = replicate(trial, count).values()
        return [
            label,
            mean_and_error(lasso, 3),
            *(mean_and_error(ratio_draws(e, lasso)) for e in others),
        ]

    header = ["data", "lasso's test error", "sis", "soft", "ridge"]
    print_table(f"Beside the lasso, over {count} splits", header, (row(*t) for t in list(trials())))
