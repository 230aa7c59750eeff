"""What the pair screen has found so far, and which columns it has yet to test."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.arrays import join, take_flat
from .._core.backend import Array, backend_of, to_host
from .criteria import pair_r2
from .tails import Shapes, as_if_normal

BLOCK_COPIES = 48
"""Arrays of a block's size that its tests take, if all its pairs pass."""


class PairList(NamedTuple):
    """Pairs of screened columns, sorted by split, then by first and by second member."""

    split: np.ndarray
    first: np.ndarray
    """Its place among the split's screened columns, which is before that of `second`."""
    second: np.ndarray
    correlation: np.ndarray
    """The tested one."""
    r2: np.ndarray

    @classmethod
    def joined(cls, parts: list[PairList]) -> PairList:
        return cls._make(join(field) for field in zip(*parts, strict=True))

    def only(self, index: np.ndarray) -> PairList:
        return PairList._make(field[index] for field in self)

    def renumbered(self, places: np.ndarray) -> PairList:
        """Return one split's pairs, sorted again after its columns have moved to new `places`."""
        if (np.diff(places) > 0).all():
            return self
        first = np.minimum(places[self.first], places[self.second])
        second = np.maximum(places[self.first], places[self.second])
        return self._replace(first=first, second=second).only(np.lexsort((second, first)))

    def of(self, split: int) -> PairList:
        """Return one split's pairs."""
        start, stop = np.searchsorted(self.split, [split, split + 1])
        return PairList._make(field[start:stop] for field in self)


class Candidates(NamedTuple):
    """Pairs that pass the test of |r|, on the host. Their members come in either order."""

    split: np.ndarray
    first: np.ndarray
    second: np.ndarray
    tested: np.ndarray
    pearson: np.ndarray


class Block(NamedTuple):
    """The correlations (S, a, b) of two sets of columns; 0 for one that a split did not screen."""

    splits: np.ndarray
    left: np.ndarray
    """(S, a)"""
    right: np.ndarray
    """(S, b)"""
    tested: Array
    pearson: Array


class PairTests:
    """The tests of S splits. Columns are numbered among the U that any of them screened."""

    def __init__(
        self,
        *,
        members: np.ndarray,
        relevance: np.ndarray,
        limits: np.ndarray,
        variables: np.ndarray,
        reported: int,
        keep_tested: bool,
        shapes: Shapes | None,
    ) -> None:
        """With the columns' `shapes` (S, U), the test of |r| is calibrated for them."""
        self._shapes = shapes
        self.members = members
        """(S, U)"""
        self.paired = np.zeros_like(members)
        self.limits = limits
        self._relevance = relevance
        self._variables = variables
        self._reported = reported
        self._slots = np.cumsum(members, axis=1) - 1
        splits = len(members)
        d = max(1, int(members.sum(axis=1).max()))
        self.tested = np.zeros((reported if keep_tested else 0, d, d), relevance.dtype)
        self.keeps_matrix = np.arange(splits) < len(self.tested)
        self._tests = np.isfinite(limits[:, 0])
        self._needs_all_pairs = self.keeps_matrix | (self._tests & (np.arange(splits) < reported))
        nothing = np.empty(0, dtype=np.int64)
        self._lists = [
            PairList(
                split=nothing,
                first=nothing,
                second=nothing,
                correlation=np.empty(0, relevance.dtype),
                r2=np.empty(0, relevance.dtype),
            )
        ]

    def unsettled(self, splits: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Mark the `columns` (k,) or (S, k) whose pairs still matter. A fold needs one for each."""
        places = splits[:, None], columns
        seeks_partner = self._tests[splits, None] & ~self.paired[places]
        return self.members[places] & (seeks_partner | self._needs_all_pairs[splits, None])

    def rounds(
        self, splits: np.ndarray, columns: np.ndarray, most: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield up to `most` unsettled columns, and the others that they have not yet met.

        The caller tests the former among themselves and against the latter before it goes on.
        """
        # The most relevant columns lead, as the test of R² lets them pair with the most others.
        strength = np.abs(self._relevance[np.ix_(splits, columns)]).max(axis=0)
        waiting = columns[np.argsort(-strength, kind="stable")]
        while True:
            chosen = np.flatnonzero(self.unsettled(splits, waiting).any(axis=0))[:most]
            if len(chosen) == 0:
                return
            left = np.sort(waiting[chosen])
            waiting = np.delete(waiting, chosen)
            yield left, np.sort(waiting)

    def add_block(self, block: Block) -> None:
        """Test a block whose two sets of columns are the same, or have none in common."""
        backend = backend_of(block.tested)
        xp = backend.xp
        self._keep(block)
        limits = backend.asarray(self.limits[block.splits, 0], block.tested.dtype)
        left_matters = backend.asarray(self.unsettled(block.splits, block.left))
        right_matters = backend.asarray(self.unsettled(block.splits, block.right))
        strong = xp.abs(block.tested) >= limits[:, None, None]
        strong &= left_matters[:, :, None] | right_matters[:, None, :]
        if np.array_equal(block.left, block.right):
            order = backend.arange(block.left.shape[1])
            strong &= order[:, None] < order
        (places,) = xp.nonzero(xp.reshape(strong, (-1,)))
        split, first, second = np.unravel_index(to_host(places), strong.shape)
        candidates = Candidates(
            split=block.splits[split],
            first=block.left[split, first],
            second=block.right[split, second],
            tested=to_host(take_flat(block.tested, places)),
            pearson=to_host(take_flat(block.pearson, places)),
        )
        self.add(candidates)

    def _keep(self, block: Block) -> None:
        """Copy a block into the matrices of those leading splits that have one."""
        count = np.count_nonzero(self.keeps_matrix[block.splits])
        if count == 0:
            return
        for place, values in enumerate(to_host(block.tested[:count, ...])):
            split = block.splits[place]
            in_left = self.members[split, block.left[place]]
            in_right = self.members[split, block.right[place]]
            rows = self._slots[split, block.left[place, in_left]]
            columns = self._slots[split, block.right[place, in_right]]
            own = values[in_left][:, in_right]
            self.tested[split, rows[:, None], columns] = own
            self.tested[split, columns[:, None], rows] = own.T

    def add(self, candidates: Candidates) -> None:
        """Make the remaining tests, and note the pairs that pass."""
        split = candidates.split
        first = np.minimum(candidates.first, candidates.second)
        second = np.maximum(candidates.first, candidates.second)
        r2 = pair_r2(
            candidates.pearson, self._relevance[split, first], self._relevance[split, second]
        )
        passes = r2 >= self.limits[split, 1]
        passes &= self._variables[first] != self._variables[second]
        if self._shapes is not None:
            passes &= self._allow_for(self._shapes, split, first, second, candidates.tested)
        self.paired[split[passes], first[passes]] = True
        self.paired[split[passes], second[passes]] = True
        listed = np.flatnonzero(passes & (split < self._reported))
        pairs = PairList(
            split=split[listed],
            first=self._slots[split[listed], first[listed]],
            second=self._slots[split[listed], second[listed]],
            correlation=candidates.tested[listed],
            r2=r2[listed],
        )
        self._lists.append(pairs)

    def _allow_for(
        self,
        shapes: Shapes,
        split: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        r: np.ndarray,
    ) -> np.ndarray:
        """Mark the pairs that still pass the test of |r|, given their columns' `shapes`."""
        of_first = shapes.mapped(lambda own: own[split, first])
        of_second = shapes.mapped(lambda own: own[split, second])
        return as_if_normal(r, of_first, of_second) >= self.limits[split, 0]

    def count_doubtful(self, pairs: PairList, shapes: Shapes) -> np.ndarray:
        """Count (M,) the columns of the reported `pairs` that their `shapes` leave unpaired."""
        columns = np.argsort(~self.members[: self._reported], axis=1, kind="stable")
        first = columns[pairs.split, pairs.first]
        second = columns[pairs.split, pairs.second]
        holds = self._allow_for(shapes, pairs.split, first, second, pairs.correlation)
        is_doubtful = self.paired[: self._reported].copy()
        is_doubtful[pairs.split[holds], first[holds]] = False
        is_doubtful[pairs.split[holds], second[holds]] = False
        return is_doubtful.sum(axis=1)

    def pairs(self) -> PairList:
        """Return the passing pairs of the reported splits."""
        pairs = PairList.joined(self._lists)
        width = self.members.shape[1]
        return pairs.only(np.argsort((pairs.split * width + pairs.first) * width + pairs.second))
