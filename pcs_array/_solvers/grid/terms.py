"""Which penalty each coefficient takes in each split, and the problems that this poses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..._core.arrays import as_real, join, take_rows, widened
from ..._core.backend import Array
from ..._families.base import Loss
from ..._problem.design import Design
from ..._problem.regressors import Matrix
from ..loss.objective import EXCLUDED, Objective
from .backgrounds import Backgrounds


@dataclass(frozen=True)
class Terms:
    """Coefficients are those of the design's W columns, then those of a background's r features."""

    design: Design
    loss: Loss
    lasso: Array
    """(S, W)"""
    ridge: Array
    """(S, W)"""
    backgrounds: Backgrounds | None

    @cached_property
    def regressors(self) -> Array:
        more = [] if self.backgrounds is None else [self.backgrounds.shared.features]
        return join([self.design.regressors.values, *more])

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.regressors.shape[0] * self.design.outputs

    @cached_property
    def rates(self) -> tuple[Array, Array, Array]:
        """(S, W): a standardised coefficient's l1 and l2 per lambda1, and its l2 per lambda2."""
        problem, factors = self.design.problem, self.design.factors
        # lambda1 is in the solvers' unit of y, which a squared term does not share.
        unit = problem.response.unit / problem.response.net_unit
        ratio = problem.penalty.l1_ratio
        lasso = as_real(self.lasso) * factors
        return ratio * lasso, (1 - ratio) * unit * lasso, 2 * factors * as_real(self.ridge)

    def objective(self, splits: Array, lambda1: Array, lambda2: Array, target: Array) -> Objective:
        """Pose a flat batch of problems. Each argument has an entry for each problem."""
        design, width = self.design, self.regressors.shape[0]
        sd, absolute, mixed, ridge = (take_rows(v, splits) for v in (design.sd, *self.rates))
        l1 = sd * absolute * lambda1[:, None]
        l1 += take_rows(EXCLUDED * as_real(~(self.lasso | self.ridge | design.unpenalised)), splits)
        l2 = sd * sd * (mixed * lambda1[:, None] + ridge * lambda2[:, None])
        l1, l2, units = (widened(v, width) for v in (l1, l2, take_rows(design.units, splits)))
        if self.backgrounds is not None:
            lambda3 = design.problem.source.backend.asarray(self.backgrounds.lambda3[:, None])
            l2[:, design.width :], units[:, design.width :] = 2 * take_rows(lambda3, splits), 1.0
        regressors = Matrix(self.regressors, design.outputs)
        return Objective(
            regressors=regressors,
            loss=self.loss.select(splits),
            l1=regressors.for_each_coefficient(l1),
            l2=regressors.for_each_coefficient(l2),
            target=regressors.for_each_coefficient(target[:, None] * units),
        )
