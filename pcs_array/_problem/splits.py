"""The sets of training rows that a fit solves: its models' own, and their folds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Splits:
    """S problems, each one of F sets of rows with one response and one background.

    The models' own splits lead, and the folds that tune them follow.
    """

    trains: np.ndarray
    """(F, n): the rows' weights in each set. The first is the first model's own."""
    tests: np.ndarray
    """(F, n): those of the held-out rows."""
    row_set: np.ndarray
    """(S,): each split's place among those."""
    owner: np.ndarray
    """(S,): the own split that each is a fold of, or is itself."""
    response: np.ndarray
    """(S,): its place among the responses that are fitted together."""
    lambda3: np.ndarray
    """(S,): its background's penalty; infinite for none."""

    @classmethod
    def of(cls, wholes: np.ndarray, folds: Iterable[tuple[np.ndarray, np.ndarray]] = ()) -> Splits:
        """Join the weights of each model's rows and the (train, test) weights of its folds."""
        trains = [wholes]
        tests = [np.zeros_like(wholes)]
        owners = [np.arange(len(wholes))]
        for model, (train, test) in enumerate(folds):
            trains.append(train)
            tests.append(test)
            owners.append(np.full(len(train), model))
        owner = np.concatenate(owners)
        return cls(
            trains=np.concatenate(trains),
            tests=np.concatenate(tests),
            row_set=np.arange(len(owner)),
            owner=owner,
            response=np.zeros_like(owner),
            lambda3=np.full(len(owner), np.inf),
        )

    @classmethod
    def of_responses(
        cls, whole: np.ndarray, folds: list[list[tuple[np.ndarray, np.ndarray]]]
    ) -> Splits:
        """Make a model of each response on the same rows, with its own set of `folds`, or none."""
        each = cls.of(np.tile(whole, (len(folds), 1)), chain.from_iterable(folds))
        row_set = np.where(each.row_set < len(folds), 0, each.row_set)
        return replace(each, row_set=row_set, response=each.owner)

    def __len__(self) -> int:
        return len(self.owner)

    @cached_property
    def train(self) -> np.ndarray:
        """(S, n): each split's training weights."""
        return self.trains[self.row_set]

    @cached_property
    def test(self) -> np.ndarray:
        """(S, n): each split's held-out weights."""
        return self.tests[self.row_set]

    @cached_property
    def repeats(self) -> int:
        """Runs of this many splits have the same rows, so that they can share a scan's weights."""
        changes = np.flatnonzero(np.diff(self.row_set)) + 1
        return int(np.gcd.reduce(np.append(changes, len(self))))

    @cached_property
    def owners(self) -> int:
        """The number of own splits: one for each model and background."""
        return int(self.owner.max()) + 1

    @property
    def reported(self) -> int:
        """The number of leading splits that are models' own, or 1 if all are folds."""
        return max(1, int(np.count_nonzero(~np.any(self.tests, axis=1)[self.row_set])))

    @property
    def has_lone_fold(self) -> bool:
        """Whether some model has a single fold."""
        return bool((np.bincount(self.owner) == 2).any())

    def part(self, splits: slice | np.ndarray) -> Splits:
        return replace(
            self,
            row_set=self.row_set[splits],
            owner=self.owner[splits],
            response=self.response[splits],
            lambda3=self.lambda3[splits],
        )

    def for_responses(self, count: int) -> Splits:
        """Make a model of each of `count` responses, on the same rows and folds."""
        return replace(self._copies(count), response=np.tile(np.arange(count), len(self)))

    def for_backgrounds(self, lambda3: np.ndarray) -> Splits:
        """Pose every split with each of these backgrounds."""
        return replace(self._copies(len(lambda3)), lambda3=np.tile(lambda3, len(self)))

    def _copies(self, count: int) -> Splits:
        copies = self.part(np.repeat(np.arange(len(self)), count))
        return replace(copies, owner=(self.owner[:, None] * count + np.arange(count)).ravel())
