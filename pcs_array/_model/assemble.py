"""Turn the pipeline's working state into the records that the caller gets."""

import math

import numpy as np

from .._core.arrays import join
from .._core.backend import Array, clip, to_host
from .._inputs.options import FitOptions, ScreenOptions
from .._problem.design import Design
from .._problem.problem import Problem
from .._screening.pairs import pair_r2
from .._screening.screens import Screens
from .._tuning.final import Fit
from .._tuning.scores import Choice
from .model import Model
from .records import Background, BaselineHazard, CoefficientPath, Screen, Tuning


def _results(problem: Problem, values: Array) -> Array:
    """Put numbers where X is, in X's precision."""
    home = problem.source.context.home
    return home.asarray(values, home.float_dtype(problem.source.single))


def assemble_screen(screens: Screens, split: int, options: ScreenOptions) -> Screen:
    """Report one of the models' own splits."""
    problem, source = screens.design.problem, screens.design.problem.source
    home, xp = source.context.home, source.backend.xp
    screened, paired = (
        screens.design.columns[to_host(mask[split, 1:])]
        for mask in (screens.screened, screens.ridge)
    )
    tested, pearson, passing = (values[split, ...] for values in screens.pairs.reported)
    ends, tested = xp.nonzero(passing), clip(tested, -1.0, 1.0)
    relevance = (xp.take(screens.pairs.relevance[split, :], end) for end in ends)
    pairs = xp.stack([xp.take(source.backend.asarray(screened), end) for end in ends], axis=1)
    a, r0 = (None if math.isnan(limit) else float(limit) for limit in screens.thresholds[split])
    return Screen(
        screened=home.asarray(screened),
        paired=home.asarray(np.sort(paired)),
        pairs=home.asarray(pairs),
        pair_correlation=_results(problem, tested[ends]),
        pair_r2=_results(problem, pair_r2(pearson[ends], *relevance)),
        marginal_correlation=_results(problem, clip(screens.correlation[split, :], -1.0, 1.0)),
        screened_correlation=_results(problem, tested[: len(screened), : len(screened)]),
        correlation_threshold=a,
        r2_threshold=r0,
        correlation=options.correlation,
        n_samples=len(problem.rows),
        feature_names=source.context.names,
    )


def assemble_model(fit: Fit, options: FitOptions) -> Model:
    design, choice, grid = fit.design, fit.choice, fit.choice.grid
    problem, source, response = design.problem, design.problem.source, design.problem.response
    home, screen = (
        source.context.home,
        assemble_screen(fit.batch.screens, choice.split, options.screen),
    )
    lambda1, lambda2 = grid.lambda1[0] * response.unit, grid.lambda2[0, choice.row]
    penalties = lambda1[choice.column], lambda2, grid.lambda3[0]
    if choice.null:
        penalties = lambda1[0], math.inf if screen.paired.shape[0] else lambda2, math.inf
    intercept, coef, eta, background = _whole_effect(fit)
    has_more = fit.average is not None or background is not None
    return Model(
        coef=_results(problem, coef),
        sparse_coef=_results(problem, _spread(design, fit.coef)[1]) if has_more else None,
        intercept=float(intercept) if problem.intercept else 0.0,
        lambda1=float(penalties[0]),
        lambda2=float(penalties[1]),
        lambda3=float(penalties[2]) if options.screen.screening == "ridge" else None,
        converged=fit.solved and not len(fit.infinite),
        family=response.name,
        screening=options.screen.screening,
        ties=getattr(response, "ties", None),
        keep=home.asarray(problem.keep),
        has_offset=problem.has_offset,
        classes=None if response.classes is None else tuple(response.classes.tolist()),
        screen=screen,
        tuning=_tuning(problem, choice, options),
        path=_path(design, fit.path, lambda1, float(lambda2)),
        background=background,
        baseline=_baseline(problem, eta, intercept),
    )


def _spread(design: Design, coef: Array) -> tuple[Array, Array]:
    """Return the intercept and all p slopes, on the caller's scale."""
    backend, p = design.problem.source.backend, design.problem.source.shape[1]
    intercept, slopes = design.on_callers_scale(coef[: design.width])
    places = np.full(p, len(design.columns))
    places[design.columns] = np.arange(len(design.columns))
    return intercept, backend.xp.take(join([slopes, backend.zeros(1)]), backend.asarray(places))


def _whole_effect(fit: Fit) -> tuple[Array, Array, Array, Background | None]:
    """Return the intercept, the slopes, the fitted values and the record of the background."""
    design, coef = fit.average or (fit.design, fit.coef)
    problem, backend = design.problem, design.problem.source.backend
    (intercept, slopes), eta = _spread(design, coef), coef[: design.width] @ design.regressors
    absent = fit.choice.null or (fit.average is None and math.isinf(fit.choice.grid.lambda3[0]))
    if fit.batch.backgrounds is None or absent:
        return intercept, slopes, eta, None
    shared, xp = fit.batch.backgrounds.shared, backend.xp
    more = shared.on_callers_scale(coef[None, design.width :] * problem.response.unit)
    dense = coef[design.width :] @ shared.features
    eta, weights = eta + dense, backend.asarray(problem.weights / problem.weights.sum())
    spread = weights * (eta - weights @ eta)
    record = Background(
        share=min(max(float(spread @ dense) / max(float(spread @ eta), 1e-300), 0.0), 1.0),
        mean=_results(problem, shared.mean),
        sd=_results(problem, shared.sd),
        reach=shared.reach,
    )
    # The intercept makes up for the rounding of the slopes to X's precision.
    slopes = slopes + more[1][0, :]
    rounded = backend.asarray(xp.astype(slopes, problem.source.dtype))
    rounding = 0.0 if problem.uncentred else (slopes - rounded) @ shared.mean
    return intercept + more[0][0] + rounding, rounded, eta, record


def _path(design: Design, path: Array, lambda1: np.ndarray, lambda2: float) -> CoefficientPath:
    problem, backend = design.problem, design.problem.source.backend
    intercepts, slopes = design.on_callers_scale(path[:, : design.width])
    used = np.flatnonzero(to_host(backend.xp.any(slopes != 0, axis=0)))
    used = used[np.argsort(design.columns[used])]
    return CoefficientPath(
        lambda1=_results(problem, lambda1[: path.shape[0]]),
        lambda2=lambda2,
        columns=problem.source.context.home.asarray(design.columns[used]),
        coef=_results(problem, backend.xp.take(slopes, backend.asarray(used), axis=1)),
        intercept=_results(problem, intercepts * float(problem.intercept)),
    )


def _tuning(problem: Problem, choice: Choice, options: FitOptions) -> Tuning | None:
    if (table := choice.table) is None:
        return None
    unit, grid, ridge = problem.response.unit, choice.grid, options.screen.screening == "ridge"
    best = np.fmin.reduce(table.loss.reshape(len(choice.lambda3), -1), axis=1)
    return Tuning(
        lambda1=_results(problem, grid.lambda1[0] * unit),
        lambda2=_results(problem, grid.lambda2[0]),
        loss=_results(problem, choice.own(table.loss).T * unit * unit),
        standard_error=_results(problem, choice.own(table.error).T * unit * unit),
        chosen=(choice.column, choice.row),
        loss_name=problem.response.loss_name,
        rule=options.tuning.rule,
        folds=choice.folds,
        null_loss=table.null_loss * unit * unit,
        null_chosen=choice.null,
        automatic=grid.automatic[::-1],
        lambda3=_results(problem, choice.lambda3) if ridge else None,
        lambda3_loss=_results(problem, best * unit * unit) if ridge else None,
    )


def _baseline(problem: Problem, eta: Array, intercept: Array) -> BaselineHazard | None:
    if problem.response.has_intercept:
        return None
    home, (times, log_hazard) = (
        problem.source.context.home,
        problem.response.baseline(eta, problem.weights),
    )
    # The fit saw centred columns, while predictions do not centre.
    return BaselineHazard(
        times=home.asarray(times), log_cumulative_hazard=home.asarray(log_hazard + intercept)
    )
