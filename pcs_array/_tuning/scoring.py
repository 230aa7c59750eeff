"""The mean deviance of fits on the rows that they did not see."""

import numpy as np

from .._core.arrays import join, select, take_blocks, take_rows
from .._core.backend import Array, to_host
from .._core.outputs import predictors
from .._core.workspace import WORD
from .._families.base import HeldOut
from .._problem.background import Background
from .._problem.design import Design
from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .._solvers.grid.batch import Batch, Solutions


class Scorer:
    """Scores the splits of one batch on their held-out rows, or on a validation set.

    A score is a loss and its standard error over rows. The latter is computed only for a `lone`
    split, as otherwise the spread between folds takes its place.
    """

    def __init__(
        self,
        problem: Problem,
        splits: Splits,
        validation: Sample | None,
        background: Background | None,
        lone: bool,
    ) -> None:
        self._workspace = problem.source.workspace
        backend = self._workspace.backend
        self._validation, self._lone = validation, lone
        self._validation_regressors: list[Array] = []
        self._latest: tuple[Array, Array, Array] = None, None, None
        self._features: Array = None
        if background is not None:
            self._features = background.validation_features if validation else background.features
        train, test = splits.train, splits.test
        if validation is None:
            self._held_out = problem.response.held_out(backend, train, test)
        else:
            test = np.tile(validation.weights, (len(train), 1))
            self._held_out = HeldOut(None, validation.response.loss(backend, test))
        rows = self._held_out.rows
        self._rows = None if rows is None else backend.asarray(rows)
        self._total = backend.asarray(test.sum(axis=1, keepdims=True))

    def _regressors(self, design: Design) -> Array:
        if self._validation is None:
            return design.regressors.values
        known = self._validation_regressors
        if (start := sum(part.shape[0] for part in known)) < design.width:
            source = self._validation.source
            self._workspace.require(
                f"A validation set of {source.shape[0]} rows",
                "use fewer validation rows",
                resident=3 * WORD * design.width * source.shape[0],
            )
            known[:] = [join([*known, design.regressors_of(source, start).values])]
        return known[0]

    def of_null(self, batch: Batch) -> np.ndarray:
        """Return the loss (S,) of each split's fixed terms alone."""
        backend, design, coef = self._workspace.backend, batch.screens.design, batch.plain.coef
        whole, count = slice(None), coef.shape[0]
        index = backend.xp.broadcast_to(backend.arange(design.fixed), (count, design.fixed))
        found = Solutions(
            np.arange(count), whole, whole, design, index, coef[:, None, None, :], True
        )
        return self.of(found)[0, :, 0, 0]

    def _on_held_out_rows(self, values: Array, splits: np.ndarray) -> Array:
        """Give each split its own rows (S, k, m) of columns (k, n), unless all need all."""
        if self._rows is None:
            return values
        xp, rows = self._workspace.backend.xp, select(self._rows, splits)
        values = xp.take(values, xp.reshape(rows, (-1,)), axis=1)
        return xp.permute_dims(xp.reshape(values, (-1, *rows.shape)), (1, 0, 2))

    def _multiplied(self, found: Solutions) -> tuple[Array, Array]:
        """Return what the coefficients multiply on the held-out rows, and what is added."""
        values, index = self._regressors(found.design), found.columns
        if index is None:
            values = values if self._features is None else join([values, self._features])
            return self._on_held_out_rows(values, found.splits), None
        if self._rows is None:
            values = take_rows(values, index)
        else:
            values = take_blocks(
                values[None, ...], 0 * index[:, 0], index, select(self._rows, found.splits)
            )
        if found.background is None:
            return values, None
        through = found.background @ self._on_held_out_rows(self._features, found.splits)
        return values + through[:, :-1, :], through[:, -1:, :]

    def of(self, found: Solutions) -> np.ndarray:
        """Return the losses and their errors (2, S, J, L), on the host."""
        # Successive parts mostly share their columns.
        if found.columns is None or found.columns is not self._latest[0]:
            self._latest = found.columns, *self._multiplied(found)
        _, values, added = self._latest
        count, ridges, steps, k = found.coef.shape
        coef, scores = self._workspace.backend.xp.reshape(found.coef, (count, -1, k)), []
        coef = found.design.settled(coef, found.splits)
        for piece in self._workspace.pieces(
            ridges * steps, WORD * count * values.shape[-1] * found.design.outputs, 4, 4
        ):
            eta = predictors(coef[:, piece, :], values)
            scores.append(self._score(eta if added is None else eta + added, found.splits))
        return to_host(join(scores, axis=-1)).reshape(2, count, ridges, steps)

    def _score(self, eta: Array, splits: np.ndarray) -> Array:
        xp, (_, loss, baseline) = self._workspace.backend.xp, self._held_out
        terms = loss.select(splits).terms(eta)
        if baseline is not None:
            terms -= baseline.select(splits).terms(eta)
        # A product is several times faster than a sum along short rows.
        total, count = terms @ xp.ones_like(terms[0, 0, :]), terms.shape[-1]
        error = xp.zeros_like(total)
        if self._lone and count > 1:
            error = xp.std(terms, axis=-1, correction=1) * count**0.5
        scores = xp.stack([total, error]) * (2 / select(self._total, splits))
        return xp.where(xp.isfinite(scores), scores, xp.inf)
