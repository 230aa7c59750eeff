"""What all plots share."""

from typing import Any

import numpy as np

from .._core.extras import import_extra

RIDGE = "#d55e00"
LASSO = "#0072b2"
MUTED = "#999999"
PENALTIES = {
    "lasso": (LASSO, "lasso"),
    "ridge": (RIDGE, "ridge (paired)"),
    "none (kept)": (MUTED, "kept"),
}
"""The colour and the legend entry of each penalty, by its name in the printed table."""

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_DISTINCT = (LASSO, RIDGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def axes_for(ax: Any, height: float = 4.5, width: float = 7) -> Any:
    """Return the caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    return ax


def require(name: str, value: Any, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be the result of {source}; got a {type(value).__name__}.")


def class_colours(count: int) -> list[Any]:
    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    colormaps = import_extra("matplotlib", "plot", "Plotting").colormaps
    return [tuple(colour) for colour in colormaps["turbo"](np.linspace(0.05, 0.95, count))]


def ink() -> Any:
    """Return the colour of text, for guide lines that must show in a dark style too."""
    return import_extra("matplotlib", "plot", "Plotting").rcParams["text.color"]


def guide() -> dict[str, Any]:
    """Return the style of a line to read the data against."""
    return {"color": ink(), "linestyle": "--", "linewidth": 1}


def spaced(positions: np.ndarray, gap: float) -> list[int]:
    """Pick places from first to last, skipping any within `gap` of one already picked."""
    picked: list[int] = []
    for place, position in enumerate(positions):
        if (np.abs(positions[picked] - position) >= gap).all():
            picked.append(place)
    return picked
