"""Warnings, attributed to the caller's line however deep they arise."""

import contextlib
import inspect
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from types import CodeType

_PACKAGE = Path(__file__).parents[1]
_Held = dict[tuple[CodeType, int, type[Warning]], list[str]]
"""Messages, by the line that gave them."""
_HELD: ContextVar[_Held | None] = ContextVar("held_warnings", default=None)


class ConvergenceWarning(UserWarning):
    """A solver stopped early, an estimate is infinite, or the chains of `discover` disagree."""


class ClampWarning(UserWarning):
    """An extreme value in X was clamped to a limit, which changed a prediction noticeably."""


class FollowUpWarning(UserWarning):
    """Survival was predicted past the last time that was observed."""


class VariantWarning(UserWarning):
    """Genotypes differ from the model's, or PLINK needs help to match some of its variants."""


@contextlib.contextmanager
def once_for_all_responses() -> Iterator[None]:
    """Hold warnings back. Then give the first of each kind, and count the others."""
    held: _Held = defaultdict(list)
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
    for (*_, category), (first, *others) in held.items():
        more = len(set(others) - {first})
        warn(f"{first} {more} more like this are not shown." if more else first, category)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first frame outside the package."""
    frame = inspect.currentframe()
    if (held := _HELD.get()) is not None and frame and (caller := frame.f_back):
        held[caller.f_code, caller.f_lineno, category].append(message)
        return
    level = 1
    while frame is not None and _is_internal(frame.f_code.co_filename):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(file: str) -> bool:
    """The package's context managers are resumed from contextlib."""
    return _PACKAGE in Path(file).parents or file == contextlib.__file__


def warn_unconverged() -> None:
    warn(
        "The solver stopped before it met the optimality conditions, so the coefficients may be "
        "inaccurate. Look for extreme values in X, y and offset; or use larger penalties, or raise "
        "max_iter or tol.",
        ConvergenceWarning,
    )


def warn_infinite(columns: list[str]) -> None:
    more = f" and {len(columns) - 5} more" if len(columns) > 5 else ""
    warn(
        f"There is no finite estimate for {', '.join(columns[:5])}{more}: the fit keeps improving "
        "as the coefficient grows, so the reported coefficient is arbitrary. This happens when "
        "columns with no penalty separate the outcomes, or mark rows with no events or counts. "
        "Merge or drop such columns or levels, take them out of keep, or use penalties above 0.",
        ConvergenceWarning,
    )
