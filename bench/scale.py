"""All-pairs screening, and data on disk, sparse or tall."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

import pcs_array as pcs

from . import data
from .report import best_time, megabytes, peak_bytes, print_table, shape


def _half_the_products(X, side=2000):
    """The least that any method must do: tiles of the upper triangle, thrown away."""
    Z = np.ascontiguousarray(X.T)
    for first in range(0, len(Z), side):
        for second in range(first, len(Z), side):
            Z[first : first + side] @ Z[second : second + side].T


def pairs(arguments):
    """`correlated_pairs` beside the bare matrix products."""

    def row(n, p):
        X, _ = data.example(n, p)
        ours = best_time(lambda: pcs.correlated_pairs(X, progress=False))
        bare = best_time(lambda: _half_the_products(X))
        peak = peak_bytes(lambda: pcs.correlated_pairs(X, progress=False))
        return [shape(n, p), f"{ours:.2f}", f"{bare:.2f}", f"{ours / bare:.2f}", megabytes(peak)]

    sizes = [(50, 500)] if arguments.quick else [(200, 20_000), (200, 200_000)]
    header = ["n x p", "pcs", "bare products", "ratio", "allocated"]
    print_table("All pairs (s)", header, (row(*size) for size in sizes))


def _on_disk(folder, n, p):
    rng = np.random.default_rng(0)
    path = Path(folder) / f"{p}.npy"
    X = np.lib.format.open_memmap(path, "w+", np.float32, (n, p))
    for row in X:
        row[:] = rng.standard_normal(p, dtype=np.float32)
    X[:, :10], y = data.example(n, 10)
    X.flush()
    return np.load(path, mmap_mode="r"), y


def _sparse(n, p):
    rng = np.random.default_rng(0)
    X = scipy.sparse.random_array((n, p), density=0.01, format="csr", rng=rng)
    return X, 10 * X[:, :10].sum(axis=1) + rng.standard_normal(n)


def large(arguments):
    """Cross-validated fits of data that is on disk, sparse or tall."""
    shrink = 20 if arguments.quick else 1

    def row(label, X, y, **options):
        seconds = best_time(lambda: pcs.fit(X, y, progress=False, **options), repeats=3)
        peak = peak_bytes(lambda: pcs.fit(X, y, progress=False, **options))
        return [label, shape(*X.shape), f"{seconds:.2f}", megabytes(peak)]

    def rows(folder):
        for p in (100_000, 1_000_000):
            stored = _on_disk(folder, 1_000 // shrink, p // shrink)
            yield row("float32 file", *stored)
        yield row("float32 file, ridge screening", *stored, screening="ridge")
        yield row("CSR, 1% dense", *_sparse(5_000 // shrink, 200_000 // shrink))
        yield row("tall", *data.example(20_000 // shrink, 2_000 // shrink))

    with tempfile.TemporaryDirectory() as folder:
        print_table("Large data (s)", ["X", "n x p", "fit", "allocated"], rows(folder))
