"""Serve the searches of all models at once: each round solves what several of them ask for."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .alone import FirstRound
from .grid import Points, idle_grid, make_grid
from .paths import Paths
from .places import Places, solve_points
from .plan import Plan
from .scores import Scores
from .search import fill, lead_of, search
from .stages import Owners, Stage, Stages
from .task import Task


def tune_backgrounds(task: Task, plan: Plan, stages: Stages, paths: Paths) -> Scores:
    """With no column to screen, the first round is the only one."""
    scores = Scores(idle_grid(task.splits), task, stages.kept, plan)
    if not task.options.tuning.fixed:
        FirstRound.of(task, plan, stages).record_in(scores, paths)
    return scores


def tune_grid(task: Task, plan: Plan, stages: Stages, paths: Paths) -> Scores:
    """Screen each model with the background that leads, and solve what its search asks for."""
    alone = np.zeros((task.models, plan.backgrounds))
    if plan.backgrounds > 1 and not plan.whole_grid:
        alone = FirstRound.of(task, plan, stages).losses()
    leads = plan.reporting([lead_of(own) for own in alone])
    first = stages.stage(0, leads).solver.batch
    grid = make_grid(first, task.problem, task.splits, task.background, task.options.tuning)
    scores = Scores(grid, task, stages.kept, plan)
    if not task.options.tuning.fixed:
        searches = [
            fill(scores, model) if plan.whole_grid else search(scores, model, own)
            for model, own in enumerate(alone)
        ]
        _Rounds(task, plan, stages, paths, scores, first=leads).serve(searches)
    return scores


class _Rounds:
    """A round takes all the requests that one stage can answer."""

    def __init__(
        self, task: Task, plan: Plan, stages: Stages, paths: Paths, scores: Scores, first: Owners
    ) -> None:
        self._task = task
        self._plan = plan
        self._stages = stages
        self._paths = paths
        self._scores = scores
        self._company = dict.fromkeys(first, first)
        """The stage of each own split that has been screened, from the earliest on."""

    def serve(self, searches: list[Iterator[Points]]) -> None:
        plan = self._plan
        fits = len(self._task.splits) * math.prod(self._scores.grid.shape)
        progress = self._task.problem.source.workspace.progress
        waiting: dict[int, Points] = {}
        with progress.task("Tuning", fits if plan.whole_grid else None) as advance:
            while True:
                is_busy = {owner // plan.backgrounds for owner in waiting}
                for model, own in enumerate(searches):
                    if model not in is_busy and (points := next(own, None)) is not None:
                        waiting |= {
                            model * plan.backgrounds + t: points for t in points.backgrounds
                        }
                if not waiting:
                    return
                owners = self._next_stage(waiting)
                asked = {owner: waiting.pop(owner) for owner in owners if owner in waiting}
                self._take_round(owners, asked, advance)

    def _next_stage(self, waiting: dict[int, Points]) -> Owners:
        """Finish with the earliest stage first, so that more requests gather for the next."""
        owners = next((own for owner, own in self._company.items() if owner in waiting), None)
        if owners is None:
            owners = tuple(sorted(waiting))[: self._plan.backgrounds_at_once * self._task.models]
            screened = self._stages.stage(0, owners).solver.batch
            self._scores.grid = self._scores.grid.with_tops_of(screened, owners)
        elif self._task.models == 1:
            # The idle ones would take their share of every product. Many models soon need them.
            owners = tuple(owner for owner in owners if owner in waiting)
        self._company |= dict.fromkeys(owners, owners)
        return owners

    def _take_round(
        self, owners: Owners, asked: dict[int, Points], advance: Callable[[int], None]
    ) -> None:
        rows, columns = (
            np.zeros((self._task.splits.owners, size), bool) for size in self._scores.grid.shape
        )
        for owner, points in asked.items():
            rows[owner, points.rows] = True
            columns[owner, points.columns] = True
        if rows.any():
            self._task.problem.source.workspace.effort.rounds += 1
            for batch in self._plan.own_batch_last:
                stage = self._stages.stage(batch, owners)
                advance(self._solve_and_score(stage, Places.of(rows, columns)))

    def _solve_and_score(self, stage: Stage, of_owners: Places) -> int:
        """Return the number of fits."""
        scores = self._scores
        batch = stage.solver.batch
        owners = self._task.splits.owner[stage.splits]
        asked = of_owners.part(owners)
        fits = 0
        for places, found in solve_points(
            stage.solver, scores.grid, owners, asked, self._plan.held_out
        ):
            splits = stage.splits[found.splits]
            solved = found.solved & batch.null.solved[found.splits]
            fits += scores.record(splits, places, stage.scorer.of(found), solved)
            self._paths.record(splits, places, found)
        if np.isnan(scores.null[stage.splits]).any():
            scores.record_null(stage.splits, stage.scorer.of_null(batch.design, batch.plain_null))
        return fits
