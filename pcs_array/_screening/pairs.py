"""Step 2: among the screened columns, the pairs too correlated to be chance."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.arrays import Packing, join, reciprocal, take_rows
from .._core.backend import Array, backend_of, clip
from .._core.workspace import WORD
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
    p, tests_r2 = problem.source.shape[1], problem.response.tests_r2
    if options.paired is not None or p == 1:
        return np.full((len(train), 2), np.nan)
    effective_n = train.sum(axis=1) ** 2 / (train**2).sum(axis=1)
    if effective_n.min() <= (bound := 3 if tests_r2 else 2):
        raise ValueError(
            f"X has too few rows for the pair screen: its laws need more than {bound} rows in "
            f"every training set, and one has an effective n of {effective_n.min():.3g}. "
            "Add rows, even out sample_weight, or skip the screen with paired='none'."
        )

    delta = options.delta if tests_r2 else None
    settings = (options.alpha, options.correlation, options.calibrated, delta)
    return np.array([_thresholds(n, p, *settings) for n in effective_n.tolist()])


@lru_cache(256)
def _thresholds(
    n: float, p: int, alpha: float, correlation: str, calibrated: bool, delta: float | None
) -> tuple[float, float]:
    a = correlation_threshold(n, p, alpha, correlation, calibrated=calibrated)
    return a, np.nan if delta is None else r2_threshold(n, p, delta)


class PairTests(NamedTuple):
    """The details (M, d, d) of the models' own splits, which are the ones that get reported."""

    tested: Array
    pearson: Array
    passing: Array


@dataclass(frozen=True)
class PairScreen:
    paired: Array
    """(S, d): which screened columns are in a passing pair."""
    relevance: Array
    """(S, d): their correlations with the response, in full precision."""
    pearson: Array | None
    """(S, d, d), if the solver asked for it."""
    reported: PairTests

    def typical(self) -> tuple[int, float]:
        """Return the first model's number of paired columns, and their typical correlation."""
        xp = backend_of(self.paired).xp
        tested, passing = self.reported.tested[0, ...], self.reported.passing[0, ...]
        count = int(xp.count_nonzero(xp.any(passing, axis=0) | xp.any(passing, axis=1)))
        return count, (2 * float(xp.sum(xp.where(passing, tested * tested, 0.0)))) ** 0.5 / max(
            count, 1
        )


def screen_pairs(
    design: Design,
    members: Packing,
    contrast: Array,
    thresholds: np.ndarray,
    options: ScreenOptions,
    keep_pearson: bool,
    models: int,
) -> PairScreen:
    """Test the pairs among each split's `members` of the design. Report the first `models`."""
    source = design.problem.source
    backend, (splits, d) = source.backend, members.valid.shape
    relevance = members.pack(contrast @ design.values.T * reciprocal(design.sd))
    limits = backend.asarray(np.where(np.isnan(thresholds), [np.inf, -np.inf], thresholds))
    ranked = options.correlation == "spearman" and design.width > 1
    split_bytes = WORD * d * max(d, source.shape[0])
    pieces = source.workspace.pieces(splits, split_bytes, copies=10, caches=10)
    stored = backend.zeros(splits, d, d) if keep_pearson and len(pieces) > 1 else None
    pooled, paired = pooled_covariances(design, d), []
    reported = []
    if (variables := variables_of(source.context)) is not None:
        variables = backend.asarray(np.r_[-1, variables[design.columns]])
    with source.workspace.progress.task("Screening pairs", splits) as advance:
        for piece in pieces:
            columns = (design.part(piece), members.index[piece, :], members.valid[piece, :])
            pearson = pearson_matrices(*columns, None if pooled is None else pooled[piece, ...])
            if stored is not None:
                stored[piece, ...] = pearson
            tested = spearman_matrices(*columns) if ranked else pearson
            passing = _passing(tested, pearson, relevance[piece, :], limits[piece, :])
            if variables is not None:
                own = take_rows(variables, members.index[piece, :])
                passing &= own[:, :, None] != own[:, None, :]
            paired.append(backend.xp.any(passing, axis=1) | backend.xp.any(passing, axis=2))
            if (count := min(models, piece.stop) - piece.start) > 0:
                reported.append(
                    [
                        backend.xp.asarray(v[:count, ...], copy=True)
                        for v in (tested, pearson, passing)
                    ]
                )
            advance(piece.stop - piece.start)
    if keep_pearson and stored is None:
        stored = pearson
    return PairScreen(
        join(paired), relevance, stored, PairTests(*map(join, zip(*reported, strict=True)))
    )


def _passing(tested: Array, pearson: Array, relevance: Array, limits: Array) -> Array:
    """Mark the pairs i < j that pass both tests. Padding, with correlation 0, never does."""
    backend = backend_of(tested)
    xp, order = backend.xp, backend.arange(tested.shape[1])
    passing = (xp.abs(tested) >= limits[:, :1, None]) & (order[:, None] < order)
    split, first, second = xp.nonzero(passing)
    r2 = pair_r2(pearson[split, first, second], relevance[split, first], relevance[split, second])
    passing[xp.asarray(passing, copy=True)] = r2 >= xp.take(limits[:, 1], split)
    return passing
