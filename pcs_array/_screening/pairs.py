"""Step 2: among the screened columns, the pairs too correlated to be chance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.arrays import Packing, Selection, join, reciprocal, select, take_rows
from .._core.backend import Array, backend_of, clip, namespace, to_host
from .._core.workspace import WORD, slices
from .._inputs.options import ScreenOptions
from .._problem.design import Design
from .._problem.problem import Problem
from ..laws import correlation_threshold, r2_threshold
from .correlation import pearson_matrices, pooled_covariances, spearman_matrices
from .levels import variables_of


def pair_r2(r: Array, first: Array, second: Array) -> Array:
    """Return the R² of y on two columns, from their correlations with each other and with y."""
    backend = backend_of(r)
    unshared = 1 - r * r
    duplicate = unshared <= 256 * backend.xp.finfo(r.dtype).eps
    gain = (second - r * first) ** 2 / backend.xp.where(duplicate, backend.xp.inf, unshared)
    return clip(first * first + gain, max=1.0)


def pair_thresholds(problem: Problem, train: np.ndarray, options: ScreenOptions) -> np.ndarray:
    """Return each split's thresholds for |r| and R² (S, 2); NaN for a test that is not made."""
    p = problem.source.shape[1]
    tests_r2 = problem.response.tests_r2
    thresholds = np.full((len(train), 2), np.nan)
    if options.paired is not None or p == 1:
        return thresholds
    effective_n = train.sum(axis=1) ** 2 / (train**2).sum(axis=1)
    if effective_n.min() <= (bound := 3 if tests_r2 else 2):
        raise ValueError(
            f"X has too few rows for the pair screen: its laws need more than {bound} rows in "
            f"every training set, and one has an effective n of {effective_n.min():.3g}. "
            "Add rows, even out sample_weight, or skip the screen with paired='none'."
        )
    for own, n in zip(thresholds, effective_n.tolist(), strict=True):
        own[0] = _correlation_threshold(
            n, p, options.alpha, options.correlation, calibrated=options.calibrated
        )
        if tests_r2:
            own[1] = _r2_threshold(n, p, options.delta)
    return thresholds


_correlation_threshold = lru_cache(256)(correlation_threshold)
_r2_threshold = lru_cache(256)(r2_threshold)


def pair_limits(thresholds: np.ndarray) -> np.ndarray:
    """Fill in the tests that are not made: no pair passes that of |r|, and all pass that of R²."""
    return np.where(np.isnan(thresholds), [np.inf, -np.inf], thresholds)


class PairList(NamedTuple):
    """Pairs of screened columns, sorted by split, then by first and by second member."""

    split: Array
    first: Array
    """Its place among the split's screened columns, which is before that of `second`."""
    second: Array
    correlation: Array
    """The tested one."""
    r2: Array

    @classmethod
    def joined(cls, parts: list[PairList]) -> PairList:
        return cls._make(join(field) for field in zip(*parts, strict=True))

    def only(self, index: Array) -> PairList:
        return PairList._make(take_rows(field, index) for field in self)

    def of(self, split: int) -> PairList:
        """Return one split's pairs, from a list on the host."""
        start, stop = np.searchsorted(self.split, [split, split + 1])
        return PairList._make(field[start:stop] for field in self)


@dataclass(frozen=True, kw_only=True)
class PairScreen:
    paired: Array
    """(S, d): which screened columns are in a passing pair."""
    relevance: Array
    """(S, d): their correlations with the response, in full precision."""
    pearson: Array | None
    """(S, d, d), if the solver asked for it."""
    reported: PairList
    """The passing pairs of the models' own splits, on the host."""
    tested: Array | None
    """(M, d, d): all the tested correlations of those splits, unless they are too many."""

    def part(self, splits: Selection) -> PairScreen:
        return replace(
            self,
            paired=select(self.paired, splits),
            relevance=select(self.relevance, splits),
            pearson=None if self.pearson is None else select(self.pearson, splits),
        )

    def typical(self) -> tuple[int, float]:
        """Return the first model's number of paired columns, and their typical correlation."""
        pairs = self.reported.of(0)
        count = len(np.union1d(pairs.first, pairs.second))
        squares = 2 * float(pairs.correlation @ pairs.correlation)
        return count, squares**0.5 / max(count, 1)


def screen_pairs(
    design: Design,
    members: Packing,
    *,
    contrast: Array,
    thresholds: np.ndarray,
    ranked: bool,
    keep_pearson: bool,
    reported: int,
) -> PairScreen:
    """Test the pairs among each split's `members` of the design. Detail the first `reported`."""
    xp = design.backend.xp
    d = members.valid.shape[1]
    tester = _Tester(design, members, contrast=contrast, thresholds=thresholds, ranked=ranked)
    split_bytes = WORD * d * max(d, design.rows)
    room = design.workspace.capacity(split_bytes, copies=10, caches=10)
    # Only folds spare float64, so that what is reported does not depend on X's precision.
    exact = reported if design.problem.spares_float64 else design.splits
    pieces = slices(exact, room)
    if exact < design.splits:
        pieces += [
            slice(exact + own.start, exact + own.stop)
            for own in slices(design.splits - exact, room)
        ]
    pearson = design.backend.zeros(design.splits, d, d) if keep_pearson else None
    paired = []
    tested = []
    lists = []
    passes = []
    with design.workspace.progress.task("Screening pairs", design.splits) as advance:
        for piece in pieces:
            tests = tester.of(piece, single=piece.start >= exact)
            paired.append(xp.any(tests.passing, axis=1) | xp.any(tests.passing, axis=2))
            if pearson is not None:
                pearson[piece, ...] = tests.pearson
            if piece.start < reported:
                own = slice(0, min(reported, piece.stop) - piece.start)
                tested.append(xp.asarray(tests.tested[own, ...], copy=True))
                lists.append(tests.correlated)
                passes.append(tests.passes)
            advance(piece.stop - piece.start)
    return PairScreen(
        paired=join(paired),
        relevance=tester.relevance,
        pearson=pearson,
        reported=_reported_pairs(PairList.joined(lists), join(passes), reported),
        tested=join(tested),
    )


def _reported_pairs(correlated: PairList, passes: Array, reported: int) -> PairList:
    """Bring the passing pairs of the first `reported` splits to the host, all at once."""
    (places,) = namespace(passes).nonzero(passes & (correlated.split < reported))
    return PairList._make(to_host(field) for field in correlated.only(places))


class _Tests(NamedTuple):
    """The details of some splits' tests."""

    tested: Array
    """(S, d, d)"""
    pearson: Array
    passing: Array
    """(S, d, d): marks the pairs i < j that pass."""
    correlated: PairList
    """The pairs that pass the test of |r|."""
    passes: Array
    """Marks those of them that also pass the test of R²."""


class _Tester:
    """Holds what the tests of all splits share."""

    def __init__(
        self,
        design: Design,
        members: Packing,
        contrast: Array,
        thresholds: np.ndarray,
        ranked: bool,
    ) -> None:
        backend = design.backend
        self._design = design
        self._members = members
        self._ranked = ranked and design.width > 1
        self._limits = backend.asarray(pair_limits(thresholds))
        self._pooled = pooled_covariances(design, members.valid.shape[1])
        self._variables = None
        if (variables := variables_of(design.problem.source.context)) is not None:
            self._variables = backend.asarray(np.r_[-1, variables[design.columns]])
        self.relevance = members.pack(contrast @ design.values.T * reciprocal(design.sd))

    def of(self, splits: slice, single: bool) -> _Tests:
        design = self._design.part(splits)
        index = self._members.index[splits, :]
        valid = self._members.valid[splits, :]
        pooled = None if self._pooled is None else self._pooled[splits, ...]
        pearson = pearson_matrices(design, index, valid, pooled, single)
        tested = spearman_matrices(design, index, valid) if self._ranked else pearson
        passing = self._correlated(tested, splits)
        xp = design.backend.xp
        split, first, second = xp.nonzero(passing)
        relevance = self.relevance[splits, :]
        r2 = pair_r2(
            pearson[split, first, second], relevance[split, first], relevance[split, second]
        )
        passes = r2 >= xp.take(self._limits[splits, 1], split)
        passing[xp.asarray(passing, copy=True)] = passes
        correlated = PairList(
            split=split + splits.start,
            first=first,
            second=second,
            correlation=tested[split, first, second],
            r2=r2,
        )
        return _Tests(
            tested=tested, pearson=pearson, passing=passing, correlated=correlated, passes=passes
        )

    def _correlated(self, tested: Array, splits: slice) -> Array:
        """Mark the pairs i < j that pass the test of |r|. Padding, with r = 0, never does."""
        backend = self._design.backend
        order = backend.arange(tested.shape[1])
        strong = backend.xp.abs(tested) >= self._limits[splits, :1, None]
        strong &= order[:, None] < order
        if self._variables is not None:
            variables = take_rows(self._variables, self._members.index[splits, :])
            strong &= variables[:, :, None] != variables[:, None, :]
        return strong
