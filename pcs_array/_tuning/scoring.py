"""The mean deviance of fits on the rows that they did not see."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from .._core.arrays import join, select, take_blocks, take_rows, widened
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._families.base import HeldOut, Loss
from .._problem.background import Background
from .._problem.design import Design
from .._problem.regressors import Regressors
from .._solvers.grid.backgrounds import Backgrounds
from .._solvers.grid.elimination import BackgroundFit
from .._solvers.grid.null import NullFit
from .._solvers.grid.solutions import Affine, Parametrization, Rows, Solutions, SomeColumns
from .._sources.base import Source
from .residuals import KeptRows
from .task import Task


class Scorer:
    """Scores the splits of one batch on their held-out rows, or on a validation set."""

    def __init__(self, task: Task, with_errors: bool, kept: KeptRows | None = None) -> None:
        """Ask `with_errors` for standard errors over rows, where no spread between folds serves.

        The weighted residuals of the `kept` rows follow the scores.
        """
        self._kept = kept
        self._workspace = task.problem.source.workspace
        backend = self._workspace.backend
        self._with_errors = with_errors or task.validation is not None
        self._rows: Rows
        if task.validation is None:
            test = task.splits.test
            self._held_out = task.problem.response.held_out(backend, task.splits.train, test)
            if self._held_out.rows is None:
                self._rows = _AllRows(task.backgrounds)
            else:
                self._rows = _OwnRows(task.backgrounds, backend.asarray(self._held_out.rows))
        else:
            test = np.tile(task.validation.weights, (len(task.splits), 1))
            self._held_out = HeldOut(rows=None, loss=task.validation.response.loss(backend, test))
            self._rows = _ValidationRows(task.backgrounds, task.validation.source)
        self._total_weight = backend.asarray(test.sum(axis=1, keepdims=True))
        self._affines: WeakKeyDictionary[Parametrization, Affine] = WeakKeyDictionary()
        """Each lasts as long as the solver holds its parametrization."""

    @property
    def values_per_fit(self) -> int:
        """2 + m: the loss, its error, and the residuals that are kept."""
        return 2 + (0 if self._kept is None else self._kept.rows.shape[1])

    def of_null(self, design: Design, plain: NullFit) -> np.ndarray:
        """Do as `of`, for each split's fixed terms alone, to give (2 + m, S)."""
        fixed = design.backend.arange(design.fixed)
        columns = design.backend.xp.broadcast_to(fixed, (design.splits, design.fixed))
        found = Solutions.everywhere(design, plain.coef, SomeColumns(columns=columns))
        return self.of(found)[:, :, 0, 0]

    def of_errors(self, fit: BackgroundFit, splits: np.ndarray) -> np.ndarray:
        """Under squared loss, score M responses (2 + m, S, M) by what a `fit` leaves of them."""
        assert self._held_out.rows is not None
        errors = fit.errors_on(self._workspace.backend.asarray(self._held_out.rows[splits]))
        of_zeros = replace(self._held_out.loss, y=0.0)  # type: ignore[call-arg]
        return to_host(self._score(of_zeros, self._workspace.backend.asarray(-errors), splits))

    def of(self, found: Solutions) -> np.ndarray:
        """Return the losses, their errors and any residuals (2 + m, S, J, L), on the host."""
        if found.parametrization not in self._affines:
            affine = found.parametrization.on(self._rows, found.design, found.splits)
            if found.design.problem.spares_float64:
                affine = affine._replace(regressors=affine.regressors.in_single())
            self._affines[found.parametrization] = affine
        affine = self._affines[found.parametrization]
        count, ridges, steps, k = found.coef.shape
        coef = self._workspace.backend.xp.reshape(found.coef, (count, -1, k))
        coef = found.design.settled(coef, found.splits)
        point_bytes = WORD * count * self._held_out.loss.weights.shape[-1]
        scores = [
            self._score(self._held_out.loss, affine.predict(coef[:, piece, :]), found.splits)
            for piece in self._workspace.pieces(ridges * steps, point_bytes, copies=4, caches=4)
        ]
        return to_host(join(scores, axis=-1)).reshape(-1, count, ridges, steps)

    def _score(self, loss: Loss, eta: Array, splits: np.ndarray) -> Array:
        xp = self._workspace.backend.xp
        loss = loss.select(splits)
        terms = loss.terms(eta)
        if self._held_out.baseline is not None:
            terms -= self._held_out.baseline.select(splits).terms(eta)
        # A product is several times faster than a sum along short rows.
        total = terms @ xp.ones_like(terms[0, 0, :])
        error = xp.zeros_like(total)
        if self._with_errors and terms.shape[-1] > 1:
            error = xp.std(terms, axis=-1, correction=1) * terms.shape[-1] ** 0.5
        scores = xp.stack([total, error]) * (2 / select(self._total_weight, splits))
        scores = xp.where(xp.isfinite(scores), scores, xp.inf)
        if self._kept is None or not self._kept.rows.size:
            return scores
        residuals = loss.residual(eta)
        if self._kept.places is not None:
            places = self._workspace.backend.asarray(
                self._kept.places[self._kept.row_set[splits], None]
            )
            places = xp.broadcast_to(places, (*residuals.shape[:2], places.shape[2]))
            residuals = xp.take_along_axis(residuals, places, axis=2)
        # Other batches may hold out more rows.
        residuals = widened(residuals, self._kept.rows.shape[1])
        return join([scores, xp.permute_dims(residuals, (2, 0, 1))])


class _AllRows:
    """Every split needs predictions for all the rows, as Cox's risk sets do."""

    def __init__(self, backgrounds: Backgrounds) -> None:
        self._backgrounds = backgrounds

    def of_all_terms(self, design: Design, splits: np.ndarray) -> Regressors:
        return self._backgrounds.after(design.regressors)

    def of_columns(self, design: Design, splits: np.ndarray, index: Array) -> Array:
        return take_rows(design.regressors.dense, index)

    def of_features(self, background: Background, splits: np.ndarray, coef: Array) -> Array:
        return background.regressors.times(coef)

    def errors(self, fit: BackgroundFit, design: Design, splits: np.ndarray, index: Array) -> Array:
        return fit.errors_on(None)


class _OwnRows:
    """Each split has its own held-out rows (S, m)."""

    def __init__(self, backgrounds: Backgrounds, rows: Array) -> None:
        self._backgrounds = backgrounds
        self._rows = rows

    def of_all_terms(self, design: Design, splits: np.ndarray) -> Regressors:
        return self._backgrounds.after(design.regressors).on_rows(select(self._rows, splits))

    def of_columns(self, design: Design, splits: np.ndarray, index: Array) -> Array:
        values = design.regressors.dense[None, ...]
        return take_blocks(values, 0 * index[:, 0], index, select(self._rows, splits))

    def of_features(self, background: Background, splits: np.ndarray, coef: Array) -> Array:
        return background.regressors.on_rows(select(self._rows, splits)).times(coef)

    def errors(self, fit: BackgroundFit, design: Design, splits: np.ndarray, index: Array) -> Array:
        return fit.errors_on(select(self._rows, splits))


class _ValidationRows:
    """All splits are scored on another source, whose columns are gathered as the design grows."""

    def __init__(self, backgrounds: Backgrounds, source: Source) -> None:
        self._backgrounds = backgrounds
        self._source = source
        self._gathered: Regressors | None = None

    def _regressors(self, design: Design) -> Regressors:
        if self._gathered is None or self._gathered.width < design.width:
            self._gathered = design.regressors_of(self._source, self._gathered)
        return self._gathered

    def of_all_terms(self, design: Design, splits: np.ndarray) -> Regressors:
        return self._backgrounds.after_validation(self._regressors(design))

    def of_columns(self, design: Design, splits: np.ndarray, index: Array) -> Array:
        return take_rows(self._regressors(design).dense, index)

    def of_features(self, background: Background, splits: np.ndarray, coef: Array) -> Array:
        return coef @ background.validation_features

    def errors(self, fit: BackgroundFit, design: Design, splits: np.ndarray, index: Array) -> Array:
        each_column = design.backend.eye(index.shape[1])
        coef = fit.coef(each_column, take_rows(design.regressors.dense, index))
        fitted = self.of_features(fit.backgrounds.shared, splits, coef)
        return self.of_columns(design, splits, index) - fitted
