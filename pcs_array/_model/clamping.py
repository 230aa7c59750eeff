"""What the clamp did to some predictions, and whether the caller should hear of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.alerts import ClampWarning, warn
from .._inputs.frames import listing
from .records import Names, named

# A change counts from this share of the standard deviation of the fit's linear predictor.
_NOTICEABLE = 1 / 3
# A column is named if its own change counts, or is this share of the largest.
_TO_BLAME = 0.1


@dataclass(frozen=True, kw_only=True)
class Clamping:
    rows: np.ndarray
    """Those whose linear predictors changed noticeably."""
    changes: np.ndarray
    columns: np.ndarray
    """Those that are most to blame."""

    @classmethod
    def none(cls) -> Clamping:
        nothing = np.empty(0, dtype=int)
        return cls(rows=nothing, changes=np.empty(0), columns=nothing)

    @classmethod
    def of(cls, changes: np.ndarray, by_column: np.ndarray, spreads: np.ndarray) -> Clamping:
        """Take the size of each change (n, outputs), and the most that each column made (p,)."""
        rows = np.flatnonzero(~np.all(changes <= _NOTICEABLE * spreads, axis=1))
        if not len(rows):
            return cls.none()
        limit = min(_NOTICEABLE * spreads.min(), _TO_BLAME * by_column.max())
        columns = np.flatnonzero(by_column > limit)
        return cls(rows=rows, changes=changes[rows].max(axis=1), columns=columns)

    def joined(self, other: Clamping) -> Clamping:
        return Clamping(
            rows=np.r_[self.rows, other.rows],
            changes=np.r_[self.changes, other.changes],
            columns=np.union1d(self.columns, other.columns),
        )

    def warn(self, names: Names) -> None:
        if not len(self.rows):
            return
        worst_first = list(dict.fromkeys(self.rows[np.argsort(-self.changes)].tolist()))
        warn(
            "X has values further from the mean than any training row could be, in the columns "
            f"{listing(named(self.columns, names))}. They were clamped at that limit, which moved "
            f"the linear predictor by up to {self.changes.max():.3g} in the rows "
            f"{listing(worst_first)}. Check those values and their units.",
            ClampWarning,
        )
