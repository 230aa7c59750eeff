"""Both screens of a batch of splits, as the solvers receive them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Packing, join, reciprocal
from .._core.backend import Array, namespace
from .._inputs.options import ScreenOptions
from .._problem.design import Design
from .marginal import Marginals, Winners, scan_marginals, strongest
from .pairs import PairScreen, pair_thresholds, screen_pairs


@dataclass(frozen=True)
class Screens:
    """Masks have shape (S, W) and mark columns of the design."""

    design: Design
    marginals: Marginals
    screened: Array
    ridge: Array
    pairs: PairScreen
    thresholds: np.ndarray
    spread: Array
    """(S,): the standard deviation of the null model's residual."""
    lambda_max: Array
    """(S,): the smallest lambda1 at which a plain lasso on all columns selects nothing."""

    def part(self, splits: slice) -> Screens:
        pairs = self.pairs
        return Screens(
            self.design.part(splits),
            self.marginals.part(splits),
            self.screened[splits, :],
            self.ridge[splits, :],
            replace(
                pairs,
                paired=pairs.paired[splits, :],
                relevance=pairs.relevance[splits, :],
                pearson=None if pairs.pearson is None else pairs.pearson[splits, ...],
            ),
            self.thresholds[splits],
            self.spread[splits],
            self.lambda_max[splits],
        )


def standardized_contrast(residual: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Centre and scale weighted residuals. Return them, with their mean and their spread."""
    xp = namespace(residual)
    mean = xp.sum(residual, axis=1, keepdims=True)
    centred = residual - weights * mean
    spread = xp.sqrt(xp.sum(centred * (centred * reciprocal(weights)), axis=1, keepdims=True))
    return centred * reciprocal(spread), mean, spread


class Strongest(NamedTuple):
    """What the marginal screen hands to the pair screen. The fields are as in `Screens`."""

    design: Design
    marginals: Marginals
    screened: Array
    contrast: Array
    spread: Array
    lambda_max: Array


def screen_marginally(fixed: Design, residual: Array, d: int, options: ScreenOptions) -> Strongest:
    """Step 1, against the weighted `residual` (S, n) of the model that holds the `fixed` terms."""
    problem = fixed.problem
    source, backend = problem.source, problem.source.backend
    xp = backend.xp
    contrast, mean, spread = standardized_contrast(residual, fixed.weights)
    marginals = scan_marginals(source, fixed.weights, contrast, problem.uncentred)

    # With nothing left to explain there is no correlation, and no column passes.
    eligible = (marginals.inverse_sd > 0) & ((spread > 0) | (mean != 0))
    if len(problem.keep):
        eligible &= backend.asarray(~np.isin(np.arange(source.shape[1]), problem.keep))
    design, screened = _gather(fixed, strongest(source, marginals, eligible, d), options)

    gradient, scale = marginals.correlation, spread[:, 0]
    if marginals.standard_mean is not None:
        gradient, scale = gradient * spread + marginals.standard_mean * mean, xp.ones_like(scale)
    largest = xp.max(xp.where(eligible, xp.abs(gradient), 0.0), axis=1)
    return Strongest(design, marginals, screened, contrast, spread[:, 0], largest * scale)


def screen_in_pairs(
    strongest: Strongest, train: np.ndarray, options: ScreenOptions, keep_pearson: bool
) -> Screens:
    """Step 2, among each split's strongest columns."""
    design, marginals, screened, contrast, spread, lambda_max = strongest
    problem, members = design.problem, Packing(screened)
    thresholds = pair_thresholds(problem, train, options)
    pairs = screen_pairs(design, members, contrast, thresholds, options, keep_pearson)
    if options.paired is None:
        ridge = members.unpack(pairs.paired)
    elif isinstance(options.paired, str):
        ridge = screened
    else:
        named = np.isin(design.columns, np.setdiff1d(options.paired, problem.keep))
        ridge = problem.source.backend.asarray(np.r_[False, named])
        ridge = ridge & (design.sd > 0 if options.soft else screened)
    return Screens(design, marginals, screened, ridge, pairs, thresholds, spread, lambda_max)


def _gather(fixed: Design, winners: Winners, options: ScreenOptions) -> tuple[Design, Array]:
    """Add the winners to the design, and mark those that vary in each split."""
    backend = fixed.problem.source.backend
    named = np.empty(0, dtype=np.int64)
    if options.soft and isinstance(options.paired, np.ndarray):
        named = np.setdiff1d(options.paired, np.concatenate([winners.columns, fixed.columns]))
    design = fixed.extended(np.concatenate([winners.columns, named]))
    before, after = (
        backend.zeros(winners.mask.shape[0], width, dtype=backend.xp.bool)
        for width in (fixed.width, len(named))
    )
    return design, join([before, winners.mask, after], axis=1) & (design.sd > 0)
