"""Warnings, attributed to the caller's line however deep they arise."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


class ConvergenceWarning(UserWarning):
    """A solver stopped before it met the optimality conditions."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first frame outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _PACKAGE in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged() -> None:
    warn(
        "The solver stopped before it met the optimality conditions, so the coefficients may be "
        "inaccurate. Raise max_iter or tol, or use larger penalties.",
        ConvergenceWarning,
    )
