"""The weighted statistics that an assessment's plot draws."""

import numpy as np


def roc_curve(
    score: np.ndarray, positive: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the false and true positive rates, from (0, 0), at each distinct score."""
    level = np.unique(-score, return_inverse=True)[1]
    false = np.r_[0, np.bincount(level, weights * ~positive).cumsum()]
    true = np.r_[0, np.bincount(level, weights * positive).cumsum()]
    return false / false[-1], true / true[-1]


def kaplan_meier(
    time: np.ndarray, event: np.ndarray, entry: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times and the survival past each. Rows are at risk in (entry, time]."""
    times, level = np.unique(time, return_inverse=True)
    joins = np.searchsorted(times, entry, side="right")
    # Summed from the end, the last small risk sets carry no rounding error from the large ones.
    change = np.bincount(level + 1, weights) - np.bincount(joins, weights, len(times) + 1)
    at_risk = change[:0:-1].cumsum()[::-1]
    deaths = np.bincount(level, weights * event)
    hazard = np.divide(deaths, np.maximum(at_risk, deaths), out=deaths * 0, where=deaths > 0)
    return times, np.cumprod(1 - hazard)


def weighted_bins(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Put the rows in `count` bins of equal weight. Ties stay together, so one may be empty."""
    level = np.unique(values, return_inverse=True)[1]
    share = np.bincount(level, weights) / weights.sum()
    return np.digitize(share.cumsum() - share / 2, np.arange(1, count) / count)[level]
