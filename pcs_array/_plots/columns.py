"""Plots with a mark for each column."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._api.frequencies import SelectionFrequencies
from .._core import checks
from .._core.backend import to_host
from .._model.model import Model
from .._model.records import named
from .._model.screen import Screen
from .axes import LASSO, MUTED, RIDGE, Fit, axes_for, guide, require, spaced, unwrapped
from .labels import (
    PLAIN_TEXT,
    column_axis,
    coordinates,
    counted,
    height_for_rows,
    legend_below,
    name_points,
    name_rows,
    note,
    peaks,
    short,
)

_NAMED_IN_SCREEN = 8
# A heat map of up to this many columns has room for every name and for a dot on every pair.
_SMALL_MAP = 30


def _screen_of(result: Any) -> Screen:
    screen = result.screen if isinstance(result, Model) else result
    require("result", screen, Screen, "pcs.fit or pcs.screen")
    return screen


def plot_screen(result: Fit | Screen, ax: Any = None) -> Any:
    """Plot every column's absolute correlation with the response.

    The strongest screened columns are named. If the column labels are numbers in order, such as
    wavelengths, they form the horizontal axis. Variants are placed by chromosome and position.
    Under ridge screening the correlations are with the residual of the background. A line marks the
    correlation that a column needed to pass the screen. The line is left out if correlation alone
    did not decide: under lasso screening, with several classes, or with penalty factors.

    Parameters
    ----------
    result : Model, Screen or estimator
        From `fit`, `load` or `screen`, or a fitted estimator of `pcs_array.sklearn`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = unwrapped("result", result)
    screen = _screen_of(result)
    ax = axes_for(ax)
    strength = np.abs(to_host(screen.marginal_correlation))
    screened = to_host(screen.screened)
    x = column_axis(ax, screen.feature_names, len(strength), screen.variants)

    entries = _mark_columns(ax, x, strength, screened, to_host(screen.paired))
    entries += _mark_cut(ax, screen, strength)
    ax.set(
        ylabel=f"|correlation with the {_screened_against(result, screen)}|",
        title=f"Screen: {len(screened):,} of {counted(len(x), 'column')}",
        ylim=(0, 1.05 * strength.max() or 1),
    )
    best = peaks(screened, strength, coordinates(screen.feature_names) is not None)[
        :_NAMED_IN_SCREEN
    ]
    name_points(ax, named(best, screen.feature_names), x[best], strength[best])
    legend_below(ax, entries)
    return ax


def _mark_columns(
    ax: Any, x: np.ndarray, strength: np.ndarray, screened: np.ndarray, paired: np.ndarray
) -> list[tuple[Any, str]]:
    """Draw a grey dot for every column, and coloured ones over those that passed."""
    # One image in place of a million vector marks keeps a saved PDF small.
    ax.plot(x, strength, ".", color=MUTED, markersize=2 if len(x) > 200 else 5, rasterized=True)
    unpaired = np.setdiff1d(screened, paired)
    entries = []
    for columns, colour, label in ((unpaired, LASSO, "screened"), (paired, RIDGE, "paired")):
        if len(columns):
            (dots,) = ax.plot(x[columns], strength[columns], "o", color=colour, markersize=4)
            entries.append((dots, label))
    return entries


def _mark_cut(ax: Any, screen: Screen, strength: np.ndarray) -> list[tuple[Any, str]]:
    """Draw the line that parts the screened columns from the rest, if there is one.

    Several classes take turns to pick, and penalty factors change the order.
    """
    screened = to_host(screen.screened)
    if not len(screened):
        return []
    cut = strength[screened].min()
    passed_over = np.delete(strength, np.r_[screened, _kept(screen)])
    if (passed_over > cut * (1 + 1e-5)).any():
        return []
    return [(ax.axhline(cut, **guide()), f"cut at {cut:.3g}")]


def _kept(screen: Screen) -> np.ndarray:
    return np.empty(0, dtype=int) if screen.keep is None else to_host(screen.keep)


def _screened_against(result: Any, screen: Screen) -> str:
    has_background = screen.response_correlation is not None or getattr(result, "lambda3", None)
    return "residual" if has_background or len(_kept(screen)) else "response"


def plot_correlations(result: Fit | Screen, ax: Any = None) -> Any:
    """Plot a heat map of the screened columns' correlations, with a dot on each passing pair.

    The columns are sorted by group, largest group first, with a square around each group. A map of
    more than 30 columns has no dots, and names only as many columns as there is room for, starting
    with the columns most correlated with the response. See `plot_screen` for the parameters.

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = unwrapped("result", result)
    screen = _screen_of(result)
    screened = to_host(screen.screened)
    if len(screened) == 0:
        raise ValueError("result has no screened column to plot: y, or all of X, is constant.")
    if screen.screened_correlation is None:
        raise ValueError(
            f"result has no correlation matrix to plot: its {len(screened):,} screened columns "
            "were too many for the matrix to be stored. Use a smaller screen_size or a larger "
            "memory_budget, or read the passing pairs from the screen's pairs and "
            "pair_correlation."
        )
    ax = axes_for(ax, height=6)
    matrix = to_host(screen.screened_correlation)
    groups = sorted(screen.groups, key=len, reverse=True)
    order = _group_order(screen, groups, matrix)
    if len(screened) <= _SMALL_MAP:
        ticks = np.arange(len(screened))
        marks = _dot_pairs(
            ax, np.argsort(order)[np.searchsorted(screened, to_host(screen.pairs))], len(screened)
        )
        _outline_groups(ax, groups)
    else:
        ticks = _strongest_with_room(screen, screened[order])
        marks = _outline_groups(ax, groups)
    _heat_map(ax, matrix[np.ix_(order, order)], screen.correlation)
    _name_both_axes(ax, ticks, named(screened[order[ticks]], screen.feature_names))
    ax.set_title(f"{counted(len(screened), 'screened column')}; {marks}")
    return ax


def _dot_pairs(ax: Any, pairs: np.ndarray, count: int) -> str:
    """Mark each pair on both sides of the diagonal. Return the title's words for the marks."""
    first, second = np.concatenate([pairs, pairs[:, ::-1]]).T
    size = min(6, 90 / count)
    ax.plot(first, second, "o", color="white", mec="black", markersize=size, mew=size / 8)
    return f"dots mark {counted(len(pairs), 'pair')}" if len(pairs) else "no pairs"


def _outline_groups(ax: Any, groups: list[list[int]]) -> str:
    """Draw a square for each group down the diagonal. Return the title's words for the marks."""
    sizes = [len(group) for group in groups]
    edges = np.cumsum([0, *sizes]) - 0.5
    for low, high in pairwise(edges):
        ax.plot([low, high, high, low, low], [low, low, high, high, low], "k", linewidth=0.8)
    return f"squares mark {counted(len(groups), 'group')}" if groups else "no pairs"


def _strongest_with_room(screen: Screen, columns: np.ndarray) -> np.ndarray:
    """Pick the places in `columns` to name: the strongest whose names do not collide."""
    strength = np.abs(to_host(screen.marginal_correlation))[columns]
    strongest = np.argsort(-strength, kind="stable")
    apart = spaced(strongest, len(columns) / _SMALL_MAP)
    return np.sort(strongest[apart])


def _heat_map(ax: Any, matrix: np.ndarray, correlation: str) -> None:
    image = ax.imshow(matrix, **_colour_scale(matrix))
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=bar, label=f"{correlation.title()} correlation")


def _name_both_axes(ax: Any, ticks: np.ndarray, names: list[Any]) -> None:
    labels = [short(name, 18) for name in names]
    font = "small" if len(ticks) <= 20 else "x-small"
    ax.set_xticks(ticks, labels, rotation=90, fontsize=font, **PLAIN_TEXT)
    ax.set_yticks(ticks, labels, fontsize=font, **PLAIN_TEXT)


def _colour_scale(matrix: np.ndarray) -> dict[str, Any]:
    """Narrow the scale if all correlations are high, as a spectrum's map would be one colour."""
    least = float(matrix.min())
    if 0.5 < least < 1 - 1e-6:
        return {"cmap": "Reds", "vmin": least, "vmax": 1}
    return {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}


def _group_order(screen: Screen, groups: list[list[int]], matrix: np.ndarray) -> np.ndarray:
    """Order the screened columns by group. In a large map, make like columns neighbours."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    screened = to_host(screen.screened)
    order = np.arange(len(screened))
    group = np.full(len(screened), len(groups))
    for place, members in enumerate(groups):
        group[np.searchsorted(screened, members)] = place
    if len(screened) > _SMALL_MAP and coordinates(screen.feature_names) is None:
        distance = 1 - np.abs(matrix[np.triu_indices(len(matrix), 1)])
        order = leaves_list(linkage(distance, "average"))
    return order[np.argsort(group[order], kind="stable")]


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
    top = checks.integer("top", top, 1)
    shown = frequencies.top(top)
    ax = axes_for(ax, height_for_rows(len(shown)))
    ax.barh(range(len(shown)), list(shown.values()), color=LASSO)
    name_rows(ax, list(shown))
    if not shown:
        note(ax, "No column was ever selected")
    title = f"Selection over {frequencies.rows.shape[0]} resamples"
    ax.set(xlabel="share of resamples", xlim=(0, 1), title=title)
    return ax
