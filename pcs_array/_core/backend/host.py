"""What makes NumPy fast for the length of a fit: BLAS's threads, buffers and the allocator."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from .costs import SMALL_WORK

_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def numpy_tuned_for(n: int, p: int) -> Iterator[None]:
    """Keep small work on one BLAS thread, so that fits that run at once do not fight for cores."""
    _free_a_large_block()
    with ExitStack() as stack:
        if n * p * min(n, p) < SMALL_WORK:
            stack.enter_context(one_blas_thread())
        stack.enter_context(np.errstate())
        # With its default buffer NumPy copies the operands of a broadcast, at twice the cost.
        np.setbufsize(256)
        yield


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the libraries that are not limited yet, and restore those from this same thread.

    No other thread can: some libraries keep a limit for each thread, and threadpoolctl lets only
    the thread that set OpenBLAS's change it. A limit that is already there is left to its owner.
    """
    limit = ExitStack()
    with _lock:
        free = [pool["filepath"] for pool in _blas().info() if pool["num_threads"] != 1]
        if free:
            limit.enter_context(_blas().select(filepath=free).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit.close()


@cache
def _free_a_large_block() -> None:
    # glibc hands freed memory back to the system until it has seen one large block freed, and
    # tiles then spend a fifth of their time on page faults. This block is never touched.
    np.empty(30_000_000, dtype=np.uint8)
