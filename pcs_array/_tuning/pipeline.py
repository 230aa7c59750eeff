"""The method, for a set of splits: screen, pair, solve, score, choose."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.design import Design
from .._problem.folds import Folds
from .._problem.problem import Problem, Sample
from .._problem.product_background import ProductBackground
from .._problem.products import ProductDesign
from .._problem.splits import Splits
from .._screening.marginal import screen_marginally
from .._screening.screens import screen_in_pairs
from .._solvers.grid.batch import Batch
from .._solvers.grid.drivers import Driver
from .._solvers.grid.null import add_backgrounds, fit_null
from .final import Outcome, finish
from .grid import Points, make_grid, solve_points
from .paths import Paths
from .plan import Plan, models_per_fit
from .residuals import KeptRows
from .scores import Scores
from .scoring import Scorer
from .strengths import up_to_best_background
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
    plan = Plan.of(problem, splits, options)
    task = Task.of(
        problem, splits, validation, options, by_products=plan.by_products, earlier=background
    )
    task = up_to_best_background(task, plan)
    plan = plan.with_backgrounds(len(task.lambda3))
    kept = KeptRows.of(task)
    stages = _Stages(task, plan, kept)
    grid = make_grid(
        stages.with_background(-1).driver.batch, task.splits, plan.layout, options.tuning
    )
    scores = Scores(grid, task, kept, one_background=plan.by_products)
    paths = Paths(task.splits.owners, exact=not plan.held_out.rough)
    progress = problem.source.workspace.progress
    with progress.task("Tuning", plan.search.expected_fits(scores)) as advance:
        for points in plan.search.points(scores):
            for batch in plan.batches_for(points):
                _solve_and_score(stages.of(batch), points, plan, scores, paths, advance)
    choices = [
        [scores.with_residuals(scores.choose(model, rule)) for model in range(task.models)]
        for rule in rules
    ]
    driver = stages.with_background(choices[0][0].background).driver
    return finish(driver, plan, task, paths, choices, scores.solved)


def _screen(task: Task, plan: Plan) -> Batch:
    """Run both screens on each split's training rows, from one scan of X."""
    options = task.options
    splits = task.splits
    backgrounds = task.backgrounds
    weights = splits.train / splits.train.sum(axis=1, keepdims=True)
    fixed = Design.of_fixed_terms(task.problem, task.problem.source.backend.asarray(weights))
    plain_null = fit_null(fixed, weights)
    design = _first_design(fixed, task, plan)
    null = add_backgrounds(plain_null, design, backgrounds, options.solver, plan.screens)
    strongest = screen_marginally(design, null.residual, splits, plan.screen_size, options.screen)
    screens = screen_in_pairs(strongest, plain_null.residual, splits, options.screen)
    return Batch(
        screens=screens,
        backgrounds=backgrounds,
        null=null,
        plain_null=plain_null,
        soft=options.screen.soft,
    )


def _first_design(fixed: Design, task: Task, plan: Plan) -> Design:
    """Return the design that the marginal screen adds its winners to."""
    if isinstance(task.background, ProductBackground):
        return task.background.design
    if not plan.by_products:
        return fixed
    design = ProductDesign.of(fixed)
    return design.extended(task.problem.candidates()) if plan.takes_all_columns else design


class _Stage(NamedTuple):
    """A batch that is screened, and ready to be solved and scored."""

    splits: np.ndarray
    """Their places among all the task's."""
    owners: np.ndarray
    driver: Driver
    scorer: Scorer


class _Stages:
    """Screens batches as they are asked for. Only those that share a design are held together."""

    def __init__(self, task: Task, plan: Plan, kept: KeptRows) -> None:
        self._kept = kept
        self._task = task
        self._plan = plan
        self._held: dict[int, _Stage] = {}

    def with_background(self, background: int) -> _Stage:
        """Return the batch that has the models' own rows with a background."""
        return self.of(self._plan.batch_with(background))

    def of(self, batch: slice) -> _Stage:
        if batch.start not in self._held:
            if not self._plan.by_products:
                self._held.clear()
            task = self._task.part(batch)
            self._held[batch.start] = _Stage(
                splits=np.arange(len(self._task.splits))[batch],
                owners=task.splits.owner,
                driver=self._plan.driver(_screen(task, self._plan), task.options.solver),
                scorer=Scorer(task, self._task.splits.has_lone_fold, self._kept.part(batch)),
            )
        return self._held[batch.start]


def _solve_and_score(
    stage: _Stage,
    points: Points,
    plan: Plan,
    scores: Scores,
    paths: Paths,
    advance: Callable[[int], None],
) -> None:
    for place, found in solve_points(
        stage.driver, scores.grid, stage.owners, points, plan.held_out
    ):
        splits = stage.splits[found.splits]
        advance(scores.record(splits, place, stage.scorer.of(found), found.solved))
        paths.record(splits, place, found)
    if np.isnan(scores.null[stage.splits]).any():
        scores.record_null(stage.splits, stage.scorer.of_null(stage.driver.batch))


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
    plan = Plan.of(problem, splits, options)
    return _screen(Task.of(problem, splits, None, options, by_products=plan.by_products), plan)
