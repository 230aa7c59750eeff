"""From the folds' losses to a decision. Small tables, on the host."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .grid import Axis

# A fall of the mean deviance by this much, as a penalty falls by a factor e, is worth following.
_MATERIAL = 0.01
# Averaging with exp(-D / 4) is nearly as good as the best candidate (Leung and Barron 2006).
_TEMPERATURE = 4


@dataclass(frozen=True)
class Table:
    """One model's mean loss and its standard error (J, L); NaN where nothing was solved.

    With several backgrounds, the rows of each follow one another.
    """

    loss: np.ndarray
    error: np.ndarray
    null_loss: float
    """That of the model with only the fixed terms."""
    tie: float
    """Losses that differ by less than this share are equal."""

    @classmethod
    def of_folds(cls, scores: np.ndarray, null: np.ndarray, sizes: np.ndarray, tie: float) -> Self:
        """Average `scores` (2, folds, J, L), weighting each fold by its held-out weight."""
        losses = scores[0]
        if len(sizes) == 1:
            return cls(loss=losses[0], error=scores[1, 0], null_loss=float(null[0]), tie=tie)
        share = sizes / sizes.sum()
        mean = (share[:, None, None] * losses).sum(axis=0)
        variance = (share[:, None, None] * (losses - mean) ** 2).sum(axis=0)
        error = np.where(np.isinf(mean), np.inf, np.sqrt(variance / (len(sizes) - 1)))
        return cls(loss=mean, error=error, null_loss=float(null @ share), tie=tie)

    @cached_property
    def _ranked(self) -> np.ndarray:
        """The losses, with infinity where nothing was solved."""
        return np.where(np.isnan(self.loss), np.inf, self.loss)

    @cached_property
    def least(self) -> float:
        return self._ranked.min()

    @cached_property
    def good_enough(self) -> float:
        """The loss one standard error above the best."""
        best = self._ranked.argmin()
        return self.loss.flat[best] + self.error.flat[best]

    def tied_with(self, loss: float) -> float:
        """Return the largest loss that counts as equal to `loss`."""
        return loss + self.tie * abs(loss)

    def gains_on(self, earlier: Self, relative: bool) -> bool:
        return bool(earlier.least - self.least > _MATERIAL * (self.least if relative else 1))

    def falls_at_edge(self, axis: Axis, penalties: np.ndarray, relative: bool) -> bool:
        """Tell whether the best loss is at the lower edge of an axis, and still falls there."""
        best = self.choose("min")
        if best[axis] < len(penalties) - 1 or self.loss[best] >= self.null_loss:
            return False
        lines = np.moveaxis(self.loss, axis, 0)
        losses = lines[:, best[axis.other]]
        if np.count_nonzero(~np.isnan(losses)) < 2:
            # Where the other penalty hardly matters, noise puts the best off the solved line.
            losses = np.fmin.reduce(lines, axis=1)
        before = np.flatnonzero(~np.isnan(losses))[-2:][0]
        slope = (losses[before] - losses[-1]) / np.log(penalties[before] / penalties[-1])
        return bool(slope > _MATERIAL * (losses[-1] if relative else 1))

    def null_wins(self, rule: str) -> bool:
        """Tell whether the rule prefers the null model, which is simpler than all the others."""
        bound = self.good_enough if rule == "1se" else self.least
        return bool(self.null_loss <= self.tied_with(bound))

    def weights(
        self, cells: np.ndarray, rows: float, relative: bool, with_null: bool
    ) -> tuple[np.ndarray, float]:
        """Return each point's share (J, L) of the average, and the null model's."""
        losses = np.append(self._ranked, self.null_loss if with_null else np.inf)
        shares = averaging_shares(losses, with_null_cell(cells), rows, relative)
        return shares[:-1].reshape(self.loss.shape), float(shares[-1])

    def choose(self, rule: str) -> tuple[int, int]:
        """Return the places of lambda2 and lambda1."""
        if self.least == np.inf:
            raise ValueError(
                "The held-out loss overflowed at every pair of penalties. "
                "Look for extreme values in X, y and offset, or use larger penalties."
            )
        loss = self._ranked
        bound = self.good_enough if rule == "1se" else self.least
        column = int(np.argmax((loss <= self.tied_with(bound)).any(axis=0)))
        least = loss[:, column].min()
        # If no fold had a pair the losses cannot tell the lambda2 apart, and the middle is safest.
        rows = np.flatnonzero(loss[:, column] <= self.tied_with(least))
        return int(rows[len(rows) // 2]), column


def weightless_loss(least: float, rows: float, relative: bool) -> float:
    """Return the loss whose share of the average is a hundredth of the least one's."""
    return least + np.log(100) * _TEMPERATURE / rows * (least if relative else 1)


def averaging_shares(
    losses: np.ndarray, cells: np.ndarray, rows: float, relative: bool
) -> np.ndarray:
    """Weigh fits (..., P) by exp(-D / 4), where D is the summed deviance of the held-out `rows`.

    Each counts for as many points of the grid as it has `cells` (P,).
    """
    least = np.nanmin(losses, axis=-1, keepdims=True)
    excess = (losses - least) / (np.maximum(least, 1e-300) if relative else 1)
    shares = cells * np.nan_to_num(np.exp(-rows * excess / _TEMPERATURE))
    return shares / shares.sum(axis=-1, keepdims=True)


def with_null_cell(cells: np.ndarray) -> np.ndarray:
    """Append the null model's. It is as likely beforehand as the whole grid, or noise would win."""
    return np.append(cells, cells.size)


def cells_of(solved: np.ndarray) -> np.ndarray:
    """Count the points that each `solved` one (J, L) stands for: those that are nearest to it.

    The search solves most around the best point. Without this the average would lean on it.
    """
    cells = solved.astype(float)
    if solved.any():
        # Both axes get the same length, in whole numbers so that ties are exact.
        units = np.maximum(np.array(solved.shape[::-1]) - 1, 1)
        gaps = (np.argwhere(~solved)[:, None] - np.argwhere(solved)) * units
        distance = (gaps * gaps).sum(axis=2)
        is_nearest = distance == distance.min(axis=1, keepdims=True)
        cells[solved] += (is_nearest / is_nearest.sum(axis=1, keepdims=True)).sum(axis=0)
    return cells
