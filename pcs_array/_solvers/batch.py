"""A batch of screened splits, and the penalised problems that it poses."""

from __future__ import annotations

from dataclasses import dataclass

from .._core.arrays import as_real, join
from .._core.backend import Array, namespace
from .._problem.design import Design
from .._screening.screens import Screens
from .newton import EXCLUDED, Objective
from .null import NullFit, gradient_units

# Penalties are floored at this share of the residual's spread when they set the tolerance.
_SMALLEST_SCALE = 1e-5


def widened(values: Array, width: int) -> Array:
    """Append zeros for the columns that a design has gained."""
    xp = namespace(values)
    if values.shape[-1] == width:
        return values
    shape = (*values.shape[:-1], width - values.shape[-1])
    return join([values, xp.broadcast_to(xp.zeros_like(values[..., :1]), shape)], axis=-1)


@dataclass(frozen=True)
class Batch:
    null: NullFit
    screens: Screens
    soft: bool

    def part(self, splits: slice) -> Batch:
        return Batch(self.null.part(splits), self.screens.part(splits), self.soft)

    @property
    def solves_at_once(self) -> bool:
        """Whether the whole grid can be solved from correlation matrices, rather than walked."""
        return self.screens.pairs.pearson is not None

    def target(self, lambda1: Array, tol: float) -> Array:
        """Return the violation that counts as solved at `lambda1` (..., S, L): `tol` times it.

        Both are in the units of the gradient, so the test does not depend on those of y.
        """
        xp, spread = namespace(lambda1), self.screens.spread[:, None]
        scale = xp.minimum(xp.maximum(lambda1, _SMALLEST_SCALE * spread), spread)
        return xp.maximum(tol * scale, self.null.floor[:, None])

    def lasso(self, design: Design) -> Array:
        """Mark (S, W) the columns of `design` that take the l1 penalty."""
        backend = design.problem.source.backend
        if self.soft:
            penalised = (design.sd > 0) & (backend.arange(design.width) >= design.fixed)
        else:
            penalised = self.screens.screened
        return penalised & ~widened(self.screens.ridge, design.width)

    def objective(self, design: Design, lambda1: Array, lambda2: Array, tol: float) -> Objective:
        """Pose the problems for penalties of shape (J, S), as a flat batch of J * S."""
        backend = design.problem.source.backend
        xp, position = backend.xp, backend.arange(design.width)
        lasso, ridge = self.lasso(design), widened(self.screens.ridge, design.width)
        free = (position < design.fixed) & (position >= (0 if design.problem.intercept else 1))
        barred = EXCLUDED * as_real(~(lasso | ridge | free))
        lambda1, lambda2 = lambda1[:, :, None], lambda2[:, :, None]
        arrays = (
            lambda1 * (design.sd * as_real(lasso)) + barred,
            lambda2 * (2 * design.sd * design.sd * as_real(ridge)),
            self.target(lambda1, tol) * gradient_units(design),
        )
        splits = lambda1.shape[1]
        loss = self.null.loss.select(backend.arange(lambda1.shape[0] * splits) % splits)
        flat = (xp.reshape(values, (-1, design.width)) for values in arrays)
        return Objective(design.regressors, loss, *flat)
