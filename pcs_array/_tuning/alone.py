"""The first round of ridge screening: each background alone, with no screened column beside it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._core.arrays import as_single, join, map_floats
from .._core.backend import Array
from .._core.workspace import FOR_PRODUCTS, WORD
from .._solvers.grid.backgrounds import KernelBackgrounds
from .._solvers.grid.elimination import Projected, Regressions, project, regress
from .._solvers.grid.solutions import Parametrization, Solutions
from .grid import finite
from .paths import Paths
from .places import Places
from .plan import Plan
from .scores import Scores
from .scoring import Scorer
from .search import score_alone
from .stages import Stages
from .task import Task


class _Scored(NamedTuple):
    splits: np.ndarray
    """Their increasing places among all the task's."""
    values: np.ndarray
    """(2 + m, S), as from a `Scorer`."""
    solved: np.ndarray


class FirstRound(ABC):
    """Scores backgrounds on request. If no column is to be screened, that is all the tuning."""

    def __init__(self, task: Task, plan: Plan, stages: Stages) -> None:
        self._task = task
        self._plan = plan
        self._screener_of = stages.screener
        self._kept = None if plan.screen_size else stages.kept
        self._scored: list[_Scored] = []
        self._losses = np.full((task.models, plan.backgrounds), np.nan)
        """The mean held-out losses so far. What one model asks for is scored for all."""

    @classmethod
    def of(cls, task: Task, plan: Plan, stages: Stages) -> "FirstRound":
        return (_ByColumns if plan.responses_as_columns else _BySplits)(task, plan, stages)

    def losses(self) -> np.ndarray:
        """Return the mean held-out losses (M, T) that each model needs, and NaN for the others."""
        count = self._plan.backgrounds
        if self._plan.whole_grid or self._task.options.tuning.lambda3 is not None:
            self._add(tuple(range(count)))
            return self._losses
        models = range(self._task.models)
        return np.array([score_alone(partial(self._of_model, own), count) for own in models])

    def _of_model(self, model: int, backgrounds: tuple[int, ...]) -> np.ndarray:
        if np.isnan(self._losses[model, backgrounds]).any():
            self._add(backgrounds)
        return self._losses[model, backgrounds]

    def _add(self, backgrounds: tuple[int, ...]) -> None:
        self._task.problem.source.workspace.effort.rounds += 1
        owner = self._task.splits.owner
        weights = self._task.held_out_weight
        totals = np.zeros(self._losses.size)
        for found in self._score(backgrounds):
            self._scored.append(found)
            own = weights[found.splits]
            # A split that holds out no row has no loss.
            losses = np.where(own > 0, found.values[0], 0)
            totals += np.bincount(owner[found.splits], own * losses, len(totals))
        means = (totals / np.bincount(owner, weights)).reshape(self._losses.shape)
        self._losses[:, backgrounds] = means[:, backgrounds]

    def record_in(self, scores: Scores, paths: Paths) -> None:
        """Enter the backgrounds that each model needs, as grids of one point."""
        is_needed = ~np.isnan(self.losses())
        for found in self._scored:
            marks = is_needed.ravel()[self._task.splits.owner[found.splits], None]
            values = found.values[:, :, None, None]
            scores.record(found.splits, Places.of(marks, marks), values, found.solved)
        for found in self._score_null():
            scores.record_null(found.splits, found.values)
        for background in np.flatnonzero(is_needed.any(axis=0)):
            own = np.arange(background, is_needed.size, self._plan.backgrounds)
            design = self._screener_of(0).null_design(own)
            fits = Solutions.everywhere(design, self._coef(own), Parametrization())
            marks = is_needed[:, [background]]
            paths.record(own, Places.of(marks, marks), fits)

    def _scorer(self, splits: np.ndarray) -> Scorer:
        kept = self._kept and self._kept.part(splits)
        return Scorer(self._task.part(splits), self._task.splits.has_lone_fold, kept)

    @abstractmethod
    def _score(self, backgrounds: tuple[int, ...]) -> Iterator[_Scored]:
        """Score every fold with these backgrounds."""

    @abstractmethod
    def _score_null(self) -> Iterator[_Scored]:
        """Score every fold with none."""

    @abstractmethod
    def _coef(self, own: np.ndarray) -> Array:
        """Return the coefficients (M, size) of the models' `own` splits with one background."""


class _BySplits(FirstRound):
    """Takes the null models that the screens go on from."""

    def _score(self, backgrounds: tuple[int, ...]) -> Iterator[_Scored]:
        for group in self._plan.groups_of(backgrounds):
            for batch in self._plan.own_batch_last:
                screener = self._screener_of(batch)
                splits = self._plan.splits_of(batch, group)
                design = screener.null_design(splits)
                null = screener.null_models(splits)
                fits = Solutions.everywhere(design, null.among(design), Parametrization())
                values = self._scorer(splits).of(fits)
                yield _Scored(splits=splits, values=values[..., 0, 0], solved=null.solved)

    def _score_null(self) -> Iterator[_Scored]:
        for batch in self._plan.own_batch_last:
            screener = self._screener_of(batch)
            splits = self._plan.splits_of(batch, backgrounds=(0,))
            design = screener.null_design(splits)
            values = self._scorer(splits).of_null(design, screener.plain_models(splits))
            yield _Scored(splits=splits, values=values, solved=np.ones(len(splits), bool))

    def _coef(self, own: np.ndarray) -> Array:
        screener = self._screener_of(0)
        return screener.null_models(own).among(screener.null_design(own))


class _ByColumns(FirstRound):
    """Under squared loss a kernel's fit is linear in y, so the responses are only more columns."""

    def __init__(self, task: Task, plan: Plan, stages: Stages) -> None:
        super().__init__(task, plan, stages)
        splits = task.splits
        self._firsts = np.arange(0, len(splits), splits.owners)
        """One split for each set of rows. The models' own rows come first."""
        by_rows = task.part(self._firsts)
        backgrounds = by_rows.backgrounds
        assert isinstance(backgrounds, KernelBackgrounds)
        self._backgrounds = backgrounds
        self._fixed = by_rows.fixed_terms()
        self._of_folds = self._scorer(self._firsts[1:])

        backend = self._fixed.backend
        y = backend.asarray(task.problem.response.targets)
        self._projected = project(backgrounds.shared, join([self._fixed.regressors.values, y]))

    def _score(self, backgrounds: tuple[int, ...]) -> Iterator[_Scored]:
        yield self._score_at(self._task.lambda3[list(backgrounds)], np.array(backgrounds))

    def _score_null(self) -> Iterator[_Scored]:
        yield self._score_at(np.array([np.inf]), places=np.zeros(1, int))

    def _score_at(self, lambda3: np.ndarray, places: np.ndarray) -> _Scored:
        task = self._task
        owners = np.arange(0, task.splits.owners, self._plan.backgrounds)[:, None] + places
        splits = self._firsts[1:, None, None] + owners
        values = np.empty((*splits.shape, self._of_folds.values_per_fit))
        folds = np.arange(len(splits))
        held_out = np.count_nonzero(task.splits.tests, axis=1).max()
        fold_bytes = WORD * held_out * max(self._projected.on_features.shape)
        for piece in self._fixed.workspace.pieces(len(folds), fold_bytes, 6, FOR_PRODUCTS):
            for place, penalty in enumerate(lambda3):
                fit = self._regress(folds[piece] + 1, penalty).fit
                found = self._of_folds.of_errors(fit, folds[piece])
                values[piece, :, place] = np.moveaxis(found, 0, -1)
        return _Scored(
            splits=splits.ravel(),
            values=values.reshape(splits.size, -1).T,
            solved=np.ones(splits.size, bool),
        )

    def _coef(self, own: np.ndarray) -> Array:
        return self._regress(np.zeros(1, int), self._task.lambda3[own[0]]).coef()[0, ...]

    def _regress(self, row_sets: np.ndarray, lambda3: float) -> Regressions:
        penalties = finite(np.full(len(row_sets), lambda3))
        backgrounds = replace(self._backgrounds.part(row_sets), lambda3=penalties)
        single = row_sets[0] > 0 and backgrounds.allows_single.all()
        projected = self._in_single if single else self._projected
        return regress(backgrounds, self._fixed.part(row_sets), projected)

    @cached_property
    def _in_single(self) -> Projected:
        return map_floats(self._projected, as_single)
