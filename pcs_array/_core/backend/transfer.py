"""Move values between an array library and plain NumPy."""

import sys
from typing import Any

import array_api_compat as compat
import numpy as np

from .kinds import Array, is_strict, library_of, namespace


def to_host(values: Any) -> np.ndarray:
    """Return `values` as a NumPy array. For bookkeeping and output, never for a tile of X."""
    if type(values) is np.ndarray:
        return values
    if compat.is_torch_array(values):
        values = values.detach().cpu()
        if values.dtype is sys.modules["torch"].bfloat16:
            values = values.float()
        return values.numpy()
    if compat.is_cupy_array(values):
        # A strided array is first copied by a kernel, which runs on the current device.
        with values.device:
            return values.get()
    if library_of(values) == "cudf":
        return values.to_pandas().to_numpy()
    if library_of(values) == "narwhals":
        return to_host(values.to_native())
    if library_of(values) == "pyarrow":
        return np.asarray(_without_dictionaries(values))
    if isinstance(values, list) and values and library_of(values[0]) == "pyarrow":
        # Iterating over an Arrow array gives scalars that NumPy cannot read.
        return np.asarray([item.as_py() if hasattr(item, "as_py") else item for item in values])
    if is_strict(values):
        info = namespace(values).__array_namespace_info__()
        return np.from_dlpack(values.to_device(info.default_device()))
    return np.asarray(values)


def _without_dictionaries(values: Any) -> Any:
    """Decode Arrow's categories. NumPy would get the last label for each null of a chunked one."""
    arrow = sys.modules["pyarrow"]
    if isinstance(values, arrow.Table | arrow.RecordBatch):
        columns = [_without_dictionaries(column) for column in values.columns]
        return arrow.table(columns, names=values.column_names)
    if arrow.types.is_dictionary(values.type):
        return values.cast(values.type.value_type)
    return values


def as_torch_accepts(host: np.ndarray) -> np.ndarray:
    """Copy the arrays that torch will not wrap: read-only, reversed or byte-swapped ones."""
    if host.flags.writeable and host.dtype.isnative and all(step >= 0 for step in host.strides):
        return host
    return host.astype(host.dtype.newbyteorder("="))


def without_pandas_missing(values: np.ndarray) -> np.ndarray:
    """Put None for pandas' missing values in an object array. Its NA cannot even be compared."""
    pandas = sys.modules.get("pandas")
    if values.dtype != object or pandas is None:
        return values
    return np.where(pandas.isna(values), np.array(None), values)


def detached(array: Array) -> Array:
    """Return a plain view of `array`: no autograd graph, no NumPy subclass."""
    if compat.is_torch_array(array):
        return array.detach()
    return np.asarray(array) if isinstance(array, np.ndarray) else array
