"""Plots along the penalties."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import to_host
from .._core.extras import import_extra
from .._model.model import Model
from .._model.records import named
from .axes import LASSO, MUTED, PLAIN_TEXT, RIDGE, axes_for, require

# The least distance between two names, as a share of the axes' height.
_NAME_GAP = 0.045


def plot_path(model: Model, ax: Any = None, *, names: int = 10) -> Any:
    """Plot the coefficients along lambda1, at the model's lambda2.

    Parameters
    ----------
    model : Model
        From `fit` or `load`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    names : int
        How many of the model's largest coefficients to name.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("model", model, Model, "pcs.fit")
    names, ax = checks.integer("names", names, 0), axes_for(ax)
    lambda1, columns, coef = map(to_host, (model.path.lambda1, model.path.columns, model.path.coef))
    paired, kept = (np.isin(columns, to_host(group)) for group in (model.paired, model.keep))
    style = {"linewidth": 1.1, "marker": "o" if len(lambda1) == 1 else None}
    for members, colour, label in (
        (~paired & ~kept, LASSO, "lasso"),
        (paired, RIDGE, "ridge (paired)"),
        (kept, MUTED, "kept"),
    ):
        if members.any():
            ax.plot(lambda1, coef[:, members], color=colour, **style)[0].set_label(label)
    ax.axvline(model.lambda1, color="black", linestyle="--", linewidth=1, label="chosen")
    _lambda1_axis(ax, lambda1)
    ax.set(ylabel="coefficient", title=f"Coefficient path at lambda2 = {model.path.lambda2:.3g}")
    size = np.abs(to_host(model.coef)[columns])
    largest = np.argsort(-size, kind="stable")[: min(names, np.count_nonzero(size))]
    _name_ends(ax, named(columns[largest], model.feature_names), lambda1[-1], coef[-1, largest])
    ax.legend(fontsize="small")
    return ax


def plot_cv(model: Model, ax: Any = None) -> Any:
    """Plot the held-out loss along lambda1, with a curve for each lambda2.

    The chosen curve has a band of one standard error. See `plot_path` for the parameters.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("model", model, Model, "pcs.fit")
    if (tuning := model.tuning) is None:
        raise ValueError(
            "model has no held-out losses, as both penalties were fixed. Fit it with a grid."
        )
    ax = axes_for(ax)
    from matplotlib import colormaps

    lambda1, lambda2 = to_host(tuning.lambda1), to_host(tuning.lambda2)
    loss, error = (
        np.where(np.isfinite(table), table, np.nan)
        for table in (to_host(tuning.loss), to_host(tuning.standard_error))
    )
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(lambda2)))
    marker, every = "o" if len(lambda1) == 1 else None, -(-len(lambda2) // 12)
    for place, (value, colour) in enumerate(zip(lambda2, colours, strict=True)):
        label = None if place % every else f"{value:.2g}"
        ax.plot(lambda1, loss[:, place], color=colour, marker=marker, label=label)
    best, spread = loss[:, tuning.chosen[1]], error[:, tuning.chosen[1]]
    ax.fill_between(lambda1, best - spread, best + spread, color=MUTED, alpha=0.25, linewidth=0)
    ax.plot(model.lambda1, loss[tuning.chosen], "*", color=RIDGE, markersize=14, label="chosen")
    _lambda1_axis(ax, lambda1)
    source = f"{tuning.folds}-fold cross-validation" if tuning.folds else "Validation"
    ax.set(ylabel=tuning.loss_name, title=f"{source}, rule {tuning.rule!r}")
    ax.legend(title="lambda2", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _lambda1_axis(ax: Any, lambda1: np.ndarray) -> None:
    """Let the penalty fall from left to right, on a log scale that has room for a zero."""
    positive = lambda1[lambda1 > 0]
    if len(positive) == len(lambda1):
        ax.set_xscale("log")
        if 3 < positive.max() / positive.min() < 100:
            # Over so short a range matplotlib labels the minor ticks, and the labels collide.
            ticker = import_extra("matplotlib.ticker", "plot", "Plotting")
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif len(positive):
        ax.set_xscale("symlog", linthresh=float(positive.min()))
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("lambda1")


def _name_ends(ax: Any, names: list[Any], x: float, ends: np.ndarray) -> None:
    """Write names in the right margin, moved apart where their lines end close together."""
    low, high = ax.get_ylim()
    order = np.argsort(ends)
    steps = _NAME_GAP * np.arange(len(ends))
    lifted = np.maximum.accumulate((ends[order] - low) / (high - low) - steps)
    heights = np.minimum(lifted, 1 - _NAME_GAP * (len(ends) - 0.5)) + steps
    leader = {"arrowstyle": "-", "color": MUTED, "linewidth": 0.6, "relpos": (0, 0.5)}
    for place, height in zip(order, heights, strict=True):
        ax.annotate(
            str(names[place]), (x, ends[place]), (1.02, height), textcoords="axes fraction",
            arrowprops=leader, va="center", fontsize="small", **PLAIN_TEXT,
        )  # fmt: skip
