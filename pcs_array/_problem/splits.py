"""The sets of training rows that a fit solves: its models' own, and their folds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Splits:
    """The rows of one or more models, followed by the folds that tune them."""

    train: np.ndarray
    test: np.ndarray
    owner: np.ndarray
    """For each split, the model that it belongs to."""
    repeats: int = 1
    """Runs of this many splits have the same rows, and differ in their response or background."""

    @property
    def models(self) -> int:
        return int(self.owner.max()) + 1

    @property
    def reported(self) -> int:
        """The number of leading splits that are models' own, or 1 if all are folds."""
        return max(1, int(np.count_nonzero(~self.test.any(axis=1))))

    @property
    def lone(self) -> bool:
        """Whether some model has a single fold."""
        return bool((np.bincount(self.owner) == 2).any())

    def part(self, splits: slice) -> "Splits":
        return Splits(self.train[splits], self.test[splits], self.owner[splits], self.repeats)

    def repeated(self, count: int) -> "Splits":
        """Make `count` models of each, with the same rows and folds."""
        if count == 1:
            return self
        train, test = (np.repeat(rows, count, axis=0) for rows in (self.train, self.test))
        owner = (self.owner[:, None] * count + np.arange(count)).ravel()
        return Splits(train, test, owner, self.repeats * count)

    @classmethod
    def of(cls, wholes: np.ndarray, folds: Iterable[tuple[np.ndarray, np.ndarray]] = ()) -> Self:
        """Join the weights of each model's rows and the (train, test) weights of its folds."""
        trains, tests, owners = [wholes], [np.zeros_like(wholes)], [np.arange(len(wholes))]
        for model, (train, test) in enumerate(folds):
            trains.append(train)
            tests.append(test)
            owners.append(np.full(len(train), model))
        return cls(np.concatenate(trains), np.concatenate(tests), np.concatenate(owners))
