"""The exact elimination of a background under squared loss.

A split differs from the background's base only in the h rows that it lacks, so one
eigendecomposition serves all splits (the Woodbury identity).
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import add_to_diagonals, take_blocks, take_rows
from ..._core.backend import Array, backend_of, namespace
from ..._core.linalg import widened_grams
from ..._problem.background import Background
from .backgrounds import KernelBackgrounds


class Projected(NamedTuple):
    """W columns, and their products under a background's base weights."""

    values: Array
    """(W, n)"""
    on_features: Array
    """(W, r)"""
    gram: Array
    """(W, W)"""


class Eliminated(NamedTuple):
    """The background's fit to each split's k columns Z."""

    coef: Array
    """(S, k, r)"""
    gram: Array
    """(S, k, k): that of what it leaves, which is ``Z' V^-1 Z / n``."""


class _Lacking(NamedTuple):
    """The rows that each split lacks, times the roots of their weights."""

    features: Array
    """(S, h, r)"""
    columns: Array
    """(S, k, h)"""


def project(background: Background, values: Array) -> Projected:
    weighted = values * backend_of(values).asarray(background.base)
    return Projected(
        values=values, on_features=weighted @ background.features.T, gram=weighted @ values.T
    )


def eliminate(
    backgrounds: KernelBackgrounds, projected: Projected, index: Array, single: bool = False
) -> Eliminated:
    """Fit the background to each split's own columns `index` (S, k) among the `projected`.

    With `single`, the products with the features are taken in float32, and `coef` stays in it.
    """
    backend = backend_of(index)
    dtype = backend.float_dtype(single)
    sizes = backgrounds.train.sum(axis=1)
    lacking = _lacking_rows(backgrounds, projected.values, index, single)
    ridge = backend.asarray(2 * backgrounds.lambda3 * sizes)[:, None]
    _, count, rank = lacking.features.shape
    solve = _in_features if count > rank else _in_lacking_rows
    explained = solve(
        lacking,
        hessian=backend.asarray(backgrounds.shared.eigenvalues + ridge, dtype),
        products=take_rows(backend.asarray(projected.on_features, dtype), index),
    )
    gram = take_blocks(projected.gram[None, ...], 0 * index[:, 0], index, index)
    # What is taken off is rounded down, so that the rest stays positive semidefinite.
    gram += widened_grams(-explained.gram)
    return explained._replace(gram=gram / backend.asarray(sizes)[:, None, None])


def _lacking_rows(
    backgrounds: KernelBackgrounds, values: Array, index: Array, single: bool
) -> _Lacking:
    backend = backend_of(values)
    dtype = backend.float_dtype(single)
    shared = backgrounds.shared
    weights = shared.base - backgrounds.train
    most = max(1, np.count_nonzero(weights, axis=1).max())
    places = np.argsort(weights == 0, axis=1, kind="stable")[:, :most]
    roots = backend.asarray(np.sqrt(np.take_along_axis(weights, places, axis=1)), dtype)
    rows = backend.asarray(places)
    features = take_rows(shared.single_by_row if single else shared.by_row, rows)
    features *= roots[:, :, None]
    columns = backend.asarray(take_blocks(values[None, ...], 0 * index[:, 0], index, rows), dtype)
    return _Lacking(features=features, columns=columns * roots[:, None, :])


def _in_features(lacking: _Lacking, *, hessian: Array, products: Array) -> Eliminated:
    """Take the rows out of the base's diagonal `hessian` (S, r), and solve r equations.

    Here and below, the `gram` is what the base's loses.
    """
    products -= lacking.columns @ lacking.features
    system = add_to_diagonals(-(lacking.features.mT @ lacking.features), hessian)
    coef = namespace(system).linalg.solve(system, products.mT).mT
    return Eliminated(coef=coef, gram=lacking.columns @ lacking.columns.mT + coef @ products.mT)


def _in_lacking_rows(lacking: _Lacking, *, hessian: Array, products: Array) -> Eliminated:
    """Fit on the base, and correct that by the h equations of the rows' deleted residuals."""
    inverse = 1 / hessian[:, None, :]
    coef = products * inverse
    influence = lacking.features * inverse
    residuals = lacking.columns - coef @ lacking.features.mT
    system = add_to_diagonals(-(influence @ lacking.features.mT), 1.0)
    deleted = namespace(system).linalg.solve(system, residuals.mT).mT
    gram = coef @ products.mT + deleted @ residuals.mT
    coef -= deleted @ influence
    return Eliminated(coef=coef, gram=gram)
