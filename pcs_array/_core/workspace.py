"""Where a call does its work: the device, the memory budget and the progress display."""

import contextvars
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .backend import Backend, free_bytes
from .progress import Progress

DEFAULT_BUDGET = 10**9
WORD = 8
"""Bytes per element assumed for the solvers' arrays."""
FOR_PRODUCTS = 20
"""The `caches` for operands of matrix products, whose fixed costs outweigh leaving the cache."""

# The rest of the budget holds what lives through a batch: statistics and gathered columns.
_SCRATCH_SHARE = 0.25
# The margin makes sure that a rounded figure is enough.
_MARGIN = 1.01

_IS_JOB = contextvars.ContextVar("is_job", default=False)

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def slices(count: int, most: int) -> list[slice]:
    """Cut `range(count)` into the fewest even runs of at most `most` (but at least one) items."""
    runs = max(1, -(-count // max(1, most)))
    return [slice(count * run // runs, count * (run + 1) // runs) for run in range(runs)]


def format_bytes(size: float) -> str:
    """Write a size as the `memory_budget` option reads it."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


@dataclass(kw_only=True)
class Effort:
    """A running count of the work done. `SolverPlan` explains the fields."""

    rounds: int = 0
    steps: int = 0
    passes: int = 0

    def since(self, before: "Effort") -> "Effort":
        return Effort(
            rounds=self.rounds - before.rounds,
            steps=self.steps - before.steps,
            passes=self.passes - before.passes,
        )


@dataclass(frozen=True)
class Workspace:
    """Sizes every tile and batch from one memory budget, and never from what is free."""

    backend: Backend
    budget: int = DEFAULT_BUDGET
    progress: Progress = field(default_factory=Progress)
    effort: Effort = field(default_factory=Effort, compare=False)
    is_capped: bool = False
    """Whether the caller gave the budget. If not, work that needs more may take half of `free`."""
    held: int = 0
    """Bytes of the budget that are taken for the whole call, by a converted copy of X."""

    @cached_property
    def free(self) -> int | None:
        """Bytes that were free on the device when the budget first fell short, if it tells."""
        return free_bytes(self.backend)

    @property
    def scratch(self) -> int:
        """Bytes for the temporaries of one step."""
        return int(self.budget * _SCRATCH_SHARE)

    @property
    def resident(self) -> int:
        """Bytes for what a batch holds from start to end."""
        return self.budget - self.scratch - self.held

    def capacity(self, item_bytes: int, copies: int, caches: float | None = 1) -> int:
        """Count the items to take at once, if a step makes `copies` arrays of their size.

        On a CPU the count also keeps one array within `caches` times the library's best size.
        """
        room = self.scratch / copies
        if caches is not None and self.backend.cache_bytes is not None:
            room = min(room, caches * self.backend.cache_bytes)
        return max(1, int(room // max(1, item_bytes)))

    def pieces(
        self, count: int, item_bytes: int, copies: int, caches: float | None = 1
    ) -> list[slice]:
        """Cut `count` items into runs within `capacity`."""
        return slices(count, self.capacity(item_bytes, copies, caches))

    def uneven_pieces(self, counts: np.ndarray, item_bytes: int, copies: int) -> list[slice]:
        """Cut a list of `counts` wherever their running total passes a multiple of `capacity`."""
        groups = np.cumsum(counts) // self.capacity(item_bytes, copies, caches=None)
        cuts = [0, *(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(counts)]
        return [slice(start, stop) for start, stop in pairwise(cuts)]

    def on_all_cores(
        self, work: Callable[[Job], Outcome], jobs: Sequence[Job]
    ) -> Iterator[Outcome]:
        """Map work that is mostly elementwise, which NumPy would leave on one core."""
        with self.backend.beside_own_threads(len(jobs) > 1):
            yield from in_threads(work, jobs, self.backend.threads)

    def can_hold(self, size: float) -> bool:
        """Tell whether `size` bytes may be held beside the work. No result may depend on it."""
        return size <= self.resident or self._may_grow_to(size + self.budget)

    def require(self, what: str, remedy: str, *, resident: float = 0, scratch: float = 0) -> None:
        """Refuse work whose smallest piece fits neither the budget nor what may be added to it."""
        enough = max((resident + self.held) / (1 - _SCRATCH_SHARE), scratch / _SCRATCH_SHARE)
        # A larger budget would enlarge both shares. Without one, only the share that must grows.
        needed = max(resident, self.resident) + max(scratch, self.scratch)
        if enough <= self.budget or self._may_grow_to(needed):
            return
        budget = format_bytes(_MARGIN * enough)
        if self.is_capped or self.free is None:
            raise ValueError(
                f"{what} needs a memory_budget of {budget}, but the budget is "
                f"{format_bytes(self.budget)}. Raise memory_budget, or {remedy}."
            )
        raise ValueError(
            f"{what} needs {format_bytes(needed)} of memory, which is more than half of the "
            f"{format_bytes(self.free)} that is free for {self.backend}. Free some memory, allow "
            f"more with memory_budget='{budget}', or {remedy}."
        )

    def _may_grow_to(self, size: float) -> bool:
        return not self.is_capped and self.free is not None and bool(size <= self.free / 2)


def in_threads(
    work: Callable[[Job], Outcome], jobs: Sequence[Job], threads: int
) -> Iterator[Outcome]:
    """Map `work` over `jobs` in order. An interrupt cancels the jobs that have not begun."""
    # A job that waited for others in its own pool could wait for ever.
    if threads < 2 or len(jobs) < 2 or _IS_JOB.get():
        yield from map(work, jobs)
        return
    # NumPy keeps its settings in context variables, which threads do not inherit.
    context = contextvars.copy_context()
    context.run(_IS_JOB.set, True)
    pool = _pool(threads, os.getpid())
    waiting = deque(pool.submit(context.copy().run, work, job) for job in jobs)
    try:
        while waiting:
            yield waiting[0].result()
            waiting.popleft()
    finally:
        wait([job for job in waiting if not job.cancel()])


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Starting threads costs more than a sparse product. A forked `process` needs its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="pcs-array")
