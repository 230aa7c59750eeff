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
    """Screens one batch of splits with any of their backgrounds, and fits each of those once."""

    def __init__(self, task: Task, plan: Plan, batch: int) -> None:
        self._whole = task
        self._plan = plan
        self._batch = batch
        weakest = self.task_with((0,))
        train = weakest.splits.train
        weights = train / train.sum(axis=1, keepdims=True)
        backend = task.problem.source.backend
        self._fixed = Design.of_fixed_terms(weakest.problem, backend.asarray(weights))
        self._plain = fit_null(self._fixed, weights)
        self._fitted: dict[int, NullFit] = {}
        if np.isinf(task.lambda3[0]):
            size = weakest.backgrounds.rank * self._fixed.outputs
            self._fitted[0] = replace(self._plain, background=backend.zeros(len(train), size))

    def task_with(self, backgrounds: tuple[int, ...]) -> Task:
        splits = self._plan.splits_of(self._batch, backgrounds)
        repeats = self._whole.splits.repeats // self._plan.backgrounds * len(backgrounds)
        return self._whole.part(splits, repeats)

    def null_design(self, backgrounds: tuple[int, ...]) -> Design:
        """Return the columns that the null models use."""
        shared = self._whole.background
        if not isinstance(shared, ProductBackground):
            return self._posed(self._fixed, backgrounds)
        rows = self._plan.splits_of(self._batch, backgrounds) // self._plan.backgrounds
        return shared.design.part(rows)

    def null_models(self, backgrounds: tuple[int, ...]) -> NullFit:
        """Fit the fixed terms with each background. The steps start from a weaker one's fit."""
        if new := tuple(own for own in backgrounds if own not in self._fitted):
            weaker = max((own for own in self._fitted if own < new[0]), default=None)
            task = self.task_with(new)
            found = add_backgrounds(
                self._repeated(self._plain, len(new)),
                self.null_design(new),
                task.backgrounds,
                task.options.solver,
                self._plan.path,
                near=None if weaker is None else self._repeated(self._fitted[weaker], len(new)),
            )
            for place, own in enumerate(new):
                self._fitted[own] = found.part(slice(place, None, len(new)))
        return NullFit.interleaved([self._fitted[own] for own in backgrounds])

    def screen(self, backgrounds: tuple[int, ...], earlier: Design | None) -> Batch:
        """Screen on each split's training rows. The winners join any `earlier` design's columns."""
        task = self.task_with(backgrounds)
        options = task.options.screen
        null = self.null_models(backgrounds)
        plain = self._repeated(self._plain, len(backgrounds))
        design = self._first_design(backgrounds, earlier)
        first = screen_by_lasso if options.screening == "lasso" else screen_marginally
        strongest = first(design, null.residual, task.splits, self._plan.screen_size, options)
        return Batch(
            screens=screen_in_pairs(strongest, plain.residual, task.splits, options),
            backgrounds=task.backgrounds,
            null=null,
            plain_null=plain,
            soft=options.soft,
        )

    def _first_design(self, backgrounds: tuple[int, ...], earlier: Design | None) -> Design:
        design = (
            self.null_design(backgrounds) if earlier is None else self._posed(earlier, backgrounds)
        )
        if self._plan.dense_design or isinstance(design, ProductDesign):
            return design
        problem = design.problem
        design = ProductDesign.of(design)
        # Products with a sparse matrix's rare columns cost next to nothing, and spare the scans.
        takes_all = self._whole.options.screen.soft and problem.source.is_sparse
        return design.extended(problem.selectable) if takes_all else design

    def _posed(self, design: Design, backgrounds: tuple[int, ...]) -> Design:
        """Give a design of the batch's rows, with any backgrounds, a split for each of these."""
        firsts = np.arange(0, design.splits, design.splits // self._fixed.splits)
        posed = design.part(np.repeat(firsts, len(backgrounds)))
        return replace(posed, problem=self.task_with(backgrounds).problem)

    def _repeated(self, null: NullFit, count: int) -> NullFit:
        return null.part(np.repeat(np.arange(self._fixed.splits), count))
