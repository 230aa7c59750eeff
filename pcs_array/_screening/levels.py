"""The dummies of one factor exclude each other, so their correlation is no finding."""

import numpy as np

from .._inputs.factors import dummy_names
from .._sources.base import Context


def variables_of(context: Context) -> np.ndarray | None:
    """Number X's columns (p,), so that only a factor's dummies share a number. None if none do."""
    if not context.factors or context.names is None:
        return None
    places = {name: place for place, name in enumerate(context.names)}
    variables = np.arange(len(places))
    for name, levels in context.factors:
        dummies = [places[dummy] for dummy in dummy_names(name, levels)]
        variables[dummies] = dummies[:1]
    return variables
