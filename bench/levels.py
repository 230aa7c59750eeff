"""How often independent columns exceed each threshold."""

import numpy as np

import pcs_array as pcs

from .real import real_sets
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


def _mixture(rng, size):
    laws = [law for law in LAWS.values() if law is not _mixture]
    columns = np.concatenate(
        [law(rng, (size[0], -(-size[1] // len(laws)))) for law in laws], axis=1
    )
    return columns[:, : size[1]]


LAWS = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t(3)": lambda rng, size: rng.standard_t(3, size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "exponential": lambda rng, size: rng.exponential(size=size),
    "1% ones": lambda rng, size: 1.0 * (rng.random(size) < 0.01),
    "20% ones": lambda rng, size: 1.0 * (rng.random(size) < 0.2),
    "rare genotypes": lambda rng, size: (
        1.0 * rng.binomial(2, rng.uniform(0.005, 0.05, size[1]), size)
    ),
    "sparse counts": lambda rng, size: rng.poisson(2, size) * (rng.random(size) < 0.05) * 1.0,
    "all of these": _mixture,
}


def levels_by_law(arguments):
    """How often 300 independent columns of each law have a pair, at a nominal 5%."""
    draws = 2 if arguments.quick else 400
    tests = [{"calibrated": False}, {}, {"correlation": "spearman"}]

    def shares(law, n):
        rng = np.random.default_rng(0)
        found = np.zeros(len(tests))
        for _ in range(draws):
            X = law(rng, (n, 300))
            found += [len(pcs.correlated_pairs(X, **test).pairs) > 0 for test in tests]
        return " / ".join(f"{share:.1%}" for share in found / draws)

    rows = ([name, shares(law, 100), shares(law, 2000)] for name, law in LAWS.items())
    title = f"Draws of {draws} with a pair: the paper's test / calibrated / calibrated Spearman"
    print_table(title, ["columns", "100 rows", "2,000 rows"], rows)


def levels_of_flat_columns(arguments):
    """The same for 500 coins or genotypes with few rows, under the calibrated test."""
    draws = 2 if arguments.quick else 400
    sizes = [20, 30, 40, 100]

    def share(copies, frequency, n):
        rng = np.random.default_rng(0)
        matrices = (1.0 * rng.binomial(copies, frequency, (n, 500)) for _ in range(draws))
        return f"{np.mean([len(pcs.correlated_pairs(X).pairs) > 0 for X in matrices]):.1%}"

    rows = (
        [name, frequency, *(share(copies, frequency, n) for n in sizes)]
        for name, copies in {"0 or 1": 1, "genotypes": 2}.items()
        for frequency in (0.5, 0.35, 0.2, 0.05)
    )
    header = ["columns", "frequency", *(f"{n} rows" for n in sizes)]
    print_table(f"Draws of {draws} with a pair", header, rows)


def shuffled_pairs(arguments):
    """The pairs of real sets, as they are and with each column shuffled."""
    draws = 2 if arguments.quick else 20

    def count(X, **test):
        return len(pcs.correlated_pairs(X, max_pairs=10**8, memory_budget="8 GB", **test).pairs)

    def row(name, X):
        rng = np.random.default_rng(0)
        with_pair = 0
        largest = []
        for _ in range(draws):
            shuffled = rng.permuted(X, axis=0)
            with_pair += count(shuffled) > 0
            largest.append(pcs.independence_test(shuffled, calibrated=False).statistic)
        bar = min(np.quantile(largest, 0.95), 1 - 1e-9)
        counts = count(shuffled, calibrated=False), count(X, calibrated=False), count(X)
        return [name, with_pair, *(f"{own:,}" for own in (*counts, count(X, threshold=bar)))]

    header = ["data", f"shuffles of {draws} with a pair", "the paper's pairs in one shuffle"]
    header += ["pairs: the paper's", "calibrated", "by a threshold from shuffling"]
    rows = (row(name, X) for name, X, _, _ in real_sets(arguments))
    print_table("Pairs of real columns", header, rows)
