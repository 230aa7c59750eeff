"""The method, for a set of splits: screen, pair, solve, score, choose."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._core.workspace import slices
from .._inputs.options import FitOptions
from .._problem.folds import Folds
from .._problem.problem import Problem, Sample
from .._problem.splits import Splits
from .._solvers.grid.batch import Batch
from .._solvers.grid.grid_solver import GridSolver
from .alone import FirstRound
from .final import Outcome, average, finish
from .grid import Grid, Points, idle_grid, make_grid, solve_points
from .paths import Paths
from .plan import Plan, models_per_fit
from .residuals import KeptRows
from .scores import Choice, Scores
from .scoring import Scorer
from .screening import Screener
from .search import fill, lead_of, score_alone, search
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
    tuner = _Tuner(task, plan)
    if not options.tuning.fixed:
        tuner.tune()
    scores = tuner.scores
    choices = [
        scores.with_residuals(scores.choose(model, rule))
        for rule in rules
        for model in range(task.models)
    ]
    solver = tuner.solver_for(choices[: task.models])
    averaged = [choice for choice in choices if choice.rule == "average"]
    return Outcome(
        plan=plan,
        batch=solver.batch,
        background=task.background,
        fits=finish(solver, plan, tuner.paths, choices, scores.solved),
        known=tuner.paths,
        averages=average(solver.batch, tuner.paths, averaged),
        effort=effort.since(before),
    )


class _Stage(NamedTuple):
    """A batch that is screened with some backgrounds, and ready to be solved and scored."""

    splits: np.ndarray
    """Their places among all the task's."""
    solver: GridSolver
    scorer: Scorer


class _Tuner:
    """Solves and scores what the search asks for, and screens each batch when it is first needed.

    If the budget has cut the folds into several batches, only one is held at a time.
    """

    def __init__(self, task: Task, plan: Plan) -> None:
        self._task = task
        self._plan = plan
        self._effort = task.problem.source.workspace.effort
        self._kept = KeptRows.of(task)
        self._screeners: dict[int, Screener] = {}
        self._stages: dict[tuple[int, ...], _Stage] = {}
        """Those of the batch that is held, by their backgrounds."""
        self._alone = np.zeros(plan.backgrounds)
        if not plan.screen_size:
            self.paths = Paths(task.splits.owners, exact=not plan.path.inexact)
            grid = idle_grid(task.splits)
        else:
            is_exact = plan.whole_grid and not plan.held_out.inexact
            self.paths = Paths(task.splits.owners, exact=is_exact)
            grid = self._first_grid()
        self.scores = Scores(grid, task, self._kept, plan)

    def _first_grid(self) -> Grid:
        """Screen with the background that leads, which lays out its lambda1."""
        task = self._task
        plan = self._plan
        if plan.backgrounds > 1 and not plan.whole_grid:
            first_round = FirstRound.of(task, plan, self._screener)
            self._alone = score_alone(first_round.losses, plan.backgrounds)
        company = self._company_of(lead_of(self._alone))
        self._have_tops = set(company)
        first = self._stage(0, company).solver.batch
        return make_grid(first, task.splits, task.background, task.options.tuning)

    def solver_for(self, choices: list[Choice]) -> GridSolver:
        """Return one that has each model's own rows, with the background of its choice."""
        if not self._plan.screen_size:
            return self._screened(0, np.array([choice.owner for choice in choices]))
        return self._stage(0, self._company_of(choices[0].background)).solver

    def _company_of(self, background: int) -> tuple[int, ...]:
        plan = self._plan
        return tuple(range(plan.backgrounds)) if plan.backgrounds_together else (background,)

    def tune(self) -> None:
        if self._plan.screen_size:
            self._tune_grid()
        else:
            self._tune_backgrounds()

    def _tune_backgrounds(self) -> None:
        """With no column to screen, the first round is the only one."""
        plan = self._plan
        first_round = FirstRound.of(self._task, plan, self._screener)
        if plan.whole_grid:
            first_round.losses(tuple(range(plan.backgrounds)))
        else:
            score_alone(first_round.losses, plan.backgrounds)
        first_round.record_in(self.scores, self.paths)

    def _tune_grid(self) -> None:
        plan = self._plan
        scores = self.scores
        fits = len(self._task.splits) * math.prod(scores.grid.shape)
        progress = self._task.problem.source.workspace.progress
        with progress.task("Tuning", fits if plan.whole_grid else None) as advance:
            for points in fill(scores) if plan.whole_grid else search(scores, self._alone):
                self._take_round(points, advance)

    def _take_round(self, points: Points, advance: Callable[[int], None]) -> None:
        """Solve and score some points. If there are none, only screen their backgrounds."""
        self._effort.rounds += len(points.rows) > 0
        for backgrounds in self._plan.groups_of(points.backgrounds):
            self._set_tops(backgrounds)
            if len(points.rows):
                for batch in self._plan.own_batch_last:
                    self._solve_and_score(self._stage(batch, backgrounds), points, advance)

    def _set_tops(self, backgrounds: tuple[int, ...]) -> None:
        """Let lambda1 fall from each background's own top, which its screen tells."""
        if not self._have_tops.issuperset(backgrounds):
            own = self._stage(0, backgrounds).solver.batch
            self.scores.grid = self.scores.grid.with_tops_of(own, backgrounds)
            self._have_tops.update(backgrounds)

    def _solve_and_score(
        self, stage: _Stage, points: Points, advance: Callable[[int], None]
    ) -> None:
        for other in self._stages.values():
            if other is not stage:
                other.solver.set_aside()
        scores = self.scores
        batch = stage.solver.batch
        owners = self._task.splits.owner[stage.splits]
        accuracy = self._plan.held_out
        for place, found in solve_points(stage.solver, scores.grid, owners, points, accuracy):
            splits = stage.splits[found.splits]
            solved = found.solved and not batch.null.falls_short
            advance(scores.record(splits, place, stage.scorer.of(found), solved))
            self.paths.record(splits, place, found)
        if np.isnan(scores.null[stage.splits]).any():
            scores.record_null(stage.splits, stage.scorer.of_null(batch.design, batch.plain_null))

    def _screener(self, batch: int) -> Screener:
        if batch not in self._screeners:
            self._stages.clear()
            self._screeners.clear()
            self._screeners[batch] = Screener(self._task, self._plan, batch)
        return self._screeners[batch]

    def _stage(self, batch: int, backgrounds: tuple[int, ...]) -> _Stage:
        self._screener(batch)
        if backgrounds not in self._stages:
            splits = self._plan.splits_of(batch, backgrounds)
            task = self._task.part(splits)
            solver = self._narrowed(splits) or self._screened(batch, splits)
            scorer = Scorer(task, self._task.splits.has_lone_fold, self._kept.part(splits))
            self._stages[backgrounds] = _Stage(splits=splits, solver=solver, scorer=scorer)
        return self._stages[backgrounds]

    def _narrowed(self, splits: np.ndarray) -> GridSolver | None:
        """Take the solver of some splits out of a wider stage, if one has them."""
        for stage in self._stages.values():
            if np.isin(splits, stage.splits).all():
                return stage.solver.part(np.searchsorted(stage.splits, splits))
        return None

    def _screened(self, batch: int, splits: np.ndarray) -> GridSolver:
        # Going on from the paths' columns keeps them all in one design.
        earlier = self.paths.design() if batch == 0 else None
        screened = self._screener(batch).screen(splits, earlier)
        return self._plan.solver(screened, self._task.options.solver)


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
