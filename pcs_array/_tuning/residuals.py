"""Held-out residuals under squared loss, from which prediction intervals are made.

Those of the chosen point are too small, as it was chosen for them. So each fold gives its residuals
at what the rule makes of the other folds' losses.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .rules import averaging_shares
from .task import Task

# Every point of the grid keeps its residuals, and so many give a quantile to within 1% of the rows.
_MOST_RESIDUALS = 1000


class Residuals(NamedTuple):
    values: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, kw_only=True)
class KeptRows:
    """Each split keeps the residual of every `stride`-th row that it holds out."""

    stride: int
    weights: np.ndarray
    """(S, m), padded with zeros. Under other losses m is 0."""

    @classmethod
    def of(cls, task: Task) -> KeptRows:
        splits = task.splits
        if not task.problem.response.loss_type.quadratic:
            return cls(stride=1, weights=np.zeros((len(splits), 0)))
        if task.validation is not None:
            held = np.tile(task.validation.weights, (len(splits), 1))
            count = held.shape[1]
        else:
            held = _to_the_front(splits.test)
            count = int(np.count_nonzero(held[splits.owner == 0]))
        stride = max(1, -(-count // _MOST_RESIDUALS))
        return cls(stride=stride, weights=held[:, ::stride])


def _to_the_front(test: np.ndarray) -> np.ndarray:
    is_held = test > 0
    counts = is_held.sum(axis=1)
    packed = np.zeros((len(test), counts.max()))
    packed[np.arange(counts.max()) < counts[:, None]] = test[is_held]
    return packed


def cross_fitted_shares(
    losses: np.ndarray, sizes: np.ndarray, rule: str, rows: int, tie: float
) -> np.ndarray:
    """Weigh the fits (F, P) for each of F folds, by the other folds' `losses` (F, P)."""
    others = sizes * (1 - np.eye(len(sizes)))
    is_solved = np.isfinite(losses).all(axis=0)
    mean = others @ np.where(is_solved, losses, 0) / others.sum(axis=1, keepdims=True)
    mean[:, ~is_solved] = np.inf
    if rule == "average":
        return averaging_shares(mean, rows, relative=True)
    is_best = mean <= mean.min(axis=1, keepdims=True) * (1 + tie)
    return is_best / is_best.sum(axis=1, keepdims=True)


def mixed(weighted: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> Residuals:
    """Combine the fits' `weighted` residuals (m, F, P), for rows with `weights` (F, m)."""
    used = np.flatnonzero(shares.any(axis=0))
    sums = np.vecdot(weighted[:, :, used], shares[:, used]).T
    is_row = weights > 0
    return Residuals(values=sums[is_row] / weights[is_row], weights=weights[is_row])
