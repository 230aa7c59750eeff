"""Ridge screening's background: all the columns, reduced to at most n features of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.arrays import join, reciprocal
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._sources.kernel import further_rows, kernel_of, reach, standardized
from .problem import Problem, Sample

# Arrays of the kernel's size that its eigendecomposition and the solvers hold at once.
_KERNEL_COPIES = 6


@dataclass(frozen=True)
class Background:
    """``a @ features`` equals ``G @ u`` for a u as long as a, so a takes u's ridge penalty."""

    problem: Problem
    features: Array
    """(r, n), orthogonal under `base`."""
    validation_features: Array | None
    eigenvalues: Array
    """(r,): the features' sums of squares under `base`."""
    base: np.ndarray
    """(n,): row weights that no split's exceed."""
    expansion: Array
    """Takes a to u (r, p); or, from a kernel of the rows, to the alpha of u = G' alpha (r, n)."""
    mean: Array
    sd: Array
    gain: np.ndarray
    """(p,): what G's columns are multiplied by, so that u takes its penalty factors."""
    reach: float

    @classmethod
    def of(cls, problem: Problem, train: np.ndarray, validation: Sample | None) -> Background:
        """Scale the columns on the rows `train[0]`, and serve all the splits `train`."""
        source, centred = problem.source, not problem.uncentred
        backend, (n, p) = source.backend, source.shape
        further = validation.source if validation else None
        xp, rows = backend.xp, n + (further.shape[0] if further else 0)
        source.workspace.require(
            f"Ridge screening of {n} rows and {p} columns",
            "use fewer rows, or screening='soft'",
            resident=_KERNEL_COPIES * WORD * min(n, p) * rows,
        )
        weights, base = train[0] / train[0].sum(), train.max(axis=0)
        gain = np.ones(p) if problem.favour is None else np.sqrt(problem.favour)
        roots = backend.asarray(np.sqrt(base))
        if p > n:
            products, mean, sd = kernel_of(source, weights, gain, centred, further)
            kernel = products[:, :n] * roots * roots[:, None]
        else:
            everything = source.held(source.gather(np.arange(p)).T)
            tile, mean, sd = standardized(everything, weights, centred)
            more = (
                [further_rows(further, np.arange(p), mean, sd, weights, centred)] if further else []
            )
            products = join([tile.T, *more], axis=1) * backend.asarray(gain[:, None])
            kernel = products[:, :n] * roots
            kernel = kernel @ kernel.T
        values, vectors = xp.linalg.eigh(kernel)
        # Eigenvalues within rounding of zero belong to no direction of the data.
        rounding = 4 * xp.finfo(source.dtype if p > n else backend.real).eps * values[-1]
        first = min(int(xp.count_nonzero(values <= rounding)), values.shape[0] - 1)
        values, expansion = xp.abs(values[first:]), vectors[:, first:].T
        if p > n:
            expansion = expansion * roots * xp.sqrt(reciprocal(values))[:, None]
        features = expansion @ products
        return cls(
            problem, xp.asarray(features[:, :n], copy=True), features[:, n:] if further else None,
            values, base, expansion, mean, sd, gain, reach(weights),
        )  # fmt: skip

    @cached_property
    def by_row(self) -> Array:
        """(n, r): the features, laid out for picking rows."""
        xp = self.problem.source.backend.xp
        return xp.reshape(xp.reshape(self.features.T, (-1,)), self.features.shape[::-1])

    def lambda3(self, strength: np.ndarray) -> np.ndarray:
        """Return the penalties at which the background is `strength` times the noise.

        That is tau in ``V = I + tau G G' / p``, for squared loss.
        """
        columns = float(self.problem.source.backend.xp.sum(self.eigenvalues)) / self.base.sum()
        with np.errstate(divide="ignore"):
            return max(columns, 1.0) / (2 * self.base.sum() * strength)

    def shrinkage(self, lambda3: np.ndarray) -> np.ndarray:
        """Return the share of a typical column's variance that each background leaves over."""
        values = to_host(self.eigenvalues).astype(float) + 1e-300
        left = 1 / (1 + values / (2 * self.base.sum() * lambda3[..., None]))
        return left @ values / values.sum()

    def on_callers_scale(self, coef: Array) -> tuple[Array, Array]:
        """Turn coefficients (k, r) into what they add to the intercept, and slopes (k, p)."""
        source = self.problem.source
        backend, slopes = source.backend, coef @ self.expansion
        inverse = reciprocal(self.sd) * backend.asarray(self.gain)
        if source.shape[1] > source.shape[0]:
            products, _, origin = source.scan(slopes, slopes[:0, :])
            shift = origin if self.problem.uncentred else origin - self.mean
            total = backend.xp.sum(slopes, axis=1, keepdims=True)
            slopes = (backend.asarray(products) + total * shift) * inverse
        slopes = slopes * inverse
        return (0.0 if self.problem.uncentred else -1.0) * (slopes @ self.mean), slopes
