"""A batch of screened splits, the penalised problems that it poses, and their solutions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Selection, as_real, join, take_rows, widened
from ..._core.backend import Array, namespace
from ..._problem.design import Design
from ..._screening.screens import Screens
from .backgrounds import Backgrounds
from .null import NullFit
from .terms import Terms

# Penalties are floored at this share of the residual's spread when they set the tolerance.
_SMALLEST_SCALE = 1e-5


@dataclass(frozen=True)
class Batch:
    """Splits that are solved together, with their null models and screens."""

    null: NullFit
    screens: Screens
    soft: bool
    backgrounds: Backgrounds | None
    plain: NullFit
    """The null models without a background."""

    def part(self, splits: Selection) -> Batch:
        if np.array_equal(every := np.arange(self.null.coef.shape[0]), every[splits]):
            return self
        null, backgrounds = (
            self.null.part(splits),
            self.backgrounds and self.backgrounds.part(splits),
        )
        plain = self.plain.part(splits) if backgrounds else null
        return Batch(null, self.screens.part(splits), self.soft, backgrounds, plain)

    def target(self, lambda1: Array, tol: float) -> Array:
        """Return the violation that counts as solved at `lambda1` (S, L): `tol` times it.

        Both are in the units of the gradient, so the test does not depend on those of y.
        """
        xp, spread = namespace(lambda1), self.screens.spread[:, None]
        scale = xp.minimum(xp.maximum(lambda1, _SMALLEST_SCALE * spread), spread)
        return xp.maximum(tol * scale, self.null.floor[:, None])

    def terms(self, design: Design) -> Terms:
        """Give the columns of `design`, which may have grown, their penalties."""
        ridge, penalised = widened(self.screens.ridge, design.width), self.screens.screened
        if self.soft:
            position = design.problem.source.backend.arange(design.width)
            penalised = (design.sd > 0) & (position >= design.fixed)
        return Terms(design, self.null.loss, penalised & ~ridge, ridge, self.backgrounds)

    @cached_property
    def has_penalties(self) -> tuple[bool, bool]:
        """Whether any column takes the ridge penalty, and whether any takes the l1 penalty."""
        xp, terms = namespace(self.screens.ridge), self.terms(self.screens.design)
        return bool(xp.any(terms.ridge)), self.soft or bool(xp.any(terms.lasso))


class Solutions(NamedTuple):
    """The coefficients for a part of what a driver was asked: some splits, lambda2 and lambda1."""

    splits: np.ndarray
    """Increasing."""
    lambda2: slice
    lambda1: slice
    design: Design
    columns: Array | None
    """(S, k): the design's columns that the coefficients belong to; None for all the terms."""
    coef: Array
    """(S, J, L, k)"""
    solved: bool
    background: Array | None = None
    """(S, k + 1, r), with `columns`: takes the coefficients, and a final 1, to the background's."""

    @property
    def width(self) -> int:
        """The number of all the terms."""
        if self.columns is None:
            return self.coef.shape[-1]
        return self.design.width + (0 if self.background is None else self.background.shape[-1])

    def copy_of(self, splits: np.ndarray) -> Solutions:
        """Copy some splits' arrays. A view would keep all the others alive."""
        own = {name: getattr(self, name) for name in ("columns", "coef", "background")}
        index = self.design.problem.source.backend.asarray(splits)
        own = {name: take_rows(values, index) for name, values in own.items() if values is not None}
        return self._replace(splits=self.splits[splits], **own)

    def in_design(self, coef: Array) -> Array:
        """Turn `coef` (S, m, k), or means of them, into coefficients of all the terms."""
        if self.columns is None:
            return coef
        position = self.design.problem.source.backend.arange(self.design.width)
        wide = [coef @ as_real(self.columns[:, :, None] == position)]
        if self.background is not None:
            wide.append(coef @ self.background[:, :-1, :] + self.background[:, -1:, :])
        return join(wide, axis=-1)
