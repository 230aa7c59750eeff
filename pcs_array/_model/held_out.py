"""Scores of predictions that come from several models, one for each fold. On the host.

Each fold's model has an intercept of its own, which falls as the fold's own outcomes rise. A
score that compares rows of different folds as they stand would measure that, and not the model.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from .._core.backend import HOST
from .._families.base import Response
from .metrics import RANKINGS, ordered_pairs, score_of

_Z = 1.96


class HeldOutPredictions:
    """Collects each fold's predictions of its own rows, and scores them together."""

    def __init__(self, response: Response, test: np.ndarray, eps: float) -> None:
        """`test` holds the weights (folds, n) of the held-out rows; `eps` is the fits' rounding."""
        self._response = response
        self._test = test
        self._eps = eps
        self.weights = test.sum(axis=0)
        self.fold = np.where(self.weights > 0, test.argmax(axis=0), -1)
        n = test.shape[1]
        self.eta = np.zeros((n, response.outputs) if response.outputs > 1 else n)
        self.standardized = np.zeros_like(self.eta)
        self._added_loss = np.zeros(len(test))
        self.within_folds = self._folds_hold_pairs()

    def record(self, fold: int, eta: np.ndarray, train: np.ndarray) -> None:
        """Take a fold's linear predictor for all rows, offset included, and its training rows."""
        response = self._response
        held = self.fold == fold
        self.eta[held] = eta[held]
        if not self.within_folds:
            risk = eta if eta.ndim == 1 else response.mean(eta)
            self.standardized[held] = self._standardize(risk)[held]
        if not response.has_intercept:
            _, loss, baseline = response.held_out(HOST, train[None], self._test[fold][None])
            assert baseline is not None
            net = (eta - response.offset)[None, None]
            self._added_loss[fold] = (loss.terms(net) - baseline.terms(net)).sum()

    def scores(self) -> dict[str, float]:
        everything = np.ones(len(self._test), dtype=bool)
        return {name: score(everything) for name, score in self._scorers.items()}

    @cached_property
    def fold_scores(self) -> dict[str, np.ndarray]:
        """The jackknife's pseudo-values. For a mean over equal folds they are the folds' own."""
        count = len(self._test)
        values = {}
        for name, whole in self.scores().items():
            score = self._scorers[name]
            without = [
                score(np.arange(count) != fold) if count > 1 else np.nan for fold in range(count)
            ]
            values[name] = count * whole - (count - 1) * np.array(without)
        return values

    def standard_errors(self, groups: np.ndarray | None) -> dict[str, float]:
        """Leave out one fold at a time. A share's error is at least that of a perfect score."""
        return {
            name: self._standard_error(name, value, groups) for name, value in self.scores().items()
        }

    def _standard_error(self, name: str, value: float, groups: np.ndarray | None) -> float:
        by_fold = self.fold_scores[name]
        if not np.isfinite(by_fold).all():
            return np.nan
        jackknife = np.std(by_fold, ddof=1) / np.sqrt(len(by_fold))
        # Rows of a group may all fail together, which a perfect score cannot show.
        units = groups if np.isclose(value, 1) else None
        return float(max(jackknife, self._least_error(name, units)))

    @cached_property
    def _scorers(self) -> dict[str, Callable[[np.ndarray], float]]:
        """Built once all folds are recorded, as a ranking's has to count their pairs."""
        return {name: self._scorer(name) for name in self._response.metrics}

    def _scorer(self, name: str) -> Callable[[np.ndarray], float]:
        """Return the function that scores the folds that a mask marks."""
        response = self._response
        if name in RANKINGS and self.within_folds:
            by_fold = [ordered_pairs(response, self.eta, weights) for weights in self._test]
            right, pairs = np.array(by_fold).T
            return lambda folds: _ratio(right[folds].sum(), pairs[folds].sum())
        if name == "deviance" and not response.has_intercept:
            sizes = self._test.sum(axis=1)
            return lambda folds: _ratio(2 * self._added_loss[folds].sum(), sizes[folds].sum())
        eta = self.standardized if name in RANKINGS else self.eta
        return lambda folds: score_of(name, response, eta, self.weights * folds[self.fold])

    def _folds_hold_pairs(self) -> bool:
        """Tell whether most rows can be ranked against another of their own fold."""
        response = self._response
        held = self._test > 0
        if response.classes is not None:
            paired = [own.sum() * (response.classes_in(own).sum() > 1) for own in held]
        elif "concordance" in response.metrics:
            pairs = [ordered_pairs(response, self.eta, own * 1.0)[1] for own in held]
            paired = np.minimum(2 * np.array(pairs), held.sum(axis=1)).tolist()
        else:
            return True
        return bool(2 * sum(paired) > held.sum())

    def _standardize(self, risk: np.ndarray) -> np.ndarray:
        """Remove a model's level and scale, as measured on all rows. That uses no outcome."""
        if not np.isfinite(risk).all():
            return np.zeros_like(risk)
        centred = risk - risk.mean(axis=0)
        if self._response.strata is not None:
            centred = centred_by_stratum(self._response, risk, np.ones(len(risk)))
        spread = centred.std(axis=0)
        constant = spread <= 8 * self._eps * np.abs(risk).max(axis=0)
        # Rows that differ only by their models' rounding must tie.
        digits = int(-np.log10(self._eps) / 2)
        return (centred / np.where(constant, np.inf, spread)).round(digits)

    def _least_error(self, name: str, groups: np.ndarray | None) -> float:
        """Return the error that reaches from a perfect score to the end of its 95% interval."""
        weights = self.weights
        labels = self._response.labels
        if name == "accuracy":
            # Wilson's interval.
            return _Z / (_effective_size(weights, groups) + _Z**2)
        if name not in RANKINGS:
            return 0.0
        cases = _effective_size(weights * labels, groups)
        control_weights = weights * ~labels if name == "auc" else weights
        controls = _effective_size(control_weights, groups)
        return (1 - _lowest_auc(cases, controls)) / _Z


def centred_by_stratum(response: Response, eta: np.ndarray, weights: np.ndarray) -> np.ndarray:
    stratum = response.y[:, 3].astype(int)
    means = np.bincount(stratum, weights * eta) / np.bincount(stratum, weights)
    return eta - means[stratum]


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan


def _effective_size(weights: np.ndarray, groups: np.ndarray | None) -> float:
    totals = weights if groups is None else np.bincount(groups, weights)
    return totals.sum() ** 2 / (totals @ totals)


def _lowest_auc(cases: float, controls: float) -> float:
    """Return the AUC from which 1 is `_Z` standard errors away, by Hanley and McNeil's variance."""
    size = (cases + controls) / 2

    def excess(auc: float) -> float:
        shared = (size - 1) * ((1 - auc) / (2 - auc) + auc / (1 + auc))
        return (1 - auc) - _Z**2 * auc * (1 + shared) / (cases * controls)

    return brentq(excess, 0, 1)
