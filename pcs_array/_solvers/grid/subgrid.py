"""The problems that are solved at once. All methods for a general loss start from this record."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import ENDLESS, as_real, join, map_floats, take_rows
from ..._core.backend import Array, namespace
from ..accuracy import Accuracy
from ..loss.objective import Objective
from ..penalty import Penalty, PenaltyWithBackground
from .terms import Terms


@dataclass(frozen=True, kw_only=True)
class Subgrid:
    """The `terms` of S splits, each at R points of the grid. Its arrays have shape (S, R)."""

    terms: Terms
    accuracy: Accuracy
    lambda1: Array
    lambda2: Array
    target: Array
    """The violation that counts as solved, for a standardised column."""
    asked: np.ndarray
    """Marks the problems to solve. The others only pad the arrays."""

    def asking(self, splits: np.ndarray) -> Subgrid:
        """Leave only the problems of the marked `splits` (S,) to solve."""
        return replace(self, asked=self.asked & splits[:, None])

    def penalty(self, first: int) -> Penalty:
        """Return the penalty (S, R, k) of the standardised, summed columns from the `first` on."""
        terms = self.terms
        units = terms.design.units
        own = slice(None), None, slice(first, None)
        lambda1 = self.lambda1[:, :, None]
        l1 = lambda1 * terms.rates.l1_per_lambda1[own] + ENDLESS * as_real(~terms.in_model[own])
        l2 = lambda1 * terms.rates.l2_per_lambda1[own]
        l2 += self.lambda2[:, :, None] * terms.rates.l2_per_lambda2[own]
        box = terms.box and map_floats(terms.box.scaled(units), lambda side: side[own])
        return terms.backgrounds.summed_into(Penalty(l1=l1, l2=l2, box=box), units[:, first:])

    def ridge_curvature(self) -> tuple[Array, Array]:
        """Return the second derivatives of plain ridge penalties, as (S, W) times (S, R, 1).

        With a summed background they are not proportional to lambda2, so there must be only one.
        """
        terms = self.terms
        design = terms.design
        squares = design.units * design.units
        penalty = self.penalty(design.fixed) if terms.backgrounds.is_summed else None
        if not isinstance(penalty, PenaltyWithBackground):
            return terms.rates.l2_per_lambda2 * squares, self.lambda2[:, :, None]
        of_fixed = design.backend.zeros(design.splits, design.fixed)
        return join([of_fixed, penalty.curvature[:, 0, :]], axis=1) * squares, 1.0

    def objective(self, places: Array) -> Objective:
        """Pose the problems at some flat `places` to Newton's method."""
        terms = self.terms
        design = terms.design
        splits = places // self.asked.shape[1]
        lambda1 = _column(self.lambda1, places)
        sd = take_rows(design.sd, splits)

        l1 = sd * take_rows(terms.rates.l1_per_lambda1, splits) * lambda1
        l1 += take_rows(ENDLESS * as_real(~terms.in_model), splits)
        l2 = take_rows(terms.rates.l2_per_lambda1, splits) * lambda1
        l2 += take_rows(terms.rates.l2_per_lambda2, splits) * _column(self.lambda2, places)
        l2 *= sd * sd
        units = take_rows(design.units, splits)
        box = map_floats(terms.box, lambda side: take_rows(side, splits))
        penalty = terms.backgrounds.beside(Penalty(l1=l1, l2=l2, box=box), splits)
        target = terms.backgrounds.units_after(units) * _column(self.target, places)
        for_each = terms.regressors.for_each_coefficient
        return Objective(
            regressors=terms.backgrounds.as_matrix(design.in_full_precision.regressors),
            loss=terms.loss.select(splits),
            penalty=map_floats(penalty, for_each),
            target=for_each(target),
        )


def _column(values: Array, places: Array) -> Array:
    return take_rows(namespace(values).reshape(values, (-1, 1)), places)
