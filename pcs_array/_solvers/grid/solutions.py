"""What a solver hands over: the coefficients of a part of the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..._core.arrays import as_real, join, take_rows
from ..._core.backend import Array, backend_of
from ..._problem.background import Background
from ..._problem.design import Design
from ..._problem.regressors import Matrix, Regressors
from .elimination import BackgroundFit


class Rows(Protocol):
    """The m rows that each split is scored on."""

    def of_all_terms(self, design: Design, splits: np.ndarray) -> Regressors:
        """Return the design's regressors and the background's there."""

    def of_columns(self, design: Design, splits: np.ndarray, index: Array) -> Array:
        """Return each split's own regressors `index` (S, k) there, as (S, k, m)."""

    def of_features(self, background: Background, splits: np.ndarray, coef: Array) -> Array:
        """Return what the background's `coef` (S, k, r) predict there, as (S, k, m)."""

    def errors(self, fit: BackgroundFit, design: Design, splits: np.ndarray, index: Array) -> Array:
        """Return what the background's `fit` leaves there of the regressors `index` (S, k)."""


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

    def copy_of(self, splits: np.ndarray) -> Parametrization:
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

    def copy_of(self, splits: np.ndarray) -> SomeColumns:
        return SomeColumns(
            columns=take_rows(self.columns, backend_of(self.columns).asarray(splits))
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SomeColumnsAndBackground(SomeColumns):
    """The background's coefficients follow from those of the columns."""

    fit: BackgroundFit
    null: Array
    """(S, 1, k): the null model's coefficients."""
    null_background: Array
    """(S, 1, r)"""

    def on(self, rows: Rows, design: Design, splits: np.ndarray) -> Affine:
        errors = design.backend.asarray(rows.errors(self.fit, design, splits, self.columns))
        fixed = rows.of_columns(design, splits, self.columns[:, : design.fixed])
        constant = self.null[..., : design.fixed] @ (fixed - errors[:, : design.fixed, :])
        constant += rows.of_features(self.fit.backgrounds.shared, splits, self.null_background)
        return Affine(Matrix(errors, design.outputs), constant=constant)

    def of_all_terms(self, coef: Array, design: Design) -> Array:
        move = coef - self.null
        targets = design.regressors.times(super().of_all_terms(move, design))
        of_features = self.null_background - self.fit.coef(move, targets)
        return join([super().of_all_terms(coef, design), of_features], axis=-1)

    def size(self, coef: Array, design: Design) -> int:
        return design.width + self.null_background.shape[-1]

    def copy_of(self, splits: np.ndarray) -> SomeColumns:
        index = backend_of(self.columns).asarray(splits)
        return SomeColumnsAndBackground(
            columns=take_rows(self.columns, index),
            fit=self.fit.part(splits),
            null=take_rows(self.null, index),
            null_background=take_rows(self.null_background, index),
        )


class Run(NamedTuple):
    """Consecutive places among the penalties asked for: in all splits, or in each (S, 1)."""

    start: int | np.ndarray
    stop: int | np.ndarray


@dataclass(frozen=True, kw_only=True)
class Solutions:
    """The coefficients for a part of what a solver was asked: some splits, lambda2 and lambda1."""

    splits: np.ndarray
    """Increasing."""
    lambda2: Run
    lambda1: Run
    design: Design
    parametrization: Parametrization
    coef: Array
    """(S, J, L, k). J is 1 if lambda2 applies to nothing."""
    solved: np.ndarray
    """(S,)"""

    @classmethod
    def everywhere(cls, design: Design, coef: Array, parametrization: Parametrization) -> Solutions:
        """Take coefficients (S, k) that hold at all penalties, as a null model's do."""
        return cls(
            splits=np.arange(design.splits),
            lambda2=Run(0, 1),
            lambda1=Run(0, 1),
            design=design,
            parametrization=parametrization,
            coef=coef[:, None, None, :],
            solved=np.ones(design.splits, bool),
        )

    def copy_of(self, places: np.ndarray) -> Solutions:
        """Copy some splits' arrays. A view would keep all the others alive."""
        index = self.design.backend.asarray(places)
        return replace(
            self,
            splits=self.splits[places],
            parametrization=self.parametrization.copy_of(places),
            coef=take_rows(self.coef, index),
        )
