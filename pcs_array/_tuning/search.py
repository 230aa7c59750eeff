"""Which points of the grid to solve next. Each answer may depend on the losses so far.

Backgrounds are taken from the weakest on, until one is clearly worse than the best. With each, the
search goes along lambda1 and lambda2 in turn: outwards in long steps while the loss is not clearly
worse, and then between them while that may gain. So it covers a flat loss, and walks down a sharp
one.
"""

from collections.abc import Iterator

import numpy as np

from .grid import Points
from .scores import Scores

# The first point has this share of the noise level as lambda1, and is this far down lambda2.
_FIRST_LAMBDA1 = 0.35
_FIRST_LAMBDA2 = 0.35
# A long step divides lambda2 or lambda1 by about this.
_STRIDES = 8.0, 1.7
# A gain of this share of the loss is worth one more point.
_MATERIAL = 1e-3
# A loss is clearly worse than another by this share of a standard error.
_CLEARLY = 0.25

_LAMBDA2 = 0
_LAMBDA1 = 1


def search(scores: Scores, whole_grid: bool, backgrounds_together: bool) -> Iterator[Points]:
    """Ask for points, each after the last ones' losses are in `scores`. Grow its grid."""
    backgrounds = [None] if backgrounds_together else range(len(scores.grid.lambda3))
    for background in backgrounds:
        # With no point, this has the background screened, which sets the top of its lambda1.
        yield Points(np.empty(0, int), np.empty(0, int), background)
        surface = _Surface(scores, background)
        yield from surface.everywhere() if whole_grid else surface.descend(finely=False)
        if scores.tunes_backgrounds and surface.is_clearly_worse():
            break

    for model in range(len(scores.extent)):
        while True:
            best = None if backgrounds_together else scores.choose(model, "min").background
            surface = _Surface(scores, best)
            yield from surface.everywhere() if whole_grid else surface.descend(finely=True)
            if not scores.grow(model):
                break
    if not whole_grid:
        yield from surface.climb_one_error()


class _Surface:
    """The losses (J, L) with one background. Its methods ask for the points that they need."""

    def __init__(self, scores: Scores, background: int | None) -> None:
        self._scores = scores
        self._background = background

    def _points(self, rows: np.ndarray, columns: np.ndarray) -> Points:
        return Points(rows=rows, columns=columns, background=self._background)

    @property
    def _losses(self) -> np.ndarray:
        by_background = self._scores.table().loss.reshape(-1, *self._scores.extent[0])
        return by_background[self._background or 0]

    @property
    def _margin(self) -> float:
        """How far above the least loss another is clearly worse."""
        table = self._scores.table()
        return max(_CLEARLY * (table.good_enough - table.least), _MATERIAL * abs(table.least))

    def is_clearly_worse(self) -> bool:
        return bool(np.nanmin(self._losses) > self._scores.table().least + self._margin)

    def everywhere(self) -> Iterator[Points]:
        """Ask for the rows and the columns that the grid has gained."""
        unsolved = self._scores.unsolved(self._background or 0)
        is_new = unsolved.all(axis=1)
        for rows in (is_new, ~is_new):
            if len(columns := np.flatnonzero(unsolved[rows].any(axis=0))):
                yield self._points(np.flatnonzero(rows), columns)

    def descend(self, finely: bool) -> Iterator[Points]:
        """Go along both penalties in turn, until one leaves the other's best as it was."""
        if np.isnan(self._losses).all():
            yield self._first_point()
        yield from self._along(_LAMBDA1, finely)
        axis = _LAMBDA2
        while True:
            before = np.nanmin(self._losses)
            yield from self._along(axis, finely)
            if not np.nanmin(self._losses) < before - _MATERIAL * abs(before):
                return
            axis = 1 - axis

    def _first_point(self) -> Points:
        grid = self._scores.grid
        own = self._background or 0
        column = np.count_nonzero(grid.lambda1[own, 1:] >= _FIRST_LAMBDA1 * grid.noise_level[own])
        row = round(_FIRST_LAMBDA2 * (grid.shape[0] - 1))
        return self._points(np.array([row]), np.array([column]))

    def _along(self, axis: int, finely: bool) -> Iterator[Points]:
        """Solve on the line through the best point, until there is nothing more to gain on it."""
        row, column = _best_place(self._losses)
        while True:
            line = self._losses[:, column] if axis == _LAMBDA2 else self._losses[row]
            places = self._further_out(line, axis)
            if finely and not len(places):
                places = _between(line)
            if not len(places):
                return
            if axis == _LAMBDA2:
                yield self._points(places, np.array([column]))
            else:
                yield self._points(np.array([row]), places)

    def _further_out(self, line: np.ndarray, axis: int) -> np.ndarray:
        """Return a long step past each end of the solved stretch that is not clearly worse."""
        grid = self._scores.grid
        if not grid.automatic[axis]:
            return np.flatnonzero(np.isnan(line))
        ends = np.flatnonzero(~np.isnan(line))[[0, -1]]
        stride = _stride(grid.axis(axis), axis)
        beyond = np.clip(ends + np.array([-stride, stride]), 0, len(line) - 1)
        is_open = line[ends] <= np.nanmin(line) + self._margin
        return beyond[is_open & np.isnan(line[beyond])]

    def climb_one_error(self) -> Iterator[Points]:
        """Raise lambda1 until the loss is a standard error above the best, for that rule."""
        stride = _stride(self._scores.grid.axis(_LAMBDA1), _LAMBDA1)
        while True:
            row, column = self._scores.choose(0, "1se").place
            solved_above = np.flatnonzero(~np.isnan(self._losses[row, :column]))
            gap = column - solved_above[-1] if len(solved_above) else np.inf
            if column == 0 or gap <= max(1, stride // 2):
                return
            above = max(0, column - int(min(stride, gap / 2)))
            yield self._points(np.array([row]), np.array([above]))


def _best_place(losses: np.ndarray) -> tuple[int, int]:
    row, column = np.unravel_index(np.nanargmin(losses), losses.shape)
    return int(row), int(column)


def _stride(penalties: np.ndarray, axis: int) -> int:
    """Count the places in a long step."""
    step = np.log(penalties[0] / penalties[-1]) / (len(penalties) - 1)
    return max(1, round(np.log(_STRIDES[axis]) / step))


def _between(line: np.ndarray) -> np.ndarray:
    """Return the places halfway from the best to its solved neighbours, if they may gain."""
    solved = np.flatnonzero(~np.isnan(line))
    at = int(np.argmin(line[solved]))
    best = solved[at]
    neighbours = solved[np.clip([at - 1, at + 1], 0, len(solved) - 1)]
    gaps = np.abs(neighbours - best)
    slopes = (line[neighbours] - line[best]) / np.maximum(gaps, 1)
    # A parabola falls on one side by at most a quarter of what the other side's slope promises.
    promise = np.where(gaps[::-1] > 0, slopes[::-1], slopes) * gaps / 4
    return ((neighbours + best) // 2)[(gaps > 1) & (promise > _MATERIAL * abs(line[best]))]
