"""Find the backend that a caller's `device` stands for."""

import importlib.util
import sys
from typing import Any

import array_api_compat as compat

from ..extras import import_extra
from .device import HOST, Backend, backend_of
from .kinds import storage_of
from .sparse_libraries import home_of


def backend_named(device: Any, current: Backend = HOST) -> Backend:
    """Return the backend for a user's `device`: a name, a device object or an array on it."""
    if storage_of(device) in ("array", "device sparse"):
        return home_of(device)
    if compat.is_array_api_obj(device) and not isinstance(device, str):
        raise TypeError(
            f"device is a {type(device).__name__} of a kind that is not supported. Pass a NumPy, "
            "PyTorch or CuPy array, or a name such as 'cpu' or 'cuda:0'."
        )
    library = type(device).__module__.partition(".")[0]
    if isinstance(device, str):
        library = _library_for(device, current)
    try:
        if library == "numpy":
            return HOST
        if library == "torch":
            torch = import_extra("torch", "torch", f"device={device!r}")
            return backend_of(torch.empty(0, device=None if device == "torch" else device))
        if library == "cupy":
            purpose = f"device={device!r}"
            cupy = import_extra("cupy", "cupy-cuda12", purpose, "For CUDA 13, write cupy-cuda13.")
            if isinstance(device, str):
                index = device.partition(":")[2]
                device = cupy.cuda.Device(int(index) if index else None)
            with device:
                return backend_of(cupy.empty(0))
        if library == "array_api_strict":
            return backend_of(sys.modules[library].empty(0, device=device))
    except (RuntimeError, AssertionError) as error:
        raise ValueError(
            f"device={device!r} cannot be used here ({error}). Choose one that this machine has."
        ) from error
    raise TypeError(
        f"device={device!r} is not a device. Pass a name such as 'cpu' or 'cuda:0', "
        "a torch.device, a cupy.cuda.Device, or an array that lives on the device."
    )


def _library_for(name: str, current: Backend) -> str:
    kind = name.partition(":")[0]
    if kind in ("numpy", "torch", "cupy"):
        return kind
    if compat.is_torch_namespace(current.xp):
        return "torch"
    if kind == "cpu":
        return "numpy"
    only_cupy = importlib.util.find_spec("cupy") and not importlib.util.find_spec("torch")
    prefer_cupy = compat.is_cupy_namespace(current.xp) or only_cupy
    return "cupy" if kind == "cuda" and prefer_cupy else "torch"
