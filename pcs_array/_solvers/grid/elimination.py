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
from ..._problem.regressors import Matrix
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


def eliminate(
    backgrounds: KernelBackgrounds, projected: Projected, index: Array, single: bool = False
) -> Eliminated:
    """Fit the background to each split's own columns `index` (S, k) among the `projected`.

    With `single`, the products with the features are taken in float32.
    """
    backend = backend_of(index)
    dtype = backend.float_dtype(single)
    shared = backgrounds.shared
    weights = shared.base - backgrounds.train
    places = np.argsort(weights == 0, axis=1, kind="stable")[:, : _most_lacking(backgrounds)]
    roots = backend.asarray(np.sqrt(np.take_along_axis(weights, places, axis=1)), dtype)[:, None, :]
    rows = backend.asarray(places)
    scale = backend.asarray(_hessians(backgrounds) ** -0.5, dtype)

    products = backend.asarray(take_rows(projected.on_features, index), dtype)
    products *= scale[:, None, :]
    features = shared.features_of_rows(rows, single)
    features *= roots.mT
    features *= scale[:, None, :]
    columns = take_blocks(projected.values[None, ...], 0 * index[:, 0], index, rows)
    base_errors = backend.asarray(columns, dtype) * roots - times_transposed(products, features)
    solve = _in_features if features.shape[1] > features.shape[2] else _in_lacking_rows
    errors = solve(features, base_errors)

    gram = take_blocks(projected.gram[None, ...], 0 * index[:, 0], index, index)
    # What is taken off is rounded down, so that the rest stays positive semidefinite.
    taken = times_transposed(products, products) + times_transposed(errors, base_errors)
    gram += widened_grams(-taken)
    gram /= backend.asarray(backgrounds.train.sum(axis=1))[:, None, None]
    fit = BackgroundFit(backgrounds=backgrounds, errors=errors * reciprocal(roots))
    return Eliminated(fit=fit, gram=gram)


def _most_lacking(backgrounds: KernelBackgrounds) -> int:
    return max(1, np.count_nonzero(backgrounds.shared.base - backgrounds.train, axis=1).max())


def _hessians(backgrounds: KernelBackgrounds) -> Array:
    """Return their diagonals (S, r) on the base's rows, under each split's own penalty."""
    eigenvalues = backgrounds.shared.eigenvalues
    ridge = 2 * backgrounds.lambda3 * backgrounds.train.sum(axis=1)
    return eigenvalues + backend_of(eigenvalues).asarray(ridge)[:, None]


def _in_lacking_rows(features: Array, base_errors: Array) -> Array:
    """Turn the errors (S, k, h) of the fit on the base's rows into those of the fit without these.

    The `features` (S, h, r) are scaled so that their Hessian on the base's rows is the identity.
    """
    system = add_to_diagonals(-times_transposed(features, features), 1.0)
    return namespace(system).linalg.solve(system, base_errors.mT).mT


def _in_features(features: Array, base_errors: Array) -> Array:
    """Do the same by r equations instead of h."""
    system = add_to_diagonals(-namespace(features).matmul(features.mT, features), 1.0)
    move = namespace(system).linalg.solve(
        system, namespace(system).matmul(base_errors, features).mT
    )
    return base_errors + namespace(move).matmul(features, move).mT
