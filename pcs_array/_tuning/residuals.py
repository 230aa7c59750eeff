"""Held-out residuals under squared loss, from which prediction intervals are made.

Those of the chosen point are too small, as it was chosen for them. So each fold's residuals are
taken at the point that the other folds would have chosen.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .grid import Points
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
    """(S, m), with any row as padding."""
    weights: np.ndarray
    """(S, m), padded with zeros."""
    places: np.ndarray | None
    """(S, m): their places among each split's held-out rows. None if they are all of those."""

    @classmethod
    def of(cls, task: Task) -> KeptRows:
        repeats = task.splits.repeats
        test = task.splits.test[::repeats]
        if not task.problem.response.loss_type.quadratic:
            test = test[:, :0]
        elif task.validation is not None:
            test = np.tile(task.validation.weights, (len(test), 1))
        is_held = test > 0
        is_kept = is_held & _sample(test.sum(axis=0) > 0)
        rows = np.argsort(~is_kept, axis=1, kind="stable")[:, : is_kept.sum(axis=1).max()]
        places = np.take_along_axis(np.maximum(is_held.cumsum(axis=1) - 1, 0), rows, axis=1)
        weights = np.take_along_axis(test * is_kept, rows, axis=1)
        return cls(
            rows=np.repeat(rows, repeats, axis=0),
            weights=np.repeat(weights, repeats, axis=0),
            places=None if np.array_equal(is_kept, is_held) else np.repeat(places, repeats, axis=0),
        )

    def part(self, splits: np.ndarray) -> KeptRows:
        places = None if self.places is None else self.places[splits]
        return KeptRows(rows=self.rows[splits], weights=self.weights[splits], places=places)


def _sample(is_held: np.ndarray) -> np.ndarray:
    """Mark rows at random. Every k-th row would follow any pattern in their order."""
    held = np.flatnonzero(is_held)
    is_sampled = np.zeros_like(is_held)
    is_sampled[np.random.default_rng(0).permutation(held)[:_MOST_ROWS]] = True
    return is_sampled


class _Block(NamedTuple):
    splits: np.ndarray
    points: Points
    weighted: np.ndarray
    """(m, S, J or 1, L or 1)"""


class HeldOutResiduals:
    """The kept rows' weighted residuals, at the points that were solved and at the null models."""

    def __init__(self, kept: KeptRows) -> None:
        self.kept = kept
        self._blocks: list[_Block] = []
        self.of_null = np.zeros(kept.rows.shape)
        """(S, m)"""

    def record(self, splits: np.ndarray, points: Points, weighted: np.ndarray) -> None:
        if len(weighted):
            self._blocks.append(_Block(splits=splits, points=points, weighted=weighted))

    def mixed(self, judges: np.ndarray, of_points: np.ndarray, of_null: np.ndarray) -> Residuals:
        """Average those of the splits `judges` (F, T), with shares (F, T, J, L) and (F,)."""
        folds = judges[:, 0]
        ends = [(block.points.rows[-1], block.points.columns[-1]) for block in self._blocks]
        extent = np.max([*np.add(ends, 1), of_points.shape[2:]], axis=0)
        unspent = np.zeros((judges.size, *extent))
        unspent[:, : of_points.shape[2], : of_points.shape[3]] = np.concatenate(of_points)
        judge_of = np.full(len(self.of_null), -1)
        judge_of[judges.ravel()] = np.arange(judges.size)
        sums = np.zeros_like(self.of_null[judges.ravel()])
        for block in self._blocks:
            own = np.flatnonzero(judge_of[block.splits] >= 0)
            judge = judge_of[block.splits[own]]
            place = np.ix_(judge, block.points.rows, block.points.columns)
            shares = unspent[place]
            weighted = np.broadcast_to(block.weighted[:, own], (len(block.weighted), *shares.shape))
            # A point with no share may have residuals that are not finite.
            split, row, column = np.nonzero(shares)
            terms = weighted[:, split, row, column] * shares[split, row, column]
            np.add.at(sums, judge[split], terms.T)
            # A point may have been recorded more than once.
            unspent[place] = 0
        total = sums.reshape(*judges.shape, -1).sum(axis=1) + of_null[:, None] * self.of_null[folds]
        weights = self.kept.weights[folds]
        is_row = weights > 0
        return Residuals(
            values=total[is_row] / weights[is_row],
            weights=weights[is_row],
            rows=len(np.unique(self.kept.rows[folds][is_row])),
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
