"""Progress bars that appear only on long work, and only where somebody is watching."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .extras import import_extra

_PATIENCE_SECONDS = 2.0


class Progress:
    """Shows the outermost running task. `show=None` decides from the time taken and the stream."""

    def __init__(self, show: bool | None = False) -> None:
        if show:
            import_extra("tqdm", "progress", "progress=True")
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._enabled = watched if show is None else show
        self._due = time.monotonic() + (0 if show else _PATIENCE_SECONDS)
        self._busy = False

    @contextmanager
    def task(self, label: str, total: int | None) -> Iterator[Callable[[int], None]]:
        """Yield a function that reports further units of work done, of a `total` if it is known."""
        if self._busy or not self._enabled:
            yield lambda units: None
            return
        bar = None
        done = 0

        def advance(units: int) -> None:
            nonlocal bar, done
            done += units
            if bar is not None:
                bar.update(units)
            elif self._enabled and time.monotonic() >= self._due:
                bar = self._open(label, total, done)

        self._busy = True
        try:
            yield advance
        finally:
            self._busy = False
            if bar is not None:
                bar.close()

    def _open(self, label: str, total: int | None, done: int) -> Any:
        try:
            with warnings.catch_warnings():
                # In a notebook without widgets tqdm warns, then draws a text bar, which will do.
                warnings.simplefilter("ignore")
                from tqdm.auto import tqdm
        except ImportError:
            self._enabled = False
            return None
        layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {n} done | {elapsed}"
        return tqdm(desc=label, total=total, initial=done, leave=False, bar_format=layout)
