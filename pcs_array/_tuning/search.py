"""Which points of the grid to solve next. Each answer may depend on the losses so far.

1. With each background, from the weakest on, go downhill in long steps from the best point of the
   one before. Stop once the backgrounds get clearly worse.
   Then halve the steps in lambda1 with each, while that may beat the best of all.
2. With the best, go on in long steps wherever the loss is not clearly worse. So a flat loss is
   covered, and a sharp one is not.
3. Halve the steps around the best point, while that may gain.
4. Raise lambda1 until the loss is a standard error above the best, for that rule.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from .grid import Axis, Points
from .scores import Scores

# The first point is this far down lambda2, and has this share of the noise level as lambda1.
_FIRST = 0.55, 0.35
# A long step divides lambda2 or lambda1 by about this.
_STRIDES = 8.0, 2.1
# A gain of this share of the loss is worth one more point.
_MATERIAL = 4e-3
# A loss is clearly worse than another by this share of a standard error.
_CLEARLY = 0.5

_Proposal = Callable[[np.ndarray, Axis], np.ndarray]
"""Takes the losses along a line and its axis, and returns the places to solve next."""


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
            yield from surface.everywhere() if whole_grid else surface.find_least()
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
    place = _first_place(scores)
    before = np.inf
    surveyed = []
    for background in backgrounds:
        surface = _Surface(scores, background)
        yield surface.screening()
        yield from surface.descend_from(*place, upwards=bool(background))
        if background is None:
            return
        surveyed.append(surface)
        if scores.tunes_backgrounds and surface.least > max(before, _hopeless(scores)):
            break
        place = surface.best_place
        # Even the faintest background changes which columns pass, so it may lose to none.
        before = surface.least if background else np.inf
    for surface in sorted(surveyed, key=lambda own: own.least):
        yield from surface.contend()


def _first_place(scores: Scores) -> tuple[int, int]:
    grid = scores.grid
    column = np.count_nonzero(grid.lambda1[0, 1:] >= _FIRST[Axis.LAMBDA1] * grid.noise_level)
    return round(_FIRST[Axis.LAMBDA2] * (grid.shape[0] - 1)), int(column)


def _clearly_worse(scores: Scores) -> float:
    """Return the loss beyond which a point is clearly worse than the best."""
    table = scores.table()
    return table.least + _CLEARLY * (table.good_enough - table.least)


def _hopeless(scores: Scores) -> float:
    """Return the loss beyond which a point can neither win nor carry weight in the average."""
    return max(_clearly_worse(scores), scores.weightless_loss)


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
        """The place to go on from. Inexact fits cannot rank losses that are nearly the same."""
        return replace(self._scores.table(), loss=self._losses, tie=_MATERIAL / 4).choose("min")

    def everywhere(self) -> Iterator[Points]:
        """Ask for the rows and the columns that the grid has gained."""
        unsolved = self._scores.unsolved(self._background or 0)
        is_new = unsolved.all(axis=1)
        for rows in (is_new, ~is_new):
            if len(columns := np.flatnonzero(unsolved[rows].any(axis=0))):
                yield self.points(np.flatnonzero(rows), columns)

    def descend_from(self, row: int, column: int, upwards: bool) -> Iterator[Points]:
        yield self.points([row], [column])
        propose = self._upwards if upwards else self._downhill
        # Along lambda2 first, it can end on a plateau where the lasso selects nothing.
        yield from self._along(Axis.LAMBDA1, propose)
        yield from self._in_turns(propose)

    def contend(self) -> Iterator[Points]:
        yield from self._along(Axis.LAMBDA1, self._halfway)

    def find_least(self) -> Iterator[Points]:
        yield from self._in_turns(self._outwards)
        yield from self._in_turns(self._outwards_or_between)

    def _in_turns(self, propose: _Proposal) -> Iterator[Points]:
        """Go along both penalties in turn, until one leaves the best about as it was."""
        yield from self._along(Axis.LAMBDA2, propose)
        for axis in cycle([Axis.LAMBDA1, Axis.LAMBDA2]):
            before = self.least
            yield from self._along(axis, propose)
            if not self.least < before - _MATERIAL * abs(before):
                return

    def _along(self, axis: Axis, propose: _Proposal) -> Iterator[Points]:
        """Solve on the line through the best point, while there are places to `propose`."""
        best = self.best_place
        row, column = best
        while len(places := propose(self._line(best, axis), axis)):
            if axis == Axis.LAMBDA2:
                yield self.points(places, [column])
            else:
                yield self.points([row], places)

    def _line(self, through: tuple[int, int], axis: Axis) -> np.ndarray:
        """Return the losses along an axis. Foresee some from how they compare on nearby lines."""
        across = axis.other
        lines = np.moveaxis(self._losses, axis, 0)
        line = lines[:, through[across]]
        if not self._scores.grid.automatic[axis]:
            return line
        loss = self._losses[through]
        crossing = lines[through[axis]]
        is_close = np.abs(np.arange(len(crossing)) - through[across]) <= self._stride(across)
        is_alike = np.isclose(crossing, loss, rtol=_MATERIAL / 4, atol=0)
        nearby = lines[:, is_close | is_alike]
        foreseen = loss + np.fmin.reduce(nearby - nearby[through[axis]], axis=1)
        return self._extrapolated(self._with_hopeless(line, foreseen), axis)

    def _extrapolated(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        """Foresee the loss a long step past each end, by the parabola through the nearest three.

        It goes through their logarithms, as it would take a steady decay for a valley.
        """
        known = np.flatnonzero(np.isfinite(line) & (line > 0))
        if len(known) < 3:
            return line
        foreseen = np.full(len(line), np.nan)
        for three, place in zip((known[:3], known[-3:]), self._ends(line, axis)[1], strict=True):
            foreseen[place] = np.polyfit(three - place, np.log(line[three]), 2)[-1]
        with np.errstate(over="ignore"):
            return self._with_hopeless(line, np.exp(foreseen))

    def _with_hopeless(self, line: np.ndarray, foreseen: np.ndarray) -> np.ndarray:
        """Let the `foreseen` losses that cannot matter stand in for unsolved ones."""
        return np.where(np.isnan(line) & (foreseen > _hopeless(self._scores)), foreseen, line)

    def _ends(self, line: np.ndarray, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
        """Return both ends of the solved stretch, and the places a long step past them."""
        ends = np.flatnonzero(~np.isnan(line))[[0, -1]]
        return ends, np.clip(ends + self._stride(axis) * np.array([-1, 1]), 0, len(line) - 1)

    def _downhill(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        return self._past_ends(line, axis, bound=self._scores.table().tied_with(np.nanmin(line)))

    def _upwards(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        """Go only to larger penalties, as a stronger background leaves the columns less to do."""
        places = self._downhill(line, axis)
        return places[places < np.nanargmin(line)] if self._scores.grid.automatic[axis] else places

    def _outwards(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        return self._past_ends(line, axis, bound=_clearly_worse(self._scores))

    def _outwards_or_between(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        places = self._outwards(line, axis)
        return places if len(places) else self._halfway(line, axis)

    def _halfway(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        return _between(line, to_beat=self._scores.table().least)

    def _past_ends(self, line: np.ndarray, axis: Axis, bound: float) -> np.ndarray:
        """Return a long step past each end of the solved stretch whose loss is within `bound`."""
        if not self._scores.grid.automatic[axis]:
            return np.flatnonzero(np.isnan(line))
        ends, beyond = self._ends(line, axis)
        return beyond[(line[ends] <= bound) & np.isnan(line[beyond])]

    def _stride(self, axis: Axis) -> int:
        """Count the places in a long step. A caller's values need not be evenly spaced."""
        penalties = self._scores.grid.axis(axis)
        if not self._scores.grid.automatic[axis] or len(penalties) == 1:
            return 1
        step = np.log(penalties[0] / penalties[-1]) / (len(penalties) - 1)
        return max(1, round(np.log(_STRIDES[axis]) / step))

    def climb_one_error(self) -> Iterator[Points]:
        """Raise lambda1 from that rule's choice in growing steps. Past the limit, bisect."""
        stride = step = self._stride(Axis.LAMBDA1)
        while True:
            row, column = self._scores.choose(0, "1se").place
            solved_above = np.flatnonzero(~np.isnan(self._losses[row, :column]))
            gap = column - solved_above.max(initial=-1)
            if gap <= max(1, stride // 3):
                return
            yield self.points([row], [column - min(step, gap // 2)])
            step *= 2


def _between(line: np.ndarray, to_beat: float) -> np.ndarray:
    """Return the places halfway from the best to its solved neighbours, if they may gain."""
    solved = np.flatnonzero(~np.isnan(line))
    at = int(np.argmin(line[solved]))
    best = solved[at]
    neighbours = solved[np.clip([at - 1, at + 1], 0, len(solved) - 1)]
    gaps = np.abs(neighbours - best)
    slopes = (line[neighbours] - line[best]) / np.maximum(gaps, 1)
    # A parabola falls on one side by at most a quarter of what the other side's slope promises.
    promise = np.where(gaps[::-1] > 0, slopes[::-1], slopes) * gaps / 4
    may_gain = promise > _MATERIAL * abs(line[best])
    # A sharper valley falls by up to twice that.
    may_win = line[best] - 2 * promise < to_beat
    return ((neighbours + best) // 2)[(gaps > 1) & may_gain & may_win]
