"""The cost model: all that the package assumes about the speed of a device."""

import os
import sys
from functools import cached_property
from typing import Any

import array_api_compat as compat

from .lean_numpy import NUMPY

SMALL_WORK = 2e8
"""Below this n x p x min(n, p), a second BLAS thread gains a fit nothing."""


class Costs:
    """The part of a `Backend` that sizes work. No result depends on it."""

    xp: Any
    device: Any

    @cached_property
    def cache_bytes(self) -> int | None:
        """The array size at which this library runs fastest; None if larger is always better."""
        if self.xp is NUMPY:
            return 320_000
        if compat.is_torch_namespace(self.xp) and self.device.type == "cpu":
            return 3_200_000
        return None

    def follows_paths(self, size: int, penalties: int) -> bool:
        """Tell whether to follow a lasso path of `size` variables from kink to kink.

        Kinks come one at a time, about one per variable. That suits only a device whose small
        operations are cheap.
        """
        most = min(penalties, 40) * (10 if self.xp is NUMPY else 3)
        return self.cache_bytes is not None and size <= most

    @property
    def threads(self) -> int:
        """How many threads to supply. Only NumPy leaves elementwise work on one core."""
        if self.xp is not NUMPY:
            return 1
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        limit = os.environ.get("OMP_NUM_THREADS", "")
        # Beyond a few threads they only queue for the interpreter lock.
        return max(1, min(cores, 4, int(limit) if limit.isdigit() else cores))
