"""The effects along a penalty."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import to_host
from .._model.columns import ColumnFacts, is_average
from .._model.model import Model
from .._model.records import named
from .axes import (
    PENALTIES,
    Fit,
    axes_for,
    class_colours,
    model_of,
)
from .labels import legend_below, name_points, note, short
from .penalties import all_paired, is_null, mark_choice, path_effects, penalty_axis


def plot_path(model: Fit, ax: Any = None, *, names: int = 10) -> Any:
    """Plot the effects per standard deviation along lambda1, at the model's lambda2.

    If all screened columns are paired, lambda1 has no effect, so the plot runs along lambda2
    instead, provided that lambda2 was tuned. Any background is left out. For an average of fits,
    the plot shows the best single fit. A multinomial model has a line for each column and class. A
    model loaded from a file of format 1 lacks the effects, so its coefficients are shown instead.

    Parameters
    ----------
    model : Model or estimator
        From `fit` or `load`, or a fitted estimator of `pcs_array.sklearn`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    names : int
        How many of the model's strongest columns to name.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(model)
    names = checks.integer("names", names, 0)
    ax = axes_for(ax)
    along = "lambda1" if model.ridge_path is None else "lambda2"
    path = model.ridge_path or model.path
    penalties = to_host(getattr(path, along))
    columns = to_host(path.columns)
    effects = path_effects(path)

    entries = _effect_curves(ax, model, penalties, columns, effects)
    entries += mark_choice(ax, model, along)
    penalty_axis(ax, along, penalties)
    label = "coefficient" if path.sd is None else "effect per standard deviation"
    ax.set(ylabel=label, title=_path_title(model, along))
    if len(columns):
        _name_strongest(ax, model, names, columns, penalties[-1], effects[-1])
    else:
        note(ax, "No column enters the path")
    legend_below(ax, entries)
    return ax


def _effect_curves(
    ax: Any, model: Model, penalties: np.ndarray, columns: np.ndarray, effects: np.ndarray
) -> list[tuple[Any, str]]:
    shape = "-" if len(penalties) > 1 else "o"
    width = 1.1 if effects[0].size <= 50 else 0.6
    entries = []
    for bundle, colour, label in _bundles(model, columns, effects):
        if bundle.size:
            lines = ax.plot(penalties, bundle, shape, color=colour, linewidth=width, markersize=4)
            entries.append((lines[0], label))
    return entries


def _path_title(model: Model, along: str) -> str:
    title = "The best single fit's path" if is_average(model) else "Coefficient path"
    if along == "lambda1" and model.paired.shape[0]:
        title += f" at lambda2 = {model.path.lambda2:.3g}"
    if model.sparse_coef is not None:
        without = "" if model.background is None else ", as they lack the background"
        return f"{title}\nThese are not the model's effects{without}"
    if is_null(model):
        return f"{title}\nThe null model was chosen"
    if along == "lambda1" and all_paired(model):
        return f"{title}\nAll are paired, so lambda1 has no effect"
    return title


def _bundles(
    model: Model, columns: np.ndarray, effects: np.ndarray
) -> list[tuple[np.ndarray, Any, str]]:
    """Split the lines into those of one colour: by class if there are several, else by penalty."""
    count = effects.shape[2]
    if count > 1:
        classes = zip(class_colours(count), model.classes or (), strict=True)
        return [(effects[..., k], colour, short(name)) for k, (colour, name) in enumerate(classes)]
    paired = np.isin(columns, to_host(model.paired))
    kept = np.isin(columns, to_host(model.keep))
    members = {"lasso": ~paired & ~kept, "ridge": paired, "none (kept)": kept}
    return [(effects[:, own, 0], *PENALTIES[name]) for name, own in members.items()]


def _name_strongest(
    ax: Any, model: Model, count: int, columns: np.ndarray, x: float, ends: np.ndarray
) -> None:
    """Rank by the effects of the fit that the path passes through."""
    single = model if model.sparse_coef is None else replace(model, coef=model.sparse_coef)
    facts = ColumnFacts.of_selected(single)
    facts = facts.take(np.flatnonzero(np.isin(facts.column, columns))[:count])
    output = 0 if facts.coefficient.ndim == 1 else np.abs(facts.coefficient).argmax(axis=1)
    y = ends[np.searchsorted(columns, facts.column), output]
    name_points(ax, named(facts.column, model.feature_names), np.full(len(y), x), y)
