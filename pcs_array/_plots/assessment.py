"""Held-out predictions beside what was observed."""

from typing import Any, NamedTuple

import numpy as np

from .._core.backend import to_host
from .._families import FAMILIES
from .._model.assessment import Assessment
from .axes import LASSO, MUTED, RIDGE, axes_for, class_colours, guide, require
from .curves import kaplan_meier, roc_curve, weighted_bins
from .labels import counted, legend_below, short

_RISK_GROUPS = (("low", LASSO), ("middle", MUTED), ("high", RIDGE))
_SCORE_LABELS = {"r2": "R²", "auc": "AUC"}
# Beyond this many rows, marks are drawn as one image, and censored rows get none.
_MOST_MARKS = 2000


class _HeldRows(NamedTuple):
    """The rows that were held out."""

    predicted: np.ndarray
    """For classes, what the AUC ranks."""
    observed: np.ndarray
    weights: np.ndarray
    fold: np.ndarray
    """Rows are ranked only against those of their own fold."""


def plot_assessment(assessment: Assessment, ax: Any = None) -> Any:
    """Plot how well the held-out rows were predicted.

    For Gaussian and Poisson models, the plot shows predicted against observed values, and the area
    of each point is proportional to the row's weight. For a binomial model it shows the ROC curve,
    and for a multinomial model the ROC curve of each class against the rest. For a Cox model, the
    rows are divided into thirds by predicted risk, and the plot shows the Kaplan-Meier curve of
    each third, with a tick where a row was censored.

    The curves and the thirds use the rows' weights, and rows that were never held out are left out.
    Like the AUC, an ROC curve compares rows within each fold: it is the average of the folds'
    curves, unless the folds are too small to have curves. With several repeats, the first repeat is
    drawn.

    Parameters
    ----------
    assessment : Assessment
        From `assess`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("assessment", assessment, Assessment, "pcs.assess")
    rows = _held_rows(assessment)
    is_survival = not FAMILIES[assessment.family].has_intercept
    ax = axes_for(ax, width=7 if is_survival else 5)
    if is_survival:
        _survival_by_risk(ax, rows)
    elif assessment.classes is not None:
        _roc_curves(ax, rows, assessment.classes)
    else:
        _against_observed(ax, rows)
    ax.set_title(_title(assessment))
    return ax


def _held_rows(assessment: Assessment) -> _HeldRows:
    predicted = to_host(assessment.predictions).astype(float)
    unpredicted = np.isnan(predicted).reshape(len(predicted), -1).any(axis=1)
    held = (assessment.weights > 0) & ~unpredicted
    fold = assessment.fold
    if assessment.classes is not None and assessment.standardized is not None:
        # The folds are too small to rank within, so all rows count as one.
        predicted = assessment.standardized
        fold = np.zeros_like(fold)
    return _HeldRows(
        predicted=predicted[held],
        observed=assessment.observed[held],
        weights=assessment.weights[held],
        fold=fold[held],
    )


def _title(assessment: Assessment) -> str:
    """Give the first of the family's scores."""
    score = FAMILIES[assessment.family].metrics[0]
    label = _SCORE_LABELS.get(score, score)
    value = assessment.scores.get(score, np.nan)
    error = assessment.standard_errors.get(score, np.nan)
    if np.isnan(value):
        return "Held-out predictions"
    title = f"Held-out {label} {value:z.2f}"
    return title if np.isnan(error) else f"{title} (s.e. {error:.2g})"


def _against_observed(ax: Any, rows: _HeldRows) -> None:
    weights = rows.weights
    many = len(weights) > _MOST_MARKS
    mean_area = 4 if many else 22
    area = min(mean_area / weights.mean(), 200 / weights.max()) * weights
    ax.scatter(rows.observed, rows.predicted, area, LASSO, alpha=0.6, linewidths=0, rasterized=many)
    # Like scales make the line of perfect prediction the diagonal.
    ends = ax.get_xlim() + ax.get_ylim()
    limits = (min(ends), max(ends))
    ax.plot(limits, limits, **guide())
    ax.set(xlim=limits, ylim=limits, xlabel="observed", ylabel="predicted")


def _roc_curves(ax: Any, rows: _HeldRows, classes: tuple[Any, ...]) -> None:
    binary = rows.predicted.ndim == 1
    scores = {1: rows.predicted} if binary else dict(enumerate(rows.predicted.T))
    entries = []
    for (k, score), colour in zip(scores.items(), class_colours(len(scores)), strict=True):
        name = short(classes[k])
        positive = rows.observed == k
        mixed_folds = np.intersect1d(rows.fold[positive], rows.fold[~positive])
        if len(mixed_folds):
            folds = [rows.fold == fold for fold in mixed_folds]
            false, true = _mean_roc_curve(score, positive, rows.weights, folds)
            (line,) = ax.plot(false, true, color=colour)
            if binary:
                label = f"{name} against {short(classes[0])}"
            else:
                label = f"{name} (AUC {np.trapezoid(true, false):.2f})"
        else:
            (line,) = ax.plot([], [], color=colour)
            label = f"{name}: {_why_no_curve(positive)}"
        entries.append((line, label))
    ax.plot([0, 1], [0, 1], **guide())
    limits = (-0.02, 1.02)
    ax.set(xlim=limits, ylim=limits, xlabel="false positive rate", ylabel="true positive rate")
    legend_below(ax, entries, title=None if binary else "against the rest")


def _why_no_curve(positive: np.ndarray) -> str:
    if positive.all():
        return "all held-out rows"
    if positive.any():
        return "no fold with other classes"
    return "no held-out rows"


def _mean_roc_curve(
    score: np.ndarray, positive: np.ndarray, weights: np.ndarray, folds: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Average the folds' true positive rates by their pairs, so that the area is the AUC."""
    curves = [roc_curve(score[own], positive[own], weights[own]) for own in folds]
    if len(curves) == 1:
        return curves[0]
    pairs = [weights[own & positive].sum() * weights[own & ~positive].sum() for own in folds]
    knots = np.unique(np.concatenate([false for false, _ in curves]))
    # A curve may rise vertically at a knot, so it is read on arriving there and on leaving.
    arriving = [np.interp(-knots, -false[::-1], true[::-1]) for false, true in curves]
    leaving = [np.interp(knots, false, true) for false, true in curves]
    rates = [np.average(side, axis=0, weights=pairs) for side in (arriving, leaving)]
    return np.repeat(knots, 2), np.column_stack(rates).ravel()


def _survival_by_risk(ax: Any, rows: _HeldRows) -> None:
    time = rows.observed[:, 0]
    event = rows.observed[:, 1] > 0
    has_entries = rows.observed.shape[1] > 2
    entry = rows.observed[:, 2] if has_entries else np.full(len(time), -np.inf)
    origin = min(0, time.min())
    start = np.where(np.isfinite(entry), entry, origin).min()
    third = weighted_bins(rows.predicted, rows.weights, 3)

    entries = []
    for place, (name, colour) in enumerate(_RISK_GROUPS):
        own = third == place
        if not own.any():
            continue
        times, survival = kaplan_meier(time[own], event[own], entry[own], rows.weights[own])
        (line,) = ax.step(np.r_[start, times], np.r_[1, survival], where="post", color=colour)
        label = "equal" if own.all() else name
        entries.append((line, f"{label} risk, {counted(int(own.sum()), 'row')}"))
        if len(time) <= _MOST_MARKS:
            censored = np.isin(times, time[own & ~event])
            ax.plot(times[censored], survival[censored], "|", color=colour, markersize=6)
    ax.set(xlabel="time", ylabel="survival (Kaplan-Meier)", ylim=(-0.02, 1.03))
    legend_below(ax, entries)
