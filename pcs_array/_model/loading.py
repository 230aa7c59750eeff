"""`load`, and the records that a saved file may name."""

import os
from typing import Any

from .._core.variants import Variants
from .model import Model
from .models import Models, SavedModels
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
from .shapes import check_shapes
from .storage import read_record

_PARTS = {
    kind.__name__: kind
    for kind in (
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


def load(path: str | os.PathLike[str], device: Any = None) -> Any:
    """Read what `Model.save` or `Models.save` wrote, whichever library or device it was fitted on.

    Parameters
    ----------
    path : str or path
        The file.
    device : optional
        Where to put the model, as for `Model.to`. The default is NumPy, and so is "cpu". To predict
        tensors, pass "torch", a device such as "cuda:0", or the tensor itself.

    Returns
    -------
    Model or Models
        Whichever was saved.
    """
    builders = {**_PARTS, Model.__name__: _model, SavedModels.__name__: Models}
    found = read_record(path, builders)
    return found if device is None else found.to(device)


def _model(**parts: Any) -> Model:
    model = Model(**parts)
    check_shapes(model)
    return model
