"""The background in each split of a batch, and its exact elimination under squared loss."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Selection, add_to_diagonals, take_blocks, take_rows
from ..._core.backend import Array
from ..._problem.background import Background


@dataclass(frozen=True)
class Backgrounds:
    """One set of features, with each split's training weights (S, n) and its lambda3 (S,)."""

    shared: Background
    train: np.ndarray
    lambda3: np.ndarray

    def part(self, splits: Selection) -> Backgrounds:
        return replace(self, train=self.train[splits], lambda3=self.lambda3[splits])

    def project(self, values: Array) -> tuple[Array, Array]:
        """Return the products of columns (W, n) with the features and with each other."""
        weighted = values * self.shared.problem.source.backend.asarray(self.shared.base)
        return weighted @ self.shared.features.T, weighted @ values.T

    def absorb(
        self, values: Array, products: tuple[Array, Array], index: Array
    ) -> tuple[Array, Array]:
        """Fit the background to each split's columns `index` (S, k) of `values`.

        Return its coefficients (S, k, r), and the Gram matrices of what it leaves, which are
        ``Z' V^-1 Z / n``. A split differs from the base only in the h rows that it lacks, so one
        eigendecomposition serves all of them (the Woodbury identity).
        """
        backend, size = self.shared.problem.source.backend, self.train.sum(axis=1)
        xp, lacking, first = backend.xp, self.shared.base - self.train, 0 * index[:, 0]
        rows = np.argsort(lacking == 0, axis=1, kind="stable")
        rows = rows[:, : max(1, np.count_nonzero(lacking, axis=1).max())]
        roots, rows = map(backend.asarray, (np.sqrt(np.take_along_axis(lacking, rows, 1)), rows))
        features = take_rows(self.shared.by_row, rows)
        features *= roots[:, :, None]
        held = take_blocks(values[None, ...], first, index, rows) * roots[:, None, :]
        pull, gram = (
            take_rows(products[0], index),
            take_blocks(products[1][None, ...], first, index, index),
        )
        stiffness = self.shared.eigenvalues + backend.asarray(2 * self.lambda3 * size)[:, None]
        if features.shape[1] > features.shape[2]:
            pull -= held @ features
            system = add_to_diagonals(-(features.mT @ features), stiffness)
            response = xp.linalg.solve(system, pull.mT).mT
            gram -= held @ held.mT + response @ pull.mT
        else:
            compliance = 1 / stiffness[:, None, :]
            response, yielding = pull * compliance, features * compliance
            missed = held - response @ features.mT
            system = add_to_diagonals(-(yielding @ features.mT), 1.0)
            freed = xp.linalg.solve(system, missed.mT).mT
            gram -= response @ pull.mT + freed @ missed.mT
            response -= freed @ yielding
        return response, gram / backend.asarray(size)[:, None, None]
