"""The mean deviance of fits on the rows that they did not see."""

import numpy as np

from .._core.arrays import join, take_blocks, take_rows
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._families.base import HeldOut
from .._problem.design import Design
from .._problem.problem import Problem, Sample
from .._solvers.grid.batch import Batch, Solutions


class Scorer:
    """Scores the splits of one batch on their held-out rows, or on a validation set.

    A score is a loss and its standard error over rows. The latter is computed only for a `lone`
    split, as otherwise the spread between folds takes its place.
    """

    def __init__(
        self,
        problem: Problem,
        train: np.ndarray,
        test: np.ndarray,
        validation: Sample | None,
        lone: bool,
    ) -> None:
        self._workspace = problem.source.workspace
        backend = self._workspace.backend
        self._validation, self._lone = validation, lone
        self._validation_regressors: list[Array] = []
        self._gathered: tuple[Array, Array] = None, None
        if validation is None:
            self._held_out = problem.response.held_out(backend, train, test)
        else:
            test = validation.weights[None]
            self._held_out = HeldOut(None, validation.response.loss(backend, test))
        rows = self._held_out.rows
        self._rows = None if rows is None else backend.asarray(rows)
        self._total = backend.asarray(test.sum(axis=1, keepdims=True))

    def _regressors(self, design: Design) -> Array:
        if self._validation is None:
            return design.regressors
        known = self._validation_regressors
        if (start := sum(part.shape[0] for part in known)) < design.width:
            source = self._validation.source
            self._workspace.require(
                f"A validation set of {source.shape[0]} rows",
                "use fewer validation rows",
                resident=3 * WORD * design.width * source.shape[0],
            )
            known[:] = [join([*known, design.regressors_of(source, start)])]
        return known[0]

    def of_null(self, batch: Batch) -> np.ndarray:
        """Return the loss (S,) of each split's null model."""
        design, whole = batch.screens.design, slice(None)
        backend, coef = self._workspace.backend, batch.null.coef
        index = backend.xp.broadcast_to(backend.arange(design.fixed), coef.shape)
        found = Solutions(whole, whole, whole, design, index, coef[:, None, None, :], True)
        return self.of(found)[0, :, 0, 0]

    def _held_out_columns(self, found: Solutions) -> Array:
        """Return the values that the coefficients multiply. Successive parts mostly share them."""
        xp, index = self._workspace.backend.xp, found.columns
        if index is not None and index is self._gathered[0]:
            return self._gathered[1]
        values = self._regressors(found.design)
        rows = None if self._rows is None else self._rows[found.splits, :]
        if index is not None and rows is not None:
            values = take_blocks(values[None, ...], 0 * index[:, 0], index, rows)
        elif index is not None:
            values = take_rows(values, index)
        elif rows is not None:
            values = xp.take(values, xp.reshape(rows, (-1,)), axis=1)
            values = xp.permute_dims(xp.reshape(values, (-1, *rows.shape)), (1, 0, 2))
        self._gathered = index, values
        return values

    def of(self, found: Solutions) -> np.ndarray:
        """Return the losses and their errors (2, S, J, L), on the host."""
        xp, regressors = self._workspace.backend.xp, self._held_out_columns(found)
        splits, (count, ridges, steps, k) = found.splits, found.coef.shape
        coef = xp.reshape(found.coef, (count, ridges * steps, k))
        point_bytes = WORD * count * regressors.shape[-1]
        pieces = self._workspace.pieces(ridges * steps, point_bytes, 4, caches=4)
        scores = [self._score(coef[:, piece, :] @ regressors, splits) for piece in pieces]
        return to_host(join(scores, axis=-1)).reshape(2, count, ridges, steps)

    def _score(self, eta: Array, splits: slice) -> Array:
        xp, (_, loss, baseline) = self._workspace.backend.xp, self._held_out
        terms = loss.select(splits).terms(eta)
        if baseline is not None:
            terms -= baseline.select(splits).terms(eta)
        # A product is several times faster than a sum along short rows.
        total, count = (
            terms @ xp.ones_like(terms[(0,) * (terms.ndim - 1) + (...,)]),
            terms.shape[-1],
        )
        error = xp.zeros_like(total)
        if self._lone and count > 1:
            error = xp.std(terms, axis=-1, correction=1) * count**0.5
        scores = xp.stack([total, error]) * (2 / self._total[splits, :])
        return xp.where(xp.isfinite(scores), scores, xp.inf)
