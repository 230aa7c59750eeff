"""Take the fixed terms and the background out, so that what is left is independent noise.

The background and the noise have a covariance proportional to ``V = I + tau K``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from .._core.arrays import reciprocal
from .._core.backend import Array, backend_of, namespace
from .._core.linalg import eigh
from .._problem.background import Background

# A direction within this many roundings of none is not one.
_ROUNDINGS = 1024


@dataclass(frozen=True, kw_only=True)
class Kernel:
    """K, the mean product of two rows over the standardised columns."""

    directions: Array
    """(r, n): its eigenvectors."""
    eigenvalues: Array
    """(r,)"""

    @classmethod
    def of(cls, background: Background) -> Kernel:
        backend = backend_of(background.features)
        xp = backend.xp
        eigenvalues = background.eigenvalues
        roots = xp.sqrt(backend.asarray(background.base))
        return cls(
            directions=background.features * roots / xp.sqrt(eigenvalues)[:, None],
            eigenvalues=eigenvalues * (roots.shape[0] / xp.sum(eigenvalues)),
        )

    @classmethod
    def none(cls, like: Array) -> Kernel:
        """Return a kernel of zeros, for the rows of some vectors."""
        backend = backend_of(like)
        return cls(directions=backend.zeros(0, like.shape[1]), eigenvalues=backend.zeros(0))

    def absorbed(self, tau: float) -> Array:
        """Return the share (r,) of each direction's square that the background takes."""
        return 1 - 1 / (1 + tau * self.eigenvalues)

    def shrunk(self, vectors: Array, tau: float) -> Array:
        """Multiply vectors (m, n) by the symmetric root of V's inverse."""
        if tau == 0:
            return vectors
        taken = 1 - (1 + tau * self.eigenvalues) ** -0.5
        return vectors - ((vectors @ self.directions.T) * taken) @ self.directions


@dataclass(frozen=True, kw_only=True)
class Whitening:
    """A map W, so that ``W' W`` is the precision of generalised least squares."""

    kernel: Kernel
    tau: float
    basis: Array
    """(f, n): orthonormal, and spanning the shrunk fixed terms."""
    log_determinant: float
    """That of V, and of the fixed terms' information."""

    @classmethod
    def of(cls, kernel: Kernel, tau: float, fixed: Array) -> Whitening:
        xp = namespace(fixed)
        shrunk = kernel.shrunk(_span(fixed), tau)
        squares, basis = _principal_axes(shrunk)
        log_determinant = xp.sum(xp.log1p(tau * kernel.eigenvalues)) + xp.sum(xp.log(squares))
        return cls(kernel=kernel, tau=tau, basis=basis, log_determinant=float(log_determinant))

    @property
    def rank(self) -> int:
        return self.basis.shape[0]

    @property
    def rounding(self) -> float:
        """The share of a vector's square that is left of it by rounding alone."""
        return _ROUNDINGS * backend_of(self.basis).eps

    def apply(self, vectors: Array) -> Array:
        return self._projected(self.kernel.shrunk(vectors, self.tau))

    def transposed(self, vectors: Array) -> Array:
        return self.kernel.shrunk(self._projected(vectors), self.tau)

    def _projected(self, vectors: Array) -> Array:
        return vectors - (vectors @ self.basis.T) @ self.basis

    @cached_property
    def fixed_loadings(self) -> Array:
        """(f, n): a vector's products with these are what the fixed terms take of it."""
        return self.kernel.shrunk(self.basis, self.tau)

    @property
    def diagonal(self) -> Array:
        """(n,): that of the precision."""
        xp = namespace(self.basis)
        of_background = self.kernel.absorbed(self.tau) @ self.kernel.directions**2
        return 1 - of_background - xp.sum(self.fixed_loadings**2, axis=0)

    def deviance(self, y: Array) -> float:
        """Return minus twice the restricted log-likelihood of y (1, n), at the best variance."""
        xp = namespace(y)
        squares = xp.sum(self.apply(y) ** 2)
        return (y.shape[1] - self.rank) * float(xp.log(squares)) + self.log_determinant


def _span(vectors: Array) -> Array:
    """Return an orthonormal basis of some vectors, which may be collinear or zero."""
    lengths = namespace(vectors).linalg.vector_norm(vectors, axis=1, keepdims=True)
    return _principal_axes(vectors * reciprocal(lengths))[1]


def _principal_axes(vectors: Array) -> tuple[Array, Array]:
    """Return the vectors' squares along their axes, and those, but for any within rounding."""
    backend = backend_of(vectors)
    squares, mixing = eigh(vectors @ vectors.T)
    first = int(backend.xp.count_nonzero(squares <= _ROUNDINGS * backend.eps * squares[-1]))
    squares = squares[first:]
    return squares, mixing[:, first:].T @ vectors / backend.xp.sqrt(squares)[:, None]
