"""The product of new rows with a model's coefficients."""

from typing import Any

import numpy as np

from .._core.arrays import select
from .._core.backend import Array, backend_of, to_host
from .._core.workspace import WORD, Workspace
from .._inputs.factors import dummy_columns
from .._inputs.matching import open_used
from .._sources.base import Source
from .._sources.gaps import Gaps
from .._sources.kernel import clamped_product
from .clamping import Clamping
from .columns import standard_deviations
from .fitted import Fitted, nonzero_columns
from .records import Background
from .screen import Screen, known_columns


def used_columns(model: Fitted) -> np.ndarray:
    """Return the sorted columns that a prediction needs."""
    return to_host(nonzero_columns(model.coef))


def linear_part(X: Any, model: Fitted) -> tuple[Source, Array]:
    """Return X as a source, and ``X @ coef``."""
    screen = model.screen
    workspace = Workspace(backend=backend_of(model.coef))
    used = used_columns(model)
    source, columns, mismatch = open_used(X, "X", used, known_columns(screen), workspace)
    if mismatch:
        effects = to_host(model.coef).T * standard_deviations(model)
        mismatch.warn("X", model.feature_names, effects.T)
    gaps = _gaps_as_fitted(screen, source, used, columns)
    eta, clamping = product(gaps.over(source), columns, model)
    clamping.warn(model.feature_names)
    return source, eta


def _gaps_as_fitted(screen: Screen, source: Source, used: np.ndarray, columns: np.ndarray) -> Gaps:
    """Treat missing values as the fit did. The source has the `used` columns at `columns`."""
    filling = screen.filling
    if filling is None:
        return Gaps(fills=False, code=None)
    means = np.zeros(source.shape[1])
    if filling.mean is not None:
        means[columns] = to_host(filling.mean)[used]
    return Gaps(
        fills=filling.mean is not None,
        code=filling.missing_value,
        dummies=dummy_columns(source.context.names, screen.factors),
        means=means.__getitem__,
    )


def product(source: Source, columns: np.ndarray | None, model: Fitted) -> tuple[Array, Clamping]:
    """Multiply by `coef`, and tell what the clamp did.

    The source has the used columns at `columns`, or has all in order.
    """
    used = used_columns(model)
    if columns is None:
        columns = used
    if model.background is None:
        multiply = _sparse_product if source.is_sparse else _gathered_product
        return multiply(source, columns, select(model.coef, used)), Clamping.none()
    return _product_within_reach(source, columns, used, model, model.background)


def _sparse_product(source: Source, columns: np.ndarray, coef: Array) -> Array:
    """Multiply the stored entries of `columns`, where they are."""
    backend = source.backend
    n = source.shape[0]
    slopes = coef[:, None] if coef.ndim == 1 else coef
    eta = backend.zeros(n, slopes.shape[1])
    for piece in source.workspace.pieces(len(columns), WORD * n, copies=3, caches=None):
        X = source.picked(columns[piece]).data
        own = X.backend
        eta += backend.asarray(X.astype(own.real).times(own.asarray(slopes[piece, :])))
    return eta[:, 0] if coef.ndim == 1 else eta


def _gathered_product(source: Source, columns: np.ndarray, coef: Array) -> Array:
    """Read only `columns`, and multiply them by their coefficients."""
    coef = source.backend.asarray(coef)
    n = source.shape[0]
    eta = source.backend.zeros(n, *coef.shape[1:])
    for piece in source.workspace.pieces(len(columns), WORD * n, copies=3, caches=None):
        eta += source.gather(columns[piece]).T @ coef[piece, ...]
    return eta


def _product_within_reach(
    source: Source, columns: np.ndarray, used: np.ndarray, model: Fitted, background: Background
) -> tuple[Array, Clamping]:
    """Scan X and clamp it, as a dense model is at the mercy of one wild value in any column."""

    def in_source(values: Array) -> np.ndarray:
        placed = np.zeros((source.shape[1], *values.shape[1:]))
        placed[columns] = to_host(values)[used]
        return placed

    mean = in_source(background.mean)
    reach = background.reach * in_source(background.sd)
    # The margin allows for rounding.
    reach += float(source.backend.xp.finfo(model.coef.dtype).eps) * np.abs(mean)
    # Kept columns are no part of the background, and a trend is meant to be extrapolated.
    kept = np.isin(used, to_host(model.keep))
    reach[columns[kept]] = np.inf

    coef = in_source(model.coef).reshape(source.shape[1], -1)
    found = clamped_product(source, coef, mean - reach, mean + reach)
    spread = background.spread
    if spread is None:
        # An older file lacks it. Uncorrelated columns would give this.
        spread = float(np.linalg.norm(coef * in_source(background.sd)[:, None]))

    def judged(excess: np.ndarray, changes: np.ndarray) -> Clamping:
        by_column = np.zeros(model.coef.shape[0])
        by_column[used] = (excess * np.abs(coef).max(axis=1))[columns]
        return Clamping.of(changes, by_column, spread)

    changes = np.abs(to_host(found.lost)).max(axis=1)
    clamping = judged(found.excess, changes)
    if len(clamping.rows) and found.nonzero_share < 1 / 2:
        # These are counts or the like. A rare word's spread says nothing of how often a document
        # may use it, so a value is wild only if no column of the fit could have had it.
        widest = np.maximum(reach, np.max(reach, where=np.isfinite(reach), initial=0))
        wild = clamped_product(source, coef, mean - widest, mean + widest)
        clamping = judged(wild.excess, changes * to_host(wild.lost).any(axis=1))
    return found.product[:, 0] if model.coef.ndim == 1 else found.product, clamping
