"""The covariance of the background and the noise, which is proportional to ``V = I + tau K``.

K is the mean product of two rows over the standardised columns. Like the vectors here, it is
multiplied by the roots of the rows' weights.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from .._core.arrays import join, reciprocal
from .._core.backend import Array, namespace, to_host
from .background import Background
from .product_background import ProductBackground

# Conjugate gradients stop at this share of a vector's length.
_TOLERANCE = 1e-6
# Rounding can keep them from it.
_MOST_STEPS = 1_000
# With so many probes, a log-determinant errs a quarter as much as y's own likelihood varies.
_PROBES = 16


class Covariance:
    """The noise alone. Without a background tau must be 0."""

    converged = True
    """Whether every solution so far has met its tolerance."""

    def solve(self, vectors: Array, tau: float) -> Array:
        """Multiply vectors (m, n) by V's inverse."""
        return vectors

    def grams(self, vectors: Array, taus: Sequence[float]) -> Array:
        """Return their products (T, m, m) under that inverse."""
        grams = namespace(vectors).stack([vectors @ self.solve(vectors, tau).T for tau in taus])
        return (grams + grams.mT) / 2

    def log_determinant(self, tau: float) -> float:
        return 0.0

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return normal vectors (count, n) whose covariance is K."""
        return 0.0


class KernelCovariance(Covariance):
    def __init__(self, background: Background) -> None:
        self._backend = backend = background.problem.source.backend
        self._features = background.features
        self._roots = backend.asarray(np.sqrt(background.base))
        self._unit = len(background.base) / max(float(backend.xp.sum(background.eigenvalues)), 1)
        self._eigenvalues = background.eigenvalues * self._unit

    def _taken(self, tau: float) -> Array:
        return tau * self._unit / (1 + tau * self._eigenvalues)

    def _weighted(self, vectors: Array, factors: Array) -> Array:
        """Multiply each feature's part of the `vectors` by its factor."""
        return ((vectors * self._roots) @ self._features.T * factors) @ self._features * self._roots

    def solve(self, vectors: Array, tau: float) -> Array:
        return vectors - self._weighted(vectors, self._taken(tau))

    def grams(self, vectors: Array, taus: Sequence[float]) -> Array:
        rotated = (vectors * self._roots) @ self._features.T
        taken = [(rotated * self._taken(tau)) @ rotated.T for tau in taus]
        return vectors @ vectors.T - self._backend.xp.stack(taken)

    def log_determinant(self, tau: float) -> float:
        return float(self._backend.xp.sum(self._backend.xp.log1p(tau * self._eigenvalues)))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        noise = self._backend.asarray(rng.standard_normal((count, self._roots.shape[0])))
        return self._weighted(noise, self._unit * reciprocal(self._eigenvalues) ** 0.5)


class ProductCovariance(Covariance):
    """Solves by conjugate gradients on products with X, as BOLT-LMM does (Loh et al. 2015)."""

    def __init__(self, background: ProductBackground, weights: np.ndarray) -> None:
        design = background.design
        self._backend = design.backend
        self._columns = background.regressors
        self._roots = design.backend.asarray(np.sqrt(weights))
        inverse_sd = reciprocal(design.sd[0, design.fixed :])
        self._scale = inverse_sd / max(int(design.backend.xp.count_nonzero(inverse_sd)), 1) ** 0.5

    def _times_kernel(self, vectors: Array) -> Array:
        coef = self._columns.transposed_times(vectors * self._roots) * self._scale**2
        return self._columns.times(coef) * self._roots

    def _iterate(self, vectors: Array, tau: float) -> tuple[Array, list[Array], list[Array]]:
        """Return the solutions, and each step's lengths and ratios of squared residuals (m, 1)."""
        xp = self._backend.xp
        solution = 0 * vectors
        residual = vectors
        direction = vectors
        squares = xp.vecdot(residual, residual)[:, None]
        goal = _TOLERANCE**2 * squares
        lengths = []
        ratios = []
        for _ in range(_MOST_STEPS):
            if not xp.any(squares > goal):
                break
            image = direction + tau * self._times_kernel(direction)
            lengths.append(squares * reciprocal(xp.vecdot(direction, image)[:, None]))
            solution += lengths[-1] * direction
            residual = residual - lengths[-1] * image
            before = squares
            squares = xp.vecdot(residual, residual)[:, None]
            ratios.append(squares * reciprocal(before))
            direction = residual + ratios[-1] * direction
        else:
            self.converged = False
        return solution, lengths, ratios

    def solve(self, vectors: Array, tau: float) -> Array:
        return self._iterate(vectors, tau)[0] if tau else vectors

    def log_determinant(self, tau: float) -> float:
        """Estimate it by Lanczos quadrature (Ubaru, Chen and Saad 2017), from the same steps."""
        n = self._roots.shape[0]
        probes = self._backend.asarray(np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, n)))
        lengths, ratios = (to_host(join(own, axis=1)) for own in self._iterate(probes, tau)[1:])
        total = 0.0
        for length, ratio in zip(lengths, ratios, strict=True):
            diagonal = 1 / length + np.r_[0, (ratio / length)[:-1]]
            nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, (ratio**0.5 / length)[:-1])
            total += vectors[0] ** 2 @ np.log(nodes)
        return n * total / _PROBES

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        noise = self._backend.asarray(rng.standard_normal((count, self._scale.shape[0])))
        return self._columns.times(noise * self._scale) * self._roots


class Precision:
    """V's inverse, once some `fixed` terms (f, n) are fitted. They must be orthonormal."""

    def __init__(self, covariance: Covariance, fixed: Array) -> None:
        self.covariance = covariance
        self.fixed = fixed

    def times(self, vectors: Array, tau: float) -> Array:
        count = self.fixed.shape[0]
        solved = self.covariance.solve(join([self.fixed, vectors]), tau)
        products = self.fixed @ solved.T
        coef = namespace(vectors).linalg.solve(products[:, :count], products[:, count:])
        return solved[count:, :] - coef.T @ solved[:count, :]

    def grams(self, vectors: Array, taus: Sequence[float]) -> tuple[Array, Array]:
        """Return their products (T, m, m), and the log-determinants (T,) of the fixed terms'."""
        xp = namespace(vectors)
        count = self.fixed.shape[0]
        # This changes no product, but keeps digits.
        vectors = vectors - (vectors @ self.fixed.T) @ self.fixed
        grams = self.covariance.grams(join([self.fixed, vectors]), taus)
        factor = xp.linalg.cholesky(grams[:, :count, :count])
        taken = xp.linalg.solve(factor, grams[:, :count, count:])
        log_determinants = 2 * xp.sum(xp.log(xp.linalg.diagonal(factor)), axis=1)
        return grams[:, count:, count:] - xp.matmul(taken.mT, taken), log_determinants
