"""The one package that asks which library an array belongs to."""

from .containers import row_index, unwrap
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
from .plink import counted_alleles
from .quirks import (
    clip,
    lean_eigh,
    require_linear_algebra,
    side_by_side,
    sign,
    take_band,
    take_columns,
    take_tile,
)
from .sparse import SparseMatrix
from .sparse_libraries import (
    conversion_of,
    home_of,
    moved_sparse,
    sparse_matrix,
)
from .stored import Stored
from .transfer import detached, to_host, without_pandas_missing

__all__ = [
    "HOST",
    "Array",
    "Backend",
    "SparseMatrix",
    "Stored",
    "backend_named",
    "backend_of",
    "clip",
    "conversion_of",
    "detached",
    "counted_alleles",
    "dtype_kind",
    "frame_library",
    "free_bytes",
    "home_of",
    "is_column_major",
    "is_foreign",
    "is_pydata_sparse",
    "lean_eigh",
    "moved_sparse",
    "namespace",
    "require_linear_algebra",
    "row_index",
    "side_by_side",
    "sign",
    "sparse_matrix",
    "storage_of",
    "take_band",
    "take_columns",
    "take_tile",
    "to_host",
    "unwrap",
    "without_pandas_missing",
]
