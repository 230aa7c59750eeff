"""`discover`. The method itself is in `_discovery/search.py`."""

from .._core import checks
from .._core.alerts import ConvergenceWarning, warn
from .._core.types import Budget, Columns, Device, Matrix, Missing, PerRow, Target, Ties, Values
from .._discovery.search import DiscoveryOptions, discover_sets
from .._families import Family
from .._model.assemble_findings import assemble_findings
from .._model.findings import Findings
from .arguments import Keywords
from .call import open_call
from .fit import with_defaults


def discover(
    X: Matrix,
    y: Target,
    *,
    family: Family = "gaussian",
    coverage: float = 0.95,
    max_effects: int = 10,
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
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = None,
) -> Findings:
    """Find small sets of correlated columns that each hold an effect, with a stated probability.

    The columns that `fit` selects are chosen to predict, and most are stand-ins. Use this to make
    claims about columns. It fits a sum of single effects (SuSiE; Wang, Sarkar, Carbonetto and
    Stephens 2020) on top of small effects of all columns (SuSiE-inf; Cui et al. 2024). The
    probabilities are that model's, and a set is no proof of cause.

    Parameters
    ----------
    X, y
        As for `fit`.
    family : {"gaussian", "binomial", "poisson", "cox"}
        The kind of response. For several classes, take each against the rest.
    coverage : float
        The probability with which each set must hold an effect.
    max_effects : int
        The most effects to look for. The result says if all were used.
    background : bool
        Whether to allow for small effects of all columns, which would else pass for findings. It
        needs a kernel of the rows. If both the rows and the columns are more than about 3,900, it
        is left out unless `memory_budget` has room, and the result says so.
    alpha, delta : float
        Those of the pair test, as for `fit`. They affect only the partners.
    ties, strata, keep, sample_weight, offset, missing, missing_value, feature_names
        As for `fit`. Kept columns are adjusted for, and are never a finding.
    device, memory_budget, progress
        As for `fit`.

    Returns
    -------
    Findings
        A sequence of `Finding`, strongest first, which may be empty.

    Warns
    -----
    ConvergenceWarning
        If the probabilities do not come to rest.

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
        max_effects=checks.integer("max_effects", max_effects, 1),
        background=checks.flag("background", background),
    )
    keywords = Keywords(
        family=family,
        ties=ties,
        strata=strata,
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
                f"discover does not take family={family!r}, as an effect there has a size for each "
                "class. Take one against the rest: discover(X, y == label, family='binomial')."
            )
        found = discover_sets(call.problem, options)
        findings = assemble_findings(found, options, call.options.screen)
    if not findings.converged:
        warn(
            "The probabilities did not come to rest, so the sets may be inaccurate. Use a smaller "
            "max_effects, or look for extreme values in X and y.",
            ConvergenceWarning,
        )
    return findings
