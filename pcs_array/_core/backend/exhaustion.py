"""What a call says when a card runs out of memory in spite of the budget."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import array_api_compat as compat


@contextmanager
def explaining_exhaustion(xp: Any, device: str) -> Iterator[None]:
    """Turn the library's own error into one with a remedy, and let go of the work's arrays."""
    try:
        yield
    except _exhaustion_errors(xp) as error:
        # A notebook keeps the last traceback, whose frames would keep the card full.
        traceback.clear_frames(error.__traceback__)
        raise MemoryError(
            f"The call ran out of memory with {device}. Free some, or pass a smaller "
            "memory_budget. If X itself fills the card, keep it on the host and pass device=, "
            "which streams it through the card."
        ) from error


def _exhaustion_errors(xp: Any) -> tuple[type[Exception], ...]:
    if compat.is_torch_namespace(xp):
        return (sys.modules["torch"].OutOfMemoryError,)
    if compat.is_cupy_namespace(xp):
        return (sys.modules["cupy"].cuda.memory.OutOfMemoryError,)
    return ()
