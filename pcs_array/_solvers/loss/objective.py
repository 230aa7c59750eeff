"""A flat batch of penalised problems with any loss."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._core.arrays import join, map_floats, take_rows, times_transposed
from ..._core.backend import Array, namespace
from ..._core.workspace import WORD, Workspace
from ..._families.base import Loss
from ..._problem.regressors import Matrix
from ..penalty import Penalty


@dataclass(frozen=True, kw_only=True)
class Objective:
    """Minimise ``loss(b @ regressors) + penalty(b)`` for B problems with W unknowns."""

    regressors: Matrix
    loss: Loss
    penalty: Penalty
    """(B, W), with its `l2`."""
    target: Array
    """(B, W): the violation that counts as solved. Its ratios are the coefficients' units."""

    def select(self, problems: Array) -> Objective:
        return replace(
            self,
            loss=self.loss.select(problems),
            penalty=map_floats(self.penalty, lambda values: take_rows(values, problems)),
            target=take_rows(self.target, problems),
        )

    def predictor(self, coef: Array) -> Array:
        """Return the linear predictors (B, 1, n) of coefficients (B, W)."""
        return self.regressors.predict(coef)[:, None, :]

    def value(self, coef: Array, eta: Array | None = None) -> Array:
        """Return the objective (B, T) at T points (B, T, W), whose predictors may be known."""
        xp = namespace(coef)
        eta = self.regressors.predict(coef) if eta is None else eta
        penalty = map_floats(self.penalty, lambda values: values[:, None, :]).value(coef)
        return xp.sum(self.loss.terms(eta), axis=-1) + xp.sum(penalty, axis=-1)


def hessians(
    regressors: Matrix, loss: Loss, eta: Array, index: Array, workspace: Workspace
) -> Array:
    """Return the loss's Hessians (B, k, k) at `eta` (B, 1, n), in the coefficients `index`."""
    xp = workspace.backend.xp
    count, k = index.shape
    column_bytes = WORD * eta.shape[-1]
    blocks = workspace.pieces(k, column_bytes, copies=8, caches=None)
    found = []
    for piece in workspace.pieces(count, k * column_bytes, copies=8, caches=2):
        multiply = loss.select(piece).curvature(eta[piece, ...])
        own = index[piece, :]
        if len(blocks) == 1:
            columns = regressors.directions(own)
            found.append(times_transposed(multiply(columns), columns))
        else:
            # One problem's columns are too large to copy at once.
            rows = [regressors.adjoint(multiply(regressors.directions(own[:, b]))) for b in blocks]
            found.append(xp.take(join(rows, axis=1), own[0, :], axis=2))
    return join(found)
