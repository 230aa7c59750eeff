"""A panel of ten columns: the lasso's screen beside the marginal one."""

from functools import partial

import numpy as np
from scipy.stats import gmean

import pcs_array as pcs

from .accuracy import SPLITS, draw_folds, our_errors
from .peers import fastest, time_peers
from .real import real_sets
from .report import milliseconds, print_table
from .speed import time_ours

SIZE = 10


def panel(arguments):
    """Test error and time for a panel of ten, on the Gaussian and binomial sets."""
    ratios = []

    def row(name, X, y, family):
        seeds = range(2 if arguments.quick else SPLITS)
        folds = np.array([draw_folds(y, family, seed) for seed in seeds])
        fit = partial(pcs.fit, screen_size=SIZE)
        marginal, lasso = our_errors(X, y, family, folds, ["sis", "lasso"], fit).mean(axis=0)
        ratios.append(lasso / marginal)
        ours = time_ours(X, y, arguments, family=family, screening="lasso", screen_size=SIZE)
        peers = time_peers(["cv.glmnet"], X, y, family, arguments)
        speed = (fastest(peers) or np.nan) / ours
        return [name, f"{ratios[-1]:.2f}", milliseconds(ours), *peers, f"{speed:.1f}"]

    def rows(sets):
        yield from (row(*own) for own in sets)
        if ratios:
            yield ["geometric mean", f"{gmean(ratios):.2f}", "", "", ""]
            yield ["median", f"{np.median(ratios):.2f}", "", "", ""]

    sets = [own for own in real_sets(arguments) if own[3] in ("gaussian", "binomial")]
    header = ["data", "error of lasso / sis", "lasso (ms)", "cv.glmnet (ms)", "x faster"]
    print_table(f"A panel of {SIZE} columns", header, rows(sets[:: 6 if arguments.quick else 1]))
