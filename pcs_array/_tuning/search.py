"""Which rectangles of the grid to solve. Each round depends only on the losses so far.

1. Score the backgrounds alone, and lead with the best.
2. Go downhill along lambda1, and then along both penalties in turn, while a round may gain.
3. Try the best point with the backgrounds that could still matter. If one wins, do 2 with it.
4. If the loss still falls at the grid's edge, grow the grid, and do 2 again.
5. Raise lambda1 until the loss is a standard error above the best, for that rule.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from .grid import Axis, Grid, Points
from .rules import Table
from .scores import Scores

# The first point is this far down lambda2, and has this share of the noise level as lambda1.
_FIRST = 0.45, 0.35
# A long step divides lambda2 or lambda1 by about this.
_STRIDES = 8.0, 2.1
# A gain is worth one more round if it is this share of the loss, and this of a standard error.
_MATERIAL = 8e-3
_ABOVE_NOISE = 0.1
# Losses within this share of such a gain lie on a plateau. Inexact fits blur smaller differences.
_FLAT = 0.05
# So many backgrounds are scored alone at first. Stronger ones are slow to fit, and seldom win.
_FIRST_BACKGROUNDS = 4
# The best background is compared with so many on each side.
_NEIGHBOURS = 2


def lead_of(alone: np.ndarray) -> int:
    """Pick the weakest background that is about as good alone as any. Beside columns, less does."""
    return int(np.argmax(alone <= np.nanmin(alone) * (1 + _MATERIAL)))


def score_alone(losses_of: Callable[[tuple[int, ...]], np.ndarray], count: int) -> np.ndarray:
    """Return the losses of `count` backgrounds alone, until they cease to fall; NaN beyond."""
    losses = np.full(count, np.nan)
    first = min(count, 1 + _FIRST_BACKGROUNDS)
    losses[:first] = losses_of(tuple(range(first)))
    for stronger in range(first, count):
        last = np.arange(stronger - 3, stronger)
        if _step_to_valley(losses, last, stronger - 1, 2, _MATERIAL * losses[stronger - 1]) <= 0:
            break
        (losses[stronger],) = losses_of((stronger,))
    return losses


def fill(scores: Scores, model: int) -> Iterator[Points]:
    """Ask for a model's whole grid, and then for all that it grows by."""
    while True:
        unsolved = np.isnan(scores.of_folds(model)).any(axis=(0, 1))
        if unsolved.any():
            yield Points(
                rows=np.flatnonzero(unsolved.any(axis=1)),
                columns=np.flatnonzero(unsolved.any(axis=0)),
                backgrounds=tuple(range(scores.backgrounds)),
            )
        if not scores.grow(model):
            return


def search(scores: Scores, model: int, alone: np.ndarray) -> Iterator[Points]:
    """Ask for a model's points, each after the last ones' losses are in `scores`. Grow its grid."""
    surface = _Surface(scores, model, lead_of(alone))
    none = _Surface(scores, model, background=0)
    yield from surface.start()
    while rivals := surface.rivals(alone):
        if rivals[0] == 0 and none.is_untried:
            # A few strong columns make a background look better alone than it is beside them.
            yield from none.start()
        else:
            yield surface.trial_of(rivals)
        if (winner := scores.choose(model, "min").background) != surface.background:
            surface = _Surface(scores, model, winner)
            yield from surface.descend()

    while scores.grow(model):
        yield from surface.descend()
    yield from surface.climb_one_error()


class _Surface:
    """A model's losses (J, L) with one background. Its methods ask for the points they need."""

    def __init__(self, scores: Scores, model: int, background: int) -> None:
        self._scores = scores
        self._model = model
        self.background = background

    @property
    def _table(self) -> Table:
        """That of all the backgrounds."""
        return self._scores.table(self._model)

    @property
    def _grid(self) -> Grid:
        return self._scores.grid_of(self._model, self.background)

    def points(self, rows: np.ndarray | int, columns: np.ndarray | int) -> Points:
        return Points(
            rows=np.atleast_1d(rows), columns=np.atleast_1d(columns), backgrounds=(self.background,)
        )

    @property
    def _losses(self) -> np.ndarray:
        return self._table.loss.reshape(-1, *self._scores.extent[self._model])[self.background]

    @property
    def _least(self) -> float:
        return np.nanmin(self._losses)

    @property
    def best_place(self) -> tuple[int, int]:
        return replace(self._table, loss=self._losses).choose("min")

    @property
    def _worthwhile(self) -> float:
        """The least gain that is worth a round."""
        table = self._table
        return max(_MATERIAL * abs(table.least), _ABOVE_NOISE * (table.good_enough - table.least))

    @property
    def is_untried(self) -> bool:
        return bool(np.isnan(self._losses).all())

    def rivals(self, alone: np.ndarray) -> tuple[int, ...]:
        """Pick the backgrounds to try next: those that could win, or count in the average."""
        scores = self._scores
        ahead = np.arange(len(alone)) - self.background
        least = np.fmin.reduce(self._table.loss.reshape(len(alone), -1), axis=1)
        gains = np.maximum(alone - least, 0)
        # A weaker background leaves the screened columns more to gain, and a stronger one less.
        hoped_gains = np.where(ahead < 0, 2 * gains[self.background], np.fmin.accumulate(gains) / 2)
        may_matter = alone - hoped_gains <= scores.weightless_loss(self._model)
        may_matter |= (ahead == -1) & self._points_to_weaker(least, gains[self.background])
        is_near = np.abs(ahead) <= _NEIGHBOURS
        is_near[0] |= np.isnan(least[0])
        is_wanted = (may_matter & is_near) | (not scores.tunes_backgrounds)
        lacks_loss = np.isnan(scores.of_folds(self._model)[0, :, *self.best_place])
        return tuple(np.flatnonzero(is_wanted & lacks_loss).tolist())

    def _points_to_weaker(self, least: np.ndarray, gain: float) -> bool:
        """Tell whether the columns may take over more of the work, by each background's `least`."""
        advantage = np.append(least, np.nan)[self.background + 1] - self._least
        return gain > self._worthwhile if np.isnan(advantage) else advantage > 2 * self._worthwhile

    def trial_of(self, rivals: tuple[int, ...]) -> Points:
        """Ask for the best point. Columns that this background makes idle may serve another."""
        row, column = self.best_place
        rows = np.unique([row, max(row, self._first_row)])
        return self.points(rows, column)._replace(backgrounds=rivals)

    @property
    def _first_row(self) -> int:
        return int(_FIRST[Axis.LAMBDA2] * (self._grid.shape[0] - 1))

    def start(self) -> Iterator[Points]:
        """Go downhill from around a lambda1 that lets a little noise in."""
        # Asking for nothing has the background screened, which lays out its lambda1.
        yield Points(
            rows=np.empty(0, int), columns=np.empty(0, int), backgrounds=(self.background,)
        )
        grid = self._grid
        first = _FIRST[Axis.LAMBDA1] * grid.noise_level[0]
        column = np.count_nonzero(grid.lambda1[0, 1:] >= first)
        columns = column + self._stride(Axis.LAMBDA1) * np.arange(-1, 2)
        yield self.points(self._first_row, np.unique(columns.clip(0, grid.shape[1] - 1)))
        yield from self.descend()

    def descend(self) -> Iterator[Points]:
        """Follow both penalties in turn, until one leaves the best about as it was."""
        # Along lambda2 first, it can end on a plateau where the lasso selects nothing.
        yield from self._along(Axis.LAMBDA1)
        for axis in cycle(Axis):
            before = self._least
            yield from self._along(axis)
            if not self._least < before - 2 * self._worthwhile:
                return

    def _along(self, axis: Axis) -> Iterator[Points]:
        """Solve on the line through the best point, while that may gain."""
        row, column = self.best_place
        if axis == Axis.LAMBDA2:
            while len(rows := self._next_places(self._losses[:, column], axis)):
                yield self.points(rows, column)
        else:
            while len(columns := self._next_places(self._losses[row], axis)):
                yield self.points(row, columns)

    def _next_places(self, line: np.ndarray, axis: Axis) -> np.ndarray:
        """Return the places to solve on a `line` of losses: none, if they would gain too little."""
        if not self._grid.automatic[axis]:
            return np.flatnonzero(np.isnan(line))
        tie = _FLAT * self._worthwhile
        solved = np.flatnonzero(~np.isnan(line))
        best = solved[line[solved] <= np.nanmin(line) + tie][-1]
        nearest = solved[np.searchsorted(solved, best).clip(1, max(len(solved) - 2, 1)) - 1 :][:3]
        stride = self._stride(axis)
        # The first rectangle has taken long steps in lambda1, and the smallest values are dear.
        probe = math.ceil(stride / 2) if axis == Axis.LAMBDA1 else stride

        if len(nearest) < 3 or np.isinf(line[nearest]).any():
            steps = [-probe, probe]
        elif best == nearest[2] and self._is_plateau(line[nearest], tie):
            # A plateau ends where the penalty is small enough to select something.
            steps = [stride]
        elif step := _step_to_valley(line, nearest, best, stride, self._worthwhile):
            steps = [step]
        else:
            still_falls = line[nearest[1]] - line[best] > 2 * self._worthwhile
            steps = [probe * np.sign(best - nearest[1])] if still_falls else []
        places = (best + np.array(steps, int)).clip(0, len(line) - 1)
        return places[np.isnan(line[places])]

    def _is_plateau(self, three: np.ndarray, tie: float) -> bool:
        """Two equal losses after a far higher one are the sides of a valley instead."""
        return three[1] <= three[2] + tie and three[0] <= three[2] + self._worthwhile

    def _stride(self, axis: Axis) -> int:
        """Count the places in a long step."""
        penalties = self._grid.axis(axis)
        step = np.log(penalties[0] / penalties[-1]) / (len(penalties) - 1)
        return max(1, round(np.log(_STRIDES[axis]) / step))

    def climb_one_error(self) -> Iterator[Points]:
        """Raise lambda1 until the loss is a standard error above the best, for that rule."""
        row, column = self._scores.choose(self._model, "1se").place
        if column and np.isnan(self._losses[row, :column]).all():
            steps = self._stride(Axis.LAMBDA1) * np.array([1, 3, column])
            yield self.points(row, np.unique(np.maximum(column - steps, 0)))
            row, column = self._scores.choose(self._model, "1se").place
        line = self._losses[row]
        if len(above := np.flatnonzero(~np.isnan(line[:column]))):
            # A convex loss is below its chord, so the rule accepts where that meets the limit.
            ends = [column, above[-1]]
            place = int(np.ceil(np.interp(self._table.good_enough, line[ends], ends)))
            if np.isnan(line[place]):
                yield self.points(row, place)


def _step_to_valley(
    line: np.ndarray, three: np.ndarray, best: int, stride: int, worthwhile: float
) -> int:
    """Return the step from the `best` place to the least of a parabola, or 0 if it gains little.

    The parabola goes through the logarithms of `three` losses, or it would take a steady decay for
    a valley.
    """
    if not np.isfinite(line[three]).all():
        return 0
    steps = np.arange(max(-stride, -best), min(stride + 1, len(line) - best))
    logs = np.log(np.maximum(line[three], 1e-300))
    foreseen = np.exp(np.polyval(np.polyfit(three - best, logs, 2), steps))
    return int(steps[foreseen.argmin()]) if foreseen.min() < line[best] - worthwhile else 0
