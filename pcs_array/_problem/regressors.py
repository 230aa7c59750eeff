"""What coefficients multiply, as the solvers see it: two products.

A model has K linear predictors, or outputs: one for each class under softmax, and else one. Only
this file knows their layout. Coefficients (..., W * K) go column by column, so that a design can
grow at its end. Predictors (..., K * n) go output by output, so that sums over the outputs run
along whole rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from .._core.arrays import Picks, as_real, as_single, join, take_rows, times_transposed
from .._core.backend import Array, backend_of, namespace


class Regressors(ABC):
    """W columns of n rows, which all outputs share."""

    outputs: int
    """K"""

    @property
    @abstractmethod
    def width(self) -> int:
        """W, the number of columns."""

    @abstractmethod
    def times(self, coef: Array) -> Array:
        """Multiply each run of W in `coef` (..., K * W) by the columns, to give (..., K * n)."""

    @abstractmethod
    def transposed_times(self, residual: Array) -> Array:
        """Apply the transpose of `times`."""

    @property
    def dense(self) -> Array:
        """The leading columns that are held as an array (k, n). The fixed terms always are."""
        raise TypeError(f"{type(self).__name__} holds no columns.")

    def in_single(self) -> Regressors:
        """Return the same, but free to multiply in float32."""
        return self

    def single_from(self, first: int) -> Regressors:
        """Return the columns from the `first` on, which are multiplied in float32."""
        raise TypeError(f"{type(self).__name__} takes no first-order steps.")

    def on_rows(self, rows: Array) -> Regressors:
        """Give each split its own `rows` (S, m) to predict."""
        return _OnRows(whole=self, rows=rows)

    def predict(self, coef: Array) -> Array:
        """Return the linear predictors (..., K * n) of coefficients (..., W * K)."""
        return self.times(self.by_output(coef))

    def adjoint(self, residual: Array) -> Array:
        """Apply the transpose of `predict`. Of weighted residuals that is minus the gradient."""
        return self.by_column(self.transposed_times(residual))

    def for_each_coefficient(self, values: Array) -> Array:
        """Give each of a column's K coefficients that column's value (..., W)."""
        return self.by_column(self.for_each_predictor(values))

    def for_each_predictor(self, values: Array) -> Array:
        """Give each of a row's K predictors that row's value (..., n)."""
        return join([values] * self.outputs, axis=-1)

    def mixed(self, coef: Array, matrices: Array) -> Array:
        """Multiply each output's coefficients (S, ..., a * K) by `matrices` (S, a, b)."""
        return self.by_column(_product(self.by_output(coef), matrices))

    def by_output(self, coef: Array) -> Array:
        """Reorder coefficients (..., W * K) into (..., K * W), as `times` takes them."""
        return _transposed(coef, coef.shape[-1] // self.outputs, self.outputs)

    def by_column(self, coef: Array) -> Array:
        """Undo `by_output`."""
        return _transposed(coef, self.outputs, coef.shape[-1] // self.outputs)


@dataclass(frozen=True, eq=False)
class Matrix(Regressors):
    """Regressors that are held as an array."""

    values: Array
    """(W, n); or (S, W, n), if each split has its own."""
    outputs: int

    @property
    def width(self) -> int:
        return self.values.shape[-2]

    def times(self, coef: Array) -> Array:
        return _product(coef, self.values)

    def transposed_times(self, residual: Array) -> Array:
        return _product(residual, self.values.mT)

    @property
    def dense(self) -> Array:
        return self.values

    @cached_property
    def single(self) -> Matrix:
        """The same in single precision."""
        return replace(self, values=as_single(self.values))

    def in_single(self) -> Regressors:
        return _InSingle(self.single)

    def single_from(self, first: int) -> Regressors:
        return _InSingle(replace(self, values=self.single.values[first:, :]))

    def directions(self, index: Array) -> Array:
        """Return how the coefficients `index` (B, k) move the predictors, as (B, k, K * n)."""
        if self.outputs == 1:
            return take_rows(self.values, index)
        backend = backend_of(index)
        is_own = (index % self.outputs)[:, :, None, None] == backend.arange(self.outputs)[:, None]
        columns = take_rows(self.values, index // self.outputs)[:, :, None, :]
        return backend.xp.reshape(as_real(is_own) * columns, (*index.shape, -1))


@dataclass(frozen=True, eq=False)
class _InSingle(Regressors):
    """Multiplies in float32. A product has the precision of its argument."""

    single: Matrix

    @property
    def outputs(self) -> int:  # type: ignore[override]
        return self.single.outputs

    @property
    def width(self) -> int:
        return self.single.width

    def times(self, coef: Array) -> Array:
        return namespace(coef).astype(self.single.times(as_single(coef)), coef.dtype, copy=False)

    def transposed_times(self, residual: Array) -> Array:
        found = self.single.transposed_times(as_single(residual))
        return namespace(residual).astype(found, residual.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class Beside(Regressors):
    """Two sets of regressors side by side, neither of which is copied."""

    first: Regressors
    second: Regressors

    @property
    def outputs(self) -> int:  # type: ignore[override]
        return self.first.outputs

    @property
    def width(self) -> int:
        return self.first.width + self.second.width

    def in_single(self) -> Regressors:
        return Beside(self.first.in_single(), self.second.in_single())

    def times(self, coef: Array) -> Array:
        xp = namespace(coef)
        flat = xp.reshape(coef, (-1, self.width))
        found = self.first.times(flat[:, : self.first.width])
        found += self.second.times(flat[:, self.first.width :])
        return xp.reshape(found, (*coef.shape[:-1], -1))

    def transposed_times(self, residual: Array) -> Array:
        xp = namespace(residual)
        flat = xp.reshape(residual, (-1, residual.shape[-1] // self.outputs))
        found = join([own.transposed_times(flat) for own in (self.first, self.second)], axis=1)
        return xp.reshape(found, (*residual.shape[:-1], -1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Rotated(Regressors):
    """Shared columns in each split's own basis, which is never formed, and may mix the outputs."""

    columns: Regressors
    rotation: Array | None
    """(S, m, m); None for the columns as they are."""
    own: Picks | None = None
    """Each split's m among the columns' coefficients, unless it has them all."""
    outputs = 1

    @property
    def width(self) -> int:
        return self.columns.width * self.columns.outputs if self.own is None else self.own.count

    def cast(self, change: Callable[[Array], Array]) -> Rotated:
        """Change the rotation's precision."""
        return self if self.rotation is None else replace(self, rotation=change(self.rotation))

    def times(self, coef: Array) -> Array:
        coef = coef if self.rotation is None else coef @ self.rotation
        return self.columns.predict(coef if self.own is None else self.own.spread(coef))

    def transposed_times(self, residual: Array) -> Array:
        found = self.columns.adjoint(residual)
        found = found if self.own is None else self.own.take(found)
        return found if self.rotation is None else times_transposed(found, self.rotation)


@dataclass(frozen=True, eq=False, kw_only=True)
class _OnRows(Regressors):
    """Predicts all rows, and keeps some."""

    whole: Regressors
    rows: Array

    @property
    def outputs(self) -> int:  # type: ignore[override]
        return self.whole.outputs

    @property
    def width(self) -> int:
        return self.whole.width

    def times(self, coef: Array) -> Array:
        xp = namespace(coef)
        splits, points, _ = coef.shape
        eta = xp.reshape(self.whole.times(coef), (splits, points * self.outputs, -1))
        rows = xp.broadcast_to(self.rows[:, None, :], (*eta.shape[:2], self.rows.shape[1]))
        return xp.reshape(xp.take_along_axis(eta, rows, axis=2), (splits, points, -1))

    def transposed_times(self, residual: Array) -> Array:
        raise TypeError("Held-out rows are only predicted.")


def _transposed(values: Array, height: int, width: int) -> Array:
    if height == 1 or width == 1:
        return values
    xp = namespace(values)
    return xp.reshape(xp.reshape(values, (*values.shape[:-1], height, width)).mT, values.shape)


def _product(rows: Array, matrix: Array) -> Array:
    """Multiply each output's part of `rows` (S, ..., K * a) by `matrix` (a, b) or (S, a, b)."""
    xp = namespace(rows)
    stack = matrix.shape[:-2]
    if rows.shape[-1] == matrix.shape[-2] and rows.shape[:-2] == stack:
        return xp.matmul(rows, matrix)
    # A matrix that all splits share makes for one large product.
    flat = xp.matmul(xp.reshape(rows, (*stack, -1, matrix.shape[-2])), matrix)
    return xp.reshape(flat, (*rows.shape[:-1], -1))
