"""The cost of the scan, which bounds that of the default fit."""

from functools import partial

import numpy as np

from pcs_array._inputs.matrix import open_matrix
from pcs_array._screening.statistics import scan_marginals

from . import data
from .report import best_time, in_turns, milliseconds, print_table, shape
from .speed import sizes


def scan(arguments):
    """The statistics of ten folds and the whole, beside one product with X."""
    n, p = sizes(arguments)[-1]
    X, y = data.example(n, p)
    weights = (np.random.default_rng(0).permutation(n) % 10 != np.arange(11)[:, None]) * 1.0
    weights /= weights.sum(axis=1, keepdims=True)
    contrast = weights * (y - (weights @ y)[:, None])

    def row(order, mean):
        ordered = np.asarray(X + mean, order=order)
        source = open_matrix(ordered)
        works = lambda: y @ ordered, lambda: scan_marginals(source, weights, contrast, False)
        product, ours = in_turns([partial(best_time, work, 15) for work in works])
        return [order, mean, milliseconds(product), milliseconds(ours), f"{ours / product:.1f}"]

    rows = (row(order, mean) for mean in (0, 100) for order in "CF")
    header = ["order", "column mean", "y @ X", "scan", "ratio"]
    print_table(f"The scan at {shape(n, p)} (ms)", header, rows)
