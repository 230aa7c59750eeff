"""The method, for a set of splits: screen, pair, solve, score, choose."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.folds import Folds
from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .._solvers.grid.batch import Batch
from .final import Outcome, average, finish
from .paths import Paths
from .plan import Plan, models_per_fit
from .rounds import tune_backgrounds, tune_grid
from .screening import Screener
from .stages import Stages
from .task import AnyBackground, Task


def fit_splits(
    problem: Problem,
    splits: Splits,
    validation: Sample | None,
    options: FitOptions,
    rules: tuple[str, ...],
    background: AnyBackground | None = None,
) -> Outcome:
    """Fit each model of `splits`, at what each rule makes of its folds or of `validation`.

    A `background` from another response on the same rows is used again if it can be.
    """
    effort = problem.source.workspace.effort
    before = replace(effort)
    plan = Plan.of(problem, splits, validation, options)
    task = Task.of(problem, splits, validation, options, kernel=plan.kernel, earlier=background)
    paths = Paths(task.splits.owners, exact=plan.tunes_exact_paths)
    stages = Stages(task, plan, paths)
    scores = (tune_grid if plan.screen_size else tune_backgrounds)(task, plan, stages, paths)
    choices = [
        scores.with_residuals(scores.choose(model, rule))
        for rule in rules
        for model in range(task.models)
    ]
    solver = stages.solver_for(plan.reporting([own.background for own in choices[: task.models]]))
    averaged = [choice for choice in choices if choice.rule == "average"]
    return Outcome(
        plan=plan,
        batch=solver.batch,
        background=task.background,
        fits=finish(solver, plan, paths, choices, scores.solved),
        known=paths,
        averages=average(solver.batch, paths, averaged),
        effort=effort.since(before),
    )


def fit_models(
    problem: Problem,
    wholes: np.ndarray,
    folds_of: Callable[[int], list[Folds]],
    options: FitOptions,
    rules: tuple[str, ...],
) -> Iterator[Outcome]:
    """Fit a model to each row of weights in `wholes`, as many at once as gives each its own fit.

    All must have about as many rows, so that they screen the same number of columns.
    """
    first = folds_of(0)
    room = models_per_fit(problem, wholes[0], sum(len(train) for train, _ in first), options)
    for models in slices(len(wholes), room):
        own = (folds_of(model) if model else first for model in range(models.start, models.stop))
        splits = Splits.of(wholes[models], chain.from_iterable(own))
        yield fit_splits(problem, splits, None, options, rules)


def screen_all_rows(problem: Problem, options: FitOptions) -> Batch:
    """Run the screens alone, with no folds and at most one background."""
    splits = Splits.of(problem.weights[None])
    plan = Plan.of(problem, splits, None, options)
    task = Task.of(problem, splits, None, options, kernel=plan.kernel)
    return Screener(task, plan, batch=0).screen(splits.owner, earlier=None)
