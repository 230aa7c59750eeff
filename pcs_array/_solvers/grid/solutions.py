"""What a solver hands over: the coefficients of a part of the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..._core.arrays import as_real, join, take_rows
from ..._core.backend import Array
from ..._problem.background import Background
from ..._problem.design import Design
from ..._problem.regressors import Matrix, Regressors


class Rows(Protocol):
    """The m rows that each split is scored on."""

    def of_all_terms(self, design: Design, splits: np.ndarray) -> Regressors:
        """Return the design's regressors and the background's there."""

    def of_columns(self, design: Design, splits: np.ndarray, index: Array) -> Array:
        """Return each split's own regressors `index` (S, k) there, as (S, k, m)."""

    def of_features(self, background: Background, splits: np.ndarray) -> Array:
        """Return the background's features there, as (r, m) or (S, r, m)."""


class Affine(NamedTuple):
    """Turns coefficients into linear predictors."""

    regressors: Regressors
    constant: Array | None = None

    def predict(self, coef: Array) -> Array:
        eta = self.regressors.predict(coef)
        return eta if self.constant is None else eta + self.constant


class Parametrization:
    """Says what k coefficients stand for. This one has them stand for all the terms, in order."""

    def on(self, rows: Rows, design: Design, splits: np.ndarray) -> Affine:
        return Affine(rows.of_all_terms(design, splits))

    def of_all_terms(self, coef: Array, design: Design) -> Array:
        """Turn `coef` (S, m, k), or means of them, into coefficients of all the terms."""
        return coef

    def size(self, coef: Array, design: Design) -> int:
        """Count the coefficients of all the terms."""
        return coef.shape[-1]

    def copy_of(self, splits: Array) -> Parametrization:
        return Parametrization()


@dataclass(frozen=True, eq=False, kw_only=True)
class SomeColumns(Parametrization):
    """They stand for each split's own columns of the design. All others are 0."""

    columns: Array
    """(S, k)"""

    def on(self, rows: Rows, design: Design, splits: np.ndarray) -> Affine:
        return Affine(Matrix(rows.of_columns(design, splits, self.columns), design.outputs))

    def of_all_terms(self, coef: Array, design: Design) -> Array:
        return coef @ as_real(self.columns[:, :, None] == design.backend.arange(design.width))

    def size(self, coef: Array, design: Design) -> int:
        return design.width

    def copy_of(self, splits: Array) -> SomeColumns:
        return replace(self, columns=take_rows(self.columns, splits))


@dataclass(frozen=True, eq=False, kw_only=True)
class SomeColumnsAndBackground(SomeColumns):
    """The background's coefficients follow from those of the columns."""

    shared: Background
    background: Array
    """(S, k + 1, r): takes the coefficients, and a final 1, to the background's.

    That of folds may be in float32.
    """

    def on(self, rows: Rows, design: Design, splits: np.ndarray) -> Affine:
        backend = design.backend
        features = backend.asarray(rows.of_features(self.shared, splits), self.background.dtype)
        following = backend.asarray(self.background @ features)
        values = rows.of_columns(design, splits, self.columns) + following[:, :-1, :]
        return Affine(Matrix(values, design.outputs), constant=following[:, -1:, :])

    def of_all_terms(self, coef: Array, design: Design) -> Array:
        of_features = coef @ self.background[:, :-1, :] + self.background[:, -1:, :]
        return join([super().of_all_terms(coef, design), of_features], axis=-1)

    def size(self, coef: Array, design: Design) -> int:
        return design.width + self.background.shape[-1]

    def copy_of(self, splits: Array) -> SomeColumns:
        background = take_rows(self.background, splits)
        return replace(self, columns=take_rows(self.columns, splits), background=background)


@dataclass(frozen=True, kw_only=True)
class Solutions:
    """The coefficients for a part of what a solver was asked: some splits, lambda2 and lambda1."""

    splits: np.ndarray
    """Increasing."""
    lambda2: slice
    lambda1: slice
    design: Design
    parametrization: Parametrization
    coef: Array
    """(S, J, L, k)"""
    solved: bool

    def copy_of(self, places: np.ndarray) -> Solutions:
        """Copy some splits' arrays. A view would keep all the others alive."""
        index = self.design.backend.asarray(places)
        return replace(
            self,
            splits=self.splits[places],
            parametrization=self.parametrization.copy_of(index),
            coef=take_rows(self.coef, index),
        )
