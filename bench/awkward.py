"""Small problems that tempt a solver to stall, each timed beside the clean one of its size."""

import warnings

import numpy as np

import pcs_array as pcs

from . import data
from .report import best_time, milliseconds, print_table

TROUBLES = [
    "rare dummy",
    "kept rare dummy",
    "wild X",
    "wild kept X",
    "wild y",
    "wild offset",
    "zero penalties",
    "two events",
    "three events",
]


def awkward_problem(family, trouble, seed, n=60, p=100):
    """Return X, y and the options of `fit`. Any other word for `trouble` gives a clean problem."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X[:, 1] = X[:, 0] + 0.4 * X[:, 1]
    signal = X[:, :3].sum(axis=1)
    row = rng.integers(n)
    y = signal + rng.standard_normal(n) if family == "gaussian" else data.response(signal, family)
    outcome = y[:, 1] if family == "cox" else y
    options = {}
    if "dummy" in trouble:
        X[:, 9] = np.arange(n) < 2 + seed % 3
        outcome[: 1 + seed % 4] = 0
    elif trouble.endswith("X"):
        X[row, 9 * (seed % 2)] = 9999
    elif trouble == "wild y" and family != "binomial":
        (y[:, 0] if family == "cox" else y)[row] = 9999
    elif trouble == "wild offset":
        options["offset"] = 50.0 * (np.arange(n) == row) * (-1) ** seed
    elif trouble == "zero penalties":
        options = {"lambda1": 0, "lambda2": 0}
    elif "events" in trouble:
        outcome[:] = rng.permutation(n) < (2 if trouble == "two events" else 3)
    if "kept" in trouble:
        options["keep"] = [0, 9]
    return X, y, options


def awkward(arguments):
    """The slowest of several draws of each trouble, as a multiple of the clean problem's time."""
    seeds = range(1 if arguments.quick else 4)
    families = ["binomial"] if arguments.quick else data.FAMILIES

    def seconds(family, screening, trouble, seed):
        X, y, options = awkward_problem(family, trouble, seed)

        def fit():
            try:
                pcs.fit(X, y, family=family, screening=screening, **options)
            except ValueError as error:
                # Two events may fall in one fold. The refusal is then what gets timed.
                if "cannot judge a model" not in str(error):
                    raise

        with warnings.catch_warnings(action="ignore"):
            return best_time(fit, 2)

    def row(*case):
        clean = np.array([seconds(*case, "clean", seed) for seed in seeds])
        ratios = {
            trouble: max([seconds(*case, trouble, seed) for seed in seeds] / clean)
            for trouble in TROUBLES
        }
        worst = max(ratios, key=ratios.get)
        return [*case, milliseconds(clean.mean()), f"{ratios[worst]:.1f}", worst]

    rows = (row(family, screening) for family in families for screening in ("sis", "soft"))
    header = ["family", "screening", "clean (ms)", "slowest / clean", "which"]
    print_table("Awkward problems of 60 x 100", header, rows)
