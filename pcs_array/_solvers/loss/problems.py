"""Penalised problems, posed as the accelerated steps take them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..._core.backend import Array
from ..._families.base import Loss
from ..._problem.regressors import Regressors
from ..penalty import Penalty


@dataclass(frozen=True, kw_only=True)
class Anchor:
    """What is known exactly at the start, so that only differences from it need multiplying."""

    eta: Array
    residual: Array
    plain_products: Array
    """The residuals' products with the regressors."""
    smooth_products: Array
    """Those with the basis."""


@dataclass(frozen=True, kw_only=True)
class Problems:
    """R problems on each of S splits, in the precision of these arrays.

    Minimise ``loss((plain * scale) @ regressors + smooth @ basis)`` plus the penalties
    ``penalty(plain) + basis_ridge * smooth² / 2``. Arrays have three axes: for the
    splits, the problems, and the coefficients or rows. Any of them may have length 1.
    """

    loss: Loss
    regressors: Regressors
    scale: Array
    """Standardises the regressors. A 0 leaves one out."""
    penalty: Penalty
    basis: Regressors
    """The smooth columns, rotated so that their Gram matrix and their ridge are diagonal."""
    basis_weights: Array
    """The row weights under which they are orthogonal, with 0 for the held-out rows."""
    basis_gram: Array
    basis_ridge: Array
    target: Array
    """The violation that counts as solved."""
    steadiness: float = 1.0
    """The most that a smooth step may then move the predictors, in root mean square."""
    smooth_slack: Array = 1.0
    """How many times the target the smooth coefficients' violations may have as their norm."""
    anchor: Anchor | None = None
    output_hessian: Callable[[Array], Array] | None = None
    """Multiplies by a Hessian that links a row's outputs, in place of the `basis_weights`."""
    metric: Array | None = None
    """How many times shorter each plain coefficient's steps are; at least 1."""

    def in_metric(self, values: Array) -> Array:
        return values if self.metric is None else self.metric * values

    def weighted(self, change: Array) -> Array:
        """Multiply a `change` of the predictors by what the basis is orthogonal under."""
        return (
            self.basis_weights * change
            if self.output_hessian is None
            else self.output_hessian(change)
        )

    def plain_products(self, residual: Array) -> Array:
        if self.anchor is None:
            return self.regressors.adjoint(residual)
        return self.anchor.plain_products + self.regressors.adjoint(residual - self.anchor.residual)

    def smooth_products(self, residual: Array) -> Array:
        if self.anchor is None:
            return self.basis.transposed_times(residual)
        difference = residual - self.anchor.residual
        return self.anchor.smooth_products + self.basis.transposed_times(difference)
