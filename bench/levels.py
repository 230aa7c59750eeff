"""How often independent columns exceed each threshold."""

import numpy as np

import pcs_array as pcs

from .report import print_table, shape


def largest_correlations(n, p, correlation, draws):
    """Simulate the largest absolute correlation among p independent columns."""
    rng = np.random.default_rng(0)
    largest = np.empty(draws)
    ranks = np.tile(np.arange(n, dtype=np.float32), (p, 1))
    for draw in range(draws):
        if correlation == "spearman":
            Z = rng.permuted(ranks, axis=1)
        else:
            Z = rng.standard_normal((p, n), dtype=np.float32)
        Z -= Z.mean(axis=1, keepdims=True)
        Z /= np.linalg.norm(Z, axis=1, keepdims=True)
        r = Z @ Z.T
        np.fill_diagonal(r, 0)
        largest[draw] = max(r.max(), -r.min())
    return largest


def levels(arguments):
    """The thresholds' true levels at a nominal 5%."""
    draws = 20 if arguments.quick else 5000

    def row(n, p):
        shares = []
        for correlation in ("pearson", "spearman"):
            largest = largest_correlations(n, p, correlation, draws)
            for calibrated in (False, True):
                bar = pcs.correlation_threshold(n, p, 0.05, correlation, calibrated=calibrated)
                shares.append(f"{np.mean(largest >= bar):.1%}")
        return [shape(n, p), *shares]

    header = ["n x p", "Pearson", "Pearson, calibrated", "Spearman", "Spearman, calibrated"]
    rows = (row(n, p) for n, p in [(15, 15), (50, 500), (100, 1000)])
    print_table(f"Levels over {draws} draws", header, rows)
