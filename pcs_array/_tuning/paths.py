"""The solutions on the models' own rows, kept until the rules have chosen."""

import numpy as np

from .._core.arrays import take_rows, widened
from .._core.backend import Array
from .._problem.design import Design
from .._solvers.grid.batch import Solutions
from .scores import Points


class Paths:
    """Holds those of the first `count` splits. Unless they are `exact`, they are rough."""

    def __init__(self, count: int, exact: bool) -> None:
        self._count, self.exact = count, exact
        self._parts: list[tuple[Points, Solutions]] = []

    def record(self, place: Points, found: Solutions) -> None:
        if (count := min(self._count, found.splits.stop) - found.splits.start) > 0:
            self._parts.append((place, found.of_splits(count)))

    def design(self) -> Design | None:
        """Return the design that all solutions are in, unless screening anew has replaced it."""
        if not self._parts:
            return None
        latest = self._parts[-1][1].design
        earlier = (found.design.columns for _, found in self._parts)
        same = all(np.array_equal(columns, latest.columns[: len(columns)]) for columns in earlier)
        return latest if same else None

    def along(self, rows: np.ndarray, length: int, width: int) -> Array:
        """Return the coefficients (count, `length`, `width`) at each split's row of the grid."""
        backend = self._parts[0][1].design.problem.source.backend
        xp, paths = backend.xp, backend.zeros(self._count, length, width)
        for place, found in self._parts:
            matches = rows[found.splits, None] == place.rows
            run = slice(int(place.columns[0]), min(int(place.columns[-1]) + 1, length))
            if matches.any() and run.start < length:
                count, height, steps, k = found.coef.shape
                picks = backend.asarray(np.arange(count) * height + matches.argmax(axis=1) % height)
                coef = take_rows(xp.reshape(found.coef, (-1, steps, k)), picks)
                coef = found.in_design(coef[:, : min(steps, run.stop - run.start), :])
                here = backend.asarray(matches.any(axis=1))[:, None, None]
                earlier = paths[found.splits, run, :]
                paths[found.splits, run, :] = xp.where(here, widened(coef, width), earlier)
        return paths

    def weighted_sums(self, weights: np.ndarray, width: int) -> Array:
        """Return each split's sum (count, `width`) of solutions times `weights` (count, J, L)."""
        backend = self._parts[0][1].design.problem.source.backend
        xp, sums, weights = backend.xp, backend.zeros(self._count, width), weights.copy()
        for place, found in self._parts:
            count, height, steps, k = found.coef.shape
            block = np.ix_(np.arange(self._count)[found.splits], place.rows, place.columns)
            # A solution may stand for a whole row or column, and so be recorded more than once.
            own = weights[block].reshape(count, height, -1, steps, len(place.columns) // steps)
            own, weights[block] = own.sum(axis=(2, 4)).reshape(count, 1, -1), 0
            total = own.sum(axis=2, keepdims=True)
            mean = backend.asarray(own / np.maximum(total, 1e-300)) @ xp.reshape(
                found.coef, (count, -1, k)
            )
            sums[found.splits, :] += widened(found.in_design(mean) * backend.asarray(total), width)[
                :, 0, :
            ]
        return sums
