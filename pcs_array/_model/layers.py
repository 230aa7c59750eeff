"""The way to PyTorch's modules, which imports PyTorch only when one is asked for."""

from collections.abc import Sequence
from typing import Any

from .._core.backend import backend_of
from .._core.extras import import_extra
from .fitted import Fitted


def as_module(models: Sequence[Fitted], is_list: bool) -> Any:
    """Give a list of models a last axis, even if it has only one."""
    import_extra("torch", "torch", "to_torch")
    from .torch_modules import LinearPredictor

    with backend_of(models[0].coef).activate():
        return LinearPredictor(models, is_list)
