"""The records that say how a model was tuned and solved."""

from dataclasses import replace

import numpy as np

from .._core.backend import Array
from .._inputs.options import SolverOptions
from .._problem.problem import Problem
from .._solvers.grid.subgrid_solver import has_hessians
from .._tuning.final import Outcome
from .._tuning.scores import Choice
from .records import SolverPlan, Tuning


def unit_of(choice: Choice, problem: Problem) -> float:
    """Return the solvers' unit of y, for the model of a choice."""
    return float(problem.response.units(np.array([choice.split]))[0])


def assemble_tuning(
    choice: Choice,
    problem: Problem,
    *,
    lambda1_unit: float,
    with_lambda3: bool,
    residual_weights: Array | None,
) -> Tuning | None:
    """Put the held-out losses behind a choice in the caller's units."""
    table = choice.table
    if table is None:
        return None
    as_result = problem.as_result
    unit = unit_of(choice, problem)
    tuning = Tuning(
        lambda1=as_result(choice.grid.lambda1[0] * lambda1_unit),
        lambda2=as_result(choice.grid.lambda2[0]),
        loss=as_result(choice.own(table.loss).T * unit * unit),
        standard_error=as_result(choice.own(table.error).T * unit * unit),
        chosen=(choice.column, choice.row),
        loss_name=problem.response.loss_name,
        rule=choice.rule,
        folds=choice.folds,
        null_loss=table.null_loss * unit * unit,
        null_chosen=choice.null,
        automatic=choice.grid.automatic[::-1],
    )
    if choice.residuals is not None:
        tuning = replace(
            tuning,
            residuals=as_result(choice.residuals.values * unit),
            residual_weights=residual_weights,
            residual_rows=choice.residuals.rows,
        )
    if not with_lambda3:
        return tuning
    least = np.fmin.reduce(table.loss.reshape(len(choice.lambda3), -1), axis=1)
    return replace(
        tuning, lambda3=as_result(choice.lambda3), lambda3_loss=as_result(least * unit * unit)
    )


def assemble_plan(outcome: Outcome, options: SolverOptions) -> SolverPlan:
    plan = outcome.plan
    background = "kernel" if plan.kernel else "products"
    has_choice = has_hessians(outcome.fits.design, outcome.batch.backgrounds)
    return SolverPlan(
        method=options.method if has_choice else "proximal",
        solver=plan.solver.name,
        columns="array" if plan.dense_design else "products",
        background=None if outcome.background is None else background,
        batches=len(plan.batches),
        whole_grid=plan.whole_grid,
        exact_losses=not plan.held_out.inexact,
        exact_path=not plan.path.inexact,
        rounds=outcome.effort.rounds,
        steps=outcome.effort.steps,
        passes=outcome.effort.passes,
    )
