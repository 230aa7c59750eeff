"""Turn the pipeline's working state into the records that the caller gets."""

import math

import numpy as np

from .._core.backend import Array, clip, to_host
from .._inputs.options import FitOptions, ScreenOptions
from .._problem.design import Design
from .._problem.problem import Problem
from .._screening.screens import Screens
from .._tuning.final import Fit
from .._tuning.grid import Grid
from .._tuning.scores import Choice
from .model import Model
from .records import BaselineHazard, CoefficientPath, Screen, Tuning


def _results(problem: Problem, values: Array) -> Array:
    """Put numbers where X is, in X's precision."""
    home = problem.source.context.home
    return home.asarray(values, home.float_dtype(problem.source.single))


def _marked(design: Design, mask: Array) -> np.ndarray:
    return design.columns[to_host(mask[0, 1:])]


def assemble_screen(screens: Screens, options: ScreenOptions) -> Screen:
    """Report the first split."""
    problem, pairs = screens.design.problem, screens.pairs.leading
    source = problem.source
    home, xp = source.context.home, source.backend.xp
    screened = _marked(screens.design, screens.screened)
    ends = [xp.take(source.backend.asarray(screened), end) for end in (pairs.first, pairs.second)]
    a, r0 = (None if math.isnan(limit) else float(limit) for limit in screens.thresholds[0])
    return Screen(
        screened=home.asarray(screened),
        paired=home.asarray(np.sort(_marked(screens.design, screens.ridge))),
        pairs=home.asarray(xp.stack(ends, axis=1)),
        pair_correlation=_results(problem, clip(pairs.correlation, -1.0, 1.0)),
        pair_r2=_results(problem, pairs.r2),
        marginal_correlation=_results(
            problem, clip(screens.marginals.correlation[0, :], -1.0, 1.0)
        ),
        screened_correlation=_results(problem, pairs.matrix[: len(screened), : len(screened)]),
        correlation_threshold=a,
        r2_threshold=r0,
        correlation=options.correlation,
        n_samples=len(problem.rows),
        feature_names=source.context.names,
    )


def assemble_model(fit: Fit, options: FitOptions) -> Model:
    design, choice, screens = fit.design, fit.choice, fit.batch.screens
    problem, grid = design.problem, choice.grid
    source, response = problem.source, problem.response
    backend, home, xp = source.backend, source.context.home, source.backend.xp
    lambda1, lambda2 = grid.lambda1[0] * response.unit, grid.lambda2[0, choice.row]
    penalties = lambda1[choice.column], lambda2
    if choice.null:
        penalties = lambda1[0], math.inf if xp.any(screens.ridge[0, :]) else lambda2
    intercepts, slopes = design.on_callers_scale(xp.concat([fit.path, fit.coef[None, :]]))
    used = np.flatnonzero(to_host(xp.any(slopes != 0, axis=0)))
    used = used[np.argsort(design.columns[used])]
    slopes = xp.take(slopes, backend.asarray(used), axis=1)
    in_path = np.zeros(source.shape[1], dtype=bool)
    in_path[design.columns[used]] = True
    coef = backend.zeros(source.shape[1])
    coef[backend.asarray(in_path)] = slopes[-1, :]
    return Model(
        coef=_results(problem, coef),
        intercept=float(intercepts[-1]),
        lambda1=float(penalties[0]),
        lambda2=float(penalties[1]),
        converged=fit.solved and not len(fit.infinite),
        family=response.name,
        screening="soft" if options.screen.soft else "sis",
        ties=getattr(response, "ties", None),
        keep=home.asarray(problem.keep),
        has_offset=problem.has_offset,
        classes=None if response.classes is None else tuple(response.classes.tolist()),
        screen=assemble_screen(screens, options.screen),
        tuning=_tuning(problem, grid, choice, options.tuning.rule),
        path=CoefficientPath(
            lambda1=_results(problem, lambda1[: fit.path.shape[0]]),
            lambda2=float(lambda2),
            columns=home.asarray(design.columns[used]),
            coef=_results(problem, slopes[:-1, :]),
            intercept=_results(problem, intercepts[:-1]),
        ),
        baseline=_baseline(design, fit.coef),
    )


def _tuning(problem: Problem, grid: Grid, choice: Choice, rule: str) -> Tuning | None:
    if choice.table is None:
        return None
    unit = problem.response.unit
    return Tuning(
        lambda1=_results(problem, grid.lambda1[0] * unit),
        lambda2=_results(problem, grid.lambda2[0]),
        loss=_results(problem, choice.table.loss.T * unit * unit),
        standard_error=_results(problem, choice.table.error.T * unit * unit),
        chosen=(choice.column, choice.row),
        loss_name=problem.response.loss_name,
        rule=rule,
        folds=choice.folds,
        null_loss=choice.table.null_loss * unit * unit,
        null_chosen=choice.null,
        automatic=grid.automatic[::-1],
    )


def _baseline(design: Design, coef: Array) -> BaselineHazard | None:
    problem, home = design.problem, design.problem.source.context.home
    if problem.response.has_intercept:
        return None
    times, log_hazard = problem.response.baseline(coef @ design.regressors, problem.weights)
    # The fit saw centred columns, while predictions do not centre.
    log_hazard = log_hazard - design.on_callers_scale(coef)[1] @ design.centre[1:]
    return BaselineHazard(times=home.asarray(times), log_cumulative_hazard=home.asarray(log_hazard))
