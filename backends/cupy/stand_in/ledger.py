"""What CuPy has asked of the cards, and the state of each thread."""

import sys
import threading
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType


@dataclass
class Ledger:
    launches: int = 0
    host_reads: int = 0
    largest_host_read: int = 0
    """In bytes, as are the other sizes."""
    peak: int = 0
    """The most memory in use on one card."""
    hidden_copies: Counter[tuple[str, str]] = field(default_factory=Counter)
    """What operations allocated besides their results, by operation and by line of the package."""
    copied_operands: Counter[str] = field(default_factory=Counter)
    """The size of the transposed operands that products copied, by line of the package."""
    launches_by_card: Counter[int] = field(default_factory=Counter)
    without_values: list[str] = field(default_factory=list)
    """Where a kernel ran whose values NumPy did not supply. What follows from it is garbage."""

    def reset(self) -> None:
        vars(self).update(vars(Ledger()))

    def note_launch(self) -> None:
        self.launches += 1
        self.launches_by_card[THREAD.card] += 1
        if not THREAD.is_in_operation:
            self.without_values.append(calling_line())

    def note_host_read(self, size: int) -> None:
        self.host_reads += 1
        self.largest_host_read = max(self.largest_host_read, size)


class _Thread(threading.local):
    card = 0
    is_in_operation = False
    allocated = 0
    """A running total of bytes."""
    count: int | None = None
    """What CuPy will find if it reads back the length of the result that it is making."""


LEDGER = Ledger()
THREAD = _Thread()


def calling_line() -> str:
    """Name the nearest line of the package outside its core, or else the nearest caller."""
    frame: FrameType | None = sys._getframe()
    outside = None
    while frame is not None:
        name = frame.f_code.co_filename
        if "pcs_array" in name and "_core" not in name:
            return f"{name.rpartition('pcs_array')[2][1:]}:{frame.f_lineno}"
        if outside is None and "stand_in" not in name:
            outside = f"{Path(name).name}:{frame.f_lineno}"
        frame = frame.f_back
    return outside or ""
