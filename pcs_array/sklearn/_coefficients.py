"""`coef_`, in which scikit-learn's selectors expect one entry for each column of X."""

from typing import Any

from .._core.backend import Array, backend_of
from .._inputs.factors import Factors


def by_input_column(coef: Array, names: tuple[Any, ...], factors: Factors) -> Array:
    """Replace the dummies of each factor, along the last axis, by one entry for the factor."""
    backend = backend_of(coef)
    levels = dict(factors)
    pieces = []
    done = 0
    position = 0
    with backend.activate():
        for name in names:
            if name not in levels:
                position += 1
                continue
            pieces.append(coef[..., done:position])
            done = position + len(levels[name])
            pieces.append(_widest_contrast(coef[..., position:done]))
            position = done
        return backend.xp.concat([*pieces, coef[..., done:]], axis=-1)


def _widest_contrast(levels: Array) -> Array:
    """Return the largest difference between two levels, as the later less the earlier.

    It does not depend on a reference level, and for two levels it is a 0/1 column's coefficient.
    """
    backend = backend_of(levels)
    xp = backend.xp
    if levels.shape[-1] == 0:
        return backend.zeros(*levels.shape[:-1], 1, dtype=levels.dtype)
    spread = xp.max(levels, axis=-1) - xp.min(levels, axis=-1)
    rises = xp.argmax(levels, axis=-1) >= xp.argmin(levels, axis=-1)
    return xp.where(rises, spread, -spread)[..., None]
