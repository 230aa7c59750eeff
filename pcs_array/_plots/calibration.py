"""Whether held-out predictions can be taken at their word."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import to_host
from .._families import FAMILIES
from .._model.assessment import Assessment, each_repeat
from .axes import axes_for, class_colours, guide, require
from .curves import weighted_bins
from .labels import legend_below, short

_ROWS_PER_BIN = 12
_MOST_BINS = 10


def plot_calibration(assessment: Assessment, ax: Any = None, *, bins: int | None = None) -> Any:
    """Plot the mean outcome against the mean held-out prediction, in bins of the predictions.

    A calibrated model lies on the diagonal. The curve of a penalised model is often steeper than
    the diagonal, which means that its predictions are too close to the mean. The bars show one
    standard error, and for classes they come from Wilson's interval. A multinomial model has a
    curve for each class. The predictions of all repeats are pooled, but more repeats do not shorten
    the bars.

    Parameters
    ----------
    assessment : Assessment
        From `assess`, for any family but "cox".
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    bins : int, optional
        The number of bins, each of which holds the same total weight. The default is one bin for
        every 12 rows, but at least 2 and at most 10.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("assessment", assessment, Assessment, "pcs.assess")
    if not FAMILIES[assessment.family].has_intercept:
        raise ValueError(
            "assessment is of a Cox model, whose predictions are relative risks and not "
            "probabilities. Use plot_assessment, which shows the survival curves of the rows with "
            "low, middle and high predicted risk."
        )
    repeats = each_repeat(assessment)
    weights = np.concatenate([own.weights for own in repeats])
    held = weights > 0
    predicted = np.concatenate([to_host(own.predictions) for own in repeats])[held].astype(float)
    observed = np.concatenate([own.observed for own in repeats])[held]
    if bins is None:
        bins = int(np.clip(len(observed) // len(repeats) // _ROWS_PER_BIN, 2, _MOST_BINS))
    bins = checks.integer("bins", bins, 1)

    ax = axes_for(ax, width=5)
    curves = _curves(predicted, observed, assessment.classes)
    entries = []
    for (label, x, y), colour in zip(curves, class_colours(len(curves)), strict=True):
        of_bin = weighted_bins(x, weights[held], bins)
        points = [
            _bin(x[own], y[own], weights[held][own], len(repeats))
            for own in (of_bin == place for place in np.unique(of_bin))
        ]
        mean_x, mean_y, low, high = np.transpose(points)
        (line,) = ax.plot(mean_x, mean_y, "o-", color=colour, markersize=4, linewidth=1)
        ax.vlines(mean_x, low, high, color=colour, alpha=0.4)
        entries.append((line, label))
    _finish(ax, assessment, entries)
    return ax


def _curves(
    predicted: np.ndarray, observed: np.ndarray, classes: tuple[Any, ...] | None
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    if classes is None:
        return [("", predicted, observed)]
    if predicted.ndim == 1:
        return [(short(classes[1]), predicted, observed == 1)]
    return [(short(label), predicted[:, k], observed == k) for k, label in enumerate(classes)]


def _bin(x: np.ndarray, y: np.ndarray, weights: np.ndarray, repeats: int) -> list[float]:
    """Return the means of x and y, and the ends of the latter's bar."""
    size = weights.sum() ** 2 / (weights @ weights) / repeats
    mean = np.average(y, weights=weights)
    variance = np.average((y - mean) ** 2, weights=weights)
    centre = mean
    error = np.sqrt(variance / size)
    if y.dtype == bool:
        centre = (size * mean + 1 / 2) / (size + 1)
        error = np.sqrt(size * variance + 1 / 4) / (size + 1)
    return [np.average(x, weights=weights), mean, centre - error, centre + error]


def _finish(ax: Any, assessment: Assessment, entries: list[tuple[Any, str]]) -> None:
    title = "Held-out calibration"
    if assessment.classes is None:
        ends = ax.get_xlim() + ax.get_ylim()
        limits = (min(ends), max(ends))
        ax.set(xlabel="mean prediction", ylabel="mean outcome")
    else:
        limits = (-0.03, 1.03)
        title += f": Brier score {assessment.scores['brier']:.2g}"
        ax.set(xlabel="predicted probability", ylabel="observed share")
        legend_below(ax, entries)
    ax.plot(limits, limits, **guide())
    ax.set(xlim=limits, ylim=limits, title=title)
