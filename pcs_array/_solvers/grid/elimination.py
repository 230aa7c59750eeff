"""The exact elimination of a background under squared loss.

A split differs from the background's base only in the h rows that it lacks, so one
eigendecomposition serves all splits (the Woodbury identity). A Cholesky factor would be cheaper,
but serves only one strength, and a fold's depends on its number of rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import (
    add_to_diagonals,
    as_real,
    join,
    reciprocal,
    select,
    take_blocks,
    take_rows,
    times_transposed,
    widened,
)
from ..._core.backend import Array, backend_of, namespace
from ..._core.linalg import widened_grams
from ..._problem.background import Background
from ..._problem.design import Design
from ..._problem.regressors import Matrix
from ..quadratic.problem import solve_singular
from .backgrounds import KernelBackgrounds


class Projected(NamedTuple):
    """W columns, and their products under a background's base weights."""

    values: Array
    """(W, n)"""
    on_features: Array
    """(W, r)"""
    gram: Array
    """(W, W)"""


@dataclass(frozen=True, kw_only=True)
class BackgroundFit:
    """The background's fit to each split's k columns, known by its errors on the lacking rows."""

    backgrounds: KernelBackgrounds
    errors: Array
    """(S, k, h). Those of folds may be in float32."""

    def part(self, splits: np.ndarray) -> BackgroundFit:
        backgrounds = self.backgrounds.part(splits)
        errors = select(self.errors, splits)[..., : _most_lacking(backgrounds)]
        return BackgroundFit(backgrounds=backgrounds, errors=errors * 1)

    def errors_on(self, rows: Array | None) -> Array:
        """Return those on each split's `rows` (S, m), or on all, with 0 on a row that it has."""
        return self._on_rows(self.errors, rows)

    def coef(self, combinations: Array, targets: Array) -> Array:
        """Return its coefficients (S, m, r) for `combinations` (S, m, k) of the columns.

        `targets` (S, m, n) are the values of those combinations.
        """
        backend = backend_of(targets)
        shared = self.backgrounds.shared
        errors = combinations @ backend.asarray(self.errors)
        lacking = backend.asarray(shared.base - self.backgrounds.train)[:, None, :]
        # On the base's rows, with those errors made good, the fit is the same.
        weighted = targets * backend.asarray(shared.base) - lacking * self._on_rows(errors, None)
        products = Matrix(shared.features, 1).transposed_times(weighted)
        return products / _hessians(self.backgrounds)[:, None, :]

    def _on_rows(self, values: Array, rows: Array | None) -> Array:
        """Move `values` (S, m, h) from the lacking rows to these `rows`, or to all."""
        backend = backend_of(values)
        xp = backend.xp
        count = values.shape[2]
        is_lacking = self.backgrounds.shared.base > self.backgrounds.train
        slots = backend.asarray(np.where(is_lacking, is_lacking.cumsum(axis=1) - 1, count))
        if rows is not None:
            slots = xp.take_along_axis(slots, rows, axis=1)
        slots = xp.broadcast_to(slots[:, None, :], (*values.shape[:2], slots.shape[1]))
        return xp.take_along_axis(widened(values, count + 1), slots, axis=2)


class Eliminated(NamedTuple):
    fit: BackgroundFit
    gram: Array
    """(S, k, k): that of what it leaves of the columns Z, which is ``Z' V^-1 Z / n``."""


def project(background: Background, values: Array) -> Projected:
    weighted = values * backend_of(values).asarray(background.base)
    return Projected(
        values=values, on_features=weighted @ background.features.T, gram=weighted @ values.T
    )


@dataclass(frozen=True, kw_only=True)
class _Lacking:
    """The h rows that each split lacks, with padding of no weight."""

    rows: Array
    """(S, h)"""
    roots: Array
    """(S, 1, h): those of the weights that they lack."""
    scale: Array
    """(S, 1, r): makes the features' Hessian on the base's rows the identity."""
    features: Array
    """(S, h, r), times the `roots` and the `scale`."""

    @classmethod
    def of(cls, backgrounds: KernelBackgrounds, single: bool) -> _Lacking:
        shared = backgrounds.shared
        backend = backend_of(shared.features)
        dtype = backend.float_dtype(single)
        weights = shared.base - backgrounds.train
        places = np.argsort(weights == 0, axis=1, kind="stable")[:, : _most_lacking(backgrounds)]
        roots = np.sqrt(np.take_along_axis(weights, places, axis=1))
        roots = backend.asarray(roots, dtype)[:, None, :]
        scale = backend.asarray(_hessians(backgrounds) ** -0.5, dtype)[:, None, :]
        rows = backend.asarray(places)
        features = shared.features_of_rows(rows, single)
        features *= roots.mT
        features *= scale
        return cls(rows=rows, roots=roots, scale=scale, features=features)

    def errors(self, base_errors: Array) -> Array:
        """Turn the errors (S, k, h) of fits on the base's rows into those of fits without these."""
        _, count, rank = self.features.shape
        return (_in_features if count > rank else _in_lacking_rows)(self.features, base_errors)


def eliminate(
    backgrounds: KernelBackgrounds, projected: Projected, index: Array, single: bool = False
) -> Eliminated:
    """Fit the background to each split's own columns `index` (S, k) among the `projected`.

    With `single`, the products with the features are taken in float32.
    """
    backend = backend_of(index)
    dtype = backend.float_dtype(single)
    lacking = _Lacking.of(backgrounds, single)
    products = backend.asarray(take_rows(projected.on_features, index), dtype)
    products *= lacking.scale
    columns = take_blocks(projected.values[None, ...], 0 * index[:, 0], index, lacking.rows)
    base_errors = backend.asarray(columns, dtype) * lacking.roots
    base_errors -= times_transposed(products, lacking.features)
    errors = lacking.errors(base_errors)

    gram = take_blocks(projected.gram[None, ...], 0 * index[:, 0], index, index)
    # What is taken off is rounded down, so that the rest stays positive semidefinite.
    taken = times_transposed(products, products) + times_transposed(errors, base_errors)
    gram += widened_grams(-taken)
    gram /= backend.asarray(backgrounds.train.sum(axis=1))[:, None, None]
    fit = BackgroundFit(backgrounds=backgrounds, errors=errors * reciprocal(lacking.roots))
    return Eliminated(fit=fit, gram=gram)


@dataclass(frozen=True, kw_only=True)
class Regressions:
    """Those of M responses on each split's fixed terms and background."""

    fit: BackgroundFit
    """Its errors are what both leave."""
    of_fixed: Array
    """(S, M, fixed)"""
    projected: Projected
    lacking: _Lacking

    def coef(self) -> Array:
        """Return the coefficients (S, M, fixed + r)."""
        fixed = self.of_fixed.shape[2]
        on_features = self.projected.on_features
        lacking = self.lacking
        products = on_features[fixed:, :] - self.of_fixed @ on_features[:fixed, :]
        products *= lacking.scale
        products -= (self.fit.errors * lacking.roots) @ lacking.features
        products *= lacking.scale
        return join([self.of_fixed, products], axis=2)


def regress(backgrounds: KernelBackgrounds, fixed: Design, projected: Projected) -> Regressions:
    """Regress the responses, which follow the `fixed` terms among the `projected` columns.

    All splits share these columns, so each step is one large product, in their precision.
    """
    backend = fixed.backend
    xp = backend.xp
    dtype = projected.values.dtype
    width = fixed.width
    lacking = _Lacking.of(backgrounds, single=dtype == xp.float32)
    base_errors = xp.take(projected.values, xp.reshape(lacking.rows, (-1,)), axis=1)
    base_errors *= xp.reshape(lacking.roots, (-1,))
    weighted = xp.reshape(lacking.features * lacking.scale, (base_errors.shape[1], -1))
    base_errors -= projected.on_features @ weighted.T
    base_errors = xp.permute_dims(xp.reshape(base_errors, (-1, *lacking.rows.shape)), (1, 0, 2))
    errors = lacking.errors(base_errors)

    of_features = projected.on_features[:width, :] * lacking.scale**2
    gram = projected.gram[:width, :] - Matrix(projected.on_features, 1).transposed_times(
        of_features
    )
    gram -= times_transposed(errors[:, :width, :], base_errors)
    of_fixed = fixed.settled(on_fixed_terms(backend.asarray(gram), fixed))
    left = errors[:, width:, :]
    left -= backend.asarray(of_fixed, dtype) @ errors[:, :width, :]
    left *= reciprocal(lacking.roots)
    return Regressions(
        fit=BackgroundFit(backgrounds=backgrounds, errors=left),
        of_fixed=of_fixed,
        projected=projected,
        lacking=lacking,
    )


def on_fixed_terms(gram: Array, fixed: Design) -> Array:
    """Solve for (S, M, f), from the f fixed terms' products (S, f, f + M) with all columns."""
    fitted = as_real(fixed.unpenalised)[:, None, :]
    gram = gram * fitted.mT
    return solve_singular(gram[:, :, : fixed.width] * fitted, gram[:, :, fixed.width :]).mT


def _most_lacking(backgrounds: KernelBackgrounds) -> int:
    return max(1, np.count_nonzero(backgrounds.shared.base - backgrounds.train, axis=1).max())


def _hessians(backgrounds: KernelBackgrounds) -> Array:
    """Return their diagonals (S, r) on the base's rows, under each split's own penalty."""
    eigenvalues = backgrounds.shared.eigenvalues
    ridge = 2 * backgrounds.lambda3 * backgrounds.train.sum(axis=1)
    return eigenvalues + backend_of(eigenvalues).asarray(ridge)[:, None]


def _in_lacking_rows(features: Array, base_errors: Array) -> Array:
    """Do as `_Lacking.errors`, by h equations."""
    system = add_to_diagonals(-times_transposed(features, features), 1.0)
    # With many columns, a product is several times as fast as the triangular solves.
    return namespace(system).matmul(base_errors, namespace(system).linalg.inv(system))


def _in_features(features: Array, base_errors: Array) -> Array:
    """Do the same by r equations instead of h."""
    system = add_to_diagonals(-namespace(features).matmul(features.mT, features), 1.0)
    move = namespace(system).linalg.solve(
        system, namespace(system).matmul(base_errors, features).mT
    )
    return base_errors + namespace(move).matmul(features, move).mT
