"""The one package that asks which library an array belongs to."""

from .containers import row_index, row_labels, unwrap
from .device import HOST, Backend, backend_of
from .kinds import (
    Array,
    dtype_kind,
    frame_library,
    is_column_major,
    is_foreign,
    is_pydata_sparse,
    namespace,
    storage_of,
)
from .memory import free_bytes
from .naming import backend_named
from .plink import variants_of
from .quirks import (
    clip,
    lean_eigh,
    require_linear_algebra,
    side_by_side,
    sign,
    solve_regular,
    take_band,
    take_columns,
    take_tile,
)
from .sparse import SparseMatrix
from .sparse_libraries import (
    conversion_of,
    has_sparse_kernels,
    home_of,
    joined_sparse,
    moved_sparse,
    sparse_matrix,
)
from .stack import Stack, like, parts_of, within
from .stored import Stored
from .transfer import detached, to_host, without_pandas_missing

__all__ = [
    "HOST",
    "Array",
    "Backend",
    "SparseMatrix",
    "Stack",
    "Stored",
    "backend_named",
    "backend_of",
    "clip",
    "conversion_of",
    "detached",
    "dtype_kind",
    "frame_library",
    "free_bytes",
    "has_sparse_kernels",
    "home_of",
    "is_column_major",
    "is_foreign",
    "is_pydata_sparse",
    "joined_sparse",
    "lean_eigh",
    "like",
    "moved_sparse",
    "namespace",
    "parts_of",
    "require_linear_algebra",
    "row_index",
    "row_labels",
    "side_by_side",
    "sign",
    "solve_regular",
    "sparse_matrix",
    "storage_of",
    "take_band",
    "take_columns",
    "take_tile",
    "to_host",
    "unwrap",
    "variants_of",
    "within",
    "without_pandas_missing",
]
