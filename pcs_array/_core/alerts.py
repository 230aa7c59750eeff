"""Warnings, attributed to the caller's line however deep they arise."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


class ConvergenceWarning(UserWarning):
    """A solver stopped early, an estimate is infinite, or the chains of `discover` disagree."""


class ClampWarning(UserWarning):
    """An extreme value in X was clamped to a limit, which changed a prediction noticeably."""


class FollowUpWarning(UserWarning):
    """Survival was predicted past the last time that was observed."""


class VariantWarning(UserWarning):
    """New genotypes had swapped alleles, or lacked some of the model's variants."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first frame outside the package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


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
