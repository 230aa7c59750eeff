"""Turn the screens' working state into the records that the caller gets."""

import math

import numpy as np

from .._core.backend import clip, to_host
from .._inputs.options import ScreenOptions
from .._problem.problem import Problem
from .._screening.pairs import pair_r2
from .._screening.screens import Screens
from .screen import Filling, Screen


def assemble_screens(
    screens: Screens, splits: list[int], options: ScreenOptions
) -> dict[int, Screen]:
    """Report some of the models' own splits. What is small comes to the host once for all."""
    problem = screens.design.problem
    context = problem.source.context
    own = slice(0, max(splits) + 1)
    is_screened = to_host(screens.screened[own, 1:])
    is_paired = to_host(screens.ridge[own, 1:])
    tested = to_host(screens.pairs.reported.tested[own, ...])
    pearson = to_host(screens.pairs.reported.pearson[own, ...])
    passing = to_host(screens.pairs.reported.passing[own, ...])
    relevance = to_host(screens.pairs.relevance[own, ...])
    marginal = problem.as_result(clip(screens.correlation[own, :], -1.0, 1.0))
    filling = _filling(problem)
    keep = context.home.asarray(problem.keep)

    def report(split: int) -> Screen:
        screened = screens.design.columns[is_screened[split]]
        first, second = np.nonzero(passing[split])
        matrix = tested[split].clip(-1, 1)
        r2 = pair_r2(
            pearson[split, first, second], relevance[split, first], relevance[split, second]
        )
        return Screen(
            screened=context.home.asarray(screened),
            paired=context.home.asarray(np.sort(screens.design.columns[is_paired[split]])),
            pairs=context.home.asarray(np.c_[screened[first], screened[second]]),
            pair_correlation=problem.as_result(matrix[first, second]),
            pair_r2=problem.as_result(r2 if problem.response.outputs == 1 else r2 * np.nan),
            marginal_correlation=marginal[split, :],
            screened_correlation=problem.as_result(matrix[: len(screened), : len(screened)]),
            correlation_threshold=_if_tested(screens.thresholds[split, 0]),
            r2_threshold=_if_tested(screens.thresholds[split, 1]),
            correlation=options.correlation,
            n_samples=len(problem.rows),
            feature_names=context.names,
            factors=context.factors,
            filling=filling,
            keep=keep,
            alleles=context.alleles,
        )

    return {split: report(split) for split in set(splits)}


def _if_tested(threshold: float) -> float | None:
    return None if math.isnan(threshold) else float(threshold)


def _filling(problem: Problem) -> Filling | None:
    if problem.mended is None:
        return None
    gaps = problem.mended.gaps
    if not gaps.fills:
        return None if gaps.code is None else Filling(mean=None, missing_value=gaps.code)
    summary = problem.mended.summary()
    counts = to_host(summary[1, :]).round().astype(int)
    return Filling(
        mean=problem.as_result(summary[0, :] * 1),
        missing_value=gaps.code,
        count=int(counts.sum()),
        columns=int(np.count_nonzero(counts)),
        empty=int(np.count_nonzero(counts == len(problem.rows))),
    )
