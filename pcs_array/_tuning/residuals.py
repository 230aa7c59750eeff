"""Held-out residuals under squared loss, from which prediction intervals are made.

Those of the chosen point are too small, as it was chosen for them. So each fold's residuals are
taken at the point that the other folds would have chosen.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .places import Places
from .rules import averaging_shares
from .task import Task

# Every solved point keeps its residuals, so a random sample of the rows bounds the memory.
_MOST_ROWS = 10_000


class Residuals(NamedTuple):
    values: np.ndarray
    weights: np.ndarray
    rows: int
    """How many distinct rows they come from. Repeated folds hold a row out several times."""


@dataclass(frozen=True, kw_only=True)
class KeptRows:
    """The held-out rows whose residuals are kept. Under losses other than squared, m is 0."""

    rows: np.ndarray
    """(F, m) for each set of rows, with any row as padding."""
    weights: np.ndarray
    """(F, m), padded with zeros."""
    places: np.ndarray | None
    """(F, m): their places among each set's held-out rows. None if they are all of those."""
    row_set: np.ndarray
    """(S,): that of each split."""

    @classmethod
    def of(cls, task: Task) -> KeptRows:
        test = task.splits.tests
        if not task.problem.response.loss_type.quadratic:
            test = test[:, :0]
        elif task.validation is not None:
            test = np.tile(task.validation.weights, (len(test), 1))
        is_held = test > 0
        is_kept = is_held & _sample(test.sum(axis=0) > 0)
        rows = np.argsort(~is_kept, axis=1, kind="stable")[:, : is_kept.sum(axis=1).max()]
        places = np.take_along_axis(np.maximum(is_held.cumsum(axis=1) - 1, 0), rows, axis=1)
        return cls(
            rows=rows,
            weights=np.take_along_axis(test * is_kept, rows, axis=1),
            places=None if np.array_equal(is_kept, is_held) else places,
            row_set=task.splits.row_set,
        )

    def part(self, splits: np.ndarray) -> KeptRows:
        return replace(self, row_set=self.row_set[splits])


def _sample(is_held: np.ndarray) -> np.ndarray:
    """Mark rows at random. Every k-th row would follow any pattern in their order."""
    held = np.flatnonzero(is_held)
    is_sampled = np.zeros_like(is_held)
    is_sampled[np.random.default_rng(0).permutation(held)[:_MOST_ROWS]] = True
    return is_sampled


class _Block(NamedTuple):
    splits: np.ndarray
    places: Places
    weighted: np.ndarray
    """(S, J, L, m)"""


class HeldOutResiduals:
    """The kept rows' weighted residuals, at the points that were solved and at the null models."""

    def __init__(self, kept: KeptRows, backgrounds: int) -> None:
        self.kept = kept
        self._blocks: list[_Block] = []
        self.of_null = np.zeros((len(kept.row_set) // backgrounds, kept.rows.shape[1]))
        """(S / T, m), as all backgrounds have the same null model."""

    def record(self, splits: np.ndarray, places: Places, weighted: np.ndarray) -> None:
        """Keep those (m, S, J, L) of increasing `splits`."""
        if len(weighted):
            by_point = np.moveaxis(weighted, 0, -1)
            self._blocks.append(_Block(splits=splits, places=places, weighted=by_point))

    def mixed(self, judges: np.ndarray, of_points: np.ndarray, of_null: np.ndarray) -> Residuals:
        """Average those of the splits `judges` (F, T), with shares (F, T, J, L) and (F,)."""
        folds = judges[:, 0]
        total = of_null[:, None] * self.of_null[folds // judges.shape[1]]
        # A point with no share may have residuals that are not finite.
        fold, background, row, column = np.nonzero(of_points)
        shares = of_points[fold, background, row, column] * (np.arange(len(folds))[:, None] == fold)
        splits = judges[fold, background]
        is_missing = np.ones(len(splits), bool)
        for block in self._blocks:
            at = block.places.find(block.splits, splits, row, column)
            is_here = is_missing & at.is_there
            total += shares[:, is_here] @ block.weighted[at.only(is_here)]
            # A point may have been recorded more than once.
            is_missing &= ~is_here
        row_sets = self.kept.row_set[folds]
        weights = self.kept.weights[row_sets]
        is_row = weights > 0
        return Residuals(
            values=total[is_row] / weights[is_row],
            weights=weights[is_row],
            rows=int(np.count_nonzero(np.bincount(self.kept.rows[row_sets][is_row]))),
        )


def cross_fitted_shares(
    losses: np.ndarray, cells: np.ndarray, sizes: np.ndarray, rule: str, rows: int, tie: float
) -> np.ndarray:
    """Weigh the fits (F, P) for each of F folds, by the other folds' `losses` (F, P)."""
    others = sizes * (1 - np.eye(len(sizes)))
    is_solved = np.isfinite(losses).all(axis=0)
    mean = others @ np.where(is_solved, losses, 0) / others.sum(axis=1, keepdims=True)
    mean[:, ~is_solved] = np.inf
    if rule == "average":
        return averaging_shares(mean, cells, rows, relative=True)
    is_best = mean <= mean.min(axis=1, keepdims=True) * (1 + tie)
    return is_best / is_best.sum(axis=1, keepdims=True)
