"""Plots with a mark for each column."""

from typing import Any

import numpy as np

from .._api.frequencies import SelectionFrequencies
from .._core import checks
from .._core.backend import to_host
from .._model.model import Model
from .._model.records import Screen, named
from .axes import LASSO, MUTED, PLAIN_TEXT, RIDGE, axes_for, require

_MOST_NAMES = 50


def _screen_of(result: Model | Screen) -> Screen:
    screen = result.screen if isinstance(result, Model) else result
    require("result", screen, Screen, "pcs.fit or pcs.screen")
    return screen


def plot_screen(result: Model | Screen, ax: Any = None) -> Any:
    """Plot every column's absolute correlation with the response, and the marginal screen's cut.

    Parameters
    ----------
    result : Model or Screen
        From `fit`, `load` or `screen`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    screen = _screen_of(result)
    ax, strength = axes_for(ax), np.abs(to_host(screen.marginal_correlation))
    screened, paired = to_host(screen.screened), to_host(screen.paired)
    # One image in place of a million vector marks keeps a saved PDF small.
    ax.plot(strength, ".", color=MUTED, markersize=2, rasterized=True)
    for columns, colour, label in (
        (np.setdiff1d(screened, paired), LASSO, "screened"),
        (paired, RIDGE, "paired"),
    ):
        if len(columns):
            ax.plot(columns, strength[columns], "o", color=colour, markersize=4, label=label)
    if len(screened):
        cut = strength[screened].min()
        ax.axhline(cut, color="black", linestyle="--", linewidth=1, label=f"cut at {cut:.3f}")
    title = f"Marginal screen: {len(screened)} of {len(strength)} columns"
    ax.set(xlabel="column", ylabel="|correlation with the response|", title=title, ylim=(0, None))
    if len(screened):
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_correlations(result: Model | Screen, ax: Any = None) -> Any:
    """Plot a heat map of the screened columns' correlations, with a dot on each passing pair.

    See `plot_screen` for the parameters.

    Returns
    -------
    matplotlib.axes.Axes
    """
    screen = _screen_of(result)
    screened, pairs = to_host(screen.screened), to_host(screen.pairs)
    if len(screened) == 0:
        raise ValueError("result has no screened column to plot: y, or all of X, is constant.")
    ax = axes_for(ax, height=6)
    image = ax.imshow(to_host(screen.screened_correlation), cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label=f"{screen.correlation.title()} correlation", shrink=0.8)
    first, second = np.searchsorted(screened, np.concatenate([pairs, pairs[:, ::-1]])).T
    size = min(6, 120 / len(screened))
    ax.plot(first, second, "o", color="white", mec="black", markersize=size, mew=size / 8)
    ticks = np.arange(0, len(screened), -(-len(screened) // _MOST_NAMES))
    labels = [str(name) for name in named(screened[ticks], screen.feature_names)]
    font = "small" if len(ticks) <= _MOST_NAMES // 2 else "xx-small"
    ax.set_xticks(ticks, labels, rotation=90, fontsize=font, **PLAIN_TEXT)
    ax.set_yticks(ticks, labels, fontsize=font, **PLAIN_TEXT)
    ax.set_title(f"Screened columns; dots mark the {len(pairs)} pairs")
    return ax


def plot_frequencies(frequencies: SelectionFrequencies, ax: Any = None, *, top: int = 20) -> Any:
    """Plot how often the most selected columns were selected.

    Parameters
    ----------
    frequencies : SelectionFrequencies
        From `selection_frequencies`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    top : int
        The most columns to show.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("frequencies", frequencies, SelectionFrequencies, "pcs.selection_frequencies")
    shown = frequencies.top(checks.integer("top", top, 1))
    ax = axes_for(ax, height=1.2 + 0.22 * max(len(shown), 5))
    ax.barh(range(len(shown)), list(shown.values()), color=LASSO)
    ax.set_yticks(range(len(shown)), [str(name) for name in shown], fontsize="small", **PLAIN_TEXT)
    ax.yaxis.set_inverted(True)
    ax.margins(y=0.01)
    title = f"Selection over {frequencies.rows.shape[0]} resamples"
    ax.set(xlabel="share of resamples", xlim=(0, 1), title=title)
    return ax
