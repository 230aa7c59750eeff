"""Ridge screening's background: all the columns G, reduced to at most n features of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_single, join, reciprocal, row_major
from .._core.backend import Array, namespace, to_host
from .._core.linalg import eigh, single_eigh
from .._core.workspace import WORD
from .._sources.base import Source
from .._sources.kernel import further_rows, kernel_of, reach, standardized
from .problem import Problem, Sample
from .regressors import Matrix

# Arrays of the kernel's size that its eigendecomposition and the solvers hold at once.
_KERNEL_COPIES = 6
# A decomposition in float32 errs by so many times the kernel's own rounding...
_SINGLE_ROUNDINGS = 8
# ...which is harmless if three quarters of the eigenvalues are this far above that rounding.
_CLEAR_OF_ROUNDING = 100


@dataclass(frozen=True, kw_only=True)
class Background:
    """``a @ features`` equals ``G @ u`` for a u as long as a, so a takes u's ridge penalty."""

    problem: Problem
    features: Array
    """(r, n), orthogonal under `base`."""
    validation_features: Array
    """(r, m): those of a validation set's rows."""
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
        """Scale the columns on the rows `train[0]`, and serve all the splits `train` (S, n)."""
        n, p = problem.source.shape
        further = validation.source if validation else None
        require_kernel_room(problem.source, further)
        scaling = _Scaling(
            weights=train[0] / train[0].sum(),
            gain=np.ones(p) if problem.favour is None else np.sqrt(problem.favour),
            centred=not problem.uncentred,
        )
        base = train.max(axis=0)
        decompose = _from_kernel_of_rows if p > n else _from_gram_of_columns
        found = decompose(problem, further, scaling, base)
        return cls(
            problem=problem,
            features=namespace(found.features).asarray(found.features[:, :n], copy=True),
            validation_features=found.features[:, n:] * 1,
            eigenvalues=found.eigenvalues,
            base=base,
            expansion=found.expansion,
            mean=found.mean,
            sd=found.sd,
            gain=scaling.gain,
            reach=reach(scaling.weights),
        )

    @property
    def regressors(self) -> Matrix:
        return Matrix(self.features, self.problem.response.outputs)

    @cached_property
    def single_features(self) -> Array:
        return as_single(self.features)

    @cached_property
    def single_by_row(self) -> Array:
        return as_single(self.by_row)

    @cached_property
    def by_row(self) -> Array:
        """(n, r): the features, laid out for picking rows."""
        return row_major(self.features.T)

    def lambda3(self, strength: np.ndarray) -> np.ndarray:
        """Return the penalties at which the background is `strength` times the noise.

        That is tau in ``V = I + tau G G' / p``, for squared loss.
        """
        columns = float(namespace(self.eigenvalues).sum(self.eigenvalues)) / self.base.sum()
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
        n, p = source.shape
        inverse_sd = reciprocal(self.sd) * source.backend.asarray(self.gain)
        expanded = coef @ self.expansion
        standard = self._centred_products(expanded) * inverse_sd if p > n else expanded
        slopes = standard * inverse_sd
        return (0.0 if self.problem.uncentred else -1.0) * (slopes @ self.mean), slopes

    def _centred_products(self, vectors: Array) -> Array:
        """Multiply `vectors` (k, n) by X, less its means if G is centred, in one pass."""
        source = self.problem.source
        sums = source.scan(vectors, vectors[:0, :])
        shift = sums.origin if self.problem.uncentred else sums.origin - self.mean
        total = source.backend.xp.sum(vectors, axis=1, keepdims=True)
        return source.backend.asarray(sums.products) + total * shift


class _Scaling(NamedTuple):
    """How X's columns become G's."""

    weights: np.ndarray
    gain: np.ndarray
    centred: bool


class _Decomposition(NamedTuple):
    """The fields are as in `Background`. The features (r, n + m) end with further rows."""

    features: Array
    eigenvalues: Array
    expansion: Array
    mean: Array
    sd: Array


def kernel_bytes(source: Source, further: Source | None = None) -> int:
    n, p = source.shape
    return _KERNEL_COPIES * WORD * min(n, p) * (n + (further.shape[0] if further else 0))


def require_kernel_room(source: Source, further: Source | None) -> None:
    n, p = source.shape
    source.workspace.require(
        f"Ridge screening of {n} rows and {p} columns",
        "use fewer rows, or screening='soft'",
        resident=kernel_bytes(source, further),
    )


def _from_kernel_of_rows(
    problem: Problem, further: Source | None, scaling: _Scaling, base: np.ndarray
) -> _Decomposition:
    """Decompose ``G G'`` (n, n), which one pass over X sums up."""
    source = problem.source
    xp = source.backend.xp
    roots = source.backend.asarray(np.sqrt(base))
    kernel = kernel_of(source, scaling.weights, scaling.gain, scaling.centred, further)
    weighted = kernel.products[:, : len(base)] * roots * roots[:, None]
    eigenvalues, vectors = _kernel_eigenpairs(weighted, problem)
    expansion = vectors * roots * xp.sqrt(reciprocal(eigenvalues))[:, None]
    if problem.spares_float64:
        # A product with the kernel would be dear, and would magnify the vectors' errors.
        own = vectors * reciprocal(roots) * xp.sqrt(eigenvalues)[:, None]
        features = join([own, expansion @ kernel.products[:, len(base) :]], axis=1)
    else:
        features = expansion @ kernel.products
    return _Decomposition(
        features=features,
        eigenvalues=eigenvalues,
        expansion=expansion,
        mean=kernel.mean,
        sd=kernel.sd,
    )


def _from_gram_of_columns(
    problem: Problem, further: Source | None, scaling: _Scaling, base: np.ndarray
) -> _Decomposition:
    """Decompose ``G' G`` (p, p), with all of X gathered."""
    source = problem.source
    backend = source.backend
    every_column = np.arange(source.shape[1])
    gathered = source.held(source.gather(every_column).T)
    tile, mean, sd = standardized(gathered, scaling.weights, scaling.centred)
    parts = [tile.T]
    if further:
        parts.append(
            further_rows(further, every_column, mean, sd, scaling.weights, scaling.centred)
        )
    columns = join(parts, axis=1) * backend.asarray(scaling.gain[:, None])
    weighted = columns[:, : len(base)] * backend.asarray(np.sqrt(base))
    eigenvalues, vectors = _leading(*eigh(weighted @ weighted.T), 4 * backend.eps)
    return _Decomposition(
        features=vectors @ columns, eigenvalues=eigenvalues, expansion=vectors, mean=mean, sd=sd
    )


def _kernel_eigenpairs(kernel: Array, problem: Problem) -> tuple[Array, Array]:
    """Spare float64 unless many eigenvalues are near float32's rounding, as for spectra."""
    backend = problem.source.backend
    rounding = 4 * float(backend.xp.finfo(problem.source.dtype).eps)
    if problem.spares_float64:
        values, vectors = single_eigh(kernel)
        if values[values.shape[0] // 4] > _CLEAR_OF_ROUNDING * rounding * values[-1]:
            return _leading(values, vectors, _SINGLE_ROUNDINGS * rounding)
    return _leading(*eigh(kernel), rounding)


def _leading(values: Array, vectors: Array, rounding: float) -> tuple[Array, Array]:
    """Return the eigenvalues (r,) above that share of the largest, and their vectors as rows."""
    xp = namespace(values)
    first = min(int(xp.count_nonzero(values <= rounding * values[-1])), values.shape[0] - 1)
    return xp.abs(values[first:]), vectors[:, first:].T
