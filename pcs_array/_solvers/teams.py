"""Which splits of a batch belong together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import Selection


@dataclass(frozen=True)
class Teams:
    """A team is one of the models' own splits, with its folds.

    An inexact fit depends on when its steps stop. That is decided for each team from its own
    problems alone, so that a model is the same whichever others share its batch. The methods take
    values (S, ...) on the host, and give each split the result for its team.
    """

    of_split: np.ndarray
    """(S,): numbered from 0."""

    @classmethod
    def of(cls, owners: np.ndarray) -> Teams:
        return cls(np.unique(owners, return_inverse=True)[1])

    def part(self, splits: Selection) -> Teams:
        return Teams.of(self.of_split[splits])

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.of_split, kind="stable")

    @cached_property
    def _starts(self) -> np.ndarray:
        sizes = np.bincount(self.of_split)
        return sizes.cumsum() - sizes

    @cached_property
    def leaders(self) -> np.ndarray:
        """(S,): the first split of each one's team."""
        return self._order[self._starts][self.of_split]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.of_split)[self.of_split]

    def count(self, marks: np.ndarray) -> np.ndarray:
        """Return (S,) the number of the marked problems (S, R)."""
        return np.add.reduceat(marks.sum(axis=1)[self._order], self._starts)[self.of_split]

    def min(self, values: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(values[self._order], self._starts)[self.of_split]

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values[self._order], self._starts)[self.of_split]

    def any(self, marks: np.ndarray) -> np.ndarray:
        return self.max(marks)

    def median(self, values: np.ndarray, marks: np.ndarray) -> np.ndarray:
        """Return (S,) that of the marked `values` (S, R). A team with none gets any number."""
        team = self.of_split[marks.nonzero()[0]]
        marked = values[marks]
        ordered = marked[np.lexsort((marked, team))]
        counts = np.bincount(team, minlength=len(self._starts))
        twice_middle = 2 * counts.cumsum() - counts
        both = ordered.take([(twice_middle - 1) // 2, twice_middle // 2], mode="clip")
        return (both[0] + both[1])[self.of_split] / 2
