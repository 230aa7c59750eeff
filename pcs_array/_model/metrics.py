"""Each family's usual scores, from linear predictors. One number a row, so on the host."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.backend import HOST
from .._families import FAMILIES
from .._families.base import Response
from .._inputs.vectors import Rows
from .survival import concordance_index

if TYPE_CHECKING:
    from .model import Model


def outcomes(model: Model, y: Any, strata: Any, rows: Rows) -> Response:
    """Read a test set's y in the model's coding."""
    known = model.baseline.strata if model.baseline else None
    response = FAMILIES[model.family].of_model(model.classes, model.ties, known)
    return response.read_more(y, np.zeros(rows.shape[0]), rows, "y").stratified(
        strata, rows, "strata"
    )


def scores_of(response: Response, eta: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """Score `eta`, which includes any offset, on the rows of positive weight. NaN if undefined."""
    rows = response.ordered(np.flatnonzero(weights))
    response, eta, weights = response.take(rows), eta[rows].astype(float), weights[rows]
    with np.errstate(all="ignore"):
        return {name: float(_METRICS[name](response, eta, weights)) for name in response.metrics}


def _mse(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    return np.average((response.y - response.mean(eta)) ** 2, weights=weights)


def _r2(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    variance = np.average(
        (response.y - np.average(response.y, weights=weights)) ** 2, weights=weights
    )
    return 1 - _mse(response, eta, weights) / variance if variance > 0 else np.nan


def _deviance(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    if not response.has_intercept and not response.informative(weights[None])[0]:
        return np.nan
    # Cox's partial likelihood depends on the weights' scale.
    loss = response.loss(HOST, weights[None] / weights.mean())
    return 2 * loss.terms(eta.T.reshape(1, 1, -1) - loss.offset).sum() / len(weights)


def _accuracy(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    predicted = eta > 0 if eta.ndim == 1 else eta.argmax(axis=1)
    return np.average(predicted == response.labels, weights=weights)


def _auc(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    level = np.unique(eta, return_inverse=True)[1]
    negative, positive = (np.bincount(level, weights * (response.labels == k)) for k in (0, 1))
    return positive @ (np.cumsum(negative) - negative / 2) / (positive.sum() * negative.sum())


def _concordance(response: Response, eta: np.ndarray, weights: np.ndarray) -> float:
    return concordance_index(eta, response.y, weights)


_METRICS = {
    "r2": _r2, "mse": _mse, "deviance": _deviance, "accuracy": _accuracy, "auc": _auc,
    "concordance": _concordance,
}  # fmt: skip
