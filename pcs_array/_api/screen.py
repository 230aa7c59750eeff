"""`screen`: the two screens without a fit."""

from .._core.types import (
    Budget,
    Columns,
    Correlation,
    CrossValidation,
    Device,
    Limits,
    Matrix,
    Missing,
    Paired,
    Penalties,
    PenaltyFactor,
    PerRow,
    Screening,
    Seed,
    Target,
    Ties,
    Values,
)
from .._families import Family
from .._model.assemble_screens import assemble_screens
from .._model.screen import Screen
from .._tuning.pipeline import screen_all_rows
from .arguments import Keywords
from .call import open_call
from .fit import fit_call, with_defaults


def screen(
    X: Matrix,
    y: Target,
    *,
    family: Family = "gaussian",
    ties: Ties = "efron",
    strata: PerRow | None = None,
    correlation: Correlation = "pearson",
    calibrated: bool = False,
    screening: Screening = "sis",
    screen_size: int | None = None,
    alpha: float = 0.05,
    delta: float = 0.1,
    paired: Paired | None = None,
    lambda3: Penalties | None = None,
    cv: CrossValidation = 10,
    groups: PerRow | None = None,
    seed: Seed = 0,
    keep: Columns | None = None,
    penalty_factor: PenaltyFactor | None = None,
    bounds: Limits | None = None,
    sample_weight: PerRow | None = None,
    offset: PerRow | None = None,
    fit_intercept: bool = True,
    missing: Missing = "raise",
    missing_value: float | None = None,
    feature_names: Values | None = None,
    device: Device | None = None,
    memory_budget: Budget | None = None,
    progress: bool | None = None,
) -> Screen:
    """Find the columns most correlated with y, and the pairs among them that are not chance.

    The parameters mean what they do in `fit`, which runs the same screens. Ridge screening ranks
    the columns by their correlation with the residual of the background, and that residual depends
    on `lambda3`. So under ridge screening, unless you pass one number as `lambda3`, this function
    runs a whole fit, tunes it on the folds of `cv`, and returns that model's `screen`.

    Returns
    -------
    Screen
        The screened and paired columns, the pairs, the thresholds and the statistics.
    """
    keywords = Keywords(
        family=family,
        ties=ties,
        strata=strata,
        correlation=correlation,
        calibrated=calibrated,
        screen_size=screen_size,
        alpha=alpha,
        delta=delta,
        paired=paired,
        screening=screening,
        lambda3=lambda3,
        cv=cv,
        groups=groups,
        seed=seed,
        keep=keep,
        penalty_factor=penalty_factor,
        bounds=bounds,
        sample_weight=sample_weight,
        offset=offset,
        fit_intercept=fit_intercept,
        missing=missing,
        missing_value=missing_value,
        feature_names=feature_names,
        device=device,
        memory_budget=memory_budget,
        progress=progress,
    )
    with open_call(X, y, with_defaults("screen", keywords)) as call:
        problem = call.problem
        options = call.options
        lambda3 = options.tuning.lambda3
        if lambda3 is None or len(lambda3) > 1:
            return fit_call(call).screen
        return assemble_screens(screen_all_rows(problem, options), [0], options.screen)[0]
