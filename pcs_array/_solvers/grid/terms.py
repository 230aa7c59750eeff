"""All the terms of a batch's models: what they multiply, and which penalty each takes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import as_real, join, take_last, widened
from ..._core.backend import Array, to_host
from ..._families.base import Loss
from ..._problem.box import Box
from ..._problem.design import Design
from ..._problem.regressors import Regressors
from ..teams import Teams
from .backgrounds import Backgrounds


class Rates(NamedTuple):
    """(S, W): the penalties ``l1 |b| + l2 b² / 2`` of standardised coefficients, per lambda."""

    l1_per_lambda1: Array
    l2_per_lambda1: Array
    l2_per_lambda2: Array


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Coefficients are those of the design's W columns, then those of a background's r features."""

    design: Design
    backgrounds: Backgrounds
    teams: Teams
    loss: Loss
    lasso: Array
    """(S, W)"""
    ridge: Array
    """(S, W)"""
    stands_for: Array | None = None
    """(S, W): how many tied columns each is solved for, which multiplies its bounds."""

    @classmethod
    def unpenalised(
        cls, design: Design, backgrounds: Backgrounds, teams: Teams, loss: Loss
    ) -> Terms:
        """Leave out all the design's columns but the fixed terms."""
        none = design.sd < 0
        return cls(
            design=design, backgrounds=backgrounds, teams=teams, loss=loss, lasso=none, ridge=none
        )

    def only(self, places: np.ndarray, members: np.ndarray) -> Terms:
        """Keep the columns at sorted `places`, and in each split only its `members` (S, p)."""
        design = self.design.only(places)
        is_member = design.backend.asarray(members[:, np.r_[0, design.columns]])
        return replace(
            self,
            design=design,
            lasso=take_last(self.lasso, places) & is_member,
            ridge=take_last(self.ridge, places),
            stands_for=None if self.stands_for is None else take_last(self.stands_for, places),
        )

    @cached_property
    def regressors(self) -> Regressors:
        return self.backgrounds.after(self.design.regressors)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return (self.design.width + self.backgrounds.rank) * self.design.outputs

    @cached_property
    def team_size(self) -> np.ndarray:
        """(S,): what `size` would be, had the design only the columns of each split's team."""
        design = self.design
        is_used = self.teams.any(to_host(self.free))[:, design.fixed :]
        return (design.fixed + is_used.sum(axis=1) + self.backgrounds.rank) * design.outputs

    @cached_property
    def in_model(self) -> Array:
        """(S, W): marks the design's columns that may have a coefficient."""
        return self.lasso | self.ridge | self.design.unpenalised

    @cached_property
    def free(self) -> Array:
        """(S, W): the same, counting in a background that is summed into the columns."""
        return self.backgrounds.freeing(self.in_model)

    @property
    def collinear_background(self) -> Array:
        """(S, W): marks the columns that only a summed background's ridge penalty holds.

        Sparse columns are left out. They share little, and dense copies would cost more than all.
        """
        return self.free & ~self.in_model & (not self.design.problem.source.is_sparse)

    def marking(self, columns: Array) -> Array:
        """Mark the coefficients (S, size) of the design's marked `columns` (S, W)."""
        return widened(self.design.regressors.for_each_coefficient(columns), self.size)

    @cached_property
    def rates(self) -> Rates:
        problem = self.design.problem
        ratio = problem.penalty.l1_ratio
        # lambda1 is in the solvers' unit of y, which a squared term does not share.
        unit = problem.response.unit / problem.response.net_unit
        lasso = as_real(self.lasso) * self.design.factors
        return Rates(
            l1_per_lambda1=ratio * lasso,
            l2_per_lambda1=(1 - ratio) * unit * lasso,
            l2_per_lambda2=2 * self.design.factors * as_real(self.ridge),
        )

    @property
    def exact_regressors(self) -> Regressors:
        """What the coefficients from `summed` multiply, in full precision."""
        streamed = self.design.streamed
        return streamed if self.backgrounds.is_summed else self.backgrounds.after(streamed)

    def summed(self, coef: Array) -> Array:
        """Add a background's coefficients to those of their columns, if it is of that kind."""
        if not self.backgrounds.is_summed:
            return coef
        first = self.design.fixed * self.design.outputs
        size = self.design.width * self.design.outputs
        return join([coef[..., :first], coef[..., first:size] + coef[..., size:]], axis=-1)

    @cached_property
    def box(self) -> Box | None:
        """(S, W)."""
        if (box := self.design.box) is None:
            return None
        return box.scaled(0 * self.design.sd + (1 if self.stands_for is None else self.stands_for))
