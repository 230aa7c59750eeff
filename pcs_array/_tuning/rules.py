"""From the folds' losses to a decision. Small tables, on the host."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# An automatic grid's descent may end after this many solved values without a better loss.
PATIENCE = 5
# A fall of the mean deviance by this much, as a penalty falls by a factor e, is worth following.
_MATERIAL = 0.01


@dataclass(frozen=True)
class Table:
    """One model's mean loss and its standard error (J, L); NaN where nothing was solved."""

    loss: np.ndarray
    error: np.ndarray
    null_loss: float
    """That of the model with only the fixed terms."""

    @classmethod
    def of_folds(cls, scores: np.ndarray, null: np.ndarray, sizes: np.ndarray) -> Self:
        """Average `scores` (2, J, folds, L), weighting each fold by its held-out weight."""
        losses = scores[0]
        if len(sizes) == 1:
            return cls(losses[:, 0], scores[1, :, 0], float(null[0]))
        share = (sizes / sizes.sum())[:, None]
        mean = (share * losses).sum(axis=1)
        variance = (share * (losses - mean[:, None]) ** 2).sum(axis=1)
        error = np.where(np.isinf(mean), np.inf, np.sqrt(variance / (len(sizes) - 1)))
        return cls(mean, error, float(null @ share[:, 0]))

    def _good_enough(self) -> float:
        """Return the loss one standard error above the best."""
        best = np.nanargmin(self.loss)
        return self.loss.flat[best] + self.error.flat[best]

    def overfits(self, row: int, solved_at: list[int]) -> bool:
        """Tell whether a lambda2 has stopped improving, and is clearly worse than the best."""
        losses = self.loss[row, solved_at]
        stale = len(losses) - 1 - np.argmin(losses) >= PATIENCE
        return bool(stale and losses[-1] > self._good_enough())

    def falls_at_edge(self, axis: int, penalties: np.ndarray, relative: bool) -> bool:
        """Tell whether the best loss is at the lower edge of an axis, and still falls there."""
        best = self.choose("min", 0.0)
        if best[axis] < len(penalties) - 1 or self.loss[best] >= self.null_loss:
            return False
        before, last = np.moveaxis(self.loss, axis, 0)[-2:, best[1 - axis]]
        material = _MATERIAL * np.log(penalties[-2] / penalties[-1]) * (last if relative else 1)
        return bool(before - last > material)

    def null_wins(self, rule: str, tie: float) -> bool:
        """Tell whether the rule prefers the null model, which is simpler than all the others."""
        bound = self._good_enough() if rule == "1se" else np.nanmin(self.loss)
        return bool(self.null_loss <= bound + tie * abs(bound))

    def choose(self, rule: str, tie: float) -> tuple[int, int]:
        """Return the places of lambda2 and lambda1. Losses within the share `tie` are equal."""
        if not np.isfinite(self.loss).any():
            raise ValueError(
                "The held-out loss overflowed at every pair of penalties. "
                "Look for extreme values in X, y and offset, or use larger penalties."
            )
        loss = np.nan_to_num(self.loss, nan=np.inf, posinf=np.inf)
        bound = self._good_enough() if rule == "1se" else loss.min()
        column = int(np.argmax((loss <= bound + tie * abs(bound)).any(axis=0)))
        least = loss[:, column].min()
        # If no fold had a pair the losses cannot tell the lambda2 apart, and the middle is safest.
        rows = np.flatnonzero(loss[:, column] <= least + tie * abs(least))
        return int(rows[len(rows) // 2]), column
