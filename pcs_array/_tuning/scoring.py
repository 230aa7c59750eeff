"""The mean deviance of fits on the rows that they did not see."""

import numpy as np

from .._core.arrays import join, take_blocks, take_rows
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._families.base import HeldOut
from .._problem.design import Design
from .._problem.problem import Problem, Sample
from .._solvers.grid.patches import Patch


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

    def _own_columns(self, design: Design, patch: Patch) -> Array:
        """Return (S, k, rows) the held-out values. Successive patches mostly share them."""
        if patch.columns is not self._gathered[0]:
            regressors, index = self._regressors(design), patch.columns
            assert index is not None
            if self._rows is None:
                own = take_rows(regressors, index)
            else:
                first = self._workspace.backend.xp.zeros_like(index[:, 0])
                own = take_blocks(regressors[None, ...], first, index, self._rows[patch.splits, :])
            self._gathered = index, own
        return self._gathered[1]

    def of_patch(self, design: Design, patch: Patch) -> np.ndarray:
        """Score a patch. Return (2, J, S, L) on the host."""
        backend, own = self._workspace.backend, self._own_columns(design, patch)
        splits, (count, ridges, steps, k) = patch.splits, patch.coef.shape
        coef = backend.xp.reshape(patch.coef, (count, ridges * steps, k))
        pieces = self._workspace.pieces(ridges * steps, WORD * count * own.shape[2], 4, caches=4)
        scores = join([self._score(coef[:, piece, :] @ own, splits) for piece in pieces], axis=-1)
        return to_host(scores).reshape(2, count, ridges, steps).swapaxes(1, 2)

    def of_stride(self, design: Design, coef: Array) -> np.ndarray:
        """Score `coef` (J, S, W) of all columns of the design. Return (2, J, S) on the host."""
        xp = self._workspace.backend.xp
        eta = xp.reshape(coef, (-1, design.width)) @ self._regressors(design)
        eta = xp.reshape(eta, (*coef.shape[:2], 1, -1))
        if self._rows is not None:
            rows = xp.broadcast_to(self._rows[:, None, :], (*eta.shape[:3], self._rows.shape[1]))
            eta = xp.take_along_axis(eta, rows, axis=-1)
        return to_host(self._score(eta, slice(None))[..., 0])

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
