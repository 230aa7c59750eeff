"""Each family's usual scores, from linear predictors. One number a row, so on the host."""

from typing import Any

import numpy as np

from .._core.backend import HOST
from .._families import FAMILIES
from .._families.base import Response
from .._inputs.vectors import Rows
from .fitted import Fitted
from .survival import concordant_pairs

RANKINGS = ("auc", "concordance")
"""The scores that are a share of pairs of rows."""
LOSSES = ("mse", "rmse", "deviance", "brier")
"""Those that are better when lower."""
# Stands in for an infinite linear predictor, whose product with a zero would be NaN.
_CERTAIN = 1e200


def outcomes(model: Fitted, y: Any, strata: Any, rows: Rows, name: str = "y") -> Response:
    """Read a test set's y in the model's coding."""
    known_strata = model.baseline.strata if model.baseline else None
    response = FAMILIES[model.family].of_model(model.classes, model.ties, known_strata)
    no_offset = np.zeros(rows.shape[0])
    response = response.read_more(y, no_offset, rows, name)
    return response.stratified(strata, rows, "strata")


def scores_of(response: Response, eta: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """Score `eta`, which includes any offset, on the rows of positive weight. NaN if undefined."""
    scores = {name: score_of(name, response, eta, weights) for name in response.metrics}
    if not response.has_intercept:
        # The risk sets hold these rows only, so this is not on cross-validation's scale.
        scores["within_set_deviance"] = scores["deviance"]
    return scores


def score_of(name: str, response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    rows = response.ordered(np.flatnonzero(weights))
    with np.errstate(all="ignore"):
        return float(_METRICS[name](response.take(rows), eta[rows].astype(float), weights[rows]))


def ordered_pairs(response: Response, eta: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Weigh the pairs of rows that `eta` orders rightly, a tie as half, and all with an order."""
    rows = np.flatnonzero(weights)
    response = response.take(rows)
    eta = eta[rows]
    weights = weights[rows]
    if response.classes is None:
        return concordant_pairs(eta, response.y, weights)
    level = np.unique(eta, return_inverse=True)[1]
    negative = np.bincount(level, weights * (response.labels == 0))
    positive = np.bincount(level, weights * (response.labels == 1))
    right = positive @ (np.cumsum(negative) - negative / 2)
    return float(right), positive.sum() * negative.sum()


def _mse(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    return np.average((response.y - response.mean(eta)) ** 2, weights=weights)


def _rmse(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    return np.sqrt(_mse(response, eta, weights))


def _brier(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    """Of two classes only the second counts, as is usual. More are summed over."""
    outcome = response.labels if eta.ndim == 1 else np.eye(eta.shape[1])[response.labels]
    squares = (response.mean(eta) - outcome) ** 2
    return np.average(squares.reshape(len(eta), -1).sum(axis=1), weights=weights)


def _r2(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    mean = np.average(response.y, weights=weights)
    variance = np.average((response.y - mean) ** 2, weights=weights)
    return 1 - _mse(response, eta, weights) / variance if variance > 0 else np.nan


def _deviance(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    if not response.has_intercept and not response.informative(weights[None])[0]:
        return np.nan
    # Cox's partial likelihood depends on the weights' scale.
    loss = response.loss(HOST, weights[None] / weights.mean())
    finite_eta = eta.clip(-_CERTAIN, _CERTAIN)
    terms = loss.terms(finite_eta.T.reshape(1, 1, -1) - loss.offset)
    impossible = np.isinf(eta).any() and terms.max() > _CERTAIN**0.5
    return np.inf if impossible else 2 * terms.sum() / len(weights)


def _accuracy(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    predicted = eta > 0 if eta.ndim == 1 else eta.argmax(axis=1)
    return np.average(predicted == response.labels, weights=weights)


def _share_of_pairs(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    right, pairs = ordered_pairs(response, eta, weights)
    return right / pairs if pairs else np.nan


_METRICS = {
    "r2": _r2,
    "mse": _mse,
    "rmse": _rmse,
    "brier": _brier,
    "deviance": _deviance,
    "accuracy": _accuracy,
    "auc": _share_of_pairs,
    "concordance": _share_of_pairs,
}
