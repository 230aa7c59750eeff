"""The solutions on the models' own rows, kept until the rules have chosen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, join, put_rows, select, widened
from .._core.backend import Array
from .._problem.design import Design
from .._solvers.grid.solutions import Solutions
from .grid import Points


class _Part(NamedTuple):
    splits: np.ndarray
    """The own splits that the solutions belong to, increasing."""
    place: Points
    """Where they hold. One solution may stand for a whole row or column."""
    found: Solutions


class Paths:
    """Holds those of the first `count` splits. Unless they are `exact`, they are inexact."""

    def __init__(self, count: int, exact: bool) -> None:
        self.exact = exact
        self._count = count
        self._parts: list[_Part] = []

    def record(self, splits: np.ndarray, place: Points, found: Solutions) -> None:
        """Keep those of the solutions whose `splits` are among the first."""
        own = np.flatnonzero(splits < self._count)
        if len(own):
            self._parts.append(_Part(splits=splits[own], place=place, found=found.copy_of(own)))

    def design(self) -> Design | None:
        """Return the widest design of the solutions, if there are any. The others begin it."""
        return self._widest.design if self._parts else None

    @property
    def _widest(self) -> Solutions:
        return max((part.found for part in self._parts), key=lambda found: found.design.width)

    def along(self, splits: np.ndarray, rows: np.ndarray, length: int) -> Array:
        """Return (Q, length, size) the first coefficients along lambda1, for Q splits and rows."""
        design = self._widest.design
        paths = self._zeros(len(splits), length)
        for part in self._parts:
            columns = part.place.columns
            run = slice(int(columns[0]), min(int(columns[-1]) + 1, length))
            if run.start < length:
                _copy_into(paths[:, run, :], design, part, splits, rows)
        return paths

    def at_any_lambda1(self, splits: np.ndarray, rows: np.ndarray) -> Array:
        """Return (Q, 1, size) a solution in each of Q splits and rows, where lambda1 is idle."""
        design = self._widest.design
        coef = self._zeros(len(splits), 1)
        for part in self._parts:
            _copy_into(coef, design, part, splits, rows)
        return coef

    def weighted_sums(self, weights: np.ndarray, of_use: bool = False) -> Array:
        """Return (M, size) each model's sum of its solutions times `weights` (M, T, J, L).

        `of_use` sums 1 for each column that a solution uses. Only the design's part has a meaning.
        """
        models, backgrounds = weights.shape[:2]
        # A grid may have grown further than any model went on with it.
        ends = [(part.place.rows[-1], part.place.columns[-1]) for part in self._parts]
        rows, columns = np.maximum(np.max(ends, axis=0) + 1 - weights.shape[2:], 0)
        unspent = np.pad(np.concatenate(weights), [(0, 0), (0, rows), (0, columns)])
        design = self._widest.design
        sums = self._zeros(models)
        for part in self._parts:
            block = np.ix_(part.splits, part.place.rows, part.place.columns)
            found = _in_use(part.found) if of_use else part.found
            by_split = _moved_to(design, _weighted_sum(found, unspent[block]), found.design)
            model, background = np.divmod(part.splits, backgrounds)
            for own in (np.flatnonzero(background == one) for one in np.unique(background)):
                put_rows(sums, model[own], select(sums, model[own]) + select(by_split, own))
            # A point may have been recorded more than once.
            unspent[block] = 0
        return sums

    def _zeros(self, *shape: int) -> Array:
        widest = self._widest
        return widest.design.backend.zeros(
            *shape, widest.parametrization.size(widest.coef, widest.design)
        )


def _moved_to(design: Design, coef: Array, narrower: Design) -> Array:
    """Put zeros for the columns that a `narrower` design lacks, before any background's."""
    if narrower.width == design.width:
        return coef
    size = narrower.width * narrower.outputs
    of_design = widened(coef[..., :size], design.width * design.outputs)
    return join([of_design, coef[..., size:]], axis=-1)


def _copy_into(
    target: Array, design: Design, part: _Part, splits: np.ndarray, rows: np.ndarray
) -> None:
    """Fill (Q, steps, size) with a part's first steps, in the splits and rows that it has."""
    matches = (rows[:, None] == part.place.rows) & np.isin(splits, part.splits)[:, None]
    here = np.flatnonzero(matches.any(axis=1))
    if len(here):
        coef = _picked(part, splits[here], matches[here].argmax(axis=1), target.shape[1])
        put_rows(target, here, _moved_to(design, coef, part.found.design))


def _picked(part: _Part, splits: np.ndarray, rows: np.ndarray, length: int) -> Array:
    """Return all the terms' coefficients along `length` lambda1, in some splits and rows."""
    found = part.found
    backend = found.design.backend
    _, height, steps, k = found.coef.shape
    own = np.searchsorted(part.splits, splits)
    coef = select(backend.xp.reshape(found.coef, (-1, steps, k)), own * height + rows % height)
    parametrization = found.parametrization.copy_of(own)
    return parametrization.of_all_terms(coef[:, : min(steps, length), :], found.design)


def _weighted_sum(found: Solutions, weights: np.ndarray) -> Array:
    """Sum the solutions (S, size), each with the `weights` of all the points that it stands for."""
    backend = found.design.backend
    count, height, steps, k = found.coef.shape
    weights = weights.reshape(count, height, -1, steps, weights.shape[2] // steps)
    weights = weights.sum(axis=(2, 4)).reshape(count, 1, -1)
    total = weights.sum(axis=2, keepdims=True)
    # A parametrization may add a constant, so it takes means and not sums.
    shares = backend.asarray(weights / np.maximum(total, 1e-300))
    mean = shares @ backend.xp.reshape(found.coef, (count, -1, k))
    return (found.parametrization.of_all_terms(mean, found.design) * backend.asarray(total))[
        :, 0, :
    ]


def _in_use(found: Solutions) -> Solutions:
    """Give all of a column's coefficients 1 if any is not 0."""
    xp = found.design.backend.xp
    by_column = xp.reshape(found.coef, (*found.coef.shape[:-1], -1, found.design.outputs))
    is_used = as_real(xp.any(by_column != 0, axis=-1))
    return replace(found, coef=found.design.regressors.for_each_coefficient(is_used))
