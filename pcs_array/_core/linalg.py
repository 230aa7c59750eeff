"""Decompositions, on devices that lack them or are slow at float64."""

from .arrays import add_to_diagonals, as_single, diagonals
from .backend import Array, backend_of, lean_eigh, namespace, to_host

# A Gram matrix in float32 may be indefinite by a few roundings of its diagonal.
_SINGLE_RIDGE = 4e-6

EIGH_COST = 10
"""An eigendecomposition takes about as long as so many products of such matrices."""


def eigh(matrices: Array, overwrite: bool = False) -> tuple[Array, Array]:
    """Do as the standard's. Apple's MPS has no kernel for it, so there the host steps in.

    It saves memory to let it `overwrite` one large matrix.
    """
    backend = backend_of(matrices)
    try:
        values, vectors = (lean_eigh if overwrite else backend.xp.linalg.eigh)(matrices)
    except NotImplementedError:
        values, vectors = eigh(to_host(matrices).astype(float))
    return backend.asarray(values, matrices.dtype), backend.asarray(vectors, matrices.dtype)


def single_eigh(matrix: Array) -> tuple[Array, Array]:
    """Decompose a matrix to float32's rounding, with vectors that are orthogonal in float64."""
    backend = backend_of(matrix)
    values, single = eigh(backend.xp.astype(matrix, backend.xp.float32), overwrite=True)
    vectors = backend.asarray(single)
    # One Newton-Schulz step. Its correction is tiny, so only the excess needs full precision.
    excess = add_to_diagonals((vectors.T @ vectors)[None, ...], -1.0)[0, ...]
    return backend.asarray(values), vectors - backend.asarray(single @ as_single(excess)) / 2


def widened_grams(grams: Array) -> Array:
    """Bring Gram matrices (S, k, k) to full precision, and keep them positive semidefinite."""
    backend = backend_of(grams)
    if grams.dtype == backend.real:
        return grams
    wide = backend.asarray(grams)
    return add_to_diagonals(wide, _SINGLE_RIDGE * namespace(wide).abs(diagonals(wide)))
