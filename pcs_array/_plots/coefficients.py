"""The effects that a model predicts with: bars for the strongest, or all along the columns."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import to_host
from .._model.columns import ColumnFacts, is_average, is_more_than_its_selection
from .._model.description import background_gain
from .._model.listing import grouped_places
from .._model.model import Model
from .._model.records import named
from .axes import MUTED, PENALTIES, RIDGE, Fit, axes_for, class_colours, ink, model_of
from .labels import (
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

_NAMED_EFFECTS = 8


def plot_coefficients(model: Fit, ax: Any = None, *, top: int = 20) -> Any:
    """Plot the strongest effects per standard deviation.

    In a model with no background and no averaging, the columns of a group are drawn together, where
    the group's strongest column ranks. A band marks the group, and is labelled with the group's
    index in `Model.groups`.

    With a background or an average, the bars show the effects in `Model.coef`, whether or not the
    columns are selected. For an average, the margin gives the weighted share of the averaged fits
    that selected each column.

    A multinomial model has a bar for each class. A model loaded from a file of format 1 lacks the
    effects, so its coefficients are shown instead, in the order of the printed summary.

    Parameters
    ----------
    model : Model or estimator
        From `fit` or `load`, or a fitted estimator of `pcs_array.sklearn`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    top : int
        The most columns to show.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(model)
    facts = ColumnFacts.of_all_in_use(model)
    shown = facts.take(slice(checks.integer("top", top, 1)))
    is_sparse = not is_more_than_its_selection(model)
    if is_sparse:
        shown = shown.take(_by_group(shown.group))
    values = _values(shown)

    ax = axes_for(ax, _figure_height(values))
    if values.ndim == 1:
        entries = _bars_by_penalty(ax, values, shown.penalty, is_average(model))
    else:
        entries = _bars_by_class(ax, values, model.classes or ())
    name_rows(ax, named(shown.column, model.feature_names))
    if len(shown):
        _value_axis(ax, len(shown))
        legend_below(ax, entries)
    else:
        note(ax, "No column is selected")
        ax.set_xticks([])
    if is_sparse:
        _band_groups(ax, shown.group)
    elif model.average is not None:
        _share_axis(ax, shown.share)
    ax.set(xlabel=_value_label(shown), title=_title(model, len(facts), len(shown)))
    return ax


def plot_effects(model: Fit, ax: Any = None) -> Any:
    """Plot every column's effect per standard deviation against its label, as for a spectrum.

    If the column labels are numbers in order, such as wavelengths, they form the horizontal axis,
    and the effects are then joined by a line. Variants are placed by chromosome and position. The
    strongest columns are named. See `plot_coefficients` for the parameters.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(model)
    ax = axes_for(ax, height=4)
    facts = ColumnFacts.of_all_in_use(model)
    effects = np.zeros(model.coef.shape)
    effects[facts.column] = _values(facts)
    effects = effects.reshape(len(effects), -1)
    x = column_axis(ax, model.feature_names, len(effects), model.screen.variants)
    on_a_scale = coordinates(model.feature_names) is not None

    entries = _effect_lines(ax, model, x, effects, on_a_scale)
    selected = to_host(model.selected)
    if effects.shape[1] == 1 and is_more_than_its_selection(model) and len(selected):
        (dots,) = ax.plot(x[selected], effects[selected, 0], "o", color=RIDGE, markersize=3.5)
        entries.append((dots, "selected in the best fit" if is_average(model) else "selected"))
    ax.axhline(0, color=ink(), linewidth=0.6)
    largest = np.take_along_axis(effects, np.abs(effects).argmax(axis=1)[:, None], axis=1)[:, 0]
    best = peaks(facts.column, np.abs(largest), on_a_scale)[:_NAMED_EFFECTS]
    name_points(ax, named(best, model.feature_names), x[best], largest[best])
    legend_below(ax, entries)
    title = f"Effects of all {counted(len(x), 'column')}{_in_an_average(model)}"
    ax.set(ylabel=_value_label(facts), title=title)
    return ax


def _effect_lines(
    ax: Any, model: Model, x: np.ndarray, effects: np.ndarray, joined: bool
) -> list[tuple[Any, str]]:
    style = {"linestyle": "-"} if joined else {"linestyle": "", "marker": ".", "rasterized": True}
    count = effects.shape[1]
    entries = []
    for k, colour in enumerate(class_colours(count)):
        (line,) = ax.plot(x, effects[:, k], color=colour, linewidth=1, markersize=3, **style)
        if model.classes is not None and count > 1:
            entries.append((line, short(model.classes[k])))
    return entries


def _lacks_effects(facts: ColumnFacts) -> bool:
    return bool(np.isnan(facts.effect).any())


def _values(facts: ColumnFacts) -> np.ndarray:
    return facts.coefficient if _lacks_effects(facts) else facts.effect


def _value_label(facts: ColumnFacts) -> str:
    return "coefficient" if _lacks_effects(facts) else "effect per standard deviation"


def _by_group(group: np.ndarray) -> np.ndarray:
    """Return the order that moves each group's members up behind its first."""
    places = [place for members in grouped_places(group) for place in members]
    return np.array(places, dtype=int)


def _figure_height(values: np.ndarray) -> float:
    rows = len(values) + 1
    if values.ndim == 1:
        return height_for_rows(rows)
    return height_for_rows(rows, each=max(0.22, 0.08 * values.shape[1]))


def _bars_by_penalty(
    ax: Any, values: np.ndarray, penalty: np.ndarray, averaged: bool
) -> list[tuple[Any, str]]:
    entries = []
    for name, (colour, label) in PENALTIES.items():
        rows = np.flatnonzero(penalty == name)
        if len(rows):
            bars = ax.barh(rows, values[rows], height=0.7, color=colour)
            entries.append((bars, f"best fit: {label}" if averaged else label))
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


def _share_axis(ax: Any, shares: np.ndarray) -> None:
    margin = ax.secondary_yaxis("right")
    margin.set_yticks(range(len(shares)), [f"{share:.0%}" for share in shares], fontsize="small")
    margin.set_ylabel("share of the average that selects it", fontsize="small")


def _value_axis(ax: Any, rows: int) -> None:
    ax.vlines(0, -0.6, rows - 0.4, color=ink(), linewidth=0.8)
    # Without this a bar's foot pins the edge, and the line at 0 merges with the frame.
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=6)


def _in_an_average(model: Model) -> str:
    return ", in an average of fits" if is_average(model) else ""


def _title(model: Model, total: int, shown: int) -> str:
    columns = counted(total, "effect" if is_more_than_its_selection(model) else "selected column")
    title = columns if total == shown else f"The strongest {shown} of {columns}"
    title += _in_an_average(model)
    if model.background is not None and (gain := background_gain(model)):
        title += f"\nThe background: {gain}"
    return title
