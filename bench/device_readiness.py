"""What would matter on a GPU, counted on the CPU; and the cost of the scan."""

from functools import partial
from unittest import mock

import numpy as np

import pcs_array as pcs
from pcs_array._core.backend import Backend
from pcs_array._inputs.matrix import open_matrix
from pcs_array._screening.marginal import scan_marginals

from . import data
from .report import best_time, in_turns, milliseconds, print_table, shape
from .speed import sizes


def count_operations(work):
    """Count torch's operations, and those that make the host wait for a result."""
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode

    counts = {"operations": 0, "reads": 0}
    # The linear solve reads its status, and a mask's size must be known to index with it.
    blocking = ("_local_scalar_dense", "nonzero", "is_nonzero", "_linalg_check_errors")

    class Counter(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            name = function.overloadpacket.__name__
            indices = args[1] if name in ("index", "index_put", "index_put_") else ()
            masked = any(index is not None and index.dtype == torch.bool for index in indices)
            counts["operations"] += 1
            counts["reads"] += name in blocking or masked
            return function(*args, **(kwargs or {}))

    def counted_copy(tensor):
        counts["reads"] += 1
        return tensor

    with (
        mock.patch.object(Backend, "cache_bytes", property(lambda backend: None)),
        mock.patch.object(torch.Tensor, "cpu", counted_copy),
        Counter(),
    ):
        work()
    return counts["operations"], counts["reads"]


def counts(arguments):
    """Array operations and host reads per fit, with tiles sized for a device."""
    import torch

    n, p = sizes(arguments)[-1]
    X, y = map(torch.as_tensor, data.example(n, p))

    def row(folds, budget):
        found = count_operations(lambda: pcs.fit(X, y, cv=folds, memory_budget=budget))
        return [folds, budget, *found]

    cases = [(10, "1 GB"), (5, "4 GB"), (10, "4 GB"), (20, "4 GB"), (40, "4 GB")]
    header = ["folds", "memory_budget", "operations", "host reads"]
    print_table(f"Default Gaussian fit at {shape(n, p)}", header, (row(*case) for case in cases))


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
