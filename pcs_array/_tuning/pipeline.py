"""The method, for a set of splits: screen, pair, solve, score, choose."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.design import Design
from .._problem.folds import Folds
from .._problem.problem import Problem, Sample
from .._problem.product_background import ProductBackground
from .._problem.splits import Splits
from .._solvers.grid.batch import Batch
from .._solvers.grid.grid_solver import GridSolver
from .final import Outcome, finish
from .grid import Points, make_grid, solve_points
from .paths import Paths
from .plan import Plan, models_per_fit
from .residuals import KeptRows
from .scores import Scores
from .scoring import Scorer
from .screening import FirstScreen, pair_up, screen_first, screen_first_with_each_background
from .search import search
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
    plan = Plan.of(problem, splits, validation, options)
    task = Task.of(problem, splits, validation, options, kernel=plan.kernel, earlier=background)
    tuner = _Tuner(task, plan)
    if not options.tuning.fixed:
        tuner.tune()
    scores = tuner.scores
    choices = [
        [scores.with_residuals(scores.choose(model, rule)) for model in range(task.models)]
        for rule in rules
    ]
    solver = tuner.solver_with(choices[0][0].background)
    return finish(solver, plan, task, tuner.paths, choices, scores.solved)


class _Stage(NamedTuple):
    """A batch that is screened, and ready to be solved and scored."""

    splits: np.ndarray
    """Their places among all the task's."""
    owners: np.ndarray
    solver: GridSolver
    scorer: Scorer


class _Tuner:
    """Solves and scores what the search asks for, and screens each batch when it is first needed.

    If the budget has cut the folds into several batches, only one is held at a time.
    """

    def __init__(self, task: Task, plan: Plan) -> None:
        self._task = task
        self._plan = plan
        self._kept = KeptRows.of(task)
        self._stages: dict[tuple[int, int | None], _Stage] = {}
        is_exact = plan.whole_grid and not plan.held_out.inexact
        self.paths = Paths(task.splits.owners, exact=is_exact)
        first = self.solver_with(0).batch
        grid = make_grid(first, task.splits, task.background, task.options.tuning)
        self.scores = Scores(grid, task, self._kept, plan)

    def solver_with(self, background: int) -> GridSolver:
        """Return that of the batch which has the models' own rows, with a background."""
        return self._stage(0, None if self._plan.backgrounds_together else background).solver

    def tune(self) -> None:
        plan = self._plan
        fits = len(self._task.splits) * math.prod(self.scores.grid.shape)
        progress = self._task.problem.source.workspace.progress
        with progress.task("Tuning", fits if plan.whole_grid else None) as advance:
            for points in search(self.scores, plan.whole_grid, plan.backgrounds_together):
                if len(points.rows):
                    # The models' own batch comes last, to be at hand afterwards.
                    for batch in reversed(range(len(plan.batches))):
                        self._solve_and_score(
                            self._stage(batch, points.background), points, advance
                        )
                elif points.background:
                    own = self.solver_with(points.background).batch
                    self.scores.grid = self.scores.grid.with_top_of(own, points.background)

    def _solve_and_score(
        self, stage: _Stage, points: Points, advance: Callable[[int], None]
    ) -> None:
        for other in self._stages.values():
            if other is not stage:
                other.solver.set_aside()
        scores = self.scores
        batch = stage.solver.batch
        accuracy = self._plan.held_out
        for place, found in solve_points(stage.solver, scores.grid, stage.owners, points, accuracy):
            splits = stage.splits[found.splits]
            solved = found.solved and not batch.null.falls_short
            advance(scores.record(splits, place, stage.scorer.of(found), solved))
            self.paths.record(splits, place, found)
        if np.isnan(scores.null[stage.splits]).any():
            scores.record_null(stage.splits, stage.scorer.of_null(batch))

    def _stage(self, batch: int, background: int | None) -> _Stage:
        if (batch, background) not in self._stages:
            if len(self._plan.batches) > 1:
                self._stages.clear()
            self._stages[batch, background] = self._new_stage(batch, background)
        return self._stages[batch, background]

    def _new_stage(self, batch: int, background: int | None) -> _Stage:
        splits = self._plan.splits_of(batch, background)
        task = self._task.part(splits)
        if self._plan.backgrounds_share_scan:
            first = self._first_screens[background or 0]
        else:
            weaker = self._stages.get((batch, background - 1)) if background else None
            first = screen_first(
                task,
                self._plan,
                design=self._first_design(batch),
                weaker=weaker.solver.batch if weaker else None,
            )
        return _Stage(
            splits=np.arange(len(self._task.splits))[splits],
            owners=task.splits.owner,
            solver=self._plan.solver(pair_up(task, first), task.options.solver),
            scorer=Scorer(task, self._task.splits.has_lone_fold, self._kept.part(splits)),
        )

    @cached_property
    def _first_screens(self) -> list[FirstScreen]:
        return screen_first_with_each_background(self._task, self._plan)

    def _first_design(self, batch: int) -> Design | None:
        """Return the columns to go on from, so that all the paths are in one design."""
        if isinstance(self._task.background, ProductBackground):
            splits = self._plan.batches[batch]
            count = self._plan.backgrounds
            own = slice(splits.start // count, splits.stop // count)
            design = self._task.background.design
            return design if len(self._plan.batches) == 1 else design.part(own)
        return self.paths.design() if batch == 0 else None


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
    return _Tuner(task, plan).solver_with(0).batch
