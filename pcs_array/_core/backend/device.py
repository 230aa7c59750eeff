"""An array library and one of its devices."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import array_api_compat as compat
import numpy as np

from .costs import Costs
from .exhaustion import explaining_exhaustion
from .host import numpy_tuned_for, one_blas_thread
from .kinds import Array, namespace
from .lean_numpy import NUMPY
from .precision import full_precision_torch
from .transfer import as_torch_accepts, to_host


@dataclass(frozen=True)
class Backend(Costs):
    """An array library and one of its devices."""

    xp: Any
    device: Any
    real: Any
    """The widest float the device has. The solvers work in it."""

    def __str__(self) -> str:
        return f"{self.xp.__name__.rpartition('.')[2]} on {self.device}"

    @cached_property
    def eps(self) -> float:
        return float(self.xp.finfo(self.real).eps)

    def holds(self, array: Array) -> bool:
        """Tell whether `array` belongs to this library and lives on this device."""
        other = backend_of(array)
        return other.xp is self.xp and other.device == self.device

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """Bring `values` to this device. Floats become `real` unless `dtype` says otherwise."""
        xp = self.xp
        if xp is not NUMPY and compat.is_array_api_obj(values) and namespace(values) is xp:
            if dtype is None:
                dtype = self.real if xp.isdtype(values.dtype, "real floating") else values.dtype
            if self.holds(values):
                with self.current():
                    return xp.astype(values, dtype, copy=False)
            if compat.is_torch_array(values):
                return _move_tensor(values, self.device, dtype)
            if compat.is_cupy_array(values):
                return _move_between_cards(values, self.device, dtype)
        host = to_host(values)
        if dtype is None and host.dtype.kind == "f":
            dtype = self.real
        if xp is NUMPY:
            return np.asarray(host, dtype=dtype)
        if compat.is_torch_namespace(xp):
            host = as_torch_accepts(host)
        return xp.asarray(host, dtype=dtype, device=self.device)

    def zeros(self, *shape: int, dtype: Any = None) -> Array:
        return self.xp.zeros(shape, dtype=self.real if dtype is None else dtype, device=self.device)

    def arange(self, stop: int) -> Array:
        return self.xp.arange(stop, device=self.device)

    def eye(self, size: int, dtype: Any = None) -> Array:
        return self.xp.eye(size, dtype=self.real if dtype is None else dtype, device=self.device)

    def float_dtype(self, single: bool) -> Any:
        """Return float32 if `single`, else the widest float."""
        return self.xp.float32 if single else self.real

    @cached_property
    def must_be_current(self) -> bool:
        """CuPy computes on the current card, and refuses an array that is on another."""
        return bool(compat.is_cupy_namespace(self.xp))

    def current(self) -> AbstractContextManager[Any]:
        """Make this the device that the library computes on."""
        # A device object of CuPy's cannot be entered by two threads at once.
        return type(self.device)(self.device.id) if self.must_be_current else nullcontext()

    @contextmanager
    def activate(self, shape: tuple[int, int] | None = None) -> Iterator[None]:
        """Set the library up for exact work, on data of this `shape`, and restore it afterwards."""
        with ExitStack() as stack:
            # Overflow is detected from the results, in the same way on every backend.
            stack.enter_context(np.errstate(all="ignore"))
            if self.xp is NUMPY and shape is not None:
                stack.enter_context(numpy_tuned_for(*shape))
            stack.enter_context(self.current())
            stack.enter_context(explaining_exhaustion(self.xp, str(self)))
            if compat.is_torch_namespace(self.xp):
                stack.enter_context(full_precision_torch(self.device.type))
            yield

    def beside_own_threads(self, in_use: bool) -> AbstractContextManager[None]:
        """Leave the cores to our threads, if they are `in_use`. BLAS's idle ones would spin."""
        return one_blas_thread() if in_use and self.xp is NUMPY else nullcontext()


def _move_tensor(tensor: Array, device: Any, dtype: Any) -> Array:
    """Change a torch tensor's device and its type."""
    # One call for both fails from MPS to float64, a type that MPS lacks. So the narrower type
    # travels, and the cast happens on the side of the wider one.
    if dtype.itemsize < tensor.dtype.itemsize:
        tensor = tensor.to(dtype=dtype)
    return tensor.to(device=device).to(dtype=dtype)


def _move_between_cards(array: Array, device: Any, dtype: Any) -> Array:
    """Copy a CuPy array to another card, without a detour through the host."""
    with type(device)(device.id):
        return array.copy().astype(dtype, copy=False)


_BACKENDS: dict[tuple[Any, str], Backend] = {}


def backend_of(array: Array) -> Backend:
    """Return the backend that holds `array`."""
    if type(array) is np.ndarray:
        return HOST
    return _backend_for(namespace(array), array.device)


def _backend_for(xp: Any, device: Any) -> Backend:
    # CuPy's devices cannot be hashed.
    key = (xp, str(device))
    if key not in _BACKENDS:
        floats = xp.__array_namespace_info__().dtypes(device=device, kind="real floating")
        _BACKENDS[key] = Backend(xp=xp, device=device, real=floats.get("float64", xp.float32))
    return _BACKENDS[key]


HOST = _backend_for(NUMPY, "cpu")
