"""Each split's normal equations in its screened columns, with the fixed terms eliminated."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import (
    Packing,
    add_to_diagonals,
    as_real,
    join,
    reciprocal,
    take_blocks,
    take_each,
    take_rows,
    times_transposed,
    widened,
)
from ..._core.backend import Array
from ..._problem.design import Design
from ..._problem.panels import Picked, correlations
from ..quadratic.problem import solve_singular
from .backgrounds import KernelBackgrounds
from .batch import Batch
from .elimination import Projected, eliminate
from .solutions import Parametrization, SomeColumns, SomeColumnsAndBackground


@dataclass(frozen=True, kw_only=True)
class Arrangement:
    """Each split's k screened columns: c paired ones, then the lasso's. Both parts are padded."""

    paired: int
    """c"""
    index: Array
    """(S, k): their places in the design."""
    after_fixed: Array
    """(S, fixed + k): the same, after those of the fixed terms."""
    valid: Array
    """(S, k): 0 for padding, and else 1."""
    inverse_sd: Array
    """(S, k): 0 for padding."""

    @classmethod
    def of(cls, batch: Batch) -> Arrangement:
        design = batch.design
        backend = design.backend
        paired = Packing(batch.screens.ridge)
        unpaired = Packing(batch.screens.screened & ~batch.screens.ridge)
        index = join([paired.index, unpaired.index], axis=1)
        valid = as_real(join([paired.valid, unpaired.valid], axis=1))
        fixed = backend.xp.broadcast_to(backend.arange(design.fixed), (design.splits, design.fixed))
        return cls(
            paired=paired.valid.shape[1],
            index=index,
            after_fixed=join([fixed, index], axis=1),
            valid=valid,
            inverse_sd=valid * reciprocal(take_each(design.sd, index)),
        )


@dataclass(frozen=True, kw_only=True)
class NormalEquations:
    """Those of standardised columns, divided by `size` so that their diagonal is near 1."""

    columns: Arrangement
    gram: Array
    """(S, k, k)"""
    linear: Array
    """(S, k): the columns' products with the null model's residual."""
    on_fixed: Array
    """(S, k, fixed): the columns' regressions on the fixed terms, which give way by that much."""
    size: Array
    """(S, 1), or a plain 1."""
    parametrization: Parametrization

    @classmethod
    def from_correlations(cls, batch: Batch) -> NormalEquations:
        """Take the fixed terms out of the correlations of the screened columns."""
        design = batch.design
        columns = Arrangement.of(batch)
        panel = design.panel(slice(None))
        assert panel is not None
        own = Picked(panel=panel, index=columns.index)
        gram = correlations(own, own, design.weights, design.workspace)
        gram *= columns.valid[:, :, None]
        gram *= columns.valid[:, None, :]
        means = (take_each(design.regressor_means, columns.index) * columns.inverse_sd)[:, :, None]
        if design.problem.intercept and design.fixed == 1:
            on_fixed = means
        else:
            # Correlations are centred, which the fixed terms may or may not do.
            gram += means * means.mT
            on_fixed = _eliminate_fixed(gram, _products_of_fixed(design, columns), design, columns)
        return cls(
            columns=columns,
            gram=add_to_diagonals(gram, 1 - columns.valid),
            linear=_products_with_residual(batch, columns),
            on_fixed=on_fixed,
            size=1.0,
            parametrization=SomeColumns(columns=columns.after_fixed),
        )

    @classmethod
    def less_backgrounds(
        cls, batch: Batch, projected: Projected, places: Array, single: bool
    ) -> NormalEquations:
        """Take the background out of the `projected` columns, and then the fixed terms.

        `places` (W,) are those of the design's columns among them.
        """
        backgrounds = batch.backgrounds
        assert isinstance(backgrounds, KernelBackgrounds)
        design = batch.design
        fixed = design.fixed
        columns = Arrangement.of(batch)
        found = eliminate(backgrounds, projected, take_rows(places, columns.after_fixed), single)
        gram = found.gram[:, fixed:, fixed:] * columns.inverse_sd[:, None, :]
        gram *= columns.inverse_sd[:, :, None]
        on_fixed = _eliminate_fixed(gram, found.gram[:, :fixed, :], design, columns)
        size = design.backend.asarray(backgrounds.shrinkage(backgrounds.lambda3))[:, None]
        return cls(
            columns=columns,
            gram=add_to_diagonals(gram / size[:, :, None], 1 - columns.valid),
            linear=_products_with_residual(batch, columns) / size,
            on_fixed=on_fixed,
            size=size,
            parametrization=SomeColumnsAndBackground(
                columns=columns.after_fixed,
                fit=found.fit,
                null=widened(batch.null.coef, columns.after_fixed.shape[1])[:, None, :],
                null_background=batch.null.background[:, None, :],
            ),
        )


def _products_with_residual(batch: Batch, columns: Arrangement) -> Array:
    products = batch.design.regressors.adjoint(batch.null.residual)
    return take_each(products, columns.index) * columns.inverse_sd


def _products_of_fixed(design: Design, columns: Arrangement) -> Array:
    """Return the fixed terms' products with themselves and the columns (S, fixed, fixed + k)."""
    values = design.regressors.values
    products = times_transposed(design.weights[:, None, :] * values[: design.fixed, :], values)
    splits = design.backend.arange(design.splits)
    return take_blocks(
        products, splits, columns.after_fixed[:, : design.fixed], columns.after_fixed
    )


def _eliminate_fixed(gram: Array, products: Array, design: Design, columns: Arrangement) -> Array:
    """Overwrite `gram` with its Schur complement. Return the regressions on the fixed terms.

    `products` (S, fixed, fixed + k) are the fixed terms' with themselves and the columns.
    """
    fitted = as_real(design.unpenalised[:, None, : design.fixed])
    products = products * fitted.mT
    with_columns = products[:, :, design.fixed :] * columns.inverse_sd[:, None, :]
    on_fixed = solve_singular(products[:, :, : design.fixed] * fitted, with_columns).mT
    gram -= on_fixed @ with_columns
    return on_fixed
