"""What a pair must pass: a threshold for its correlation, and one for the R² of y on it."""

from functools import lru_cache

import numpy as np

from .._core.backend import Array, backend_of, clip
from .._inputs.options import ScreenOptions
from .._problem.problem import Problem
from ..laws import correlation_threshold, r2_threshold


def pair_r2(r: Array, first: Array, second: Array) -> Array:
    """Return the R² of y on two columns, from their correlations with each other and with y."""
    backend = backend_of(r)
    unshared = 1 - r * r
    duplicate = unshared <= 256 * backend.xp.finfo(r.dtype).eps
    gain = (second - r * first) ** 2 / backend.xp.where(duplicate, backend.xp.inf, unshared)
    return clip(first * first + gain, max=1.0)


def pair_thresholds(problem: Problem, train: np.ndarray, options: ScreenOptions) -> np.ndarray:
    """Return each split's thresholds for |r| and R² (S, 2); NaN for a test that is not made."""
    p = problem.source.shape[1]
    tests_r2 = problem.response.tests_r2
    thresholds = np.full((len(train), 2), np.nan)
    if options.paired is not None or p == 1:
        return thresholds
    effective_n = train.sum(axis=1) ** 2 / (train**2).sum(axis=1)
    if effective_n.min() <= (bound := 3 if tests_r2 else 2):
        raise ValueError(
            f"X has too few rows for the pair screen: its tests need more than {bound} rows in "
            "every training set, and one training set has an effective n of "
            f"{effective_n.min():.3g}. Add rows, make sample_weight more even, or skip the screen "
            "with paired='none'."
        )
    for own, n in zip(thresholds, effective_n.tolist(), strict=True):
        own[0] = _correlation_threshold(
            n, p, options.alpha, options.correlation, calibrated=options.calibrated
        )
        if tests_r2:
            own[1] = _r2_threshold(n, p, options.delta)
    return thresholds


_correlation_threshold = lru_cache(256)(correlation_threshold)
_r2_threshold = lru_cache(256)(r2_threshold)


def pair_limits(thresholds: np.ndarray) -> np.ndarray:
    """Fill in the tests that are not made: no pair passes that of |r|, and all pass that of R²."""
    return np.where(np.isnan(thresholds), [np.inf, -np.inf], thresholds)
