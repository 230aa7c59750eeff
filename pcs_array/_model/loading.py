"""`load`, and the records that a saved file may name."""

import os
from typing import Any

from .._core.variants import Variants
from .model import Model
from .records import (
    Average,
    Background,
    BaselineHazard,
    CoefficientPath,
    RidgePath,
    SolverPlan,
    Tuning,
)
from .screen import Filling, Screen
from .storage import read_record

_RECORDS = {
    kind.__name__: kind
    for kind in (
        Model,
        Screen,
        Tuning,
        CoefficientPath,
        BaselineHazard,
        Background,
        RidgePath,
        Filling,
        Average,
        SolverPlan,
        Variants,
    )
}


def load(path: str | os.PathLike[str], device: Any = None) -> Model:
    """Read a model that `Model.save` wrote, whichever library or device it was fitted on.

    Parameters
    ----------
    path : str or path
        The file.
    device : optional
        Where to put the model, as for `Model.to`. The default is NumPy.

    Returns
    -------
    Model
    """
    model = read_record(path, _RECORDS)
    return model if device is None else model.to(device)
