"""What all plots share."""

from typing import Any

from .._core.extras import import_extra

RIDGE, LASSO, MUTED = "#d55e00", "#0072b2", "#999999"
PLAIN_TEXT = {"parse_math": False, "usetex": False}
"""Text settings under which a name with $ or _ in it is drawn as it is written."""


def axes_for(ax: Any, height: float = 4.5) -> Any:
    """Return the caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=(7, height), layout="constrained")[1]


def require(name: str, value: Any, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be the result of {source}; got a {type(value).__name__}.")
