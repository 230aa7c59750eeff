"""Step 1: each split's d columns that are most correlated with the null model's residual."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import Selection, join, select, spread
from .._core.backend import Array, clip, namespace
from .._core.workspace import FOR_PRODUCTS
from .._inputs.options import ScreenOptions
from .._problem.box import Box, pull
from .._problem.design import Design
from .._problem.splits import Splits
from .._sources.base import Source
from .ranking import Winners, contenders, in_turns, most_extreme, strongest
from .statistics import Contrast, Marginals, contrast_of, scan_marginals


class Scales(NamedTuple):
    """(S, 1, p): what turns a scan's products into gradients of standardised columns."""

    inverse_sd: Array
    standard_mean: Array | None

    def part(self, splits: Selection) -> Scales:
        means = None if self.standard_mean is None else select(self.standard_mean, splits)
        return Scales(inverse_sd=select(self.inverse_sd, splits), standard_mean=means)


@dataclass(frozen=True, kw_only=True)
class Strongest:
    """The outcome of the marginal screen, for S splits."""

    design: Design
    screened: Array
    """(S, W): marks the design's columns that pass."""
    spread: Array
    """(S,): the standard deviation of the null model's residual."""
    lambda_max: Array
    """(S,): the smallest lambda1 at which nothing is selected, were no column paired."""
    correlation: Array
    """(M, p): every column's correlation with that residual, in the models' own splits."""
    scales: Scales | None
    """Kept only if X will be scanned again."""


class _Panel(NamedTuple):
    """What is kept of some consecutive columns. Each of a split's outputs has a row."""

    columns: Array
    """(m,): the contenders' positions in X."""
    strength: Array
    """(S * K, m)"""
    largest_gradient: Array
    """(S * K, 1)"""
    correlation: Array
    """(M, width)"""
    scales: Scales | None


def screen_marginally(
    fixed: Design, residual: Array, splits: Splits, d: int, options: ScreenOptions
) -> Strongest:
    """Screen against the weighted `residual` (S, K * n), and add the winners to the design.

    X is scanned a panel at a time, and only the contenders' statistics outlive their panel.
    """
    xp = fixed.backend.xp
    fixed.workspace.effort.passes += 1
    contrast = _contrast_of_each_output(fixed, residual)
    panels = [
        _scan_panel(panel, fixed, contrast, splits, d, options)
        for panel in fixed.problem.source.panels(_panel_width(fixed, d, options))
    ]
    winners = _winners(panels, contrast, fixed.outputs, d)
    design, screened = gather_winners(fixed, winners, options)

    def over_outputs(values: Array) -> Array:
        return xp.max(xp.reshape(values, (fixed.splits, -1)), axis=1)

    largest = over_outputs(join([panel.largest_gradient for panel in panels], axis=1))
    return Strongest(
        design=design,
        screened=screened,
        spread=over_outputs(contrast.spread),
        lambda_max=clip(largest, min=0.0) / fixed.problem.penalty.l1_ratio,
        correlation=join([panel.correlation for panel in panels], axis=1),
        scales=panels[0].scales,
    )


def correlations_with(residual: Array, design: Design) -> Array:
    """Correlate all columns (S, p) with a weighted `residual` (S, K * n), in one scan.

    The design's splits must all have the same rows.
    """
    contrast = _contrast_of_each_output(design, residual).values
    xp = design.backend.xp
    source = design.problem.source
    width = design.workspace.capacity(source.itemsize * contrast.shape[0], 6, FOR_PRODUCTS)
    parts = []
    for panel in source.panels(width):
        found = scan_marginals(panel, design.weights[:1, :], contrast, with_means=False).correlation
        parts.append(most_extreme(xp.reshape(found, (-1, panel.shape[1])), design.outputs))
    return join(parts, axis=1)


def _contrast_of_each_output(fixed: Design, residual: Array) -> Contrast:
    """Screen each of a split's outputs like a response of its own."""
    xp = fixed.backend.xp
    weights = fixed.regressors.for_each_predictor(fixed.weights)
    shape = -1, fixed.rows
    return contrast_of(xp.reshape(residual, shape), xp.reshape(weights, shape))


def _panel_width(fixed: Design, d: int, options: ScreenOptions) -> int:
    source = fixed.problem.source
    if options.scans_again:
        return source.shape[1]
    column_bytes = source.itemsize * fixed.splits * fixed.outputs
    return max(16 * d, fixed.workspace.capacity(column_bytes, copies=6, caches=FOR_PRODUCTS))


def _scan_panel(
    panel: Source, fixed: Design, contrast: Contrast, splits: Splits, d: int, options: ScreenOptions
) -> _Panel:
    problem = fixed.problem
    xp = fixed.backend.xp
    weights = fixed.weights[:: splits.repeats, :]
    marginals = scan_marginals(panel, weights, contrast.values, with_means=problem.uncentred)
    eligible = marginals.inverse_sd > 0
    span = panel.context.span(panel.shape[1])
    box = problem.box_of(span)
    strength = pull(marginals.correlation, box)
    favour = 1.0
    if problem.favour is not None:
        favour = fixed.backend.asarray(problem.favour[span], panel.dtype)
        eligible &= favour > 0
        strength *= favour
    found = contenders(strength, eligible, max(d, 1))
    if problem.uncentred:
        largest = _largest_uncentred_gradient(marginals, contrast, eligible, favour, box)
    else:
        largest = xp.max(found.strength, axis=1, keepdims=True) * contrast.spread

    scales = None
    if options.scans_again:
        scales = Scales(inverse_sd=marginals.inverse_sd, standard_mean=marginals.standard_mean)
        scales = scales.part(np.arange(fixed.splits) // splits.repeats)
    reported = marginals.correlation[: -(-splits.reported // splits.repeats), ...]
    return _Panel(
        columns=found.columns + panel.context.first,
        strength=found.strength,
        largest_gradient=largest,
        correlation=most_extreme(xp.reshape(reported, (-1, panel.shape[1])), fixed.outputs),
        scales=scales,
    )


def _largest_uncentred_gradient(
    marginals: Marginals, contrast: Contrast, eligible: Array, favour: Array, box: Box | None
) -> Array:
    """With no intercept, the residual's mean pulls on each column by that column's own mean."""
    xp = namespace(eligible)
    shape = eligible.shape[0], -1, 1
    gradient = marginals.correlation * xp.reshape(contrast.spread, shape)
    gradient = gradient + xp.reshape(contrast.mean, shape) * marginals.standard_mean
    largest = xp.max(xp.where(eligible, pull(gradient, box) * favour, 0.0), axis=2)
    return xp.reshape(largest, (-1, 1))


def _winners(panels: list[_Panel], contrast: Contrast, outputs: int, d: int) -> Winners:
    xp = namespace(contrast.values)
    # With nothing left to explain there is no correlation, and no column passes.
    explains = ((contrast.spread > 0) | (contrast.mean != 0)) & (d > 0)
    d = max(d, 1)
    strength = xp.where(explains, join([panel.strength for panel in panels], axis=1), -1.0)
    return strongest(join([panel.columns for panel in panels]), in_turns(strength, outputs, d), d)


def gather_winners(fixed: Design, winners: Winners, options: ScreenOptions) -> tuple[Design, Array]:
    """Add the winners to the design, and mark (S, W) those that vary in each split."""
    wanted = winners.columns
    if options.soft and isinstance(options.paired, np.ndarray):
        wanted = np.r_[wanted, np.setdiff1d(fixed.problem.candidates(options.paired), wanted)]
    design = fixed.extended(wanted[~np.isin(wanted, fixed.columns)])
    screened = spread(winners.mask, design.places_of(winners.columns), design.width)
    return design, screened & (design.sd > 0)
