"""Turn the pipeline's working state into the records that the caller gets.

What is small comes to the host once for all models, so many responses cost a device no more
operations than one.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.backend import Array, clip, namespace, to_host
from .._inputs.options import FitOptions, ScreenOptions
from .._problem.problem import Problem
from .._screening.pairs import pair_r2
from .._screening.screens import Screens
from .._tuning.final import Fits, Outcome
from .._tuning.scores import Choice
from .model import Model
from .points import Points, points_of, with_backgrounds
from .records import Background, BaselineHazard, CoefficientPath, RidgePath, Tuning
from .screen import Filling, Screen

# Up to this many columns, a lone model keeps the whole effects along its path, for `Model.at`.
WHOLE_PATH_COLUMNS = 100_000


def _results(problem: Problem, values: Array) -> Array:
    """Put numbers where X is, in X's precision."""
    home = problem.source.context.home
    return home.asarray(values, home.float_dtype(problem.source.single))


def _net_size(problem: Problem) -> float:
    """Return the sum of the elastic net's two weights in the caller's unit of y, per lambda1."""
    ratio, unit = problem.penalty.l1_ratio, problem.response.net_unit
    return 1.0 if unit == 1 else ratio + (1 - ratio) / unit


def _filling(problem: Problem) -> Filling | None:
    if problem.mended is None or not (gaps := problem.mended.gaps).fills:
        code = problem.mended.gaps.code if problem.mended else None
        return None if code is None else Filling(mean=None, missing_value=code)
    summary = problem.mended.summary()
    counts = to_host(summary[1, :]).round().astype(int)
    return Filling(
        mean=_results(problem, summary[0, :] * 1), missing_value=gaps.code, count=int(counts.sum()),
        columns=int(np.count_nonzero(counts)),
        empty=int(np.count_nonzero(counts == len(problem.rows))),
    )  # fmt: skip


def assemble_screens(
    screens: Screens, splits: list[int], options: ScreenOptions
) -> dict[int, Screen]:
    """Report some of the models' own splits."""
    problem, own = screens.design.problem, slice(0, max(splits) + 1)
    home, names = problem.source.context.home, problem.source.context.names
    masks = [to_host(mask[own, 1:]) for mask in (screens.screened, screens.ridge)]
    tested, pearson, passing, relevance = (
        to_host(values[own, ...]) for values in (*screens.pairs.reported, screens.pairs.relevance)
    )
    marginal = _results(problem, clip(screens.correlation[own, :], -1.0, 1.0))
    filling, keep = _filling(problem), home.asarray(problem.keep)

    def report(split: int) -> Screen:
        screened, paired = (screens.design.columns[mask[split]] for mask in masks)
        ends, matrix = np.nonzero(passing[split]), tested[split].clip(-1, 1)
        a, r0 = (None if math.isnan(limit) else float(limit) for limit in screens.thresholds[split])
        r2 = pair_r2(pearson[split][ends], *relevance[split][[*ends],])
        return Screen(
            screened=home.asarray(screened),
            paired=home.asarray(np.sort(paired)),
            pairs=home.asarray(screened[np.column_stack(ends)]),
            pair_correlation=_results(problem, matrix[ends]),
            pair_r2=_results(problem, r2 if problem.response.outputs == 1 else r2 * np.nan),
            marginal_correlation=marginal[split, :],
            screened_correlation=_results(problem, matrix[: len(screened), : len(screened)]),
            correlation_threshold=a,
            r2_threshold=r0,
            correlation=options.correlation,
            n_samples=len(problem.rows),
            feature_names=names,
            factors=problem.source.context.factors,
            filling=filling,
            keep=keep,
            alleles=problem.source.context.alleles,
        )

    return {split: report(split) for split in set(splits)}


def assemble_models(outcome: Outcome, options: FitOptions) -> list[Model]:
    """Return each model under its first rule, with those of the other rules as alternatives."""
    assembly = _Assembly(outcome, options)
    by_model: dict[int, list[Model]] = {}
    for place, (fits, _, q) in enumerate(assembly.entries):
        by_model.setdefault(fits.choices[q].model, []).append(assembly.model(place))
    return [replace(first, alternatives=tuple(others)) for first, *others in by_model.values()]


class _Assembly:
    """An entry is one model under one rule."""

    def __init__(self, outcome: Outcome, options: FitOptions) -> None:
        batch, self._options = outcome.batch, options
        self._problem = problem = batch.screens.design.problem
        self._shared = shared = batch.backgrounds.shared if batch.backgrounds else None
        self.entries: list[tuple[Fits, Points, int]] = []
        for fits in outcome.fits:
            points = points_of(fits.design, fits.coef, shared, [c.split for c in fits.choices])
            self.entries += [(fits, points, q) for q in range(len(fits.choices))]
        choices = [fits.choices[q] for fits, _, q in self.entries]
        self._screens = assemble_screens(batch.screens, [c.split for c in choices], options.screen)
        self._n_paired = to_host(
            namespace(batch.screens.ridge).count_nonzero(batch.screens.ridge, axis=1)
        )
        factors = problem.penalty.factors
        self._factors = None if factors is None else _results(problem, factors)
        self._ridge_paths = self._along_lambda2(outcome, choices)

        # The point that each entry predicts with.
        self._points = [(points, q, points.slopes.shape[1] - 1) for _, points, q in self.entries]
        if outcome.averages is not None:
            own = len(choices[0].lambda3) * np.arange(outcome.averages.shape[0])
            means = points_of(
                outcome.known.design().part(own), outcome.averages[:, None, :], shared, own
            )
            for place, choice in enumerate(choices):
                self._points[place] = (
                    (means, choice.model, 0) if choice.shares else self._points[place]
                )
        self._whole: Any = None
        if shared is not None:
            fits, points, _ = self.entries[0]
            lone = choices[-1].model == 0 and len(choices) > 1
            steps = fits.lengths[0] if lone and problem.source.shape[1] <= WHOLE_PATH_COLUMNS else 0
            path = [(points, 0, step) for step in range(steps)]
            intercepts, slopes = with_backgrounds(shared, self._points + path)
            self._whole = intercepts, _results(problem, slopes)
            self._moments = _results(problem, shared.mean), _results(problem, shared.sd)

    @cached_property
    def _event_times(self) -> dict[str, Any]:
        response, home = self._problem.response, self._problem.source.context.home
        stratum, times = response.event_times
        if response.strata is None:
            return {"times": home.asarray(times)}
        labels, stratum = tuple(response.strata.tolist()), home.asarray(stratum.astype(int))
        return {"times": home.asarray(times), "strata": labels, "stratum": stratum}

    def _shaped(self, values: Array, axis: int = -2) -> Array:
        """Drop the `axis` of outputs if there is one only; else put it last."""
        if values.shape[axis] == 1:
            return values[..., 0] if axis == -1 else values[..., 0, :]
        return values if axis == -1 else values.mT

    def _spread(self, points: Points, q: int, step: int) -> Array:
        coef = np.zeros(
            (points.slopes.shape[2], self._problem.source.shape[1]), points.slopes.dtype
        )
        coef[:, points.columns] = points.slopes[q, step]
        return _results(self._problem, self._shaped(coef))

    def model(self, place: int) -> Model:
        (fits, points, q), problem = self.entries[place], self._problem
        choice, response, ridge = (
            fits.choices[q],
            problem.response,
            self._options.screen.screening == "ridge",
        )
        grid, unit, (source, at, step) = (
            choice.grid,
            float(response.scaling(np.array([choice.split]))[1, 0]),
            self._points[place],
        )
        penalties = grid.lambda1[0, choice.column], grid.lambda2[0, choice.row], grid.lambda3[0]
        if choice.null:
            lambda2 = math.inf if self._n_paired[choice.split] else penalties[1]
            penalties = grid.lambda1[0, 0], lambda2, math.inf
        sparse, intercept, background = (
            self._spread(points, q, -1),
            source.intercept[at, step],
            None,
        )
        coef = self._spread(source, at, step) if choice.shares else sparse
        if self._shared is not None and (choice.shares or penalties[2] < math.inf):
            intercept, coef = self._whole[0][place], self._shaped(self._whole[1][place, ...])
            mean, sd = self._moments
            background = Background(
                share=float(source.share[at, step]), mean=mean, sd=sd, reach=self._shared.reach
            )
        baseline = None
        if source.hazard is not None:
            hazard = problem.source.context.home.asarray(source.hazard[at, step] + intercept)
            baseline = BaselineHazard(log_cumulative_hazard=hazard, **self._event_times)
        intercept = intercept * problem.intercept + 0.0
        return Model(
            coef=coef,
            sparse_coef=None if coef is sparse else sparse,
            intercept=float(intercept[0]) if len(intercept) == 1 else _results(problem, intercept),
            lambda1=float(penalties[0] * unit * _net_size(problem)),
            lambda2=float(penalties[1]),
            lambda3=float(penalties[2]) if ridge else None,
            l1_ratio=problem.penalty.l1_ratio / _net_size(problem),
            penalty_factor=self._factors,
            converged=fits.solved and not len(fits.infinite[q]),
            family=response.name,
            screening=self._options.screen.screening,
            ties=getattr(response, "ties", None),
            keep=self._screens[choice.split].keep,
            has_offset=problem.has_offset,
            classes=None if response.classes is None else tuple(response.classes.tolist()),
            screen=self._screens[choice.split],
            tuning=_tuning(problem, choice, unit, ridge),
            path=self._path(place, unit),
            ridge_path=self._ridge_paths.get(choice.split),
            background=background,
            baseline=baseline,
        )

    def _path(self, place: int, unit: float) -> CoefficientPath:
        (fits, points, q), problem = self.entries[place], self._problem
        choice, steps, home = (
            fits.choices[q],
            slice(0, fits.lengths[q]),
            problem.source.context.home,
        )
        used = points.slopes[q, steps].any(axis=(0, 1)) | points.slopes[q, -1].any(axis=0)
        intercept, whole, share = points.intercept[q, steps], None, None
        if place == 0 and self._whole is not None and len(self._whole[0]) > len(self.entries):
            intercept, whole = (
                self._whole[0][len(self.entries) :],
                self._whole[1][len(self.entries) :, ...],
            )
            whole, share = self._shaped(whole), _results(problem, points.share[q, steps])
        return CoefficientPath(
            lambda1=_results(problem, choice.grid.lambda1[0, steps] * unit * _net_size(problem)),
            lambda2=float(choice.grid.lambda2[0, choice.row]),
            columns=home.asarray(points.columns[used]),
            coef=_results(problem, self._shaped(points.slopes[q, steps][..., used])),
            intercept=_results(problem, self._shaped(intercept * problem.intercept + 0.0, -1)),
            sd=_results(problem, points.sd[q, used]),
            log_cumulative_hazard=None
            if points.hazard is None
            else home.asarray(points.hazard[q, steps] + intercept),
            whole_coef=whole,
            background_share=share,
        )

    def _along_lambda2(self, outcome: Outcome, choices: list[Choice]) -> dict[int, RidgePath]:
        """Where all screened columns are paired, only lambda2 moves the coefficients."""
        wanted = {
            c.split: (c.grid, np.flatnonzero(~np.isnan(c.own(c.table.loss)[:, 0])))
            for c in choices
            if c.table is not None and c.grid.shape[0] > 1 and not self._options.screen.soft
            and self._n_paired[c.split] == self._screens[c.split].screened.shape[0] > 0
        }  # fmt: skip
        if not wanted or (design := outcome.known.design()) is None:
            return {}
        splits = np.concatenate([np.full(len(rows), split) for split, (_, rows) in wanted.items()])
        coef = outcome.known.along(splits, np.concatenate([rows for _, rows in wanted.values()]), 1)
        points, problem, paths = (
            points_of(design.part(splits), coef, self._shared, splits),
            self._problem,
            {},
        )
        for split, (grid, rows) in wanted.items():
            slopes = points.slopes[splits == split, 0]
            used = slopes.any(axis=(0, 1))
            paths[split] = RidgePath(
                lambda2=_results(problem, grid.lambda2[0, rows]),
                columns=problem.source.context.home.asarray(points.columns[used]),
                coef=_results(problem, self._shaped(slopes[..., used])),
                sd=_results(problem, points.sd[splits == split][0, used]),
            )
        return paths


def _tuning(problem: Problem, choice: Choice, unit: float, ridge: bool) -> Tuning | None:
    if (table := choice.table) is None:
        return None
    best = np.fmin.reduce(table.loss.reshape(len(choice.lambda3), -1), axis=1)
    return Tuning(
        lambda1=_results(problem, choice.grid.lambda1[0] * unit * _net_size(problem)),
        lambda2=_results(problem, choice.grid.lambda2[0]),
        loss=_results(problem, choice.own(table.loss).T * unit * unit),
        standard_error=_results(problem, choice.own(table.error).T * unit * unit),
        chosen=(choice.column, choice.row),
        loss_name=problem.response.loss_name,
        rule=choice.rule,
        folds=choice.folds,
        null_loss=table.null_loss * unit * unit,
        null_chosen=choice.null,
        automatic=choice.grid.automatic[::-1],
        lambda3=_results(problem, choice.lambda3) if ridge else None,
        lambda3_loss=_results(problem, best * unit * unit) if ridge else None,
    )
