"""Work on problems whose working sets are alike in size.

A batch is padded to its largest set, and the cost of a step is cubic in that.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.arrays import join, take_rows
from ..._core.backend import Array, to_host
from ..._core.workspace import FOR_PRODUCTS, WORD, Workspace

Pick = Callable[[Array], Array]
"""Takes a group's rows out of an array that has one for each problem."""


def by_size(
    work: Callable[[Pick], list[Array]], working: Array, workspace: Workspace
) -> list[Array]:
    """Apply `work` to groups of the B problems, whose variables in play are marked (B, d).

    `work` returns arrays with a row for each of its problems. They are joined in the first order.
    """
    backend = workspace.backend
    count, width = working.shape

    def room(size: int) -> int:
        return workspace.capacity(WORD * size**2, copies=8, caches=FOR_PRODUCTS)

    if room(width) >= count:
        return work(_all)
    sizes = to_host(backend.xp.count_nonzero(working, axis=1))
    if room(int(sizes.max())) >= count:
        return work(_all)
    order = np.argsort(-sizes, kind="stable")
    results = []
    start = 0
    while start < count:
        group = order[start : start + room(int(sizes[order[start]]))]
        results.append(work(partial(take_rows, index=backend.asarray(group))))
        start += len(group)
    back = backend.asarray(np.argsort(order))
    return [take_rows(join(parts), back) for parts in zip(*results, strict=True)]


def _all(values: Array) -> Array:
    return values
