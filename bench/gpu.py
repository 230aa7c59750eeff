"""Where a GPU should pay, projected from counts of operations."""

import multiprocessing
from importlib.util import find_spec
from itertools import product

import numpy as np
from scipy.stats import gmean

import pcs_array as pcs
from backends.cupy import stand_in

from . import data
from .counting import CARDS, count_of
from .devices import finish, to_device
from .report import best_time, print_table, shape
from .speed import QUICK_SIZES

SMALL = (100, 5_000)
MIDDLE = (2_000, 20_000)
LARGE = (8_000, 20_000)


def _single(n, p, family):
    X, y = data.example(n, p, family)
    return X.astype(np.float32), y


def _seconds(X, y, **options):
    def fit():
        return finish(pcs.fit(X, y, progress=False, **options).coef)

    return best_time(fit, repeats=3, allowance=2)


def _projected_row(size, family, screening):
    import torch

    X, y = _single(*size, family)
    options = {"family": family, "screening": screening}
    on_cpu = _seconds(X, y, **options)
    counts = count_of(lambda: pcs.fit(torch.as_tensor(X), y, progress=False, **options))
    cells = [
        f"{family} {screening}",
        f"{counts.launches:,}",
        counts.reads,
        f"{counts.single_flops / 1e9:,.1f}",
        f"{counts.double_flops / 1e9:,.1f}",
        f"{counts.bytes / 1e9:.1f}",
        *_cupy_cells(size, family, screening),
    ]
    return cells, [on_cpu, *counts.bounds.values()]


def _cupy_cells(size, family, screening):
    """Count in a process of its own, as the stand-in cannot be taken out from under CuPy again."""
    if find_spec("cupy") is None:
        return ["-"] * 3
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_counted_on_stand_in, (size, family, screening))


def _counted_on_stand_in(size, family, screening):
    stand_in.install()
    X, y = _single(*size, family)
    on_card = to_device(X, "cupy", None)
    ledger = stand_in.LEDGER
    ledger.reset()
    pcs.fit(on_card, y, family=family, screening=screening, progress=False)
    assert not ledger.without_values
    copied = ledger.hidden_copies.total()
    return [f"{ledger.launches:,}", ledger.host_reads, f"{copied / 1e9:.2f}"]


def projection(arguments):
    """Launches, flops and bytes of float32 fits, and the bounds that they project for two GPUs."""
    # The largest takes minutes for each family, and they all go the same way there.
    cases = {SMALL: data.FAMILIES, MIDDLE: data.FAMILIES, LARGE: ["binomial"]}
    if arguments.quick:
        cases = {QUICK_SIZES[0]: ["gaussian"]}

    def rows(size, families):
        times = []
        for family, screening in product(families, arguments.screenings):
            cells, seconds = _projected_row(size, family, screening)
            times.append(seconds)
            yield [*cells, *(f"{value:.3f}" for value in seconds)]
        yield ["geometric mean", *[""] * 8, *(f"{value:.3f}" for value in gmean(times))]

    counted = ["launches", "host reads", "GFLOP float32", "GFLOP float64", "GB moved"]
    counted += ["CuPy's launches", "its host reads", "its hidden copies (GB)"]
    header = ["fit", *counted, "this CPU (s)", *(f"{card}, projected (s)" for card in CARDS)]
    for size, families in cases.items():
        print_table(f"Projection at {shape(*size)}", header, rows(size, families))
