"""X's standardised columns, and the few hundred of them that the chains choose among."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.arrays import add_to_diagonals, as_real, join, reciprocal
from .._core.backend import Array, namespace, to_host
from .._core.workspace import WORD
from .._problem.problem import Problem
from .._problem.standardize import standardized_pieces
from .._screening.statistics import scan_marginals
from .._solvers.grid.ties import first_equal

# A scan cannot tell a column from the fixed terms if they leave it fewer than so many roundings.
_ROUNDINGS = 256
# Columns are compared by their products with so many random vectors.
_FINGERPRINTS = 3
# Gaps are filled in so many rounds, by regressions with this ridge on the correlations.
_FILLING_ROUNDS = 3
_FILLING_RIDGE = 0.02


def count_candidates(n: int) -> int:
    """Return how many there are, unless X has fewer. Many rows make each dear to hold."""
    return min(512, max(128, 10_000_000 // n))


@dataclass(frozen=True, kw_only=True)
class Columns:
    """They are multiplied by the roots of the rows' weights."""

    problem: Problem
    weights: np.ndarray
    """(n,), with mean 1."""

    @property
    def _shares(self) -> Array:
        return self.problem.source.backend.asarray(self.weights[None] / len(self.weights))

    @property
    def roots(self) -> Array:
        return self.problem.source.backend.asarray(np.sqrt(self.weights))

    def gathered(self, columns: np.ndarray) -> tuple[Array, Array]:
        """Return some columns (k, n), and their standard deviations in X."""
        values = []
        deviations = []
        for piece in standardized_pieces(self.problem.source, columns, self._shares):
            values.append((piece.values - piece.mean.T) * reciprocal(piece.sd.T) * self.roots)
            deviations.append(piece.sd[0, :] * piece.scale)
        return join(values), join(deviations)

    def refilled(self, columns: np.ndarray, values: Array) -> Array:
        """Fill the gaps of `gathered` columns by regression on the others.

        Filled by its mean, a column with an effect can lose to a neighbour that has no gap there.
        """
        mended = self.problem.mended
        if mended is None or not mended.gaps.fills:
            return values
        xp = namespace(values)
        rows = self.problem.source.backend.asarray(self.problem.rows)
        gaps = as_real(xp.take(mended.gaps_in(columns), rows, axis=0).T)
        for _ in range(_FILLING_ROUNDS if xp.any(gaps > 0) else 0):
            correlations = (values @ values.T / values.shape[1])[None, ...]
            inverse = xp.linalg.inv(add_to_diagonals(correlations, _FILLING_RIDGE))[0, ...]
            values = values - gaps * (inverse @ values) / xp.linalg.diagonal(inverse)[:, None]
        return values

    def products(self, vectors: Array) -> Array:
        """Multiply vectors (m, n) by all columns, in one pass."""
        return self.reduced(vectors, lambda products: products)

    def reduced(self, vectors: Array, reduce: Callable[[Array], Array]) -> Array:
        """Do the same, but keep only what `reduce` makes of each panel's products (m, w)."""
        source = self.problem.source
        backend = source.backend
        contrast = vectors * self.roots
        contrast -= self._shares * backend.xp.sum(contrast, axis=1, keepdims=True)
        width = source.workspace.capacity(WORD * (vectors.shape[0] + 4), copies=5, caches=None)
        parts = []
        with source.workspace.progress.task("Scanning", source.shape[1]) as advance:
            for panel in source.panels(width):
                found = scan_marginals(panel, self._shares, contrast, with_means=False)
                parts.append(reduce(backend.asarray(found.correlation[0, ...])))
                advance(panel.shape[1])
        return join(parts, axis=-1)

    def originals(self, fixed: Array, rng: np.random.Generator) -> np.ndarray:
        """Return (p,) the first column that each is a copy of, up to its sign and scale.

        It is -1 for a column that is constant, or that the orthonormal `fixed` terms account for.
        """
        source = self.problem.source
        n = source.shape[0]
        probes = source.backend.asarray(rng.standard_normal((_FINGERPRINTS, n)) / n**0.5)
        found = to_host(self.products(join([probes, probes - (probes @ fixed.T) @ fixed])))
        eps = float(source.backend.xp.finfo(source.dtype).eps)
        is_left = np.mean(found[_FINGERPRINTS:] ** 2, axis=0) > (_ROUNDINGS * eps) ** 1.5
        is_left[self.problem.keep] = False
        fingerprints = np.where(is_left, found[:_FINGERPRINTS], np.nan).T
        return np.where(is_left, first_equal(fingerprints[None], eps)[0], -1)
