"""The walks for many rows, which see the design as products alone."""

from __future__ import annotations

import numpy as np

from ..._core.backend import Array
from ..._core.workspace import slices
from ..._problem.design import Design
from ..accuracy import Accuracy
from .drivers import Polished
from .product_steps import ProductSteps
from .walk import GrowingWalk, Walk


class ProductWalk(Walk):
    def _new_steps(self) -> ProductSteps:
        return ProductSteps(self._terms, self.options)

    def _ridge_parts(self, count: int) -> list[slice]:
        """Take one lambda2 at a time, as the smooth block is rotated for each."""
        return slices(count, 1)

    def polish(
        self, design: Design, coef: Array, lambda1: np.ndarray, lambda2: np.ndarray
    ) -> Polished:
        accuracy = Accuracy(tol=self.options.tol)
        run = self.batch.run(lambda1, lambda2, accuracy)
        found = self._solve_run(coef[:, None, :], run, accuracy, height=1)
        return Polished(design=self._terms.design, coef=found.coef[:, 0, :], solved=found.converged)


class GrowingProductWalk(ProductWalk, GrowingWalk):
    def _suits_newton(self, height: int, accuracy: Accuracy) -> bool:
        return False
