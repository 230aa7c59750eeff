"""From a task to a batch that can be solved: the null models, and both screens."""

from typing import NamedTuple

import numpy as np

from .._problem.design import Design
from .._problem.products import ProductDesign
from .._screening.marginal import Strongest, screen_marginally
from .._screening.screens import screen_in_pairs
from .._solvers.grid.batch import Batch
from .._solvers.grid.null import NullFit, add_backgrounds, fit_null
from .._solvers.lasso_screen import screen_by_lasso
from .plan import Plan
from .task import Task


class FirstScreen(NamedTuple):
    """The columns that pass in each split, and the null models that they were screened against."""

    strongest: Strongest
    null: NullFit
    plain_null: NullFit
    """The null models without their backgrounds."""


def screen_first(
    task: Task, plan: Plan, design: Design | None, weaker: Batch | None
) -> FirstScreen:
    """Screen the columns on each split's training rows.

    The winners join a `design`, if there is one already. A batch of the same rows with a `weaker`
    background lends its null models.
    """
    options = task.options
    backgrounds = task.backgrounds
    fixed = _fixed_terms(task)
    design = design or _empty_design(fixed, plan, options.screen.soft)
    plain_null = weaker.plain_null if weaker else fit_null(fixed, _weights(task))
    null = add_backgrounds(
        plain_null,
        design if backgrounds.is_summed else fixed,
        backgrounds,
        options.solver,
        plan.path,
        near=weaker.null if weaker else None,
    )
    screen = screen_by_lasso if options.screen.screening == "lasso" else screen_marginally
    strongest = screen(design, null.residual, task.splits, plan.screen_size, options.screen)
    return FirstScreen(strongest=strongest, null=null, plain_null=plain_null)


def screen_first_with_each_background(task: Task, plan: Plan) -> list[FirstScreen]:
    """Do as `screen_first` for each of a kernel's backgrounds, with one scan of X for them all."""
    each = [plan.splits_of(0, background) for background in range(plan.backgrounds)]
    weakest = task.part(each[0])
    fixed = _fixed_terms(weakest)
    plain_null = fit_null(fixed, _weights(weakest))
    nulls: list[NullFit] = []
    for splits in each:
        null = add_backgrounds(
            plain_null,
            fixed,
            task.backgrounds.part(splits),
            task.options.solver,
            plan.path,
            near=nulls[-1] if nulls else None,
        )
        nulls.append(null)

    xp = fixed.backend.xp
    residual = xp.stack([null.residual for null in nulls], axis=1)
    strongest = screen_marginally(
        _fixed_terms(task),
        xp.reshape(residual, (len(task.splits), -1)),
        task.splits,
        plan.screen_size,
        task.options.screen,
    )
    return [
        FirstScreen(strongest=strongest.of_background(splits), null=null, plain_null=plain_null)
        for splits, null in zip(each, nulls, strict=True)
    ]


def pair_up(task: Task, first: FirstScreen) -> Batch:
    """Test the pairs among the columns that have passed."""
    options = task.options.screen
    return Batch(
        screens=screen_in_pairs(first.strongest, first.plain_null.residual, task.splits, options),
        backgrounds=task.backgrounds,
        null=first.null,
        plain_null=first.plain_null,
        soft=options.soft,
    )


def _weights(task: Task) -> np.ndarray:
    return task.splits.train / task.splits.train.sum(axis=1, keepdims=True)


def _fixed_terms(task: Task) -> Design:
    return Design.of_fixed_terms(task.problem, task.problem.source.backend.asarray(_weights(task)))


def _empty_design(fixed: Design, plan: Plan, soft: bool) -> Design:
    if plan.dense_design:
        return fixed
    design = ProductDesign.of(fixed)
    # Products with the rare columns of a sparse matrix cost next to nothing, and spare the scans.
    takes_all = soft and fixed.problem.source.is_sparse
    return design.extended(fixed.problem.selectable) if takes_all else design
