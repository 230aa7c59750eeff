"""Turn the screens' working state into the records that the caller gets."""

import math

import numpy as np

from .._core.arrays import select
from .._core.backend import Array, clip, to_host
from .._inputs.options import ScreenOptions
from .._problem.problem import Problem
from .._screening.marginal import correlations_with
from .._solvers.grid.batch import Batch
from .._tuning.grid import finite
from .screen import Filling, Screen


def assemble_screens(
    batch: Batch, splits: list[int], options: ScreenOptions, backgrounds: int = 1
) -> dict[int, Screen]:
    """Report some of the models' own splits, of which each model has one for so many `backgrounds`.

    What is small comes to the host once for all.
    """
    screens = batch.screens
    problem = screens.design.problem
    context = problem.source.context
    own = slice(0, max(splits) + 1)
    is_screened = to_host(screens.screened[own, 1:])
    is_paired = to_host(screens.ridge[own, 1:])
    tested = screens.pairs.tested
    marginal = problem.as_result(clip(screens.correlation[own, :], -1.0, 1.0))
    with_response = _response_correlations(batch, splits, backgrounds)
    filling = _filling(problem)
    keep = context.home.asarray(problem.keep)
    variants = context.variants
    alleles = variants.allele if variants and any(variants.allele) else None
    is_listed = isinstance(options.paired, np.ndarray) and not options.soft
    listed = problem.candidates(np.asarray(options.paired)) if is_listed else np.empty(0, int)

    def report(split: int) -> Screen:
        # The design has its columns in the order in which they were gathered.
        gathered = screens.design.columns[is_screened[split]]
        order = np.argsort(gathered)
        screened = gathered[order]
        pairs = screens.pairs.reported.of(split).renumbered(np.argsort(order))
        r2 = pairs.r2 if problem.response.outputs == 1 else pairs.r2 * np.nan
        matrix = None
        if tested is not None:
            matrix = problem.as_result(tested[split][np.ix_(order, order)].clip(-1, 1))
        return Screen(
            screened=context.home.asarray(screened),
            paired=context.home.asarray(np.sort(screens.design.columns[is_paired[split]])),
            pairs=context.home.asarray(np.c_[screened[pairs.first], screened[pairs.second]]),
            pair_correlation=problem.as_result(pairs.correlation.clip(-1, 1)),
            pair_r2=problem.as_result(r2.copy()),
            marginal_correlation=marginal[split, :],
            response_correlation=with_response.get(split),
            screened_correlation=matrix,
            correlation_threshold=_if_tested(screens.thresholds[split, 0]),
            r2_threshold=_if_tested(screens.thresholds[split, 1]),
            correlation=options.correlation,
            doubtful=int(screens.pairs.doubtful[split]),
            listed_in_vain=len(listed) and len(np.setdiff1d(listed, screened)),
            n_samples=len(problem.rows),
            feature_names=context.names,
            factors=context.factors,
            filling=filling,
            keep=keep,
            alleles=alleles,
            variants=variants,
        )

    return {split: report(split) for split in set(splits)}


def _response_correlations(batch: Batch, splits: list[int], backgrounds: int) -> dict[int, Array]:
    """Take them from each model's screen without a background, or else from one more scan."""
    if batch.backgrounds.rank == 0:
        return {}
    own = np.unique(splits)
    weakest = own - own % backgrounds
    if (batch.backgrounds.lambda3[weakest] >= finite(np.array(np.inf))).all():
        found = select(batch.screens.correlation, weakest)
    else:
        found = correlations_with(select(batch.plain_null.residual, own), batch.design.part(own))
    found = batch.design.problem.as_result(clip(found, -1.0, 1.0))
    return {split: found[place, :] for place, split in enumerate(own.tolist())}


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
