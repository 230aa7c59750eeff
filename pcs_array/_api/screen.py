"""`screen`: the two screens without a fit."""

from typing import Any

from .._inputs.matrix import open_matrix
from .._inputs.options import FitOptions, SolverOptions, read_screen_options, read_tuning_options
from .._model.assemble import assemble_screens
from .._model.records import Screen
from .._problem.problem import read_problem
from .._problem.splits import Splits
from .._tuning.budget import splits_per_batch
from .._tuning.pipeline import screen_splits


def screen(
    X: Any,
    y: Any,
    *,
    family: str = "gaussian",
    ties: str = "efron",
    correlation: str = "pearson",
    calibrated: bool = False,
    screen_size: int | None = None,
    alpha: float = 0.05,
    delta: float = 0.1,
    paired: Any = None,
    keep: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    fit_intercept: bool = True,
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
    source = open_matrix(X, device=device, memory_budget=memory_budget, progress=progress)
    options = read_screen_options(
        source, correlation=correlation, calibrated=calibrated,
        screen_size=screen_size, alpha=alpha, delta=delta, paired=paired,
    )  # fmt: skip
    with source.backend.activate(source.shape):
        problem = read_problem(
            source, X, y, family=family, ties=ties, keep=keep,
            sample_weight=sample_weight, offset=offset, fit_intercept=fit_intercept,
        )  # fmt: skip
        d = options.size(len(problem.rows), source.shape[1] - len(problem.keep))
        splits_per_batch(problem, options, d, grams=False, wanted=1)
        tuning = read_tuning_options(None, None, None, "auto", "sis")
        splits, defaults = (
            Splits.of(problem.weights[None]),
            FitOptions(options, tuning, SolverOptions()),
        )
        return assemble_screens(screen_splits(problem, splits, d, defaults).screens, [0], options)[
            0
        ]
