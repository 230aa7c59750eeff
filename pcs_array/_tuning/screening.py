"""From a task to a batch that can be solved: the null models, and both screens."""

from dataclasses import replace

import numpy as np

from .._problem.design import Design
from .._problem.product_background import ProductBackground
from .._problem.products import ProductDesign
from .._screening.marginal import screen_marginally
from .._screening.screens import screen_in_pairs
from .._solvers.grid.batch import Batch
from .._solvers.grid.null import NullFit, add_backgrounds, fit_null
from .._solvers.lasso_screen import screen_by_lasso
from .plan import Plan
from .task import Task


class Screener:
    """Screens any of a batch's splits, and fits the background of each once.

    Splits go by their increasing places among all the task's.
    """

    def __init__(self, task: Task, plan: Plan, batch: int) -> None:
        self._task = task
        self._plan = plan
        self._weakest = plan.splits_of(batch, backgrounds=(0,))
        weakest = task.part(self._weakest)
        self._fixed = weakest.fixed_terms()
        self._plain = fit_null(self._fixed, weakest.shares)
        self._fitted: list[tuple[np.ndarray, NullFit]] = []
        if np.isinf(task.lambda3[0]):
            size = weakest.backgrounds.rank * self._fixed.outputs
            none = self._fixed.backend.zeros(self._fixed.splits, size)
            self._fitted.append((self._weakest, replace(self._plain, background=none)))

    def null_design(self, splits: np.ndarray) -> Design:
        """Return the columns that the null models use."""
        shared = self._task.background
        if isinstance(shared, ProductBackground):
            return shared.design.part(splits // self._plan.backgrounds)
        fixed = self._fixed.part(self._plain_places(splits))
        return replace(fixed, problem=self._task.part(splits).problem)

    def plain_models(self, splits: np.ndarray) -> NullFit:
        """Return the fits of the fixed terms alone."""
        return self._plain.part(self._plain_places(splits))

    def null_models(self, splits: np.ndarray) -> NullFit:
        """Return the fits of the fixed terms with each split's background."""
        if len(new := np.setdiff1d(splits, self._known)):
            task = self._task.part(new)
            found = add_backgrounds(
                self.plain_models(new),
                self.null_design(new),
                task.backgrounds,
                task.teams,
                task.options.solver,
                self._plan.path,
                near=self._with_weaker_backgrounds(new),
            )
            self._fitted.append((new, found))
        needed = [(own, fit) for own, fit in self._fitted if np.isin(own, splits).any()]
        held = np.concatenate([own for own, _ in needed])
        order = np.argsort(held)
        places = order[np.searchsorted(held, splits, sorter=order)]
        return self.plain_models(splits).with_backgrounds([fit for _, fit in needed], places)

    def screen(self, splits: np.ndarray, earlier: Design | None) -> Batch:
        """Screen on each split's training rows. The winners join any `earlier` design's columns."""
        task = self._task.part(splits)
        options = task.options.screen
        null = self.null_models(splits)
        plain = self.plain_models(splits)
        design = self._first_design(splits, earlier)
        first = screen_by_lasso if options.screening == "lasso" else screen_marginally
        strongest = first(design, null.residual, task.splits, self._plan.screen_size, options)
        return Batch(
            screens=screen_in_pairs(strongest, plain.residual, task.splits, options),
            backgrounds=task.backgrounds,
            teams=task.teams,
            null=null,
            plain_null=plain,
            soft=options.soft,
        )

    @property
    def _known(self) -> np.ndarray:
        """The sorted splits whose backgrounds are fitted."""
        return np.sort(np.concatenate([self._weakest[:0], *(own for own, _ in self._fitted)]))

    def _plain_places(self, splits: np.ndarray) -> np.ndarray:
        return (splits - self._weakest[0]) // self._plan.backgrounds

    def _with_weaker_backgrounds(self, splits: np.ndarray) -> NullFit | None:
        """Return the nearest fits to start from, if all these splits have one."""
        known = np.r_[-1, self._known]
        weaker = known[np.searchsorted(known, splits) - 1]
        has_one = self._plain_places(weaker) == self._plain_places(splits)
        return self.null_models(weaker) if has_one.all() else None

    def _first_design(self, splits: np.ndarray, earlier: Design | None) -> Design:
        design = self.null_design(splits)
        if earlier is not None and not isinstance(design, ProductDesign):
            design = earlier.for_splits_of(design)
        if self._plan.dense_design or isinstance(design, ProductDesign):
            return design
        problem = design.problem
        design = ProductDesign.of(design)
        # Products with a sparse matrix's rare columns cost next to nothing, and spare the scans.
        takes_all = self._task.options.screen.soft and problem.source.is_sparse
        return design.extended(problem.selectable) if takes_all else design
