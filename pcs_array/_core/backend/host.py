"""What makes NumPy fast for the length of a fit: BLAS's threads, buffers and the allocator."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from .costs import SMALL_WORK

_lock = threading.Lock()
_limit = ExitStack()
_small_fits = 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def numpy_tuned_for(n: int, p: int) -> Iterator[None]:
    """Keep small work on one BLAS thread, so that fits that run at once do not fight for cores.

    The limit holds for the whole process. Of fits that overlap, the first sets it and the last
    restores the caller's.
    """
    global _small_fits
    _free_a_large_block()
    small = n * p * min(n, p) < SMALL_WORK
    with _lock:
        if small and _small_fits == 0:
            _limit.enter_context(_blas().limit(limits=1))
        _small_fits += small
    try:
        with np.errstate():
            # With its default buffer NumPy copies the operands of a broadcast, at twice the cost.
            np.setbufsize(256)
            yield
    finally:
        with _lock:
            _small_fits -= small
            if _small_fits == 0:
                _limit.close()


@cache
def _free_a_large_block() -> None:
    # glibc hands freed memory back to the system until it has seen one large block freed, and
    # tiles then spend a fifth of their time on page faults. This block is never touched.
    np.empty(30_000_000, dtype=np.uint8)
