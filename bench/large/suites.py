"""Time the large problems: beside the peers, as the rows grow, and from a cluster."""

import logging
import math
import sys
import time
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import scipy.sparse
from scipy.stats import gmean

import pcs_array as pcs

from ..peers.paths import PATHS, LassoPath, lasso_paths
from ..report import megabytes, print_table, shape
from .fits import Fit, fit_apart
from .problems import NAMES, problem, stand_in
from .sources import MissingPackageError

BESIDE_PEERS = ["depth", "topic", "genotypes", "features"]
MIDDLE_ROWS = (1_000, 2_500)


@dataclass(frozen=True)
class Comparison:
    name: str
    shape: str
    stored_bytes: int
    adelie: LassoPath
    glmnet: LassoPath
    repeats: int
    """What turns a peer's seconds into those of a cross-validation."""
    fits: list[Fit]
    """One for each screening."""

    @property
    def faster_peer(self):
        """Return the path that took least, or None. A stopped one loses a tie."""
        timed = [path for path in (self.adelie, self.glmnet) if path.seconds is not None]
        return min(timed, key=lambda path: (path.seconds, bool(path.note)), default=None)

    @property
    def best_lasso_loss(self):
        return min(self.adelie.losses + self.glmnet.losses, default=np.nan)

    @property
    def speed_ratios(self):
        seconds = np.nan if self.faster_peer is None else self.repeats * self.faster_peer.seconds
        return [seconds / fit.seconds for fit in self.fits]

    @property
    def loss_ratios(self):
        return [fit.score / self.best_lasso_loss for fit in self.fits]


def built_problems(names, arguments):
    """Yield the name and the problem of those among `names` that are asked for and can be built."""
    for name in names:
        if arguments.sets and name not in arguments.sets:
            continue
        try:
            found = stand_in(name) if arguments.quick else problem(name, arguments.out)
        except MissingPackageError as error:
            print(f"\nSkipped {name}: {error}.", flush=True)
        else:
            yield name, found


def cut_problems(arguments, sizes):
    """Yield the name and the problem of each large problem, at each number of rows."""
    for name, whole in built_problems(BESIDE_PEERS, arguments):
        for rows in sizes[:1] if arguments.quick else sizes:
            yield name, whole.first_rows(rows)


def _note_if_excluded(names, suite, arguments):
    if arguments.sets and not set(names) & set(arguments.sets):
        print(f"\nSkipped the suite {suite}: --sets names none of {', '.join(names)}.")


def _stored_bytes(X):
    if scipy.sparse.issparse(X):
        return X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    return X.nbytes


def _compare(name, found, arguments, cross_validated=False):
    print(f"Timing {name}, {len(found.y):,} rows", file=sys.stderr, flush=True)
    adelie, glmnet = lasso_paths(found, arguments, cross_validated)
    return Comparison(
        name=name,
        shape=shape(*found.X.shape),
        stored_bytes=_stored_bytes(found.X),
        adelie=adelie,
        glmnet=glmnet,
        repeats=1 if cross_validated else PATHS,
        fits=[fit_apart(found, screening=screening) for screening in arguments.screenings],
    )


def _number(value, digits):
    return "-" if np.isnan(value) else f"{value:.{digits}f}"


def _peer_seconds(path, repeats):
    return path.note + ("" if path.seconds is None else f"{repeats * path.seconds:.1f}")


def _setting(path):
    return f"{path.form}, {path.dtype}, {path.threads}" if path.losses else "-"


def _memory(fit):
    return "-" if fit.extra_bytes is None else megabytes(fit.extra_bytes)


def _yes_or_no(fit):
    return "yes" if fit.converged else "no"


def _summary(label, ratios, digits, blanks):
    return [label, *[""] * blanks, *(f"({_number(ratio, digits)})" for ratio in ratios)]


def _speed_row(comparison):
    peer = comparison.faster_peer
    bound = "" if peer is None else peer.note
    cells = [
        f"{fit.seconds:.2f} ({bound}{_number(ratio, 2)})"
        for fit, ratio in zip(comparison.fits, comparison.speed_ratios, strict=True)
    ]
    return [
        comparison.name,
        comparison.shape,
        _peer_seconds(comparison.adelie, comparison.repeats),
        _setting(comparison.adelie),
        _peer_seconds(comparison.glmnet, comparison.repeats),
        *cells,
    ]


def _print_speed(title, comparisons, screenings):
    ratios = [comparison.speed_ratios for comparison in comparisons]
    rows = [
        *map(_speed_row, comparisons),
        _summary("geometric mean", gmean(ratios), digits=2, blanks=4),
        _summary("worst", np.min(ratios, axis=0), digits=2, blanks=4),
    ]
    header = ["problem", "n x p", "adelie", "its form, type, threads", "glmnet", *screenings]
    print_table(title, header, rows)


def _loss_row(comparison):
    cells = [
        f"{fit.score:.4f} ({_number(ratio, 3)})"
        for fit, ratio in zip(comparison.fits, comparison.loss_ratios, strict=True)
    ]
    converged = ", ".join(map(_yes_or_no, comparison.fits))
    return [comparison.name, _number(comparison.best_lasso_loss, 4), *cells, converged]


def _print_losses(comparisons, screenings):
    ratios = [comparison.loss_ratios for comparison in comparisons]
    rows = [
        *map(_loss_row, comparisons),
        [*_summary("geometric mean", gmean(ratios), digits=3, blanks=1), ""],
        [*_summary("worst", np.max(ratios, axis=0), digits=3, blanks=1), ""],
    ]
    title = "Test loss (MSE or mean deviance; in brackets, over the best on the lasso's path)"
    print_table(title, ["problem", "best lasso", *screenings, "converged"], rows)


def _print_memory(comparisons, screenings):
    rows = (
        [comparison.name, megabytes(comparison.stored_bytes), *map(_memory, comparison.fits)]
        for comparison in comparisons
    )
    print_table("Peak memory apart from X", ["problem", "X", *screenings], rows)


def _print_classes(name, found):
    fit = fit_apart(found)
    row = [
        name,
        shape(*found.X.shape),
        f"{fit.seconds:.1f}",
        f"{fit.score:.4f}",
        _yes_or_no(fit),
        megabytes(_stored_bytes(found.X)),
        _memory(fit),
    ]
    header = ["problem", "n x p", "fit", "test accuracy", "converged", "X", "peak apart from X"]
    print_table(f"{len(np.unique(found.y))} classes, default fit (s)", header, [row])


def large(arguments):
    """Five problems with many rows: time, test loss and memory, beside adelie and glmnet."""
    _note_if_excluded(NAMES, "large", arguments)
    problems = built_problems(BESIDE_PEERS, arguments)
    if comparisons := [_compare(name, found, arguments) for name, found in problems]:
        title = (
            "Large problems, 10 folds (s; in brackets, times the faster peer's speed). "
            f"A peer's time is {PATHS} times one path of 50 penalties down to 1%, "
            "on standardised columns"
        )
        _print_speed(title, comparisons, arguments.screenings)
        _print_losses(comparisons, arguments.screenings)
        _print_memory(comparisons, arguments.screenings)
    for name, found in built_problems(["pixels"], arguments):
        _print_classes(name, found)


def middle(arguments):
    """Four of them with 1,000 and 2,500 rows, beside the peers' own cross-validation."""
    _note_if_excluded(BESIDE_PEERS, "middle", arguments)
    problems = cut_problems(arguments, MIDDLE_ROWS)
    comparisons = [_compare(name, cut, arguments, cross_validated=True) for name, cut in problems]
    if comparisons:
        title = "The middle, 10 folds (s; in brackets, times the faster peer's speed)"
        _print_speed(title, comparisons, arguments.screenings)
        _print_losses(comparisons, arguments.screenings)


def _growth_row(fewer, whole, screening):
    short = fit_apart(fewer, screening=screening).seconds
    long = fit_apart(whole, screening=screening).seconds
    return [screening, f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}"]


def growth(arguments):
    """The problem topic, on a tenth of its rows and on all."""
    _note_if_excluded(["topic"], "growth", arguments)
    for name, whole in built_problems(["topic"], arguments):
        fewer = whole.first_rows(len(whole.y) // 10)
        header = ["screening", f"{len(fewer.y):,} rows", f"{len(whole.y):,} rows", "ratio"]
        rows = (_growth_row(fewer, whole, screening) for screening in arguments.screenings)
        print_table(f"Growth with the rows of {name} (s)", header, rows)


def _timed_fit(X, found):
    start = time.perf_counter()
    model = pcs.fit(X, found.y, family=found.family, progress=False)
    return model, time.perf_counter() - start


def _fit_on_cluster(found, processes):
    """Fit from four sparse chunks of rows, which two workers hold before the clock starts."""
    import dask.array
    from distributed import Client, LocalCluster, wait

    n, p = found.X.shape
    chunks = dask.array.from_array(found.X, chunks=(math.ceil(n / 4), p), asarray=False)
    local = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR,
    )
    with local, Client(local):
        X = chunks.persist()
        wait(X)
        return _timed_fit(X, found)


def cluster(arguments):
    """The problem depth, from a Dask cluster on this machine and from memory."""
    _note_if_excluded(["depth"], "cluster", arguments)
    if find_spec("distributed") is None:
        print("\nSkipped the suite cluster: install the Python package dask[array,distributed].")
        return
    for name, found in built_problems(["depth"], arguments):
        local, local_seconds = _timed_fit(found.X, found)
        # Starting processes would take most of a quick run.
        remote, remote_seconds = _fit_on_cluster(found, processes=not arguments.quick)
        row = [
            name,
            f"{local_seconds:.1f}",
            f"{remote_seconds:.1f}",
            f"{np.abs(remote.coef - local.coef).max():.1e}",
            f"{np.abs(local.coef).max():.1e}",
        ]
        header = ["problem", "in memory", "cluster", "largest difference", "largest coefficient"]
        print_table("Default fit from a Dask cluster of two workers (s)", header, [row])
