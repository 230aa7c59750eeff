"""`screen`: the two screens without a fit."""

from typing import Any

from .._model.assemble import assemble_screens
from .._model.screen import Screen
from .._problem.splits import Splits
from .._tuning.budget import splits_per_batch
from .._tuning.pipeline import screen_splits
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
        d = options.screen.size(len(problem.rows), len(problem.candidates()))
        splits_per_batch(problem, options.screen, d, grams=False, wanted=1)
        batch = screen_splits(problem, Splits.of(problem.weights[None]), d, options)
        return assemble_screens(batch.screens, [0], options.screen)[0]
