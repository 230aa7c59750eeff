"""The solutions on the models' own rows, kept until the rules have chosen."""

from typing import Any

import numpy as np

from .._core.arrays import put_rows, select, widened
from .._core.backend import Array, backend_of, namespace
from .._solvers.grid.batch import Solutions
from .scores import Points


class Paths:
    """Holds those of the first `count` splits. Unless they are `exact`, they are rough."""

    def __init__(self, count: int, exact: bool) -> None:
        self._count, self.exact = count, exact
        self._parts: list[tuple[Points, Solutions]] = []

    def record(self, place: Points, found: Solutions) -> None:
        if count := np.count_nonzero(found.splits < self._count):
            self._parts.append((place, found.copy_of(np.arange(count))))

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
            (_, height, steps, k), xp = found.coef.shape, namespace(paths)
            matches = (rows[:, None] == place.rows) & np.isin(splits, found.splits)[:, None]
            run = slice(int(place.columns[0]), min(int(place.columns[-1]) + 1, length))
            if (here := matches.any(axis=1)).any() and run.start < length:
                own = np.searchsorted(found.splits, splits[here])
                picks = own * height + matches[here].argmax(axis=1) % height
                coef = select(xp.reshape(found.coef, (-1, steps, k)), picks)
                coef = coef[:, : min(steps, run.stop - run.start), :]
                coef = found._replace(coef=None).copy_of(own).in_design(coef)
                put_rows(paths[:, run, :], np.flatnonzero(here), widened(coef, paths.shape[2]))
        return paths

    def weighted_sums(self, weights: np.ndarray) -> Array:
        """Return each split's sum of its solutions times `weights` (count, J, L)."""
        # A grid may have grown further than any model went on with it.
        reached = np.max([(at.rows[-1], at.columns[-1]) for at, _ in self._parts], axis=0) + 1
        room = np.maximum(reached - weights.shape[1:], 0)
        sums, weights = self._zeros(self._count), np.pad(weights, [(0, k) for k in (0, *room)])
        for place, found in self._parts:
            backend, (count, height, steps, k) = backend_of(sums), found.coef.shape
            block = np.ix_(found.splits, place.rows, place.columns)
            # A solution may stand for a whole row or column, and so be recorded more than once.
            own = weights[block].reshape(count, height, -1, steps, len(place.columns) // steps)
            own, weights[block] = own.sum(axis=(2, 4)).reshape(count, 1, -1), 0
            total = own.sum(axis=2, keepdims=True)
            coef = backend.xp.reshape(found.coef, (count, -1, k))
            mean = found.in_design(backend.asarray(own / np.maximum(total, 1e-300)) @ coef)
            mean = widened(mean * backend.asarray(total), sums.shape[1])[:, 0, :]
            put_rows(sums, found.splits, select(sums, found.splits) + mean)
        return sums
