"""What the plots along a penalty share."""

from typing import Any

import numpy as np

from .._core.backend import to_host
from .._core.extras import import_extra
from .._model.columns import is_average
from .._model.model import Model
from .._model.records import CoefficientPath, RidgePath
from .axes import (
    guide,
)
from .labels import counted


def path_effects(path: CoefficientPath | RidgePath) -> np.ndarray:
    """Return the shape (points, columns, outputs), whatever the family."""
    coef = np.atleast_3d(to_host(path.coef))
    return coef if path.sd is None else coef * to_host(path.sd)[:, None]


def all_paired(model: Model) -> bool:
    return model.screening != "soft" and model.paired.shape[0] == model.screened.shape[0] > 0


def is_null(model: Model) -> bool:
    return model.tuning is not None and model.tuning.null_chosen


def mark_choice(ax: Any, model: Model, along: str) -> list[tuple[Any, str]]:
    if is_null(model):
        return []
    role = "best fit" if is_average(model) else "chosen"
    label = f"{role}: {counted(model.selected.shape[0], 'column')}"
    line = ax.axvline(getattr(model, along), **guide())
    return [(line, label)]


def plain_log_ticks(axis: Any, ratio: float) -> None:
    """Over a short range matplotlib labels the minor ticks, and the labels collide."""
    if ratio < 200:
        ticker = import_extra("matplotlib.ticker", "plot", "Plotting")
        steps = (1, 2, 5) if ratio < 30 else (1, 3)
        ticks = ticker.LogLocator(subs=steps) if ratio > 4 else ticker.MaxNLocator(5)
        axis.set_major_locator(ticks)
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def penalty_axis(ax: Any, name: str, penalties: np.ndarray) -> None:
    """Let the penalty fall from left to right, on a log scale that has room for a zero."""
    ax.set_xlabel(name)
    positive = penalties[penalties > 0]
    if len(penalties) == 1:
        # matplotlib's own limits around a single value can leave it outside.
        value = float(penalties[0])
        ax.set_xticks([value], [f"{value:.3g}"])
        ax.set_xlim((2 * value, 0) if value else (1, -1))
        return
    if len(positive) == len(penalties):
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, positive.max() / positive.min())
    elif len(positive):
        ax.set_xscale("symlog", linthresh=float(positive.min()))
    ax.autoscale(axis="x")
    ax.xaxis.set_inverted(True)
