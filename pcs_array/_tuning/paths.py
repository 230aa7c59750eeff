"""The solutions on the models' own rows, kept until the rules have chosen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, join, put_rows, select, take_flat_rows, widened
from .._core.backend import Array, backend_of
from .._problem.design import Design
from .._solvers.grid.batch import Batch
from .._solvers.grid.solutions import Solutions
from .places import Places


class _Part(NamedTuple):
    splits: np.ndarray
    """The own splits that the solutions belong to, increasing."""
    places: Places
    found: Solutions


class Paths:
    """Holds those of the first `count` splits. Unless they are `exact`, they are inexact."""

    def __init__(self, count: int, exact: bool) -> None:
        self.exact = exact
        self._count = count
        self._parts: list[_Part] = []

    def record(self, splits: np.ndarray, places: Places, found: Solutions) -> None:
        """Keep those of the solutions whose `splits` are among the first."""
        is_asked = (places.rows >= 0).any(axis=1) & (places.columns >= 0).any(axis=1)
        if len(own := np.flatnonzero(is_asked & (splits < self._count))):
            part = _Part(splits=splits[own], places=places.part(own), found=found.copy_of(own))
            self._parts.append(part)

    def design(self) -> Design | None:
        """Return the widest design of the solutions, if there are any. The others begin it."""
        return self._widest.design if self._parts else None

    def design_for(self, batch: Batch, splits: np.ndarray) -> Design | None:
        """Return the same for the `batch` that reports the models' own `splits`.

        With backgrounds it may come from a batch of other models, but all have the same rows.
        """
        if (design := self.design()) is None:
            return None
        rows = 0 * splits if batch.backgrounds.rank else splits
        return replace(design.part(rows), problem=batch.design.problem)

    @property
    def _widest(self) -> Solutions:
        return max((part.found for part in self._parts), key=lambda found: found.design.width)

    def along(self, splits: np.ndarray, rows: np.ndarray, length: int) -> Array:
        """Return (Q, length, size) the first coefficients along lambda1, for Q splits and rows."""
        return self.at(splits, rows, np.tile(np.arange(length), (len(splits), 1)))

    def at(self, splits: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Array:
        """Do the same for any `columns` (Q, m). A point that was not solved gets zeros."""
        design = self._widest.design
        paths = self._zeros(*columns.shape)
        for part in self._parts:
            at = part.places.find(part.splits, splits[:, None], rows[:, None], columns)
            is_there = at.is_there
            if len(here := np.flatnonzero(is_there.any(axis=1))):
                steps = np.flatnonzero(is_there.any(axis=0))
                run = slice(int(steps[0]), int(steps[-1]) + 1)
                coef = _picked(part.found, at.split[here], at.row[here], at.column[here, run])
                coef = _moved_to(design, coef, part.found.design)
                _put_points(paths[:, run, :], here, is_there[here, run], coef)
        return paths

    def weighted_sums(self, weights: np.ndarray, of_use: bool = False) -> Array:
        """Return (M, size) each model's sum of its solutions times `weights` (M, T, J, L).

        `of_use` sums 1 for each column that a solution uses. Only the design's part has a meaning.
        """
        models, backgrounds = weights.shape[:2]
        weights = np.concatenate(weights)
        split, row, column = np.nonzero(weights)
        unspent = weights[split, row, column]
        design = self._widest.design
        sums = self._zeros(models)
        for part in self._parts:
            at = part.places.find(part.splits, split, row, column)
            is_here = at.is_there & (unspent > 0)
            if not is_here.any():
                continue
            of_solutions = np.zeros(part.found.coef.shape[:3])
            np.add.at(of_solutions, at.only(is_here), unspent[is_here])
            # A point may have been recorded more than once.
            unspent[is_here] = 0
            found = _in_use(part.found) if of_use else part.found
            by_split = _moved_to(design, _weighted_sum(found, of_solutions), found.design)
            model, background = np.divmod(part.splits, backgrounds)
            for same in (np.flatnonzero(background == one) for one in np.unique(background)):
                put_rows(sums, model[same], select(sums, model[same]) + select(by_split, same))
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


def _picked(found: Solutions, splits: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Array:
    """Return all the terms' coefficients (Q, m, size) at `columns` (Q, m) of Q splits and rows."""
    _, height, steps, _ = found.coef.shape
    places = (splits * height + rows) * steps + np.maximum(columns, 0)
    coef = take_flat_rows(found.coef, found.design.backend.asarray(places))
    return found.parametrization.copy_of(splits[:, 0]).of_all_terms(coef, found.design)


def _put_points(paths: Array, rows: np.ndarray, marks: np.ndarray, coef: Array) -> None:
    """Overwrite the marked points (Q, m) of some `rows` of the `paths`."""
    if not marks.all():
        backend = backend_of(coef)
        coef = backend.xp.where(backend.asarray(marks[:, :, None]), coef, select(paths, rows))
    put_rows(paths, rows, coef)


def _weighted_sum(found: Solutions, weights: np.ndarray) -> Array:
    """Sum the solutions (S, size) with their `weights` (S, J, L)."""
    backend = found.design.backend
    count, _, _, k = found.coef.shape
    weights = weights.reshape(count, 1, -1)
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
