"""The one module that asks which library an array belongs to."""

from __future__ import annotations

import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import array_api_compat as compat
import numpy as np
import scipy.sparse

from .extras import import_extra

Array: TypeAlias = Any
"""An array of any supported library, on any device."""

# NumPy follows the standard by itself, and wrappers would double the cost of small operations.
_NAMESPACES: dict[type, Any] = {np.ndarray: np, np.float64: np, np.float32: np}


def namespace(array: Array) -> Any:
    """Return the Array API namespace of `array`."""
    if (xp := _NAMESPACES.get(type(array))) is None:
        xp = compat.array_namespace(array)
        xp = _NAMESPACES[type(array)] = np if compat.is_numpy_namespace(xp) else xp
    return xp


@dataclass(frozen=True)
class Backend:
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

    @cached_property
    def cache_bytes(self) -> int | None:
        """The array size at which this library runs fastest; None if larger is always better."""
        if self.xp is np:
            return 320_000
        if compat.is_torch_namespace(self.xp) and self.device.type == "cpu":
            return 3_200_000
        return None

    @property
    def launch_elements(self) -> int:
        """Roughly how many elements an operation handles in the time that it takes to start."""
        return 1_000_000 if self.cache_bytes is None else 3000 if self.xp is np else 10_000

    @property
    def threads(self) -> int:
        """How many threads to supply. Only NumPy leaves elementwise work on one core."""
        if self.xp is not np:
            return 1
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        limit = os.environ.get("OMP_NUM_THREADS", "")
        # Beyond a few threads they only queue for the interpreter lock.
        return max(1, min(cores, 4, int(limit) if limit.isdigit() else cores))

    def holds(self, array: Array) -> bool:
        """Tell whether `array` belongs to this library and lives on this device."""
        other = backend_of(array)
        return other.xp is self.xp and other.device == self.device

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """Bring `values` to this device. Floats become `real` unless `dtype` says otherwise."""
        xp = self.xp
        if xp is not np and compat.is_array_api_obj(values) and namespace(values) is xp:
            if dtype is None:
                dtype = self.real if xp.isdtype(values.dtype, "real floating") else values.dtype
            if self.holds(values):
                return xp.astype(values, dtype, copy=False)
            if compat.is_torch_array(values):
                # One call for both fails from MPS to float64, a type that MPS lacks. So the
                # narrower type travels, and the cast happens on the side of the wider one.
                if dtype.itemsize < values.dtype.itemsize:
                    values = values.to(dtype=dtype)
                return values.to(device=self.device).to(dtype=dtype)
        host = to_host(values)
        if dtype is None and host.dtype.kind == "f":
            dtype = self.real
        if compat.is_torch_namespace(xp):
            host = _as_torch_accepts(host)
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

    @contextmanager
    def activate(self) -> Iterator[None]:
        """Set the library up for exact work on this device, and restore it afterwards."""
        with ExitStack() as stack:
            # Overflow is detected from the results, in the same way on every backend.
            stack.enter_context(np.errstate(all="ignore"))
            if compat.is_cupy_namespace(self.xp):
                stack.enter_context(self.device)
            if compat.is_torch_namespace(self.xp):
                stack.enter_context(_full_precision_torch(self.device.type))
            yield


_BACKENDS: dict[tuple[Any, str], Backend] = {}


def backend_of(array: Array) -> Backend:
    """Return the backend that holds `array`."""
    xp, device = namespace(array), array.device
    # CuPy's devices cannot be hashed.
    key = (xp, str(device))
    if key not in _BACKENDS:
        floats = xp.__array_namespace_info__().dtypes(device=device, kind="real floating")
        _BACKENDS[key] = Backend(xp, device, floats.get("float64", xp.float32))
    return _BACKENDS[key]


HOST = backend_of(np.empty(0))


def backend_named(device: Any, current: Backend = HOST) -> Backend:
    """Return the backend for a user's `device`: a name, a device object or an array on it."""
    if compat.is_array_api_obj(device) and not isinstance(device, str):
        return backend_of(device)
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
            cupy = import_extra("cupy", "cupy", f"device={device!r}")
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


@contextmanager
def _full_precision_torch(device_type: str) -> Iterator[None]:
    """Suspend autograd, autocast and TF32, which deep-learning code often leaves switched on."""
    torch = sys.modules["torch"]
    with ExitStack() as stack:
        stack.enter_context(torch.no_grad())
        if torch.amp.is_autocast_available(device_type):
            stack.enter_context(torch.autocast(device_type, enabled=False))
        # From 2.9 on the setting is per library, and the global getter may refuse to answer.
        if hasattr(torch._C, "_get_fp32_precision_getter"):
            _suspend_fast_matmul(torch, "cuda" if device_type == "cuda" else "mkldnn", stack)
        elif (precision := torch.get_float32_matmul_precision()) != "highest":
            stack.callback(torch.set_float32_matmul_precision, precision)
            torch.set_float32_matmul_precision("highest")
        yield


def _suspend_fast_matmul(torch: Any, library: str, stack: ExitStack) -> None:
    """Ask for IEEE products until `stack` closes, and leave an inherited setting inherited."""
    # `torch.backends` wraps these two, but its setter for all of mkldnn sets the generic level.
    read, write = torch._C._get_fp32_precision_getter, torch._C._set_fp32_precision_setter
    if read(library, "matmul") in ("ieee", "none"):
        return
    # A level left at "none" reads as the one above it, so its own value shows only with those off.
    with ExitStack() as above:
        for level in ("generic", library):
            above.callback(write, level, "all", read(level, "all"))
            write(level, "all", "none")
        stack.callback(write, library, "matmul", read(library, "matmul"))
    write(library, "matmul", "ieee")


def _as_torch_accepts(host: np.ndarray) -> np.ndarray:
    """Copy the arrays that torch will not wrap: read-only, reversed or byte-swapped ones."""
    if host.flags.writeable and host.dtype.isnative and all(step >= 0 for step in host.strides):
        return host
    return host.astype(host.dtype.newbyteorder("="))


def to_host(values: Any) -> np.ndarray:
    """Return `values` as a NumPy array. For bookkeeping and output, never for a tile of X."""
    if compat.is_torch_array(values):
        values = values.detach().cpu()
        return (values.float() if values.dtype is sys.modules["torch"].bfloat16 else values).numpy()
    if compat.is_cupy_array(values):
        return values.get()
    if _is_strict(values):
        info = namespace(values).__array_namespace_info__()
        return np.from_dlpack(values.to_device(info.default_device()))
    return np.asarray(values)


def _is_strict(values: Any) -> bool:
    return type(values).__module__.startswith("array_api_strict")


def storage_of(
    X: Any,
) -> Literal["array", "sparse", "dask", "chunked", "pandas", "polars", "other"]:
    """Classify an input without importing any optional library."""
    library = type(X).__module__.partition(".")[0]
    if isinstance(X, np.ndarray) or compat.is_cupy_array(X) or _is_strict(X):
        return "array"
    if compat.is_torch_array(X) and X.layout is sys.modules["torch"].strided:
        return "array"
    if scipy.sparse.issparse(X):
        return "sparse"
    if compat.is_dask_array(X):
        return "dask"
    if library in ("zarr", "h5py") and hasattr(X, "shape"):
        return "chunked"
    for name in ("pandas", "polars"):
        module = sys.modules.get(name)
        if module is not None and isinstance(X, module.DataFrame | module.Series):
            return name
    return "other"


def is_pydata_sparse(X: Any) -> bool:
    """Tell whether `X` is from the `sparse` package, whose arrays Dask often holds as chunks."""
    return compat.is_pydata_sparse_array(X)


def without_pandas_missing(values: np.ndarray) -> np.ndarray:
    """Put None for pandas' missing values in an object array. Its NA cannot even be compared."""
    if values.dtype != object or (pandas := sys.modules.get("pandas")) is None:
        return values
    return np.where(pandas.isna(values), np.array(None), values)


def is_foreign(X: Any) -> bool:
    """Tell whether `X` is an unsupported array that NumPy could convert only by a silent copy."""
    return storage_of(X) == "other" and (
        compat.is_array_api_obj(X) or type(X).__module__.startswith("cupyx")
    )


def detached(array: Array) -> Array:
    """Return a plain view of `array`: no autograd graph, no NumPy subclass."""
    if compat.is_torch_array(array):
        return array.detach()
    return np.asarray(array) if isinstance(array, np.ndarray) else array


def dtype_kind(array: Any) -> tuple[str, int]:
    """Return NumPy's kind letter and the size in bytes of an array's elements."""
    if isinstance(array.dtype, np.dtype):
        return array.dtype.kind, array.dtype.itemsize
    xp = namespace(array)
    if xp.isdtype(array.dtype, "bool"):
        return "b", 1
    if xp.isdtype(array.dtype, "integral"):
        return "i", xp.iinfo(array.dtype).bits // 8
    kind = "c" if xp.isdtype(array.dtype, "complex floating") else "f"
    return kind, xp.finfo(array.dtype).bits // 8


def is_column_major(matrix: Array) -> bool:
    """Tell whether a column's elements lie closer together than a row's."""
    strides = matrix.stride() if compat.is_torch_array(matrix) else getattr(matrix, "strides", None)
    return strides is not None and abs(strides[0]) < abs(strides[1])


def clip(values: Array, min: float | None = None, max: float | None = None) -> Array:
    """Do as the standard's `clip`. Its wrappers index with masks, which makes a GPU wait."""
    if _is_strict(values):
        return namespace(values).clip(values, min, max)
    return values.clip(min, max)


def take_tile(matrix: Array, rows: Array, columns: slice) -> Array:
    """Copy some rows of a run of columns, reading nothing else."""
    if not isinstance(matrix, np.ndarray):
        return namespace(matrix).take(matrix[:, columns], rows, axis=0)
    # NumPy's `take` first copies what is not C-contiguous, and its indexing is slow across rows.
    strip = matrix[:, columns]
    return (
        np.take(strip.T, rows, axis=1, mode="clip").T if strip.flags.f_contiguous else strip[rows]
    )


def take_columns(matrix: Array, columns: np.ndarray) -> Array:
    """Copy some columns of a matrix whose layout is unknown."""
    index = backend_of(matrix).asarray(columns)
    if _is_strict(matrix):
        return namespace(matrix).take(matrix, index, axis=1)
    # NumPy's `take` would first copy a matrix that is not C-contiguous, whole.
    return matrix[:, index]
