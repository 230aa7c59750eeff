"""`screen`: the two screens without a fit."""

from typing import Any

from .._model.assemble_screens import assemble_screens
from .._model.screen import Screen
from .._tuning.pipeline import screen_all_rows
from .call import open_call
from .fit import with_defaults


def screen(
    X: Any,
    y: Any,
    *,
    family: str = "gaussian",
    ties: str = "efron",
    strata: Any = None,
    correlation: str = "pearson",
    calibrated: bool = False,
    screen_size: int | None = None,
    alpha: float = 0.05,
    delta: float = 0.1,
    paired: Any = None,
    keep: Any = None,
    penalty_factor: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    fit_intercept: bool = True,
    missing: str = "raise",
    missing_value: float | None = None,
    feature_names: Any = None,
    device: Any = None,
    memory_budget: int | str | None = None,
    progress: bool | None = None,
) -> Screen:
    """Find the columns most correlated with y, and the pairs among them that are not chance.

    The parameters mean what they do in `fit`, which runs the same screens.

    Returns
    -------
    Screen
        The screened and paired columns, the pairs, the thresholds and the statistics.
    """
    given = {name: value for name, value in locals().items() if name not in ("X", "y")}
    with open_call(X, y, with_defaults("screen", given)) as (problem, options, _, _):
        return assemble_screens(screen_all_rows(problem, options), [0], options.screen)[0]
