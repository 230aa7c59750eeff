"""Which library an object is from, found without importing any optional one."""

import sys
from typing import Any, Literal, TypeAlias

import array_api_compat as compat
import numpy as np
import scipy.sparse

from .lean_numpy import NUMPY
from .namespaces import adapted

Array: TypeAlias = Any
"""An array of any supported library, on any device."""

Storage: TypeAlias = Literal[
    "array",
    "sparse",
    "device sparse",
    "stored sparse",
    "dask",
    "chunked",
    "stack",
    "pandas",
    "polars",
    "other",
]
"""Of sparse matrices in memory, SciPy's are "sparse", and PyTorch's and CuPy's "device sparse"."""

_OWN_LIBRARY = __name__.partition(".")[0]

# NumPy follows the standard by itself, and wrappers would double the cost of small operations.
_NAMESPACES: dict[type, Any] = dict.fromkeys((np.ndarray, np.float64, np.float32), NUMPY)


def namespace(array: Array) -> Any:
    """Return the Array API namespace of `array`."""
    xp = _NAMESPACES.get(type(array))
    if xp is None:
        xp = compat.array_namespace(array)
        xp = NUMPY if compat.is_numpy_namespace(xp) else adapted(xp)
        _NAMESPACES[type(array)] = xp
    return xp


def is_strict(values: Any) -> bool:
    return type(values).__module__.startswith("array_api_strict")


def library_of(item: Any) -> str:
    return type(item).__module__.partition(".")[0]


def frame_library(X: Any) -> Literal["pandas", "polars", "cudf", "dask", "other"] | None:
    """Tell whose data frame X is; "other" for one that narwhals knows. None if it is no frame."""
    storage = storage_of(X)
    library = library_of(X)
    if storage in ("pandas", "polars"):
        return storage if len(X.shape) == 2 else None
    if storage != "other" or library == "builtins":
        return None
    if library in ("cudf", "dask", "dask_expr") and type(X).__name__ == "DataFrame":
        return "cudf" if library == "cudf" else "dask"
    from narwhals.dependencies import is_into_dataframe

    return "other" if is_into_dataframe(X) else None


def storage_of(X: Any) -> Storage:
    """Classify an input without importing any optional library."""
    library = library_of(X)
    if isinstance(X, np.ndarray) or compat.is_cupy_array(X) or is_strict(X):
        return "array"
    if compat.is_torch_array(X) and X.layout is sys.modules["torch"].strided:
        return "array"
    if scipy.sparse.issparse(X):
        return "sparse"
    if _is_device_sparse(X):
        return "device sparse"
    if compat.is_dask_array(X):
        return "dask"
    if library == _OWN_LIBRARY and hasattr(X, "parts"):
        return "stack"
    if library in ("anndata", _OWN_LIBRARY) and hasattr(X, "group"):
        return "stored sparse"
    if library in ("zarr", "h5py", _OWN_LIBRARY) and hasattr(X, "dtype"):
        return "chunked"
    for name in ("pandas", "polars"):
        module = sys.modules.get(name)
        if module is not None and isinstance(X, module.DataFrame | module.Series):
            return name
    return "other"


def _is_device_sparse(X: Any) -> bool:
    if compat.is_torch_array(X):
        torch = sys.modules["torch"]
        layouts = (torch.sparse_csr, torch.sparse_csc, torch.sparse_coo)
        return X.layout in layouts and X.dense_dim() == 0
    module = sys.modules.get("cupyx.scipy.sparse")
    return module is not None and module.issparse(X)


def is_pydata_sparse(X: Any) -> bool:
    """Tell whether `X` is from the `sparse` package, whose arrays Dask often holds as chunks."""
    return compat.is_pydata_sparse_array(X)


def is_foreign(X: Any) -> bool:
    """Tell whether `X` is an unsupported array that NumPy could convert only by a silent copy."""
    return storage_of(X) == "other" and (
        compat.is_array_api_obj(X) or type(X).__module__.startswith("cupyx")
    )


def dtype_kind(array: Any) -> tuple[str, int]:
    """Return NumPy's kind letter and the size in bytes of an array's elements."""
    if isinstance(array.dtype, np.dtype):
        return array.dtype.kind, array.dtype.itemsize
    # Our own sparse matrix belongs to the library of its entries.
    xp = namespace(getattr(array, "entries", array))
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
