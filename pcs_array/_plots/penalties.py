"""Plots along the penalties."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from .._core import checks
from .._core.backend import to_host
from .._core.extras import import_extra
from .._model.columns import ColumnFacts, is_average
from .._model.model import Model
from .._model.records import CoefficientPath, RidgePath, Tuning, named
from .axes import (
    LASSO,
    MUTED,
    PENALTIES,
    RIDGE,
    Fit,
    axes_for,
    class_colours,
    guide,
    model_of,
    panels,
    spaced,
)
from .labels import counted, legend_below, name_points, note, short

Penalty: TypeAlias = Literal["lambda1", "lambda2", "lambda3"]

_MOST_SIZES = 10
# The search skips a point or two as a matter of course. A line over more would invent losses.
_LONGEST_STEP = 3


class _Losses(NamedTuple):
    """Curves of held-out loss along one penalty."""

    mean: np.ndarray
    """(points, curves); infinite where nothing was solved."""
    error: np.ndarray
    own: int
    """Which curve is the model's."""
    label: str
    """That curve's entry in the legend."""


def plot_path(model: Fit, ax: Any = None, *, names: int = 10) -> Any:
    """Plot the effects per standard deviation along lambda1, at the model's lambda2.

    If all screened columns are paired, lambda1 moves nothing, and the plot runs along lambda2
    where that was tuned. A background is left out, and of an average the best single fit is shown.
    A multinomial model has a line for each column and class. A model saved in format 1 lacks the
    effects, and shows its coefficients.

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
    effects = _effects(path)

    entries = _effect_curves(ax, model, penalties, columns, effects)
    entries += _mark_choice(ax, model, along)
    _penalty_axis(ax, along, penalties)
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
    if _is_null(model):
        return f"{title}\nThe null model was chosen"
    if along == "lambda1" and _all_paired(model):
        return f"{title}\nAll are paired, so lambda1 has no effect"
    return title


def _all_paired(model: Model) -> bool:
    return model.screening != "soft" and model.paired.shape[0] == model.screened.shape[0] > 0


def _effects(path: CoefficientPath | RidgePath) -> np.ndarray:
    """Return the shape (points, columns, outputs), whatever the family."""
    coef = np.atleast_3d(to_host(path.coef))
    return coef if path.sd is None else coef * to_host(path.sd)[:, None]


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


def plot_cv(model: Fit, ax: Any = None, *, along: Penalty | None = None) -> Any:
    """Plot the held-out loss along a penalty, beside the null model's.

    Along lambda1, the model's lambda2 has a dot at each point that was solved, with a bar of one
    standard error; the other lambda2 are grey. The top axis counts the selected columns. Along
    lambda2 or lambda3, the plot shows the least loss at each value.

    Parameters
    ----------
    model, ax
        As for `plot_path`. Under ridge screening, a new figure has a second panel for lambda3.
    along : {"lambda1", "lambda2", "lambda3"}, optional
        The default is lambda1, unless that was fixed or all screened columns are paired.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = model_of(model)
    tuning = model.tuning
    if tuning is None:
        raise ValueError(
            "model has no held-out losses, as both penalties were fixed. Fit it with a grid."
        )
    if along is not None and checks.one_of("along", along, get_args(Penalty)) == "lambda3":
        return _along_lambda3(axes_for(ax), model, tuning)
    if ax is None and along is None and tuning.lambda3 is not None and tuning.lambda3.shape[0] > 1:
        ax, beside = panels(widths=(6.5, 4))
        _along_lambda3(beside, model, tuning)
    return _along_sparse_penalty(
        axes_for(ax), model, tuning, along or _tuned_penalty(model, tuning)
    )


def _along_sparse_penalty(ax: Any, model: Model, tuning: Tuning, along: str) -> Any:
    penalties = to_host(getattr(tuning, along))
    losses = _losses_along(tuning, along)
    entries = _loss_curves(ax, penalties, losses)
    entries += _mark_gaps(ax, penalties, losses)
    entries += _mark_null_loss(ax, tuning)
    _loss_axis(ax, losses, tuning.null_loss)
    entries += _mark_choice(ax, model, along)
    solved = np.isfinite(losses.mean).any(axis=1)
    _penalty_axis(ax, along, penalties[solved])
    _size_axis(ax, model.path if along == "lambda1" else model.ridge_path, along)
    source = f"{tuning.folds}-fold cross-validation" if tuning.folds else "Validation"
    title = f"{source}, rule {tuning.rule!r}"
    if model.lambda3 is not None:
        title += f", at lambda3 = {model.lambda3:.3g}"
    ax.set(ylabel=tuning.loss_name, title=title)
    legend_below(ax, entries)
    return ax


def _along_lambda3(ax: Any, model: Model, tuning: Tuning) -> Any:
    """Space the backgrounds evenly, as the first has an infinite penalty."""
    if tuning.lambda3 is None:
        raise ValueError("model has no lambda3 to plot along. Fit it with screening='ridge'.")
    penalties = to_host(tuning.lambda3)
    loss = to_host(tuning.lambda3_loss)
    places = np.arange(len(penalties))
    solved = np.isfinite(loss)
    (line,) = ax.plot(places[solved], loss[solved], "o-", color=LASSO, markersize=4)
    entries = [(line, "least loss" if solved.all() else "least loss, where solved")]
    if not tuning.null_chosen:
        chosen = np.isclose(penalties, model.lambda3 or 0, rtol=1e-5, atol=0).argmax()
        entries.append(
            (ax.axvline(chosen, **guide()), "best fit" if is_average(model) else "chosen")
        )
    least = loss[solved].min()
    if least > 0 and (ratio := loss[solved].max() / least) > 4:
        ax.set_yscale("log")
        _plain_log_ticks(ax.yaxis, ratio)
    labels = ["none" if np.isinf(value) else _brief(value) for value in penalties]
    ax.set_xticks(places, labels, fontsize="x-small")
    ax.set(xlabel="lambda3 (the background grows to the right)", ylabel=tuning.loss_name)
    ax.set_title("Backgrounds")
    legend_below(ax, entries)
    return ax


def _brief(value: float) -> str:
    return (
        f"{value:.2g}"
        if 0.01 <= value < 100
        else f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e")
    )


def _tuned_penalty(model: Model, tuning: Tuning) -> str:
    """Name the penalty along which the model changes."""
    idle = _all_paired(model) or tuning.lambda1.shape[0] == 1
    return "lambda2" if idle and tuning.lambda2.shape[0] > 1 else "lambda1"


def _losses_along(tuning: Tuning, along: str) -> _Losses:
    """Along lambda1 there is a curve for each lambda2. Along lambda2, one of the least losses."""
    loss = to_host(tuning.loss)
    loss = np.where(np.isfinite(loss), loss, np.inf)
    error = to_host(tuning.standard_error)
    if along == "lambda1":
        own = tuning.chosen[1]
        label = f"lambda2 = {to_host(tuning.lambda2)[own]:.3g}, ± s.e."
        return _Losses(mean=loss, error=error, own=own, label=label)
    best = loss.argmin(axis=0)[None]
    return _Losses(
        mean=np.take_along_axis(loss, best, 0).T,
        error=np.take_along_axis(error, best, 0).T,
        own=0,
        label="least loss, ± s.e.",
    )


def _loss_curves(ax: Any, penalties: np.ndarray, losses: _Losses) -> list[tuple[Any, str]]:
    """Draw the solved points of each curve, and the model's with their errors."""
    own_entry = []
    others_entry = []
    for place, curve in enumerate(losses.mean.T):
        solved = np.flatnonzero(np.isfinite(curve))
        x = _with_breaks(penalties, solved)
        y = _with_breaks(curve, solved)
        if place == losses.own:
            (line,) = ax.plot(x, y, "o-", color=LASSO, markersize=3, zorder=3)
            error = _with_breaks(losses.error[:, place], solved)
            ax.vlines(x, y - error, y + error, color=LASSO, alpha=0.35, linewidth=1.2)
            own_entry = [(line, losses.label)]
        else:
            marker = "." if len(solved) < max(len(penalties), 2) else ""
            (line,) = ax.plot(x, y, color=MUTED, linewidth=0.6, marker=marker, markersize=3)
            is_whole = np.isfinite(losses.mean).all()
            others_entry = [(line, "other lambda2" if is_whole else "other lambda2, where solved")]
    return own_entry + others_entry


def _mark_gaps(ax: Any, penalties: np.ndarray, losses: _Losses) -> list[tuple[Any, str]]:
    """Bridge the long stretches of the model's curve that were not solved."""
    curve = losses.mean[:, losses.own]
    solved = np.flatnonzero(np.isfinite(curve))
    lines = []
    for gap in np.flatnonzero(np.diff(solved) > _LONGEST_STEP):
        ends = solved[gap : gap + 2]
        lines += ax.plot(penalties[ends], curve[ends], ":", color=LASSO, linewidth=0.9)
    return [(line, "skipped by the search") for line in lines[:1]]


def _with_breaks(values: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """Take the solved points, with a NaN to break the line at each long gap."""
    breaks = np.flatnonzero(np.diff(solved) > _LONGEST_STEP) + 1
    return np.insert(values[solved], breaks, np.nan)


def _mark_null_loss(ax: Any, tuning: Tuning) -> list[tuple[Any, str]]:
    if tuning.null_loss is None:
        return []
    line = ax.axhline(tuning.null_loss, color=RIDGE, linestyle=":", linewidth=1.5)
    label = "null model (chosen)" if tuning.null_chosen else "null model"
    return [(line, label)]


def _loss_axis(ax: Any, losses: _Losses, null_loss: float | None) -> None:
    """Keep the null model's loss, or one that has run away, from flattening the curve."""
    solved = losses.mean[np.isfinite(losses.mean)]
    bound = solved.max() if null_loss is None or not np.isfinite(null_loss) else null_loss
    least = min(solved.min(), bound)
    most = max(solved.max(), bound)
    if least > 0 and most > 4 * least:
        own_best = losses.mean[:, losses.own].min()
        most = min(most, 10 * max(bound, own_best))
        ax.set(yscale="log", ylim=(least / 1.5, most * 1.2))
        _plain_log_ticks(ax.yaxis, most / least)


def _size_axis(ax: Any, path: CoefficientPath | RidgePath | None, along: str) -> None:
    if path is None:
        return
    penalties = to_host(getattr(path, along))
    sizes = _effects(path).any(axis=2).sum(axis=1)
    scale = ax.xaxis.get_transform()
    left, right = scale.transform(np.array(ax.get_xlim(), float))
    places = spaced(scale.transform(penalties.astype(float)), abs(right - left) / _MOST_SIZES)
    top = ax.secondary_xaxis("top")
    top.set_xticks(penalties[places], [str(size) for size in sizes[places]], fontsize="small")
    top.tick_params(which="minor", top=False, labeltop=False)
    top.set_xlabel("selected columns", fontsize="small")


def _is_null(model: Model) -> bool:
    return model.tuning is not None and model.tuning.null_chosen


def _mark_choice(ax: Any, model: Model, along: str) -> list[tuple[Any, str]]:
    if _is_null(model):
        return []
    role = "best fit" if is_average(model) else "chosen"
    label = f"{role}: {counted(model.selected.shape[0], 'column')}"
    line = ax.axvline(getattr(model, along), **guide())
    return [(line, label)]


def _plain_log_ticks(axis: Any, ratio: float) -> None:
    """Over a short range matplotlib labels the minor ticks, and the labels collide."""
    if ratio < 200:
        ticker = import_extra("matplotlib.ticker", "plot", "Plotting")
        steps = (1, 2, 5) if ratio < 30 else (1, 3)
        ticks = ticker.LogLocator(subs=steps) if ratio > 4 else ticker.MaxNLocator(5)
        axis.set_major_locator(ticks)
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def _penalty_axis(ax: Any, name: str, penalties: np.ndarray) -> None:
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
        _plain_log_ticks(ax.xaxis, positive.max() / positive.min())
    elif len(positive):
        ax.set_xscale("symlog", linthresh=float(positive.min()))
    ax.autoscale(axis="x")
    ax.xaxis.set_inverted(True)
