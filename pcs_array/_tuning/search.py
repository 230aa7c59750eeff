"""Which points of the grid to solve next. Each answer may depend on the losses so far."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from .grid import Axis, Points
from .scores import Scores

# The first point is this far down lambda2, and has this share of the noise level as lambda1.
_FIRST = 0.55, 0.35
# A long step divides lambda2 or lambda1 by about this.
_STRIDES = 8.0, 2.1
# A gain is worth one more round if it is this share of the loss, and this of a standard error.
_MATERIAL = 4e-3
_ABOVE_NOISE = 0.15


def search(scores: Scores, whole_grid: bool, backgrounds_together: bool) -> Iterator[Points]:
    """Ask for points, each after the last ones' losses are in `scores`. Grow its grid."""
    backgrounds = [None] if backgrounds_together else range(len(scores.grid.lambda3))
    if whole_grid:
        yield from _everywhere(scores, backgrounds)
    else:
        yield from _survey(scores, backgrounds)

    for model in range(len(scores.extent)):
        while True:
            best = None if backgrounds_together else scores.choose(model, "min").background
            surface = _Surface(scores, best)
            yield from surface.everywhere() if whole_grid else surface.descend()
            if not scores.grow(model):
                break
    if not whole_grid:
        yield from surface.climb_one_error()


def _everywhere(scores: Scores, backgrounds: Iterable[int | None]) -> Iterator[Points]:
    for background in backgrounds:
        surface = _Surface(scores, background)
        yield surface.screening()
        yield from surface.everywhere()


def _survey(scores: Scores, backgrounds: Iterable[int | None]) -> Iterator[Points]:
    row, column = _first_place(scores)
    before = np.inf
    for background in backgrounds:
        surface = _Surface(scores, background)
        yield surface.screening()
        yield surface.points([row], [column])
        if not background:
            yield from surface.descend()
        if scores.tunes_backgrounds and surface.least > max(before, scores.weightless_loss):
            break
        row, column = surface.best_place
        # Even the faintest background changes which columns pass, so it may lose to none.
        before = surface.least if background else np.inf


def _first_place(scores: Scores) -> tuple[int, int]:
    grid = scores.grid
    column = np.count_nonzero(grid.lambda1[0, 1:] >= _FIRST[Axis.LAMBDA1] * grid.noise_level)
    return round(_FIRST[Axis.LAMBDA2] * (grid.shape[0] - 1)), int(column)


class _Surface:
    """The losses (J, L) with one background. Its methods ask for the points that they need."""

    def __init__(self, scores: Scores, background: int | None) -> None:
        self._scores = scores
        self._background = background

    def points(self, rows: np.ndarray | list[int], columns: np.ndarray | list[int]) -> Points:
        return Points(
            rows=np.array(rows, int), columns=np.array(columns, int), background=self._background
        )

    def screening(self) -> Points:
        """Ask for no point. That has the background screened, which sets the top of its lambda1."""
        return self.points([], [])

    @property
    def _losses(self) -> np.ndarray:
        by_background = self._scores.table().loss.reshape(-1, *self._scores.extent[0])
        return by_background[self._background or 0]

    @property
    def least(self) -> float:
        return np.nanmin(self._losses)

    @property
    def best_place(self) -> tuple[int, int]:
        return replace(self._scores.table(), loss=self._losses).choose("min")

    def everywhere(self) -> Iterator[Points]:
        """Ask for the rows and the columns that the grid has gained."""
        unsolved = self._scores.unsolved(self._background or 0)
        is_new = unsolved.all(axis=1)
        for rows in (is_new, ~is_new):
            if len(columns := np.flatnonzero(unsolved[rows].any(axis=0))):
                yield self.points(np.flatnonzero(rows), columns)

    @property
    def _worthwhile(self) -> float:
        """The least gain that is worth a round."""
        table = self._scores.table()
        return max(_MATERIAL * abs(table.least), _ABOVE_NOISE * (table.good_enough - table.least))

    def descend(self) -> Iterator[Points]:
        """Follow both penalties in turn, until one leaves the best about as it was."""
        # Along lambda2 first, it can end on a plateau where the lasso selects nothing.
        yield from self._along(Axis.LAMBDA1)
        for axis in cycle(Axis):
            before = self.least
            yield from self._along(axis)
            if not self.least < before - 2 * self._worthwhile:
                return

    def _along(self, axis: Axis) -> Iterator[Points]:
        """Solve on the line through the best point, while that may gain."""
        row, column = self.best_place
        while True:
            line = self._losses[:, column] if axis == Axis.LAMBDA2 else self._losses[row]
            if not len(places := self._next_places(line, axis)):
                return
            yield self.points(*((places, [column]) if axis == Axis.LAMBDA2 else ([row], places)))

    def _next_places(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        if not self._scores.grid.automatic[axis]:
            return np.flatnonzero(np.isnan(line))
        tie = self._scores.table().tie * abs(self.least)
        places = _outwards(line, self._stride(axis), self._worthwhile, tie)
        return places if len(places) else _between(line, self._worthwhile)

    def _stride(self, axis: Axis) -> int:
        """Count the places in a long step."""
        penalties = self._scores.grid.axis(axis)
        step = np.log(penalties[0] / penalties[-1]) / (len(penalties) - 1)
        return max(1, round(np.log(_STRIDES[axis]) / step))

    def climb_one_error(self) -> Iterator[Points]:
        """Raise lambda1 until the loss is a standard error above the best, for that rule."""
        row, column = self._scores.choose(0, "1se").place
        if column and np.isnan(self._losses[row, :column]).all():
            steps = self._stride(Axis.LAMBDA1) * np.array([1, 3, column])
            yield self.points([row], np.unique(np.maximum(column - steps, 0)))
            row, column = self._scores.choose(0, "1se").place
        line = self._losses[row]
        if len(above := np.flatnonzero(~np.isnan(line[:column]))):
            # A convex loss is below its chord, so the rule accepts where that meets the limit.
            ends = [column, above[-1]]
            place = int(np.ceil(np.interp(self._scores.table().good_enough, line[ends], ends)))
            if np.isnan(line[place]):
                yield self.points([row], [place])


def _outwards(line: np.ndarray, stride: int, worthwhile: float, tie: float) -> np.ndarray:
    """Return a long step past each end of the solved stretch where the loss still falls."""
    solved = np.flatnonzero(~np.isnan(line))
    ends = solved[[0, -1]]
    beyond = np.clip(ends + np.array([-stride, stride]), 0, len(line) - 1)
    if len(solved) > 1:
        fall = line[solved[[1, -2]]] - line[ends]
        # A plateau ends where the penalty is small enough to select something.
        goes_on = (fall > worthwhile / 2) | ((np.abs(fall) <= tie) & [False, True])
        beyond = beyond[goes_on & (line[ends] <= np.nanmin(line) + tie)]
    return beyond[np.isnan(line[beyond])]


def _between(line: np.ndarray, worthwhile: float) -> np.ndarray:
    """Return the places halfway from the best to its solved neighbours, if they may gain."""
    solved = np.flatnonzero(~np.isnan(line))
    at = int(np.argmin(line[solved]))
    best = solved[at]
    neighbours = solved[np.clip([at - 1, at + 1], 0, len(solved) - 1)]
    gaps = np.abs(neighbours - best)
    slopes = (line[neighbours] - line[best]) / np.maximum(gaps, 1)
    # A parabola falls on one side by at most a quarter of what the other side's slope promises.
    promise = np.where(gaps[::-1] > 0, slopes[::-1], slopes) * gaps / 4
    return ((neighbours + best) // 2)[(gaps > 1) & (promise > worthwhile)]
