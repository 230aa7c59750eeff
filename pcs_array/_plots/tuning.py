"""The held-out loss along a penalty."""

from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from .._core import checks
from .._core.backend import to_host
from .._model.columns import is_average
from .._model.model import Model
from .._model.records import CoefficientPath, RidgePath, Tuning
from .axes import (
    LASSO,
    MUTED,
    RIDGE,
    Fit,
    axes_for,
    guide,
    model_of,
    panels,
    spaced,
)
from .labels import legend_below
from .penalties import all_paired, mark_choice, path_effects, penalty_axis, plain_log_ticks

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


def plot_cv(model: Fit, ax: Any = None, *, along: Penalty | None = None) -> Any:
    """Plot the held-out loss along a penalty, beside the loss of the null model.

    Along lambda1, there is a curve for each value of lambda2. The curve for the model's lambda2 has
    a dot at each lambda1 that was solved, with a bar of one standard error. The other curves are
    grey. The top axis counts the selected columns. Along lambda2 or lambda3, the plot shows the
    lowest loss at each value.

    Parameters
    ----------
    model, ax
        As for `plot_path`. Under ridge screening, a new figure has a second panel for lambda3.
    along : {"lambda1", "lambda2", "lambda3"}, optional
        The penalty on the horizontal axis. The default is lambda1, unless lambda1 was fixed or all
        screened columns are paired.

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
    if along is None and tuning.lambda3 is not None and tuning.loss.shape == (1, 1):
        along = "lambda3"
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
    entries += mark_choice(ax, model, along)
    solved = np.isfinite(losses.mean).any(axis=1)
    penalty_axis(ax, along, penalties[solved])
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
        plain_log_ticks(ax.yaxis, ratio)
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
    idle = all_paired(model) or tuning.lambda1.shape[0] == 1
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
        plain_log_ticks(ax.yaxis, most / least)


def _size_axis(ax: Any, path: CoefficientPath | RidgePath | None, along: str) -> None:
    if path is None:
        return
    penalties = to_host(getattr(path, along))
    sizes = path_effects(path).any(axis=2).sum(axis=1)
    scale = ax.xaxis.get_transform()
    left, right = scale.transform(np.array(ax.get_xlim(), float))
    places = spaced(scale.transform(penalties.astype(float)), abs(right - left) / _MOST_SIZES)
    top = ax.secondary_xaxis("top")
    top.set_xticks(penalties[places], [str(size) for size in sizes[places]], fontsize="small")
    top.tick_params(which="minor", top=False, labeltop=False)
    top.set_xlabel("selected columns", fontsize="small")
