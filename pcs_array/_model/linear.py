"""The product of new rows with a model's coefficients."""

from typing import Any

import numpy as np

from .._core.alerts import warn
from .._core.arrays import select
from .._core.backend import Array, backend_of, to_host
from .._core.workspace import WORD, Workspace
from .._inputs.factors import dummy_columns
from .._inputs.frames import listing
from .._inputs.matching import check_alleles, open_used
from .._sources.base import Source
from .._sources.gaps import Gaps
from .._sources.kernel import clamped_product
from .fitted import Fitted
from .records import named


def used_columns(model: Fitted) -> np.ndarray:
    """Return the sorted columns that a prediction needs."""
    xp, nonzero = backend_of(model.coef).xp, model.coef != 0
    return to_host(xp.nonzero(nonzero if nonzero.ndim == 1 else xp.any(nonzero, axis=1))[0])


def linear_part(X: Any, model: Fitted) -> tuple[Source, Array]:
    """Return X as a source, and ``X @ coef``."""
    workspace, p, used = Workspace(backend_of(model.coef)), model.coef.shape[0], used_columns(model)
    screen, gaps = model.screen, Gaps(False, None)
    source, columns = open_used(X, "X", used, p, screen.feature_names, screen.factors, workspace)
    check_alleles(X, "X", screen.alleles, used, columns)
    if (filling := screen.filling) is not None:
        means = np.zeros(source.shape[1])
        means[columns] = 0 if filling.mean is None else to_host(filling.mean)[used]
        dummies = dummy_columns(source.context.names, screen.factors)
        gaps = Gaps(
            filling.mean is not None, filling.missing_value, None, dummies, means.__getitem__
        )
    eta, clamped = product(gaps.over(source), columns, model)
    warn_clamped(named(clamped, model.feature_names))
    return source, eta


def warn_clamped(names: list[Any]) -> None:
    if names:
        warn(
            f"X has values further from the mean than any row of the fit could be, in the columns "
            f"{listing(names)}. They were clamped there. Check those values and their units."
        )


def product(source: Source, columns: np.ndarray | None, model: Fitted) -> tuple[Array, np.ndarray]:
    """Multiply by `coef`, and tell which of the model's columns were clamped.

    The source has the used columns at `columns`, or has all in order.
    """
    backend, used, background = source.backend, used_columns(model), model.background
    xp, columns = backend.xp, used if columns is None else columns
    if background is None:
        coef = backend.asarray(select(model.coef, used))
        eta = backend.zeros(source.shape[0], *coef.shape[1:])
        for piece in source.workspace.pieces(len(columns), WORD * source.shape[0], 3, caches=None):
            eta += source.gather(columns[piece]).T @ coef[piece, ...]
        return eta, used[:0]

    def in_source(values: Array) -> np.ndarray:
        placed = np.zeros((source.shape[1], *values.shape[1:]))
        placed[columns] = to_host(values)[used]
        return placed

    # A dense model is at the mercy of one wild value in any column. The margin allows for rounding.
    mean, reach = in_source(background.mean), background.reach * in_source(background.sd)
    reach += float(xp.finfo(model.coef.dtype).eps) * np.abs(mean)
    # Kept columns are no part of the background, and a trend is meant to be extrapolated.
    reach[columns[np.isin(used, to_host(model.keep))]] = np.inf
    coef = in_source(model.coef).reshape(source.shape[1], -1)
    eta, clamped = clamped_product(source, coef, mean - reach, mean + reach)
    return eta[:, 0] if model.coef.ndim == 1 else eta, used[np.isin(columns, clamped)]
