"""Both screens of a batch of splits, as the solvers receive them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import Packing, Selection, join, reciprocal, select
from .._core.backend import Array, clip, namespace
from .._core.outputs import tiled
from .._inputs.options import ScreenOptions
from .._problem.design import Design
from .._problem.splits import Splits
from .marginal import Winners, contenders, in_turns, most_extreme, scan_marginals, strongest
from .pairs import PairScreen, pair_thresholds, screen_pairs

# Panels are large, as each has fixed costs and adds its own contenders.
_PANEL_CACHES = 50


class Scales(NamedTuple):
    """(S, 1, p): what turns a scan's products into gradients of standardised columns."""

    inverse_sd: Array
    standard_mean: Array | None


@dataclass(frozen=True)
class Screens:
    """Masks have shape (S, W) and mark columns of the design."""

    design: Design
    screened: Array
    ridge: Array
    pairs: PairScreen
    thresholds: np.ndarray
    spread: Array
    """(S,): the standard deviation of the null model's residual."""
    lambda_max: Array
    """(S,): the smallest lambda1 at which nothing is selected, were no column paired."""
    correlation: Array
    """(M, p): every column's correlation with that residual, in the models' own splits."""
    scales: Scales | None
    """Kept only for soft screening."""

    def part(self, splits: Selection) -> Screens:
        """Keep some splits for solving. What gets reported stays as it is."""

        def own(values: Array | None) -> Array:
            return None if values is None else select(values, splits)

        of = self.pairs
        pairs = PairScreen(own(of.paired), own(of.relevance), own(of.pearson), of.reported)
        return Screens(
            self.design.part(splits), own(self.screened), own(self.ridge), pairs,
            self.thresholds[splits], own(self.spread), own(self.lambda_max), self.correlation,
            self.scales and Scales(*map(own, self.scales)),
        )  # fmt: skip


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
    screened: Array
    spread: Array
    lambda_max: Array
    correlation: Array
    scales: Scales | None


def screen_marginally(
    fixed: Design, residual: Array, splits: Splits, d: int, options: ScreenOptions
) -> Strongest:
    """Step 1, against the weighted `residual` (S, n) of each split's null model.

    X is scanned a panel at a time, and only the contenders' statistics outlive their panel.
    """
    problem, outputs = fixed.problem, fixed.outputs
    source, backend, xp = problem.source, problem.source.backend, problem.source.backend.xp
    # Each of a split's outputs is screened like a response of its own.
    count, n = residual.shape[0] * outputs, source.shape[0]
    residual, weights = (
        xp.reshape(v, (count, n)) for v in (residual, tiled(fixed.weights, outputs))
    )
    contrast, mean, spread = standardized_contrast(residual, weights)
    # With nothing left to explain there is no correlation, and no column passes.
    explains = (spread > 0) | (mean != 0)
    weights, found = fixed.weights[:: splits.repeats, :], []
    width = source.workspace.capacity(source.itemsize * count, copies=6, caches=_PANEL_CACHES)
    for panel in source.panels(source.shape[1] if options.soft else max(width, 16 * d)):
        marginals = scan_marginals(panel, weights, contrast, problem.uncentred)
        eligible, favour = marginals.inverse_sd > 0, 1.0
        strength = xp.abs(marginals.correlation)
        if problem.favour is not None:
            own = problem.favour[panel.context.span(panel.shape[1])]
            favour = backend.asarray(own, source.dtype)
            eligible &= favour > 0
            strength *= favour
        columns, contending = contenders(strength, eligible, d)
        largest = xp.max(contending, axis=1, keepdims=True) * spread
        if marginals.standard_mean is not None:
            shift, size = (xp.reshape(v, (weights.shape[0], -1, 1)) for v in (mean, spread))
            gradient = marginals.correlation * size + shift * marginals.standard_mean
            gradient = xp.where(eligible, xp.abs(gradient) * favour, 0.0)
            largest = xp.reshape(xp.max(gradient, axis=2), (count, 1))
        reported = marginals.correlation[: -(-splits.reported // splits.repeats), ...]
        reported = most_extreme(xp.reshape(reported, (-1, panel.shape[1])), outputs)
        found.append((columns[None, :] + panel.context.first, contending, largest, reported))
    columns, strength, largest, correlation = (join(v, axis=1) for v in zip(*found, strict=True))
    strength = in_turns(xp.where(explains, strength, -1.0), outputs, d)
    winners = strongest(columns[0, :], strength, d)
    scales = None
    if options.soft:
        own = np.arange(count // outputs) // splits.repeats
        scales = Scales(*(None if v is None else select(v, own) for v in marginals[1:]))
    spread, largest = (
        xp.max(xp.reshape(v, (count // outputs, -1)), axis=1) for v in (spread, largest)
    )
    largest = clip(largest, min=0.0) / problem.penalty.l1_ratio
    return Strongest(*_gather(fixed, winners, options), spread, largest, correlation, scales)


def screen_in_pairs(
    strongest: Strongest, residual: Array, splits: Splits, options: ScreenOptions, grams: bool
) -> Screens:
    """Step 2, among each split's strongest columns. The R² test is of the weighted `residual`."""
    design, screened, *rest = strongest
    problem, members = design.problem, Packing(screened)
    thresholds = pair_thresholds(problem, splits.train, options)
    contrast = standardized_contrast(residual[:, : problem.source.shape[0]], design.weights)[0]
    pairs = screen_pairs(design, members, contrast, thresholds, options, grams, splits.reported)
    if options.paired is None:
        ridge = members.unpack(pairs.paired)
    elif isinstance(options.paired, str):
        ridge = screened
    else:
        named = np.isin(design.columns, problem.candidates(options.paired))
        ridge = problem.source.backend.asarray(np.r_[False, named])
        ridge = ridge & (design.sd > 0 if options.soft else screened)
    return Screens(design, screened, ridge, pairs, thresholds, *rest)


def _gather(fixed: Design, winners: Winners, options: ScreenOptions) -> tuple[Design, Array]:
    """Add the winners to the design, and mark those that vary in each split."""
    backend = fixed.problem.source.backend
    named = np.empty(0, dtype=np.int64)
    if options.soft and isinstance(options.paired, np.ndarray):
        named = np.setdiff1d(fixed.problem.candidates(options.paired), winners.columns)
    design = fixed.extended(np.concatenate([winners.columns, named]))
    before, after = (
        backend.zeros(winners.mask.shape[0], width, dtype=backend.xp.bool)
        for width in (fixed.width, len(named))
    )
    return design, join([before, winners.mask, after], axis=1) & (design.sd > 0)
