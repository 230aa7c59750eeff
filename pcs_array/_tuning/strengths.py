"""With many rows, which backgrounds are worth screening on. Each is first fitted alone."""

from dataclasses import replace

import numpy as np

from .._core.backend import Array
from .._problem.product_background import ProductBackground
from .._solvers.grid.null import add_backgrounds, fit_null
from .._solvers.grid.solutions import Coding, Solutions
from .._solvers.grid.terms import Terms
from .plan import Plan
from .scoring import Scorer
from .task import Task
from .valley import MATERIAL

# Most of these fits are only compared. Those that get screened on are solved further then.
_LOOSER = 3


def up_to_best_background(task: Task, plan: Plan) -> Task:
    """Strengthen the background until its held-out loss turns up, and drop the stronger ones.

    Sparse effects only take work off a background, so they never call for a stronger one.
    """
    if not plan.walks_backgrounds:
        return task
    assert isinstance(task.background, ProductBackground)
    design = task.background.design
    first = task.part(plan.batches[0])
    weights = first.splits.train / first.splits.train.sum(axis=1, keepdims=True)
    plain_null = fit_null(design.dense_part, weights)
    scorer = Scorer(first, with_errors=False)
    starts: list[Array] = []
    least = np.inf
    accuracy = replace(plan.screens, tol=_LOOSER * plan.screens.tol)
    for batch in plan.batches:
        backgrounds = replace(task.part(batch).backgrounds, start=starts[-1] if starts else None)
        null = add_backgrounds(plain_null, design, backgrounds, task.options.solver, accuracy)
        coef = null.among(Terms.unpenalised(design, backgrounds, null.loss))
        loss = _mean_loss(first, scorer, coef)
        if loss > least * (1 + MATERIAL):
            break
        starts.append(coef)
        # The faintest backgrounds may be too faint to show a gain.
        levels_off = len(starts) > 3 and loss > least * (1 - MATERIAL)
        least = min(least, loss)
        if levels_off:
            break
    return task.with_backgrounds(task.lambda3[: len(starts)], starts, least)


def _mean_loss(task: Task, scorer: Scorer, coef: Array) -> float:
    assert isinstance(task.background, ProductBackground)
    found = Solutions(
        splits=np.arange(len(task.splits)),
        lambda2=slice(None),
        lambda1=slice(None),
        design=task.background.design,
        coding=Coding(),
        coef=coef[:, None, None, :],
        solved=True,
    )
    losses = scorer.of(found)[0, :, 0, 0]
    if task.validation is not None:
        return float(losses[0])
    return float(np.average(losses[1:], weights=task.splits.test[1:].sum(axis=1)))
