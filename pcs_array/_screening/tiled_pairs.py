"""Step 2 for many rows: the same tests as `screen_pairs`, on tiles that are read from X."""

import numpy as np

from .._core.arrays import Packing
from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._problem.design import Design
from .dense_pairs import DenseReader, screen_dense_pairs
from .levels import variables_of
from .pair_tests import PairTests
from .pairs import PairScreen, pair_limits
from .sparse_pairs import ThinColumns, are_thin, screen_thin_pairs

# The d x d matrix is reported if the scratch would hold this many.
_MATRIX_COPIES = 6


def screen_pairs_in_tiles(
    design: Design,
    members: Packing,
    *,
    contrast: Array,
    thresholds: np.ndarray,
    ranked: bool,
    keep_pearson: bool,
    reported: int,
) -> PairScreen:
    """Test the pairs among each split's `members`, without the design's values.

    All pairs of the first `reported` splits are listed. In the others a column is tested only
    until it is paired.
    """
    backend = design.backend
    workspace = design.workspace
    mask = to_host(members.mask)
    places = np.flatnonzero(mask.any(axis=0))
    columns = design.columns[places - 1]
    screened = mask[:, places]
    limits = pair_limits(thresholds)
    reader, thin = _open(design, places, screened, limits, ranked)
    dense = np.arange(len(places))
    if thin is not None:
        dense = np.delete(dense, thin.columns)
    relevance = _relevance(reader, dense, thin, contrast)
    variables = variables_of(design.problem.source.context)
    matrix_bytes = WORD * (members.most + design.fixed) ** 2
    tests = PairTests(
        members=screened,
        relevance=relevance,
        limits=limits,
        variables=columns if variables is None else variables[columns],
        reported=reported,
        keep_tested=_MATRIX_COPIES * matrix_bytes <= workspace.scratch,
        keep_pearson=keep_pearson,
    )
    with workspace.progress.task("Screening pairs", screened.size) as advance:
        if thin is not None:
            screen_thin_pairs(tests, thin, reader, dense, advance)
        if len(dense):
            screen_dense_pairs(tests, reader, dense, advance)
    valid = to_host(members.valid)
    return PairScreen(
        paired=backend.asarray(_packed(tests.paired[screened], valid)),
        relevance=backend.asarray(_packed(relevance[screened], valid)),
        pearson=backend.asarray(tests.pearson) if keep_pearson else None,
        reported=tests.pairs(),
        tested=tests.tested if len(tests.tested) else None,
    )


def _open(
    design: Design, places: np.ndarray, members: np.ndarray, limits: np.ndarray, ranked: bool
) -> tuple[DenseReader, ThinColumns | None]:
    """Prepare to read the design's columns at `places`. A sparse X is read just once."""
    source = design.problem.source
    positions = design.columns[places - 1]
    is_sparse = source.is_sparse and len(places) > 0
    if is_sparse:
        source = source.picked(positions)
        positions = np.arange(len(places))
    reader = DenseReader(
        design, source=source, positions=positions, places=places, members=members, ranked=ranked
    )
    if not is_sparse:
        return reader, None
    matrix = source.data.on_host()
    thin = np.flatnonzero(are_thin(matrix, to_host(design.weights), limits[:, 0]))
    return reader, ThinColumns(matrix, columns=thin, scale=to_host(reader.scale), ranked=ranked)


def _relevance(
    reader: DenseReader, dense: np.ndarray, thin: ThinColumns | None, contrast: Array
) -> np.ndarray:
    """Return the correlations (S, U) of the screened columns with each split's response."""
    weights = to_host(reader.weights)
    relevance = np.zeros((len(weights), reader.scale.shape[0]), weights.dtype)
    if len(dense):
        relevance[:, dense] = reader.relevance(dense, contrast)
    if thin is not None:
        relevance[:, thin.columns] = thin.relevance(to_host(contrast), weights)
    return relevance


def _packed(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    packed = np.zeros(valid.shape, values.dtype)
    packed[valid] = values
    return packed
