"""The search for many rows, where the held-out loss is sharp and few points matter."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from .grid import Points
from .scores import Scores
from .search import Search

MATERIAL = 1e-3
"""A step must lower the loss by this share to be followed by another."""
# lambda2 starts here, in a scale where a standardised column's own curvature is about 1.
_FIRST_LAMBDA2 = 0.1

# lambda1 starts at this share of the noise level. The best is mostly a little lower.
_FIRST_LAMBDA1 = 0.35
# After a walk that gains this share, the other penalty's best may have moved.
_UNSETTLING = 0.03
# A weaker background is tried after a gain of this share.
_PROMISING = 0.01

# Walks take double steps, and a single one at their end.
_STRIDE = 2


class _Walk(NamedTuple):
    axis: int
    patience: int
    """How many steps may change nothing before the first gain."""


_LAMBDA2 = _Walk(axis=0, patience=0)
# The loss is flat until the first lasso column enters.
_LAMBDA1 = _Walk(axis=1, patience=1)

_Place = tuple[int, int]
"""That of lambda2, and that of lambda1."""


@dataclass(frozen=True)
class Valley(Search):
    """Start where theory puts lambda1, and go downhill along each penalty in turn.

    Backgrounds are taken from the strongest down. A weaker one leaves more to the sparse part, so
    it is tried only while that keeps proving its worth. The weakest always gets a look, as a
    strong background hides how much a few large effects would gain without it.
    """

    def expected_fits(self, scores: Scores) -> None:
        return None

    def points(self, scores: Scores) -> Iterator[Points]:
        grid = scores.grid
        start = (
            _nearest(grid.layout.lambda2, _FIRST_LAMBDA2),
            _nearest(grid.lambda1[0], _FIRST_LAMBDA1 * grid.noise_level),
        )
        reached = yield from _weaken_background(scores, start)
        if reached > 0:
            yield from _Slope(scores, 0).descend_if_close(start)
        best = scores.choose(0, "min")
        slope = _Slope(scores, best.background)
        while scores.grow(0):
            yield from slope.descend((best.row, best.column))
            best = scores.choose(0, "min")
        yield from slope.climb_one_error((best.row, best.column))


def _weaken_background(scores: Scores, place: _Place) -> Generator[Points, None, int]:
    """Descend on one background after another, and return the last."""
    to_beat = scores.background_loss
    for background in reversed(range(len(scores.grid.lambda3))):
        slope = _Slope(scores, background)
        place = yield from slope.descend(place)
        if not slope.loss(place) < to_beat * (1 - _PROMISING):
            break
        to_beat = slope.loss(place)
    return background


def _nearest(penalties: np.ndarray, wanted: float) -> int:
    return int(np.argmin(np.abs(np.log(penalties / max(wanted, 1e-300)))))


class _Slope:
    """One background's losses. Its methods ask for the points that they need."""

    def __init__(self, scores: Scores, background: int) -> None:
        self._scores = scores
        self._background = background

    def _losses(self) -> np.ndarray:
        return self._scores.table().loss.reshape(-1, *self._scores.extent[0])[self._background]

    def loss(self, place: _Place) -> float:
        return float(self._losses()[place])

    def _solve(self, place: _Place) -> Iterator[Points]:
        if np.isnan(self.loss(place)):
            yield Points(np.array([place[0]]), np.array([place[1]]), background=self._background)

    def _moved(self, place: _Place, axis: int, step: int) -> _Place:
        moved = list(place)
        moved[axis] = int(np.clip(place[axis] + step, 0, self._losses().shape[axis] - 1))
        return moved[0], moved[1]

    def descend(self, place: _Place) -> Generator[Points, None, _Place]:
        """Walk along both penalties in turn, until one leaves the other's best as it was."""
        yield from self._solve(place)
        place = yield from self._along(place, _LAMBDA2)
        for walk in cycle((_LAMBDA1, _LAMBDA2)):
            before = self.loss(place)
            place = yield from self._along(place, walk)
            if not self.loss(place) < before * (1 - _UNSETTLING):
                break
        return place

    def descend_if_close(self, place: _Place) -> Iterator[Points]:
        """Descend unless the loss at `place` is well above the least on any background."""
        yield from self._solve(place)
        if self.loss(place) < np.nanmin(self._scores.table().loss) * (1 + _PROMISING):
            yield from self.descend(place)

    def _along(self, start: _Place, walk: _Walk) -> Generator[Points, None, _Place]:
        """Walk towards smaller penalties or, if the loss rises there, towards larger ones."""
        best = yield from self._onwards(start, walk.axis, _STRIDE, walk.patience)
        if not self.loss(best) < self.loss(start) * (1 - MATERIAL):
            other = yield from self._onwards(start, walk.axis, -_STRIDE, patience=0)
            best = min(best, other, key=self.loss)
        return (yield from self._between(best, walk.axis))

    def _onwards(
        self, place: _Place, axis: int, step: int, patience: int
    ) -> Generator[Points, None, _Place]:
        """Go on while steps gain. Before the first gain, `patience` steps may change nothing."""
        best = place
        while (ahead := self._moved(place, axis, step)) != place:
            yield from self._solve(ahead)
            change = (self.loss(ahead) - self.loss(place)) / (abs(self.loss(place)) + 1e-300)
            best = min(best, ahead, key=self.loss)
            place = ahead
            if change < -MATERIAL:
                patience = 0
            elif change < MATERIAL / 4 and patience > 0:
                patience -= 1
            else:
                break
        return best

    def _between(self, place: _Place, axis: int) -> Generator[Points, None, _Place]:
        """Try the single step that a parabola through the double steps favours, if it may gain."""
        here = self.loss(place)
        before = self.loss(self._moved(place, axis, -_STRIDE))
        after = self.loss(self._moved(place, axis, _STRIDE))
        promise = abs(before - after) / 4 - (before + after - 2 * here) / 8
        if not promise > MATERIAL * here / 2:
            return place
        beside = self._moved(place, axis, 1 if after < before else -1)
        yield from self._solve(beside)
        return min(place, beside, key=self.loss)

    def climb_one_error(self, place: _Place) -> Iterator[Points]:
        """Raise lambda1 until the loss is a standard error above the best, for that rule."""
        stride = _STRIDE
        while place[1] > 0 and self.loss(place) <= self._scores.table().good_enough:
            above = self._moved(place, _LAMBDA1.axis, -stride)
            yield from self._solve(above)
            is_flat = abs(self.loss(above) - self.loss(place)) < MATERIAL / 10 * self.loss(place)
            stride = 3 * stride if is_flat else _STRIDE
            place = above
