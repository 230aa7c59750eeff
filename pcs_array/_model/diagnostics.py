"""What a binomial assessment says of a test that calls a row positive above a threshold."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.extras import import_extra
from .table import Displayed, Summary

_DRAWS = 2_000
# Jeffreys' prior adds half a row to each cell, so that a perfect score has an interval too.
_PRIOR_ROWS = 0.5
_NAMES = ("sensitivity", "specificity", "positive_predictive_value", "negative_predictive_value")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnostics(Displayed):
    """The outcome of `Assessment.diagnostics`.

    Attributes
    ----------
    threshold : float
        A row is called positive if its predicted probability is above this.
    sensitivity, specificity : float
        The share of positive rows that are called positive, and the share of negative rows that are
        called negative.
    positive_predictive_value, negative_predictive_value : float
        The share of positive calls that are right, and the share of negative calls that are right.
        A value is NaN if there are no such calls.
    intervals : dict
        The lower and upper bound for each of these four, by name.
    level : float
        The nominal coverage of the intervals.
    prevalence : float
        The share of positive rows for which the predictive values hold.
    positive : object
        The label of the positive class.
    """

    threshold: float
    sensitivity: float
    specificity: float
    positive_predictive_value: float
    negative_predictive_value: float
    intervals: dict[str, tuple[float, float]]
    level: float
    prevalence: float
    positive: Any

    def to_frame(self) -> Any:
        """Return a pandas frame of the four values and their intervals."""
        pandas = import_extra("pandas", "notebook", "to_frame")
        rows = {name: (getattr(self, name), *self.intervals[name]) for name in _NAMES}
        frame = pandas.DataFrame.from_dict(rows, "index", columns=["value", "low", "high"])
        return frame.rename_axis("score")

    def _summary(self) -> Summary:
        rows = [
            (name.replace("_", " "), f"{getattr(self, name):.3f}", f"{low:.3f} to {high:.3f}")
            for name, (low, high) in self.intervals.items()
        ]
        rule = f"a row is called {self.positive!r} if its probability exceeds {self.threshold:.3g}"
        return Summary(
            title="PCS diagnostic accuracy, on held-out rows",
            facts=[("threshold", rule), ("prevalence", f"{self.prevalence:.3g}")],
            header=("score", "value", f"{100 * self.level:g}% interval"),
            rows=rows,
        )


@dataclass(frozen=True, kw_only=True)
class HeldOutRows:
    """Predictions in rising order. With several repeats, a row has one from each."""

    probability: np.ndarray
    is_positive: np.ndarray
    weights: np.ndarray
    unit: np.ndarray
    """The number of each one's row, or of its group. Units are independent of each other."""

    def threshold_for(self, specificity: float, weights: np.ndarray) -> float:
        """Return the lowest threshold that reaches a `specificity`."""
        negatives = np.cumsum(weights * ~self.is_positive)
        # The margin keeps 9 of 10 from falling short of 0.9 by rounding.
        wanted = specificity * negatives[-1] * (1 - 1e-12)
        return float(self.probability[np.searchsorted(negatives, wanted)])

    def cells(self, threshold: float, weights: np.ndarray) -> np.ndarray:
        """Return the weights (2, 2) by class and by call, the negative ones first."""
        cell = 2 * self.is_positive + (self.probability > threshold)
        return np.bincount(cell, weights, minlength=4).reshape(2, 2)

    @property
    def unit_weights(self) -> np.ndarray:
        """(2,): what a typical unit weighs in each class."""
        classes = ~self.is_positive, self.is_positive
        totals = np.array([np.bincount(self.unit, self.weights * own) for own in classes])
        return (totals**2).sum(axis=1) / totals.sum(axis=1)


class Wanted(NamedTuple):
    """One of `threshold` and `specificity` is given."""

    threshold: float | None
    specificity: float | None
    prevalence: float | None
    level: float


def diagnose(rows: HeldOutRows, wanted: Wanted, positive: Any) -> Diagnostics:
    threshold = wanted.threshold
    if threshold is None:
        assert wanted.specificity is not None
        threshold = rows.threshold_for(wanted.specificity, rows.weights)
    cells = rows.cells(threshold, rows.weights)
    values = _scores(cells, wanted.prevalence)
    tail = (1 - wanted.level) / 2
    low, high = np.quantile(_drawn_scores(rows, threshold, wanted), [tail, 1 - tail], axis=0)
    # A value of 0 or 1 is the end of its own interval.
    bounds = zip(np.minimum(low, values).tolist(), np.maximum(high, values).tolist(), strict=True)
    return Diagnostics(
        threshold=threshold,
        **dict(zip(_NAMES, values.tolist(), strict=True)),
        intervals=dict(zip(_NAMES, bounds, strict=True)),
        level=wanted.level,
        prevalence=wanted.prevalence or float(cells[1].sum() / cells.sum()),
        positive=positive,
    )


def _drawn_scores(rows: HeldOutRows, threshold: float, wanted: Wanted) -> np.ndarray:
    """Draw (draws, 4) by the Bayesian bootstrap. For plain rows it gives Jeffreys' intervals."""
    rng = np.random.default_rng(0)
    units = rows.unit.max() + 1
    priors = rng.gamma(_PRIOR_ROWS, size=(_DRAWS, 2, 2)) * rows.unit_weights[:, None]
    draws = []
    for prior in priors:
        weights = rows.weights * rng.exponential(size=units)[rows.unit]
        cells = rows.cells(threshold, weights)
        if wanted.specificity is not None:
            # Other negative rows would have set another threshold for the positive ones.
            cells[1] = rows.cells(rows.threshold_for(wanted.specificity, weights), weights)[1]
        draws.append(_scores(cells + prior, wanted.prevalence))
    return np.array(draws)


def _scores(cells: np.ndarray, prevalence: float | None) -> np.ndarray:
    """Return the four scores, in the order of their names."""
    within_class = cells / cells.sum(axis=1, keepdims=True)
    if prevalence is not None:
        cells = within_class * np.array([[1 - prevalence], [prevalence]])
    with np.errstate(invalid="ignore"):
        within_call = cells / cells.sum(axis=0)
    return np.array([within_class[1, 1], within_class[0, 0], within_call[1, 1], within_call[0, 0]])
