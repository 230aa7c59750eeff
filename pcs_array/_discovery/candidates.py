"""X's standardised columns, as the search for effects sees them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.arrays import join, reciprocal
from .._core.backend import Array
from .._core.workspace import WORD
from .._problem.problem import Problem
from .._problem.standardize import standardized_pieces
from .._screening.statistics import scan_marginals
from .whitening import Whitening

# A scan cannot tell a column from the fixed terms if they leave it fewer than so many roundings.
_ROUNDINGS = 256


@dataclass(frozen=True, kw_only=True)
class Candidates:
    """Like all vectors here, the columns are multiplied by the roots of the rows' weights."""

    problem: Problem
    weights: np.ndarray
    """(n,), with mean 1."""

    @property
    def _shares(self) -> Array:
        return self.problem.source.backend.asarray(self.weights[None] / len(self.weights))

    @property
    def _roots(self) -> Array:
        return self.problem.source.backend.asarray(np.sqrt(self.weights))

    def gathered(self, columns: np.ndarray) -> tuple[Array, Array]:
        """Return some columns (k, n), and their standard deviations in X."""
        values = []
        deviations = []
        for piece in standardized_pieces(self.problem.source, columns, self._shares):
            values.append((piece.values - piece.mean.T) * reciprocal(piece.sd.T) * self._roots)
            deviations.append(piece.sd[0, :] * piece.scale)
        return join(values), join(deviations)

    def products(self, vectors: Array) -> Array:
        """Multiply vectors (m, n) by all columns, in one pass."""
        return join([products for products, _ in self._scan(vectors)], axis=1)

    def precisions(self, whitenings: Sequence[Whitening]) -> Array:
        """Return the columns' whitened squares (T, p), from one pass. The first must have tau 0.

        They are 0 for a column that is constant, or that the fixed terms account for.
        """
        source = self.problem.source
        xp = source.backend.xp
        n = source.shape[0]
        kernel = whitenings[0].kernel
        rank = kernel.directions.shape[0]
        absorbed = xp.stack([kernel.absorbed(own.tau) for own in whitenings])
        vectors = join([kernel.directions, *(own.fixed_loadings for own in whitenings)])
        panels = []
        for products, varies in self._scan(vectors):
            products *= products
            of_fixed = xp.reshape(products[rank:, :], (len(whitenings), -1, products.shape[1]))
            left = n - absorbed @ products[:rank, :] - xp.sum(of_fixed, axis=1)
            floor = n * _ROUNDINGS * float(xp.finfo(source.dtype).eps)
            is_candidate = varies & (left[0, :] > floor)
            panels.append(xp.where(is_candidate, xp.maximum(left, 0 * left + floor), 0.0))
        return join(panels, axis=1)

    def _scan(self, vectors: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each panel's products (m, w), and which of its columns vary."""
        source = self.problem.source
        backend = source.backend
        contrast = vectors * self._roots
        contrast -= self._shares * backend.xp.sum(contrast, axis=1, keepdims=True)
        width = source.workspace.capacity(WORD * (vectors.shape[0] + 4), copies=5, caches=None)
        with source.workspace.progress.task("Scanning", source.shape[1]) as advance:
            for panel in source.panels(width):
                found = scan_marginals(panel, self._shares, contrast, with_means=False)
                yield backend.asarray(found.correlation[0, ...]), found.inverse_sd[0, 0, :] > 0
                advance(panel.shape[1])
