"""The layout of a model with K linear predictors, as under softmax. For K = 1 nothing moves.

Coefficients (..., W * K) go column by column, so that a design can grow at its end. Predictors
(..., K * n) go output by output, so that sums over the outputs run along whole rows.
"""

from .backend import Array, namespace


def for_each_output(values: Array, outputs: int) -> Array:
    """Give each of a column's coefficients that column's value."""
    return values if outputs == 1 else by_column(tiled(values, outputs), outputs)


def tiled(values: Array, outputs: int) -> Array:
    """Repeat the whole last axis for each output."""
    return values if outputs == 1 else namespace(values).concat([values] * outputs, axis=-1)


def by_output(coef: Array, outputs: int) -> Array:
    """Reorder coefficients (..., W * K) into (..., K * W)."""
    return coef if outputs == 1 else _transposed(coef, coef.shape[-1] // outputs, outputs)


def by_column(coef: Array, outputs: int) -> Array:
    """Undo `by_output`."""
    return coef if outputs == 1 else _transposed(coef, outputs, coef.shape[-1] // outputs)


def _transposed(values: Array, height: int, width: int) -> Array:
    xp = namespace(values)
    return xp.reshape(xp.reshape(values, (*values.shape[:-1], height, width)).mT, values.shape)


def product(rows: Array, matrix: Array) -> Array:
    """Multiply each output's part of `rows` (S, ..., K * a) by `matrix` (a, b) or (S, a, b)."""
    if rows.shape[-1] == matrix.shape[-2] and rows.shape[:-2] == matrix.shape[:-2]:
        return rows @ matrix
    xp, stack = namespace(rows), matrix.shape[:-2]
    # A matrix that all splits share makes for one large product.
    flat = xp.reshape(rows, (*stack, -1, matrix.shape[-2])) @ matrix
    return xp.reshape(flat, (*rows.shape[:-1], -1))


def predictors(coef: Array, regressors: Array) -> Array:
    """Return ``coef @ regressors`` for each output."""
    return product(by_output(coef, coef.shape[-1] // regressors.shape[-2]), regressors)


def pull(residual: Array, regressors: Array) -> Array:
    """Apply the transpose of `predictors`."""
    return by_column(product(residual, regressors.mT), residual.shape[-1] // regressors.shape[-1])
