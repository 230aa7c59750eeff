"""The solutions on the models' own rows, kept until the rules have chosen."""

from typing import Any

import numpy as np

from .._core.arrays import select, widened
from .._core.backend import Array
from .._solvers.grid.batch import Solutions
from .scores import Points


class Paths:
    """Holds those of the first `count` splits. Unless they are `exact`, they are rough."""

    def __init__(self, count: int, exact: bool) -> None:
        self._count, self.exact = count, exact
        self._parts: list[tuple[Points, Solutions]] = []

    def record(self, place: Points, found: Solutions) -> None:
        if (count := min(self._count, found.splits.stop) - found.splits.start) > 0:
            own = slice(found.splits.start, found.splits.start + count)
            self._parts.append((place, found.copy_of(np.arange(count))._replace(splits=own)))

    def design(self) -> Any:
        """Return the design that all solutions are in; None if screening anew has replaced it."""
        if not self._parts:
            return None
        latest = self._parts[-1][1].design
        earlier = (found.design.columns for _, found in self._parts)
        same = all(np.array_equal(columns, latest.columns[: len(columns)]) for columns in earlier)
        return latest if same else None

    def _zeros(self, *shape: int) -> Array:
        latest = self._parts[-1][1]
        return latest.design.problem.source.backend.zeros(*shape, latest.width)

    def along(self, splits: np.ndarray, rows: np.ndarray, length: int) -> Array:
        """Return the first `length` coefficients along lambda1, for each split and row given."""
        paths = self._zeros(len(splits), length)
        for place, found in self._parts:
            backend, (count, height, steps, k) = (
                found.design.problem.source.backend,
                found.coef.shape,
            )
            own = splits - found.splits.start
            matches = (rows[:, None] == place.rows) & ((own >= 0) & (own < count))[:, None]
            run = slice(int(place.columns[0]), min(int(place.columns[-1]) + 1, length))
            if matches.any() and run.start < length:
                own, xp = own.clip(0, count - 1), backend.xp
                picks = own * height + matches.argmax(axis=1) % height
                coef = select(xp.reshape(found.coef, (-1, steps, k)), picks)
                coef = coef[:, : min(steps, run.stop - run.start), :]
                coef = widened(
                    found._replace(coef=None).copy_of(own).in_design(coef), paths.shape[2]
                )
                here = backend.asarray(matches.any(axis=1))[:, None, None]
                paths[:, run, :] = xp.where(here, coef, paths[:, run, :])
        return paths

    def weighted_sums(self, weights: np.ndarray) -> Array:
        """Return each split's sum of its solutions times `weights` (count, J, L)."""
        # A grid may have grown further than any model went on with it.
        reached = np.max([(at.rows[-1], at.columns[-1]) for at, _ in self._parts], axis=0) + 1
        room = np.maximum(reached - weights.shape[1:], 0)
        sums, weights = self._zeros(self._count), np.pad(weights, [(0, k) for k in (0, *room)])
        for place, found in self._parts:
            backend, (count, height, steps, k) = (
                found.design.problem.source.backend,
                found.coef.shape,
            )
            block = np.ix_(np.arange(self._count)[found.splits], place.rows, place.columns)
            # A solution may stand for a whole row or column, and so be recorded more than once.
            own = weights[block].reshape(count, height, -1, steps, len(place.columns) // steps)
            own, weights[block] = own.sum(axis=(2, 4)).reshape(count, 1, -1), 0
            total = own.sum(axis=2, keepdims=True)
            coef = backend.xp.reshape(found.coef, (count, -1, k))
            mean = found.in_design(backend.asarray(own / np.maximum(total, 1e-300)) @ coef)
            sums[found.splits, :] += widened(mean * backend.asarray(total), sums.shape[1])[:, 0, :]
        return sums
