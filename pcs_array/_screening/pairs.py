"""Step 2: among the screened columns, the pairs too correlated to be chance.

The columns are correlated tile by tile, so that no split needs a d x d matrix.
"""

from dataclasses import dataclass

import numpy as np

from .._core.backend import Array, to_host
from .._core.workspace import WORD
from .._problem.design import Design
from .._problem.splits import Splits
from .criteria import pair_limits
from .dense_pairs import DenseReader, screen_dense_pairs
from .levels import variables_of
from .pair_tests import PairList, PairTests
from .sparse_pairs import ThinColumns, are_thin, screen_thin_pairs
from .tails import Shapes

# The d x d matrix is reported if the scratch would hold this many.
_MATRIX_COPIES = 6


@dataclass(frozen=True, kw_only=True)
class PairScreen:
    """Its arrays are on the host."""

    paired: np.ndarray
    """(S, W): marks the design's columns that are in a passing pair."""
    reported: PairList
    """The passing pairs of the models' own splits."""
    tested: np.ndarray | None
    """(M, d, d): all the tested correlations of those splits, unless they are too many."""
    doubtful: np.ndarray
    """(M,): how many of their paired columns owe that to skewness or heavy tails."""

    def from_split(self, first: int) -> "PairScreen":
        """Drop the splits before the `first`."""
        return PairScreen(
            paired=self.paired[first:],
            reported=self.reported._replace(split=self.reported.split - first),
            tested=None if self.tested is None else self.tested[first:],
            doubtful=self.doubtful[first:],
        )

    def typical(self) -> np.ndarray:
        """Return (M, 2) each model's number of paired columns, and their typical correlation."""
        pairs = self.reported
        counts = self.paired[: len(self.doubtful)].sum(axis=1)
        squares = 2 * np.bincount(pairs.split, pairs.correlation**2, len(counts))
        return np.c_[counts, squares**0.5 / np.maximum(counts, 1)]


def screen_pairs(
    design: Design,
    screened: Array,
    splits: Splits,
    *,
    contrast: Array,
    thresholds: np.ndarray,
    ranked: bool,
    calibrated: bool,
) -> PairScreen:
    """Test the pairs among each split's `screened` columns (S, W).

    All pairs of the models' own splits are listed. In a fold, a column is tested only until it is
    paired.
    """
    workspace = design.workspace
    mask = to_host(screened)
    places = np.flatnonzero(mask.any(axis=0))
    columns = design.columns[places - 1]
    members = mask[:, places]
    limits = pair_limits(thresholds)
    reader, thin = _open(design, places, members, limits, ranked)
    dense = np.arange(len(places))
    if thin is not None:
        dense = np.delete(dense, thin.columns)
    variables = variables_of(design.problem.source.context)
    matrix_bytes = WORD * (int(members.sum(axis=1).max()) + design.fixed) ** 2
    tests = PairTests(
        members=members,
        relevance=_relevance(reader, len(places), dense, thin, contrast),
        limits=limits,
        variables=columns if variables is None else variables[columns],
        reported=splits.reported,
        keep_tested=_MATRIX_COPIES * matrix_bytes <= workspace.scratch,
        shapes=_shapes(reader, dense, thin, len(members)) if calibrated else None,
    )
    with workspace.progress.task("Screening pairs", members.size) as advance:
        if thin is not None:
            screen_thin_pairs(tests, thin, reader, dense, advance)
        if len(dense):
            screen_dense_pairs(tests, reader, dense, splits.owner, advance)
    paired = np.zeros_like(mask)
    paired[:, places] = tests.paired
    pairs = tests.pairs()
    doubtful = np.zeros(splits.reported, dtype=int)
    if len(pairs.split) and not calibrated:
        doubtful = tests.count_doubtful(pairs, _shapes(reader, dense, thin, splits.reported))
    return PairScreen(
        paired=paired,
        reported=pairs,
        tested=tests.tested if len(tests.tested) else None,
        doubtful=doubtful,
    )


def _shapes(
    reader: DenseReader, dense: np.ndarray, thin: ThinColumns | None, splits: int
) -> Shapes:
    """Return those (S, U) of the screened columns, in so many leading `splits`."""
    powers = np.zeros((4, splits, len(dense) + (0 if thin is None else len(thin.columns))))
    if len(dense):
        powers[..., dense] = reader.mean_powers(dense, np.arange(splits))
    if thin is not None:
        powers[..., thin.columns] = thin.mean_powers(to_host(reader.weights[:splits, :]))
    return Shapes.of_moments(*powers)


def _open(
    design: Design, places: np.ndarray, members: np.ndarray, limits: np.ndarray, ranked: bool
) -> tuple[DenseReader, ThinColumns | None]:
    """Prepare to read the design's columns at `places`. A sparse X is read just once."""
    source = design.problem.source
    positions = design.columns[places - 1]
    is_sparse = source.is_sparse and len(places) > 0 and design.panel(places[:1]) is None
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
    return reader, ThinColumns(
        matrix, columns=thin, scale=to_host(design.scale)[places], ranked=ranked
    )


def _relevance(
    reader: DenseReader, count: int, dense: np.ndarray, thin: ThinColumns | None, contrast: Array
) -> np.ndarray:
    """Return the correlations (S, U) of the screened columns with each split's response."""
    weights = to_host(reader.weights)
    relevance = np.zeros((len(weights), count), weights.dtype)
    if len(dense):
        relevance[:, dense] = reader.relevance(dense, contrast)
    if thin is not None:
        relevance[:, thin.columns] = thin.relevance(to_host(contrast), weights)
    return relevance
