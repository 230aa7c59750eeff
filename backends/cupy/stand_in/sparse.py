"""Values for `cupyx.scipy.sparse`. SciPy also takes over the two conversions that sort."""

from itertools import pairwise
from typing import Any

import cupyx.scipy.sparse
import numpy as np
import scipy.sparse
from cupyx import cusparse
from cupyx.scipy.sparse._compressed import _compressed_sparse_matrix

from .values import shadow, shadowed, view


def install() -> None:
    # These two routines left cuSPARSE with CUDA 11.
    cusparse.check_availability = lambda name: name not in ("csrmm2", "csrmv")
    shadow(cusparse, "spmm", lambda matrix, dense: _on_host(matrix) @ dense)
    kernel = _compressed_sparse_matrix._has_canonical_format_kern
    _compressed_sparse_matrix._has_canonical_format_kern = staticmethod(
        shadowed("has_canonical_format", kernel, _are_in_order)
    )
    _compressed_sparse_matrix.sum_duplicates = _sum_duplicates
    cupyx.scipy.sparse.coo_matrix.tocsc = _to_csc


def _on_host(matrix: Any) -> Any:
    if matrix.format == "coo":
        places = view(matrix.row), view(matrix.col)
        return scipy.sparse.coo_matrix((view(matrix.data), places), shape=matrix.shape)
    parts = view(matrix.data), view(matrix.indices), view(matrix.indptr)
    return getattr(scipy.sparse, f"{matrix.format}_matrix")(parts, shape=matrix.shape)


def _are_in_order(starts: np.ndarray, indices: np.ndarray, size: int) -> np.ndarray:
    return np.array([(np.diff(indices[a:b]) > 0).all() for a, b in pairwise(starts)])


def _sum_duplicates(matrix: Any) -> None:
    if not matrix.has_canonical_format:
        summed = _on_host(matrix).copy()
        summed.sum_duplicates()
        matrix.__init__(summed)
        matrix.has_canonical_format = True


def _to_csc(matrix: Any, copy: bool = False) -> Any:
    return cupyx.scipy.sparse.csc_matrix(_on_host(matrix).tocsc())
