"""The product of new rows with a model's coefficients."""

from typing import Any

import numpy as np

from .._core.alerts import warn
from .._core.backend import Array, backend_of, to_host
from .._core.workspace import WORD, Workspace
from .._inputs.frames import listing
from .._inputs.matrix import open_used
from .._sources.base import Source
from .._sources.kernel import clamped_product
from .records import Background, Names, named


def linear_part(
    X: Any, coef: Array, names: Names, background: Background | None
) -> tuple[Source, Array]:
    """Return X as a source, and ``X @ coef``."""
    backend = backend_of(coef)
    xp, workspace, nonzero = backend.xp, Workspace(backend), backend.xp.nonzero(coef)[0]
    used = to_host(nonzero)
    source, columns = open_used(X, used, coef.shape[0], names, workspace)
    if background is None:
        eta, coef = backend.zeros(source.shape[0]), backend.asarray(xp.take(coef, nonzero))
        for piece in workspace.pieces(len(columns), WORD * source.shape[0], 3, caches=None):
            eta += coef[piece] @ source.gather(columns[piece])
        return source, eta

    def in_source(values: Array) -> np.ndarray:
        placed = np.zeros(source.shape[1])
        placed[columns] = to_host(values)[used]
        return placed

    # A dense model is at the mercy of one wild value in any column. The margin allows for rounding.
    mean, reach = in_source(background.mean), background.reach * in_source(background.sd)
    reach += float(xp.finfo(coef.dtype).eps) * np.abs(mean)
    eta, clamped = clamped_product(source, in_source(coef)[:, None], mean - reach, mean + reach)
    if len(clamped):
        warn(
            f"X has values over {background.reach:.3g} standard deviations from the fit's mean, "
            f"in the columns {listing(named(used[np.isin(columns, clamped)], names))}. They were "
            "clamped there. Check those values and their units."
        )
    return source, eta[:, 0]
