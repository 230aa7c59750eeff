"""A bar for each selected column."""

import math
from typing import Any

import numpy as np

from .._core import checks
from .._model.listing import column_facts, grouped_places
from .._model.model import Model
from .._model.records import named
from .axes import MUTED, PENALTIES, axes_for, class_colours, ink, require
from .labels import counted, height_for_rows, legend, name_rows, note, short

_LEGEND_COLUMNS = 3


def plot_coefficients(model: Model, ax: Any = None, *, top: int = 20) -> Any:
    """Plot the selected columns' effects per standard deviation, strongest first.

    A group's columns stand together, at the place of the strongest, in a band that has the
    group's place in `Model.groups`. A multinomial model has a bar for each class. A model saved in
    format 1 lacks the effects, and shows its coefficients in the order of the printed table.

    Parameters
    ----------
    model : Model
        From `fit` or `load`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    top : int
        The most columns to show.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("model", model, Model, "pcs.fit")
    top = checks.integer("top", top, 1)
    facts = column_facts(model)
    order = _by_group(facts["group"][:top])
    shown = {name: values[order] for name, values in facts.items()}
    values = shown["coefficient" if model.path.sd is None else "effect"]

    ax = axes_for(ax, _figure_height(values))
    if values.ndim == 1:
        entries = _bars_by_penalty(ax, values, shown["penalty"])
    else:
        entries = _bars_by_class(ax, values, model.classes or ())
    name_rows(ax, named(shown["column"], model.feature_names))
    if len(order):
        _band_groups(ax, shown["group"])
        _value_axis(ax, len(order))
        _legend_below(ax, entries, len(order))
    else:
        note(ax, "No column is selected")
        ax.set_xticks([])
    ax.set(xlabel=_value_label(model), title=_title(len(facts["column"]), top))
    return ax


def _by_group(group: np.ndarray) -> np.ndarray:
    """Return the order that moves each group's members up behind its first."""
    places = [place for members in grouped_places(group) for place in members]
    return np.array(places, dtype=int)


def _figure_height(values: np.ndarray) -> float:
    rows = len(values) + 1
    if values.ndim == 1:
        return height_for_rows(rows)
    return height_for_rows(rows, each=max(0.22, 0.08 * values.shape[1]))


def _bars_by_penalty(ax: Any, values: np.ndarray, penalty: np.ndarray) -> list[tuple[Any, str]]:
    entries = []
    for name, (colour, label) in PENALTIES.items():
        rows = np.flatnonzero(penalty == name)
        if len(rows):
            bars = ax.barh(rows, values[rows], height=0.7, color=colour)
            entries.append((bars, label))
    return entries


def _bars_by_class(ax: Any, values: np.ndarray, classes: tuple[Any, ...]) -> list[tuple[Any, str]]:
    height = 0.75 / len(classes)
    colours = class_colours(len(classes))
    rows = np.arange(len(values)) - height * (len(classes) - 1) / 2
    entries = []
    for k, label in enumerate(classes):
        bars = ax.barh(rows + k * height, values[:, k], height=height, color=colours[k])
        entries.append((bars, short(label)))
    return entries


def _band_groups(ax: Any, group: np.ndarray) -> None:
    for own in np.unique(group[group >= 0]):
        rows = np.flatnonzero(group == own)
        ax.axhspan(rows[0] - 0.43, rows[-1] + 0.43, color=MUTED, alpha=0.18, lw=0, zorder=0)
        ax.text(
            1.015,
            rows.mean(),
            f"group {own}",
            transform=ax.get_yaxis_transform(),
            va="center",
            fontsize="small",
        )


def _value_axis(ax: Any, rows: int) -> None:
    ax.vlines(0, -0.6, rows - 0.5, color=ink(), linewidth=0.8)
    # Without this a bar's foot pins the edge, and the line at 0 merges with the frame.
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=6)


def _legend_below(ax: Any, entries: list[tuple[Any, str]], rows: int) -> None:
    """Give the legend rows of its own, as bars may fill the whole width."""
    legend_rows = math.ceil(len(entries) / _LEGEND_COLUMNS)
    ax.set_ylim(bottom=rows - 0.2 + 1.2 * legend_rows)
    legend(ax, entries, loc="lower center", ncols=_LEGEND_COLUMNS, frameon=False, borderpad=0)


def _value_label(model: Model) -> str:
    label = "coefficient" if model.path.sd is None else "effect per standard deviation"
    if model.background is not None:
        label += f"\n(the background has {model.background.share:.0%} of the fitted variation)"
    return label


def _title(total: int, top: int) -> str:
    selected = counted(total, "selected column")
    return selected if total <= top else f"The strongest {top} of {selected}"
