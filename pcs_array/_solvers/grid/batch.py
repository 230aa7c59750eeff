"""A batch of screened splits, the penalised problems that it poses, and their solutions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..._core.arrays import as_real, take_rows, widened
from ..._core.backend import Array, namespace
from ..._problem.design import Design
from ..._screening.screens import Screens
from ..loss.newton import EXCLUDED, Objective
from .null import NullFit

# Penalties are floored at this share of the residual's spread when they set the tolerance.
_SMALLEST_SCALE = 1e-5


@dataclass(frozen=True)
class Batch:
    """Splits that are solved together, with their null models and screens."""

    null: NullFit
    screens: Screens
    soft: bool

    def part(self, splits: slice) -> Batch:
        if splits == slice(0, self.null.coef.shape[0]):
            return self
        return Batch(self.null.part(splits), self.screens.part(splits), self.soft)

    def target(self, lambda1: Array, tol: float) -> Array:
        """Return the violation that counts as solved at `lambda1` (S, L): `tol` times it.

        Both are in the units of the gradient, so the test does not depend on those of y.
        """
        xp, spread = namespace(lambda1), self.screens.spread[:, None]
        scale = xp.minimum(xp.maximum(lambda1, _SMALLEST_SCALE * spread), spread)
        return xp.maximum(tol * scale, self.null.floor[:, None])

    def ridge(self, design: Design) -> Array:
        """Mark (S, W) the columns of `design` that take the ridge penalty."""
        return widened(self.screens.ridge, design.width)

    def lasso(self, design: Design) -> Array:
        """Mark (S, W) the columns of `design` that take the l1 penalty."""
        penalised = self.screens.screened
        if self.soft:
            position = design.problem.source.backend.arange(design.width)
            penalised = (design.sd > 0) & (position >= design.fixed)
        return penalised & ~self.ridge(design)

    @cached_property
    def has_penalties(self) -> tuple[bool, bool]:
        """Whether any column takes the ridge penalty, and whether any takes the l1 penalty."""
        xp = namespace(self.screens.ridge)
        has_lasso = self.soft or bool(xp.any(self.lasso(self.screens.design)))
        return bool(xp.any(self.screens.ridge)), has_lasso

    def objective(
        self, design: Design, splits: Array, lambda1: Array, lambda2: Array, target: Array
    ) -> Objective:
        """Pose a flat batch of problems. Each argument after `design` has an entry per problem."""
        lasso, ridge = self.lasso(design), self.ridge(design)
        l1 = take_rows(design.sd * as_real(lasso), splits)
        l1 *= lambda1[:, None]
        l1 += take_rows(EXCLUDED * as_real(~(lasso | ridge | design.unpenalised)), splits)
        return Objective(
            design.regressors,
            self.null.loss.select(splits),
            l1,
            lambda2[:, None] * take_rows(2 * design.sd * design.sd * as_real(ridge), splits),
            target[:, None] * take_rows(design.units, splits),
        )


class Solutions(NamedTuple):
    """The coefficients for a part of what a driver was asked: some splits, lambda2 and lambda1."""

    splits: slice
    lambda2: slice
    lambda1: slice
    design: Design
    columns: Array | None
    """(S, k): the design's columns that the coefficients belong to; None for all of them."""
    coef: Array
    """(S, J, L, k)"""
    solved: bool

    def in_design(self) -> Array:
        """Return the coefficients (S, J, L, W) of all the design's columns."""
        if self.columns is None:
            return self.coef
        position = self.design.problem.source.backend.arange(self.design.width)
        return self.coef @ as_real(self.columns[:, None, :, None] == position)
