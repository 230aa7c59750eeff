"""Time every screening beside the peers, on real data."""

import multiprocessing
import time
from collections import defaultdict
from functools import partial

import numpy as np
from scipy.stats import gmean

import pcs_array as pcs

from .data import SUITE, kind_of, read_suite
from .peers import fastest, time_peers
from .report import in_turns, milliseconds, print_table, shape, skip
from .speed import time_ours

SCREENINGS = ["sis", "soft", "ridge"]
PEERS = ("cv.glmnet", "adelie")


def real_sets(arguments, names=None):
    """Yield (name, X, y, family), with the rows shuffled."""
    of_each_kind = 1 if arguments.quick else None
    usual = [name for own in SUITE.values() for name in own[:of_each_kind]]
    for name in arguments.sets or names or usual:
        if (found := read_suite(arguments.data, name)) is None:
            skip(name)
            continue
        X, y, family = found
        rows = np.random.default_rng(0).permutation(len(y))[: 60 if arguments.quick else None]
        yield name, X[rows, : 30 if arguments.quick else None], y[rows], family


def with_all(by_kind):
    """List each kind's results, and then all of them together, if there are any."""
    if not by_kind:
        return []
    return [*by_kind.items(), ("all", [found for own in by_kind.values() for found in own])]


def real(arguments):
    """Every screening beside the faster of cv.glmnet and adelie."""
    screenings = arguments.screenings
    ratios = defaultdict(list)

    def rows(sets):
        for name, X, y, family in sets:
            ours = [time_ours(X, y, arguments, family=family, screening=s) for s in screenings]
            peers = time_peers(PEERS, X, y, family, arguments)
            own = (fastest(peers) or np.nan) / np.array(ours)
            ratios[kind_of(family)].append(own)
            cells = (f"{milliseconds(t)} ({r:.1f})" for t, r in zip(ours, own, strict=True))
            yield [name, family, shape(*X.shape), *peers, *cells]
        for label, found in with_all(ratios):
            yield ["geometric mean", label, "", "", "", *(f"({r:.1f})" for r in gmean(found))]

    title = "Real data (ms; in brackets, times the faster peer's speed)"
    header = ["data", "family", "n x p", *PEERS, *screenings]
    print_table(title, header, rows(list(real_sets(arguments))))


def bounds(arguments):
    """Logistic fits with bounds, as a multiple of the time without."""
    screenings = arguments.screenings
    limits = {"(0, None)": (0, None), "(-0.1, 0.1)": (-0.1, 0.1)}
    ratios = []

    def rows():
        for name, X, y, family in real_sets(arguments, SUITE["binomial"]):
            varies = X.std(axis=0) > 0
            X = X[:, varies] / X[:, varies].std(axis=0)
            ratios.append([])
            for screening in screenings:
                timed = partial(time_ours, X, y, arguments, family=family, screening=screening)
                without = timed()
                ratios[-1] += [timed(bounds=own) / without for own in limits.values()]
            yield [name, *(f"{ratio:.2f}" for ratio in ratios[-1])]
        if ratios:
            yield ["median", *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))]

    header = [f"{screening}, {label}" for screening in screenings for label in limits]
    print_table("Time with bounds, over that without", ["data", *header], rows())


def _mean_time(X, y, options, barrier, seconds):
    pcs.fit(X, y, **options)
    barrier.wait()
    start = time.perf_counter()
    count = 0
    while (spent := time.perf_counter() - start) < seconds:
        pcs.fit(X, y, **options)
        count += 1
    return spent / count


def together(arguments):
    """Two processes that fit at once, on the sets of under 200 rows."""
    screenings = arguments.screenings
    sets = [found for found in real_sets(arguments) if len(found[2]) < 200]
    context = multiprocessing.get_context("spawn")
    seconds = 0.01 if arguments.quick else 0.3

    def slowdown(X, y, **options):
        def slowest(count):
            jobs = [(X, y, options, manager.Barrier(count), seconds)] * count
            return max(pool.starmap(_mean_time, jobs, 1))

        alone, both = in_turns([partial(slowest, 1), partial(slowest, 2)])
        return f"{both / alone:.2f}"

    with context.Manager() as manager, context.Pool(2) as pool:
        rows = (
            [name, *(slowdown(X, y, family=family, screening=s) for s in screenings)]
            for name, X, y, family in sets[: 1 if arguments.quick else None]
        )
        print_table("Two fits at once, as a multiple of one alone", ["data", *screenings], rows)
