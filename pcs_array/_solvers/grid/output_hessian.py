"""A model of the Hessian for a loss of several outputs, which all splits share.

Classes that are never mistaken for each other leave the loss nearly flat between them. One guess
of the curvature for all directions then makes the steps along those far too short.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..._core.arrays import as_real, join
from ..._core.backend import Array, namespace
from ..._core.workspace import FOR_PRODUCTS, WORD
from ..._families.base import Loss
from ..._problem.design import Design

# The model puts no predictor further than this below the row's largest, as what is flat may not
# stay so. Without this, soft screening takes 7 times as long on `hmp_16s`.
_DEEPEST = 6.5


@dataclass(frozen=True, kw_only=True)
class OutputHessian:
    loss: Loss
    """Under the splits' mean weights. Its rows must not depend on each other."""
    eta: Array
    """(1, 1, K * n): where its Hessian is taken."""

    @classmethod
    def near(cls, loss: Loss, design: Design, coef: Array) -> OutputHessian:
        """Take the Hessian at the mean of some fits (S, R, W * K)."""
        xp = namespace(coef)
        eta = design.regressors.predict(xp.mean(coef, axis=(0, 1), keepdims=True))
        eta = xp.reshape(eta, (design.outputs, design.rows))
        eta = xp.maximum(eta, xp.max(eta, axis=0) - _DEEPEST)
        return cls(
            loss=replace(loss, weights=xp.mean(loss.weights, axis=0, keepdims=True)),
            eta=xp.reshape(eta, (1, 1, -1)),
        )

    def multiplier(self, cast: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """Return what multiplies changes of the predictors by the model, in a precision."""
        loss = replace(self.loss, weights=cast(self.loss.weights))
        return loss.curvature(cast(self.eta))

    def gram(self, columns: Array, design: Design) -> Array:
        """Return the model (1, c * K, c * K) in the coefficients of some columns (c, n)."""
        backend = design.backend
        xp = backend.xp
        outputs = design.outputs
        count = columns.shape[0]
        between = self._between_outputs(design)
        gram = backend.zeros(outputs * outputs * count, count)
        row_bytes = WORD * outputs * outputs * count
        for rows in design.workspace.pieces(design.rows, row_bytes, copies=2, caches=FOR_PRODUCTS):
            block = backend.asarray(columns[:, rows])
            gram += xp.reshape(between[:, None, rows] * block, (gram.shape[0], -1)) @ block.T
        by_output = xp.reshape(gram, (outputs, outputs, count, count))
        return xp.reshape(xp.permute_dims(by_output, (2, 0, 3, 1)), (1, count * outputs, -1))

    def _between_outputs(self, design: Design) -> Array:
        """Return each row's own block of the model, as (K * K, n)."""
        backend = design.backend
        output = backend.arange(design.outputs * design.rows) // design.rows
        multiply = self.multiplier(backend.asarray)
        moves = (as_real(output == one) for one in range(design.outputs))
        blocks = join([multiply(move[None, None, :]) for move in moves])
        return backend.xp.reshape(blocks, (-1, design.rows))
