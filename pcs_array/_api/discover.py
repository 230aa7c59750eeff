"""`discover`. The method itself is in `_discovery/pipeline.py`."""

import numpy as np

from .._core import checks
from .._core.alerts import ConvergenceWarning, warn
from .._core.backend import to_host
from .._core.seeds import random_generator
from .._core.types import (
    Budget,
    Columns,
    Device,
    Matrix,
    Missing,
    PerRow,
    Seed,
    Target,
    Ties,
    Values,
)
from .._discovery.pipeline import DiscoveryOptions, discover_sets
from .._families import Family
from .._model.assemble_findings import assemble_findings
from .._model.findings import Findings
from .._sources.base import Source
from .arguments import Keywords
from .call import open_call
from .fit import with_defaults

_CORNER = 10


def discover(
    X: Matrix,
    y: Target,
    *,
    family: Family = "gaussian",
    coverage: float = 0.95,
    max_effects: int | None = None,
    background: bool = True,
    alpha: float = 0.05,
    delta: float = 0.1,
    ties: Ties = "efron",
    strata: PerRow | None = None,
    keep: Columns | None = None,
    sample_weight: PerRow | None = None,
    offset: PerRow | None = None,
    missing: Missing = "raise",
    missing_value: float | None = None,
    feature_names: Values | None = None,
    seed: Seed = 0,
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = None,
) -> Findings:
    """Find small sets of correlated columns that each hold an effect, with a stated probability.

    The columns that `fit` selects are chosen to predict, and most of them only stand in for other
    columns. Use `discover` to make claims about columns. It samples the posterior of a Bayesian
    model in which a few columns have effects of their own, on top of small effects of all columns.
    The probabilities hold under that model, and a set is no proof of cause.

    Parameters
    ----------
    X, y
        As for `fit`.
    family : {"gaussian", "binomial", "poisson", "cox"}
        The kind of response. For several classes, run "binomial" for each class against the rest.
    coverage : float
        The probability with which each set must hold an effect.
    max_effects : int, optional
        The most effects that a model may have. By default the number of effects grows as needed, up
        to 128 or half the number of rows, whichever is smaller. `Findings.saturated` says whether
        the limit was reached.
    background : bool
        Whether to allow for small effects of all columns, which could otherwise be mistaken for
        findings. This background is left out if X has fewer than 100 distinct columns, and the
        printed summary then says so.
    alpha, delta : float
        The level and the margin of the calibrated pair test, as for `fit`. They affect only which
        columns are listed as a finding's partners.
    ties, strata, keep, sample_weight, offset, missing, missing_value, feature_names
        As for `fit`. Kept columns are adjusted for, and are never a finding.
    seed : int, numpy.random.Generator or None
        The seed of the sampler. Another seed changes a probability by about 0.01, or by about 0.05
        on difficult data.
    device, memory_budget, progress
        As for `fit`.

    Returns
    -------
    Findings
        A sequence of `Finding`, strongest first, which may be empty.

    Warns
    -----
    ConvergenceWarning
        If the sampler's chains disagree with each other.

    Examples
    --------
    >>> import pcs_array as pcs
    >>> data = pcs.datasets.make_example(1, seed=0)
    >>> findings = pcs.discover(data.X, data.y)
    >>> sorted(findings[0].names + findings[0].partner_names)
    [5, 6, 7, 8, 9]
    """
    options = DiscoveryOptions(
        coverage=checks.between("coverage", coverage, 0, 1),
        max_effects=None if max_effects is None else checks.integer("max_effects", max_effects, 1),
        background=checks.flag("background", background),
        rng=random_generator(seed),
    )
    keywords = Keywords(
        family=family,
        ties=ties,
        strata=strata,
        calibrated=True,
        alpha=alpha,
        delta=delta,
        keep=keep,
        sample_weight=sample_weight,
        offset=offset,
        missing=missing,
        missing_value=missing_value,
        feature_names=feature_names,
        device=device,
        memory_budget=memory_budget,
        progress=progress,
    )
    with open_call(X, y, with_defaults("discover", keywords)) as call:
        if call.problem.response.outputs > 1:
            raise ValueError(
                f"discover does not take family={family!r}, because a column would have a separate "
                "effect for each class. Take one class against the rest: discover(X, y == label, "
                "family='binomial')."
            )
        _warn_of_summary_statistics(call.problem.source)
        found = discover_sets(call.problem, options)
        findings = assemble_findings(found, options, call.options.screen)
    if not findings.converged:
        warn(
            "The sampler's chains disagree, so the probabilities are uncertain. Trust only the "
            "sets that another seed finds too, and look for extreme values in X and y.",
            ConvergenceWarning,
        )
    return findings


def _warn_of_summary_statistics(source: Source) -> None:
    """Other tools for fine-mapping take a correlation matrix and z-scores in these places."""
    n, p = source.shape
    if n != p:
        return
    corner = to_host(source.gather(np.arange(min(p, _CORNER))))[:, :_CORNER]
    if np.allclose(np.diag(corner), 1, atol=0.01) and np.allclose(corner, corner.T, atol=0.01):
        warn(
            "X looks like a correlation matrix. discover needs the data themselves, with a row "
            "for each sample, and takes the rows of X for samples. For summary statistics, use a "
            "tool such as susieR's susie_rss."
        )
