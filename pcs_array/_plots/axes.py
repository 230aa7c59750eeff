"""What all plots share."""

from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._core.extras import import_extra
from .._model.model import Model
from .._model.screen import Screen

RIDGE = "#d55e00"
LASSO = "#0072b2"
MUTED = "#999999"
PENALTIES = {
    "lasso": (LASSO, "lasso"),
    "elastic net": (LASSO, "elastic net"),
    "ridge": (RIDGE, "ridge (paired)"),
    "none (kept)": (MUTED, "kept"),
    "": ("#9ecae1", "not selected"),
}
"""The colour and the legend entry of each penalty, by its name in the printed table."""

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_DISTINCT = (LASSO, RIDGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


class Estimator(Protocol):
    """One of `pcs_array.sklearn`, which must not be imported here."""

    def get_params(self, deep: bool = True) -> dict[str, Any]: ...


Fit: TypeAlias = Model | Estimator


def unwrapped(name: str, result: Any) -> Any:
    """Return a fitted estimator's model or screen. A search or a pipeline gives its last step's."""
    result = getattr(result, "best_estimator_", result)
    if hasattr(result, "steps"):
        last = unwrapped(name, result.steps[-1][1])
        return _named_by(result[:-1], last) if len(result.steps) > 1 else last
    if not hasattr(result, "get_params"):
        return result
    if hasattr(result, "models_"):
        raise ValueError(f"{name} has a model for each response. Pass one, such as models_[0].")
    if (found := getattr(result, "model_", getattr(result, "screen_", None))) is None:
        raise TypeError(
            f"{name} is a {type(result).__name__} with no fitted PCS model. Call its fit first."
        )
    return found


def _named_by(earlier_steps: Any, result: Any) -> Any:
    """Give a result without names those of the columns that a pipeline passed to it."""
    screen = getattr(result, "screen", result)
    if not isinstance(screen, Screen) or screen.feature_names is not None:
        return result
    try:
        names = tuple(map(str, earlier_steps.get_feature_names_out()))
    except (AttributeError, ValueError):
        # Some step cannot name what it makes.
        return result
    if len(names) != screen.marginal_correlation.shape[0]:
        return result
    named = replace(screen, feature_names=names)
    return named if result is screen else replace(result, screen=named)


def model_of(result: Fit) -> Model:
    model = unwrapped("model", result)
    require("model", model, Model, "pcs.fit")
    return model


def axes_for(ax: Any, height: float = 4.5, width: float = 7) -> Any:
    """Return the caller's axes, or those of a new figure."""
    return panels((width,), height) if ax is None else ax


def panels(widths: tuple[float, ...], height: float = 4.5) -> Any:
    """Return the axes of a new figure, side by side."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    size = sum(widths), height
    return pyplot.subplots(1, len(widths), figsize=size, width_ratios=widths, layout="constrained")[
        1
    ]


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
