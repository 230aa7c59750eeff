"""The splits that have been screened so far, ready to be solved and scored."""

from typing import NamedTuple

import numpy as np

from .._solvers.grid.grid_solver import GridSolver
from .paths import Paths
from .plan import Plan
from .residuals import KeptRows
from .scoring import Scorer
from .screening import Screener
from .task import Task

Owners = tuple[int, ...]
"""The increasing places of some own splits: each is one model with one background."""


class Stage(NamedTuple):
    """Some own splits and their folds, as far as they are in one batch."""

    splits: np.ndarray
    """Their places among all the task's."""
    solver: GridSolver
    scorer: Scorer


class Stages:
    """Screens each stage when it is first needed.

    If the budget has cut the folds into several batches, only those of one are held at a time.
    """

    def __init__(self, task: Task, plan: Plan, paths: Paths) -> None:
        self._task = task
        self._plan = plan
        self._paths = paths
        self.kept = KeptRows.of(task)
        self._screeners: dict[int, Screener] = {}
        self._held: dict[Owners, Stage] = {}

    def screener(self, batch: int) -> Screener:
        if batch not in self._screeners:
            self._held.clear()
            self._screeners.clear()
            self._screeners[batch] = Screener(self._task, self._plan, batch)
        return self._screeners[batch]

    def stage(self, batch: int, owners: Owners) -> Stage:
        """Return one to work on. The others free what they can."""
        self.screener(batch)
        if owners not in self._held:
            splits = np.arange(len(self._task.splits))[self._plan.batches[batch]]
            splits = splits[np.isin(self._task.splits.owner[splits], owners)]
            task = self._task.part(splits)
            solver = self._narrowed(splits) or self._screened(batch, splits)
            scorer = Scorer(task, self._task.splits.has_lone_fold, self.kept.part(splits))
            self._held[owners] = Stage(splits=splits, solver=solver, scorer=scorer)
        for others, stage in self._held.items():
            if others != owners:
                stage.solver.set_aside()
        return self._held[owners]

    def solver_for(self, owners: Owners) -> GridSolver:
        """Return one whose first splits are these, for the fits that get reported."""
        self.screener(0)
        if owners in self._held:
            return self._held[owners].solver
        return self._narrowed(np.array(owners)) or self._screened(0, np.array(owners))

    def _narrowed(self, splits: np.ndarray) -> GridSolver | None:
        """Take the solver of some splits out of the latest stage that has them all.

        A part of a batch reports the screens of a run of own splits, as a lone model's are.
        """
        for stage in reversed(self._held.values()):
            if self._task.models == 1 and np.isin(splits, stage.splits).all():
                return stage.solver.part(np.searchsorted(stage.splits, splits))
        return None

    def _screened(self, batch: int, splits: np.ndarray) -> GridSolver:
        # Going on from the paths' columns keeps them all in one design.
        earlier = self._paths.design() if batch == 0 else None
        screened = self.screener(batch).screen(splits, earlier)
        return self._plan.solver(screened, self._task.options.solver)
