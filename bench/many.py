"""`fit_many` beside a loop over `fit`."""

from importlib.util import find_spec

import numpy as np

import pcs_array as pcs

from . import data
from .counting import count_of
from .report import best_time, in_turns, milliseconds, print_table, shape, skip


def _simulated(n, p, count):
    """Each response depends on Example 1's groups, and on five columns of its own."""
    rng = np.random.default_rng(0)
    X = data.example(n, p)[0]
    own = X[:, rng.integers(p, size=(count, 5))].sum(axis=2)
    return X, own + X[:, :10] @ rng.normal(size=(10, count)) / 3 + rng.normal(size=(n, count))


def responses(arguments):
    """Many responses: the time beside a loop, and the counts that matter on a GPU."""
    cases = {"simulated": _simulated(*((60, 200, 4) if arguments.quick else (200, 50_000, 200)))}
    if (found := data.read_suite(arguments.data, "mice_eqtl")) is None:
        skip("mice_eqtl")
    elif not arguments.quick:
        cases["mice_eqtl"] = found[:2]

    def timed(name, X, Y, screening):
        options = {"screening": screening, "progress": False}
        works = (
            lambda: [pcs.fit(X, y, **options) for y in Y.T],
            lambda: pcs.fit_many(X, Y, **options),
        )
        timers = [lambda work=work: best_time(work, 3, 2) for work in works]
        loop, many = in_turns(timers, 3 if screening == "sis" else 1)
        times = *map(milliseconds, (loop, many)), f"{loop / many:.1f}"
        return [name, shape(*X.shape), Y.shape[1], screening, *times]

    def counted(X, Y):
        import torch

        X = torch.as_tensor(X)
        found = count_of(lambda: pcs.fit_many(X, Y, memory_budget="8 GB"))
        return f"{Y.shape[1]}: {found.launches:,} / {found.reads:,} / {found.uploads:,}"

    rows = (timed(name, *case, s) for name, case in cases.items() for s in ("sis", "ridge"))
    header = ["data", "n x p", "responses", "screening", "loop", "fit_many", "x faster"]
    print_table("Many responses (ms)", header, rows)
    if find_spec("torch") is None:
        print("\nSkipped: counting a GPU's work needs torch, which is not installed.")
        return
    rows = (
        [name, *(counted(X, Y[:, :k]) for k in (1, 10, None))] for name, (X, Y) in cases.items()
    )
    print_table("Responses: launches / host reads / uploads", ["data", "one", "ten", "all"], rows)
