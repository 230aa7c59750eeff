"""All that one run of the pipeline works on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Selection
from .._inputs.options import FitOptions
from .._problem.background import Background
from .._problem.design import Design
from .._problem.problem import Problem, Sample
from .._problem.product_background import ProductBackground
from .._problem.splits import Splits
from .._solvers.grid.backgrounds import Backgrounds, KernelBackgrounds, ProductBackgrounds
from .._solvers.teams import Teams
from .grid import background_penalties, finite

AnyBackground = Background | ProductBackground


@dataclass(frozen=True, kw_only=True)
class Task:
    problem: Problem
    splits: Splits
    """Each is posed with every background."""
    validation: Sample | None
    options: FitOptions
    background: AnyBackground | None
    lambda3: np.ndarray
    """(T,): the backgrounds' penalties; a single infinity if there is none."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        splits: Splits,
        validation: Sample | None,
        options: FitOptions,
        *,
        kernel: bool,
        earlier: AnyBackground | None = None,
    ) -> Task:
        """Set the task up. The background of an `earlier` one is used again if it can be."""
        if options.tuning.lambda1 is None and problem.penalty.l1_ratio < 1:
            problem = replace(problem, response=problem.response.in_own_spread(splits.trains[0]))
        background: AnyBackground | None = None
        lambda3 = np.array([np.inf])
        if options.tuning.has_background:
            if kernel:
                background = _kernel_background(problem, splits, validation, earlier)
            else:
                background = ProductBackground.of(problem, splits.train)
            lambda3 = background_penalties(background, splits.trains[:1], options.tuning)
        whole = cls(
            problem=problem,
            splits=splits.for_backgrounds(lambda3),
            validation=validation,
            options=options,
            background=background,
            lambda3=lambda3,
        )
        return whole.part(slice(None))

    def part(self, splits: Selection) -> Task:
        own = self.splits.part(splits)
        return replace(
            self,
            problem=self.problem.in_splits(own.response),
            splits=own,
            validation=self.validation and self.validation.in_splits(own.response),
        )

    @property
    def models(self) -> int:
        return self.splits.owners // len(self.lambda3)

    @property
    def held_out_weight(self) -> np.ndarray:
        """(S,): that of the rows which each split is scored on."""
        of_folds = self.splits.tests.sum(axis=1)[self.splits.row_set]
        return of_folds + (self.validation.weights.sum() if self.validation else 0)

    def fixed_terms(self) -> Design:
        """Start a design for the splits, with the intercept and the kept columns."""
        return Design.of_fixed_terms(self.problem, self.problem.source.backend.asarray(self.shares))

    @property
    def shares(self) -> np.ndarray:
        """(S, n): the training rows' weights, which sum to 1."""
        return self.splits.train / self.splits.train.sum(axis=1, keepdims=True)

    @property
    def teams(self) -> Teams:
        return Teams.of(self.splits.owner)

    @property
    def backgrounds(self) -> Backgrounds:
        train = self.splits.train
        lambda3 = finite(self.splits.lambda3)
        if self.background is None:
            return Backgrounds(train=train, lambda3=lambda3)
        if isinstance(self.background, Background):
            return KernelBackgrounds(train=train, lambda3=lambda3, shared=self.background)
        return ProductBackgrounds(train=train, lambda3=lambda3, shared=self.background)


def _kernel_background(
    problem: Problem, splits: Splits, validation: Sample | None, earlier: AnyBackground | None
) -> Background:
    if isinstance(earlier, Background) and np.array_equal(earlier.base, splits.trains.max(axis=0)):
        return replace(earlier, problem=problem)
    return Background.of(problem, splits.trains, validation)
