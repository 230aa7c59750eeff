"""What would matter on a GPU, counted on the CPU; and the cost of the scan."""

from functools import partial
from unittest import mock

import numpy as np

import pcs_array as pcs
from pcs_array._core.backend import Backend
from pcs_array._inputs.matrix import open_matrix
from pcs_array._screening.statistics import scan_marginals

from . import data
from .real import SCREENINGS
from .report import best_time, in_turns, milliseconds, print_table, shape
from .speed import sizes


def count_operations(work):
    """Count torch's operations but for views, the host's waits for results, and its uploads."""
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode

    counts = {"operations": 0, "reads": 0, "uploads": 0}
    # Factorisations read their status, and a mask's size must be known to index with it.
    blocking = (
        "_local_scalar_dense",
        "nonzero",
        "is_nonzero",
        "_linalg_check_errors",
        "_linalg_eigh",
    )
    asarray = torch.asarray

    class Counter(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            name = function.overloadpacket.__name__
            indices = args[1] if name in ("index", "index_put", "index_put_") else ()
            masked = any(index is not None and index.dtype == torch.bool for index in indices)
            counts["operations"] += not (function.is_view or name == "_unsafe_view")
            counts["reads"] += name in blocking or masked
            return function(*args, **(kwargs or {}))

    def counted_copy(tensor):
        counts["reads"] += 1
        return tensor

    def counted_upload(values, **options):
        counts["uploads"] += not isinstance(values, torch.Tensor)
        return asarray(values, **options)

    with (
        mock.patch.object(Backend, "cache_bytes", property(lambda backend: None)),
        mock.patch.object(torch.Tensor, "cpu", counted_copy),
        mock.patch.object(torch, "asarray", counted_upload),
        Counter(),
    ):
        work()
    return tuple(counts.values())


def counts(arguments):
    """Array operations, host reads and uploads per fit, with tiles sized for a device."""
    import torch

    def count(shape, family="gaussian", **options):
        X, y = data.example(*shape, family)
        X = torch.as_tensor(X)
        found = count_operations(lambda: pcs.fit(X, y, family=family, **options))
        return " / ".join(f"{number:,}" for number in found)

    small = sizes(arguments)[0]
    large = sizes(arguments)[-1]
    rows = (
        [family, *(count(small, family, screening=screening) for screening in SCREENINGS)]
        for family in data.FAMILIES[: 1 if arguments.quick else None]
    )
    title = "Operations / host reads / uploads at"
    print_table(f"{title} {shape(*small)}", ["family", *SCREENINGS], rows)
    rows = ([folds, count(large, cv=folds, memory_budget="4 GB")] for folds in (5, 10, 20, 40))
    print_table(f"{title} {shape(*large)}", ["folds", "default Gaussian fit"], rows)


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
