"""A batch of screened splits, and the penalised problems that it poses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..._core.arrays import Packing, as_real, join, take_rows
from ..._core.backend import Array, backend_of, namespace
from ..._problem.design import Design
from ..._screening.screens import Screens
from ..loss.newton import EXCLUDED, Objective
from .null import NullFit, gradient_units

# Penalties are floored at this share of the residual's spread when they set the tolerance.
_SMALLEST_SCALE = 1e-5


def widened(values: Array, width: int) -> Array:
    """Append zeros for the columns that a design has gained."""
    if values.shape[-1] == width:
        return values
    wide = backend_of(values).zeros(*values.shape[:-1], width, dtype=values.dtype)
    wide[..., : values.shape[-1]] = values
    return wide


class Arrangement(NamedTuple):
    """Each split's chosen entries in two padded parts, of which the second takes the l1 penalty."""

    index: Array
    valid: Array
    """1, or 0 for padding."""
    smooth: int
    """The length of the first part."""

    @classmethod
    def of(cls, smooth: Array, lasso: Array) -> Arrangement:
        parts = Packing(smooth), Packing(lasso)
        return cls(
            join([part.index for part in parts], axis=1),
            as_real(join([part.valid for part in parts], axis=1)),
            parts[0].valid.shape[1],
        )


@dataclass(frozen=True)
class Batch:
    null: NullFit
    screens: Screens
    soft: bool

    def part(self, splits: slice) -> Batch:
        return Batch(self.null.part(splits), self.screens.part(splits), self.soft)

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

    def objective(
        self, design: Design, splits: Array, lambda1: Array, lambda2: Array, target: Array
    ) -> Objective:
        """Pose a flat batch of problems. Each argument after `design` has an entry per problem."""
        lasso, ridge = self.lasso(design), widened(self.screens.ridge, design.width)
        l1 = take_rows(design.sd * as_real(lasso), splits)
        l1 *= lambda1[:, None]
        l1 += take_rows(EXCLUDED * as_real(~(lasso | ridge | design.unpenalised)), splits)
        return Objective(
            design.regressors,
            self.null.loss.select(splits),
            l1,
            lambda2[:, None] * take_rows(2 * design.sd * design.sd * as_real(ridge), splits),
            target[:, None] * take_rows(gradient_units(design), splits),
        )
