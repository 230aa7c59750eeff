"""All-pairs screening, and data on disk, sparse or tall."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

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


def _plink(folder, n, p):
    """Write genotypes with 2% of the calls missing, of which five SNPs drive y."""
    from bed_reader import create_bed, open_bed

    rng = np.random.default_rng(0)
    path = Path(folder) / "X.bed"
    planted = p // 6 * np.arange(1, 6)
    y = rng.standard_normal(n)
    with create_bed(path, iid_count=n, sid_count=p) as writer:
        for snp in range(p):
            draws = rng.random((3, n), dtype=np.float32)
            share = rng.uniform(0.1, 0.5)
            calls = (draws[:2] < share).sum(axis=0, dtype=np.int8)
            y += 0.6 * calls if snp in planted else 0
            calls[draws[2] < 0.02] = -127
            writer.write(calls)
    return open_bed(path), y, planted


def plink(arguments):
    """A PLINK file with missing calls, and five planted SNPs."""
    n, p = (400, 600) if arguments.quick else (2_000, 500_000)

    def row(X, y, planted, screening):
        fit = partial(pcs.fit, X, y, missing="mean", screening=screening, progress=False)
        models = []
        seconds = best_time(lambda: models.append(fit()), 2)
        peak = peak_bytes(fit)
        found = np.isin(planted, models[0].to_frame().index[:5]).sum()
        return [screening, f"{seconds:.1f}", megabytes(peak), found]

    with tempfile.TemporaryDirectory() as folder:
        stored = _plink(folder, n, p)
        header = ["screening", "fit", "allocated", "planted among the 5 strongest"]
        rows = (row(*stored, screening) for screening in ("sis", "ridge"))
        print_table(f"PLINK, {shape(n, p)} (s)", header, rows)


def storage(arguments):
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
        yield row("CSR, 1% dense", *data.sparse(5_000 // shrink, 200_000 // shrink))
        yield row("tall", *data.example(20_000 // shrink, 2_000 // shrink))

    with tempfile.TemporaryDirectory() as folder:
        print_table("Large data (s)", ["X", "n x p", "fit", "allocated"], rows(folder))
