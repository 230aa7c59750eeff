"""The pairs that have a thin member: a sparse column that is nearly all zeros.

With z = mean / sd, two columns that never meet in a row have r = -z_i z_j. If a column's entries
carry a share f of the weight, z² <= f / (1 - f), for its values and for its ranks less that of
zero. A thin column has this bound below the threshold for |r|. So two of them can pass only where
their sparse product has an entry, and leaving them uncentred costs no digits.

These products of two sparse matrices run in SciPy, on a host copy of the screened columns.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._core.arrays import reciprocal
from .._core.backend import to_host
from .._core.workspace import WORD, Workspace, slices
from .._problem.panels import Panel
from .dense_pairs import DenseReader
from .pair_tests import BLOCK_COPIES, Block, Candidates, PairTests
from .tails import mean_powers


def are_thin(matrix: Any, weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Mark the columns of a CSC matrix that are thin in every split."""
    filled = _with_entries(matrix, np.ones(matrix.nnz)).T @ weights.T
    return (filled < 1 / (1 + 1 / limits)).all(axis=1)


def _entry_columns(matrix: Any) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def _with_entries(matrix: Any, entries: np.ndarray) -> Any:
    return scipy.sparse.csc_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


class _Units:
    """Columns times root weights, over their sd: a correlation is their product less z_i z_j."""

    def __init__(self, matrix: Any, weights: np.ndarray) -> None:
        mean = matrix.T @ weights
        square = _with_entries(matrix, matrix.data**2).T @ weights
        inverse_sd = reciprocal(np.sqrt(square - mean * mean))
        self.roots = np.sqrt(weights)
        entries = matrix.data * self.roots[matrix.indices]
        entries *= np.repeat(inverse_sd, np.diff(matrix.indptr))
        self.by_column = _with_entries(matrix, entries)
        self.z = mean * inverse_sd

    @cached_property
    def _by_row(self) -> Any:
        return self.by_column.tocsr()

    def products(self, places: np.ndarray) -> Any:
        """Return the sparse products (a, k) of some columns with all."""
        return self.by_column[:, places].T @ self._by_row

    def correlations(self, places: np.ndarray) -> np.ndarray:
        """Return the correlations (a, k) of some columns with all."""
        return self.products(places).toarray() - np.outer(self.z[places], self.z)

    def correlations_with(self, panel: Panel) -> np.ndarray:
        """Return the correlations (a, k) of a dense panel, read for this split, with all."""
        centred = to_host(panel.band(slice(None))) - to_host(panel.mean)
        centred *= self.roots[:, None]
        return (self.by_column.T @ centred).T * to_host(panel.inverse_sd).T


class _Split(NamedTuple):
    """The thin columns that one split screened."""

    number: np.ndarray
    """(1,)"""
    columns: np.ndarray
    linear: _Units
    tested: _Units


class ThinColumns:
    """The thin ones among the screened columns, which `matrix` has in CSC form."""

    def __init__(self, matrix: Any, columns: np.ndarray, scale: np.ndarray, ranked: bool) -> None:
        self.columns = columns
        self._ranked = ranked
        self._raw = matrix[:, columns].astype(np.float64, copy=False)
        self._raw.eliminate_zeros()
        scales = np.repeat(scale[columns], np.diff(self._raw.indptr))
        self._values = _with_entries(self._raw, self._raw.data / scales)

    def relevance(self, contrast: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return their correlations (S, k) with each split's response, whose contrast sums to 0."""
        mean = weights @ self._values
        square = weights @ _with_entries(self._values, self._values.data**2)
        return contrast @ self._values * reciprocal(np.sqrt(square - mean * mean))

    def mean_powers(self, weights: np.ndarray) -> np.ndarray:
        """Return those (4, S, k) of what is tested, under some splits' `weights` (S, n)."""
        if not self._ranked:
            return np.stack(mean_powers(self._values, weights))
        return np.stack([mean_powers(self._ranks(own), own) for own in weights], axis=1)

    def in_split(self, split: int, members: np.ndarray, weights: np.ndarray) -> _Split:
        own = np.flatnonzero(members[self.columns])
        linear = _Units(self._values[:, own], weights)
        tested = _Units(self._ranks(weights)[:, own], weights) if self._ranked else linear
        return _Split(
            number=np.array([split]), columns=self.columns[own], linear=linear, tested=tested
        )

    @cached_property
    def _ties(self) -> np.ndarray:
        """Number the entries by column, then by value, so that only equal ones share a number."""
        columns = _entry_columns(self._raw)
        order = np.lexsort((self._raw.data, columns))
        opens_tie = np.ones(len(order), dtype=bool)
        opens_tie[1:] = (np.diff(self._raw.data[order]) != 0) | (np.diff(columns[order]) != 0)
        ties = np.empty_like(order)
        ties[order] = np.cumsum(opens_tie) - 1
        return ties

    def _ranks(self, weights: np.ndarray) -> Any:
        """Return the weighted average ranks less that of zero, which are as sparse as X."""
        raw = self._raw
        columns = _entry_columns(raw)
        entry_weights = weights[raw.indices]
        tied = np.bincount(self._ties, entry_weights)
        among_entries = (np.cumsum(tied) - tied / 2)[self._ties]
        filled = np.bincount(columns, entry_weights, minlength=raw.shape[1])
        positive = np.bincount(columns, entry_weights * (raw.data > 0), minlength=raw.shape[1])
        below_zero = np.cumsum(filled) - positive
        half_the_zeros = np.sign(raw.data) * (1 - filled[columns]) / 2
        return _with_entries(raw, among_entries - below_zero[columns] + half_the_zeros)


def screen_thin_pairs(
    tests: PairTests,
    thin: ThinColumns,
    reader: DenseReader,
    dense: np.ndarray,
    advance: Callable[[int], None],
) -> None:
    """Test the thin columns against the `dense` ones and each other, in every split."""
    weights = to_host(reader.weights).astype(np.float64, copy=False)
    for number, members in enumerate(tests.members):
        if tests.unsettled(np.array([number]), np.arange(len(members))).any():
            split = thin.in_split(number, members, weights[number])
            if len(split.columns):
                _test_against_dense(tests, split, reader, dense[members[dense]])
                _test_among_thin(tests, split, reader.workspace)
        advance(len(thin.columns))


def _test_against_dense(
    tests: PairTests, split: _Split, reader: DenseReader, dense: np.ndarray
) -> None:
    column_bytes = WORD * max(len(split.columns), reader.weights.shape[1])
    width = reader.workspace.capacity(column_bytes, BLOCK_COPIES, caches=None)
    for piece in slices(len(dense), width) if len(dense) else []:
        panels = reader.read(dense[piece], split.number)
        pearson = split.linear.correlations_with(panels.linear)
        tested = split.tested.correlations_with(panels.tested) if reader.ranked else pearson
        block = Block(
            splits=split.number,
            left=dense[None, piece],
            right=split.columns[None],
            tested=tested[None],
            pearson=pearson[None],
        )
        tests.add_block(block)


def _test_among_thin(tests: PairTests, split: _Split, workspace: Workspace) -> None:
    width = workspace.capacity(WORD * len(split.columns), BLOCK_COPIES, caches=None)
    test = _test_every_pair if tests.keeps_matrix[split.number[0]] else _test_pairs_that_meet
    for chosen, others in tests.rounds(split.number, split.columns, width):
        left = np.searchsorted(split.columns, chosen)
        right = np.searchsorted(split.columns, others)
        test(tests, split, left, right)


def _test_every_pair(tests: PairTests, split: _Split, left: np.ndarray, right: np.ndarray) -> None:
    """Test the columns at the places `left` among themselves and against those at `right`."""
    pearson = split.linear.correlations(left)
    tested = pearson if split.tested is split.linear else split.tested.correlations(left)
    for places in (left, right):
        block = Block(
            splits=split.number,
            left=split.columns[None, left],
            right=split.columns[None, places],
            tested=tested[None, :, places],
            pearson=pearson[None, :, places],
        )
        tests.add_block(block)


def _test_pairs_that_meet(
    tests: PairTests, split: _Split, left: np.ndarray, right: np.ndarray
) -> None:
    """Like `_test_every_pair`, from the entries of the sparse product alone."""
    products = split.tested.products(left)
    z = split.tested.z
    rows = np.repeat(np.arange(len(left)), np.diff(products.indptr))
    tested = products.data - z[left][rows] * z[products.indices]
    # A pair counts from the side of the member whose turn comes first.
    turn = np.full(len(split.columns), -1)
    turn[left] = np.arange(len(left))
    turn[right] = len(left)
    strong = np.flatnonzero(np.abs(tested) >= tests.limits[split.number[0], 0])
    strong = strong[turn[products.indices[strong]] > rows[strong]]
    rows = rows[strong]
    partners = products.indices[strong]
    tested = tested[strong]
    pearson = tested
    if split.tested is not split.linear:
        pearson = split.linear.correlations(left)[rows, partners]
    candidates = Candidates(
        split=np.repeat(split.number, len(strong)),
        first=split.columns[left[rows]],
        second=split.columns[partners],
        tested=tested,
        pearson=pearson,
    )
    tests.add(candidates)
