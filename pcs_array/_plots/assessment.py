"""Held-out predictions beside what was observed."""

from typing import Any

import numpy as np

from .._api.assess import Assessment
from .._core.backend import to_host
from .._families import FAMILIES
from .axes import LASSO, MUTED, RIDGE, axes_for, class_colours, guide, require
from .curves import kaplan_meier, roc_curve, weighted_thirds
from .labels import counted, legend, short

_RISK_GROUPS = (("low", LASSO), ("middle", MUTED), ("high", RIDGE))
_SCORE_LABELS = {"r2": "R²", "auc": "AUC"}
# Beyond this many rows, marks are drawn as one image, and censored rows get none.
_MANY_ROWS = 2000


def plot_assessment(assessment: Assessment, ax: Any = None) -> Any:
    """Plot how well the held-out rows were predicted.

    Gaussian and Poisson models get predicted against observed values, with areas in proportion
    to the rows' weights. Binomial models get the ROC curve, and multinomial ones that of each
    class against the rest. Cox models get the Kaplan-Meier curve of each third of the predicted
    risk, with a tick where a row was censored. Curves and thirds are weighted, and rows that were
    never held out are left out. An ROC curve compares the rows that the AUC does: it is the
    average of the folds' own curves, unless they are too small to have any.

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
    predicted = to_host(assessment.predictions).astype(float)
    held = (assessment.weights > 0) & ~np.isnan(predicted).reshape(len(predicted), -1).any(axis=1)
    rows = predicted[held], assessment.observed[held], assessment.weights[held]
    is_survival = not FAMILIES[assessment.family].has_intercept
    ax = axes_for(ax, width=7 if is_survival else 5)
    if is_survival:
        _survival_by_risk(ax, *rows)
    elif assessment.classes is not None:
        fold = assessment.fold[held]
        if assessment.standardized is not None:
            rows = assessment.standardized[held], *rows[1:]
            fold = np.zeros_like(fold)
        _roc_curves(ax, *rows, fold, assessment.classes)
    else:
        _against_observed(ax, *rows)
    ax.set_title(_title(assessment))
    return ax


def _title(assessment: Assessment) -> str:
    """Give the first of the family's scores."""
    score = FAMILIES[assessment.family].metrics[0]
    label = _SCORE_LABELS.get(score, score)
    value, error = (
        own.get(score, np.nan) for own in (assessment.scores, assessment.standard_errors)
    )
    if np.isnan(value):
        return "Held-out predictions"
    return f"Held-out {label} {value:z.2f}" + ("" if np.isnan(error) else f" (s.e. {error:.2g})")


def _against_observed(
    ax: Any, predicted: np.ndarray, observed: np.ndarray, weights: np.ndarray
) -> None:
    many = len(weights) > _MANY_ROWS
    area = min((4 if many else 22) / weights.mean(), 200 / weights.max()) * weights
    ax.scatter(observed, predicted, area, LASSO, alpha=0.6, linewidths=0, rasterized=many)
    # Like scales make the line of perfect prediction the diagonal.
    ends = *ax.get_xlim(), *ax.get_ylim()
    limits = min(ends), max(ends)
    ax.plot(limits, limits, **guide())
    ax.set(xlim=limits, ylim=limits, xlabel="observed", ylabel="predicted")


def _roc_curves(
    ax: Any,
    predicted: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    fold: np.ndarray,
    classes: tuple[Any, ...],
) -> None:
    binary = predicted.ndim == 1
    scores = {1: predicted} if binary else dict(enumerate(predicted.T))
    entries = []
    for (k, score), colour in zip(scores.items(), class_colours(len(scores)), strict=True):
        name, positive = short(classes[k]), observed == k
        mixed = np.intersect1d(fold[positive], fold[~positive])
        if not len(mixed):
            lack = "no fold with other classes" if positive.any() else "no held-out rows"
            line = ax.plot([], [], color=colour)[0]
            entries.append((line, f"{name}: {'all held-out rows' if positive.all() else lack}"))
            continue
        false, true = _mean_roc_curve(score, positive, weights, [fold == own for own in mixed])
        rival = (
            f"against {short(classes[0])}" if binary else f"(AUC {np.trapezoid(true, false):.2f})"
        )
        entries.append((ax.plot(false, true, color=colour)[0], f"{name} {rival}"))
    ax.plot([0, 1], [0, 1], **guide())
    limits = -0.02, 1.02
    ax.set(xlim=limits, ylim=limits, xlabel="false positive rate", ylabel="true positive rate")
    legend(ax, entries, loc="lower right", title=None if binary else "against the rest")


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


def _survival_by_risk(ax: Any, risk: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> None:
    time, event = observed[:, 0], observed[:, 1] > 0
    entry = observed[:, 2] if observed.shape[1] > 2 else np.full(len(time), -np.inf)
    start = np.where(np.isfinite(entry), entry, min(0, time.min())).min()
    third, entries = weighted_thirds(risk, weights), []
    for place, (name, colour) in enumerate(_RISK_GROUPS):
        if not (own := third == place).any():
            continue
        times, survival = kaplan_meier(time[own], event[own], entry[own], weights[own])
        line = ax.step(np.r_[start, times], np.r_[1, survival], where="post", color=colour)[0]
        label = "equal" if own.all() else name
        entries.append((line, f"{label} risk, {counted(int(own.sum()), 'row')}"))
        if len(time) <= _MANY_ROWS:
            censored = np.isin(times, time[own & ~event])
            ax.plot(times[censored], survival[censored], "|", color=colour, markersize=6)
    ax.set(xlabel="time", ylabel="survival (Kaplan-Meier)", ylim=(-0.02, 1.03))
    legend(ax, entries)
