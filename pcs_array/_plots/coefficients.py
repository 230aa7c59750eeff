"""A bar for each selected column."""

import math
from typing import Any

import numpy as np

from .._core import checks
from .._model.listing import column_facts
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
    top, facts = checks.integer("top", top, 1), column_facts(model)
    total, order = len(facts["column"]), _by_group(facts["group"][:top])
    shown = {name: values[order] for name, values in facts.items()}
    standardised = model.path.sd is not None
    values = shown["effect" if standardised else "coefficient"]
    if values.ndim == 1:
        ax = axes_for(ax, height_for_rows(len(order) + 1))
        entries = _bars_by_penalty(ax, values, shown["penalty"])
    else:
        ax = axes_for(ax, height_for_rows(len(order) + 1, max(0.22, 0.08 * values.shape[1])))
        entries = _bars_by_class(ax, values, model.classes or ())
    name_rows(ax, named(shown["column"], model.feature_names))
    if total:
        _band_groups(ax, shown["group"])
        ax.vlines(0, -0.6, len(order) - 0.5, color=ink(), linewidth=0.8)
        # Without this a bar's foot pins the edge, and the line at 0 merges with the frame.
        ax.use_sticky_edges = False
        ax.locator_params(axis="x", nbins=6)
        # The legend gets rows of its own, as bars may fill the whole width.
        ax.set_ylim(bottom=len(order) - 0.2 + 1.2 * math.ceil(len(entries) / _LEGEND_COLUMNS))
        legend(ax, entries, loc="lower center", ncols=_LEGEND_COLUMNS, frameon=False, borderpad=0)
    else:
        note(ax, "No column is selected")
        ax.set_xticks([])
    title = counted(total, "selected column")
    title = title if total <= top else f"The strongest {top} of {title}"
    label = "effect per standard deviation" if standardised else "coefficient"
    if model.background is not None:
        label += f"\n(the background has {model.background.share:.0%} of the fitted variation)"
    ax.set(xlabel=label, title=title)
    return ax


def _by_group(group: np.ndarray) -> np.ndarray:
    """Return the order that moves each group's members up behind its first."""
    first: dict[int, int] = {}
    rank = [place if own < 0 else first.setdefault(own, place) for place, own in enumerate(group)]
    return np.argsort(rank, kind="stable")


def _bars_by_penalty(ax: Any, values: np.ndarray, penalty: np.ndarray) -> list[tuple[Any, str]]:
    return [
        (ax.barh(rows, values[rows], height=0.7, color=colour), label)
        for name, (colour, label) in PENALTIES.items()
        if len(rows := np.flatnonzero(penalty == name))
    ]


def _bars_by_class(ax: Any, values: np.ndarray, classes: tuple[Any, ...]) -> list[tuple[Any, str]]:
    height, colours = 0.75 / len(classes), class_colours(len(classes))
    rows = np.arange(len(values)) - height * (len(classes) - 1) / 2
    return [
        (ax.barh(rows + k * height, values[:, k], height=height, color=colours[k]), short(label))
        for k, label in enumerate(classes)
    ]


def _band_groups(ax: Any, group: np.ndarray) -> None:
    for own in np.unique(group[group >= 0]):
        rows = np.flatnonzero(group == own)
        ax.axhspan(rows[0] - 0.43, rows[-1] + 0.43, color=MUTED, alpha=0.18, lw=0, zorder=0)
        ax.text(
            1.015, rows.mean(), f"group {own}", transform=ax.get_yaxis_transform(), va="center",
            fontsize="small",
        )  # fmt: skip
