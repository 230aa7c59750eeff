"""Ridge screening's background: all the columns G, reduced to at most n features of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.arrays import reciprocal, row_major, take_rows
from .._core.backend import Array, namespace, to_host
from .._core.linalg import EIGH_COST, eigh, single_eigh
from .._core.workspace import WORD
from .._sources.base import Source
from .._sources.kernel import further_rows, kernel_of, reach, standardized
from .problem import Problem, Sample
from .regressors import Matrix

# Arrays of the kernel's size that its eigendecomposition and the solvers hold at once.
_KERNEL_COPIES = 4
# A decomposition in float32 errs by so many times the kernel's own rounding...
_SINGLE_ROUNDINGS = 8
# ...which is harmless if three quarters of the eigenvalues are this far above that rounding.
_CLEAR_OF_ROUNDING = 100


@dataclass(frozen=True, kw_only=True)
class Background:
    """``a @ features`` equals ``G @ u`` for a u as long as a, so a takes u's ridge penalty."""

    problem: Problem
    features: Array
    """(r, n), orthogonal under `base`. Each row of X has its own side by side in memory."""
    validation_features: Array
    """(r, m): those of a validation set's rows."""
    eigenvalues: Array
    """(r,): the features' sums of squares under `base`."""
    base: np.ndarray
    """(n,): row weights that no split's exceed."""
    expansion: Array | None
    """(r, p): takes a to u. With more columns than rows, a pass over X does that."""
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
        problem.source.workspace.effort.passes += 1
        found = decompose(problem, further, scaling, base)
        return cls(
            problem=problem,
            features=found.features,
            validation_features=found.validation_features,
            eigenvalues=found.eigenvalues,
            base=base,
            expansion=found.expansion,
            mean=found.mean,
            sd=found.sd,
            gain=scaling.gain,
            reach=reach(scaling.weights),
        )

    @cached_property
    def regressors(self) -> Matrix:
        return Matrix(self.features, self.problem.response.outputs)

    @property
    def single_features(self) -> Array:
        return self.regressors.single.values

    def features_of_rows(self, rows: Array, single: bool) -> Array:
        """Copy the features (S, h, r) of each split's `rows` (S, h)."""
        return take_rows((self.single_features if single else self.features).T, rows)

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
        inverse_sd = reciprocal(self.sd) * source.backend.asarray(self.gain)
        if self.expansion is None:
            of_rows = (coef * reciprocal(self.eigenvalues)) @ self.features
            of_rows *= source.backend.asarray(self.base)
            slopes = self._centred_products(of_rows)
            slopes *= inverse_sd
        else:
            slopes = coef @ self.expansion
        slopes *= inverse_sd
        return (0.0 if self.problem.uncentred else -1.0) * (slopes @ self.mean), slopes

    def _centred_products(self, vectors: Array) -> Array:
        """Multiply `vectors` (k, n) by X, less its means if G is centred, in one pass."""
        source = self.problem.source
        sums = source.scan(vectors, vectors[:0, :])
        shift = sums.origin if self.problem.uncentred else sums.origin - self.mean
        total = source.backend.xp.sum(vectors, axis=1, keepdims=True)
        products = total * shift
        products += sums.products
        return products


class _Scaling(NamedTuple):
    """How X's columns become G's."""

    weights: np.ndarray
    gain: np.ndarray
    centred: bool


class _Decomposition(NamedTuple):
    """The fields are as in `Background`."""

    features: Array
    validation_features: Array
    eigenvalues: Array
    expansion: Array | None
    mean: Array
    sd: Array


def kernel_bytes(source: Source, further: Source | None = None) -> int:
    n, p = source.shape
    return _KERNEL_COPIES * WORD * min(n, p) * (n + (further.shape[0] if further else 0))


def kernel_is_cheaper(
    source: Source, further: Source | None, *, vectors: int, on_features: int
) -> bool:
    """Tell whether a kernel fits in memory, and beats products of so many `vectors` with X.

    It takes products of so many vectors `on_features` instead.
    """
    if not source.workspace.can_hold(kernel_bytes(source, further)):
        return False
    n, p = source.shape
    rank = min(n, p)
    product = n * p * source.product_cost
    forming = product * rank / 2 + EIGH_COST * rank**3
    # Each product with a remote X is a task for the cluster.
    return source.is_remote or forming + on_features * n * rank < vectors * product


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
    """Decompose ``G G'`` (n, n), which one pass over X sums up. All steps work in place."""
    backend = problem.source.backend
    roots = backend.asarray(np.sqrt(base))
    kernel = kernel_of(problem.source, scaling.weights, scaling.gain, scaling.centred, further)
    weighted = kernel.products
    weighted *= roots[:, None]
    weighted[:, : len(base)] *= roots
    eigenvalues, features = _kernel_eigenpairs(weighted[:, : len(base)], problem)
    lengths = backend.xp.sqrt(eigenvalues)[:, None]
    validation_features = features @ weighted[:, len(base) :] * reciprocal(lengths)
    features *= lengths
    # A row of next to no weight has no say, and its features would be magnified rounding.
    features *= backend.asarray(reciprocal(np.sqrt(base) * (base > backend.eps * base.max())))
    return _Decomposition(
        features=features,
        validation_features=validation_features,
        eigenvalues=eigenvalues,
        expansion=None,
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
    gain = backend.asarray(scaling.gain[:, None])
    columns = tile.T * gain
    more = columns[:, :0]
    if further:
        more = further_rows(further, every_column, mean, sd, scaling.weights, scaling.centred)
    weighted = columns * backend.asarray(np.sqrt(base))
    eigenvalues, vectors = _leading(*eigh(weighted @ weighted.T), 4 * backend.eps)
    return _Decomposition(
        features=(columns.T @ vectors.T).T,
        validation_features=vectors @ (more * gain),
        eigenvalues=eigenvalues,
        expansion=vectors,
        mean=mean,
        sd=sd,
    )


def _kernel_eigenpairs(kernel: Array, problem: Problem) -> tuple[Array, Array]:
    """Spare float64 unless many eigenvalues are near float32's rounding, as for spectra."""
    backend = problem.source.backend
    rounding = 4 * float(backend.xp.finfo(problem.source.dtype).eps)
    if problem.spares_float64:
        values, vectors = single_eigh(kernel)
        if values[values.shape[0] // 4] > _CLEAR_OF_ROUNDING * rounding * values[-1]:
            return _leading(values, vectors, _SINGLE_ROUNDINGS * rounding)
    return _leading(*eigh(kernel, overwrite=True), rounding)


def _leading(values: Array, vectors: Array, rounding: float) -> tuple[Array, Array]:
    """Return the eigenvalues (r,) above that share of the largest, and their vectors as rows."""
    xp = namespace(values)
    first = min(int(xp.count_nonzero(values <= rounding * values[-1])), values.shape[0] - 1)
    return xp.abs(values[first:]), row_major(vectors[:, first:]).T
