"""Solutions for parts of the grid, as the solvers hand them over."""

from typing import NamedTuple

import array_api_extra as xpx

from ..._core.backend import Array, backend_of, namespace
from .batch import widened


class Patch(NamedTuple):
    """The solutions for some splits, some lambda2 and some lambda1."""

    splits: slice
    lambda2: slice
    lambda1: slice
    columns: Array | None
    """(S, k): the design's columns that the coefficients belong to; None for its first k."""
    coef: Array
    """(S, J, L, k). A solution that holds for all the patch's lambda1 may be given once."""
    solved: bool


def in_design(coef: Array, index: Array | None, width: int) -> Array:
    """Put coefficients (..., L, k) of the columns `index` (..., k) among `width` zeros."""
    if index is None:
        return widened(coef, width)
    return coef @ xpx.one_hot(index, width, dtype=coef.dtype, xp=namespace(index))


class Paths:
    """Keeps the solutions of a batch's first splits, until a lambda2 has been chosen for each."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._patches: list[Patch] = []

    def record(self, patch: Patch) -> None:
        if (kept := min(self._count, patch.splits.stop) - patch.splits.start) > 0:
            # A view would keep all the folds' solutions alive.
            coef = backend_of(patch.coef).xp.asarray(patch.coef[:kept, ...], copy=True)
            self._patches.append(patch._replace(coef=coef))

    def path(self, split: int, row: int, width: int) -> Array:
        """Return the coefficients (L, width) along lambda1, for one split and one lambda2."""
        runs = []
        for splits, lambda2, lambda1, index, coef, _ in self._patches:
            if splits.start <= split < splits.stop and lambda2.start <= row < lambda2.stop:
                place = split - splits.start
                own = None if index is None else index[place, :]
                run = in_design(coef[place, row - lambda2.start, ...], own, width)
                shape = (lambda1.stop - lambda1.start, width)
                runs.append(backend_of(run).xp.broadcast_to(run, shape))
        return backend_of(runs[0]).xp.concat(runs)
