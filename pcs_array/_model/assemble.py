"""Turn the pipeline's working state into the models that the caller gets.

What is small comes to the host once for all models, so many responses cost a device no more
operations than one.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import join
from .._core.backend import Array, to_host
from .._inputs.options import FitOptions
from .._tuning.final import Fits, Outcome
from .._tuning.grid import top_without_background
from .._tuning.scores import Choice
from .assemble_screens import assemble_screens
from .assemble_tuning import assemble_plan, assemble_tuning, unit_of
from .model import Model
from .points import Point, Points, WholeEffects, points_of, with_backgrounds
from .records import Average, Background, BaselineHazard, CoefficientPath, RidgePath

# Up to this many columns, a lone model keeps the whole effects along its path, for `Model.at`.
WHOLE_PATH_COLUMNS = 100_000


def assemble_models(outcome: Outcome, options: FitOptions) -> list[Model]:
    """Return each model under its first rule, with those of the other rules as alternatives."""
    assembly = _Assembly(outcome, options)
    by_model = defaultdict(list)
    for entry in assembly.entries:
        by_model[entry.choice.model].append(assembly.model(entry))
    return [replace(first, alternatives=tuple(others)) for first, *others in by_model.values()]


@dataclass(frozen=True, kw_only=True)
class _Entry:
    """One model under one rule."""

    number: int
    """Its place among all entries."""
    choice: Choice
    points: Points
    """Paths along lambda1, each followed by the chosen point."""
    length: int
    converged: bool

    @property
    def chosen(self) -> Point:
        return Point(self.points, (self.number, self.points.slopes.shape[1] - 1))

    @property
    def single_fit(self) -> tuple[int, ...]:
        """Names the chosen point. Rules that agree on it share its arrays."""
        choice = self.choice
        return choice.owner, *choice.place, choice.null

    @property
    def predictor(self) -> tuple[int, ...]:
        """Names what it predicts with."""
        return (self.choice.model,) if self.choice.shares else self.single_fit


class _Assembly:
    def __init__(self, outcome: Outcome, options: FitOptions) -> None:
        self._outcome = outcome
        self._options = options
        self._problem = outcome.batch.design.problem
        self._home = self._problem.source.context.home
        self._plan = assemble_plan(outcome, options.solver)
        self.entries = self._entries_of(outcome.fits)
        self._sparse: dict[tuple[int, ...], Array] = {}
        predictors = dict.fromkeys(entry.predictor for entry in self.entries)
        self._predictors = {name: place for place, name in enumerate(predictors)}
        splits = [entry.choice.split for entry in self.entries]
        backgrounds = outcome.plan.backgrounds if outcome.plan.backgrounds_together else 1
        self._screens = assemble_screens(outcome.batch, splits, options.screen, backgrounds)

    def _entries_of(self, fits: Fits) -> list[_Entry]:
        coef = join([fits.paths, fits.chosen[:, None, :]], axis=1)
        splits = np.array([choice.split for choice in fits.choices])
        points = points_of(fits.design, coef, self._outcome.background, splits)
        return [
            _Entry(
                number=place,
                choice=choice,
                points=points,
                length=fits.lengths[place],
                converged=bool(fits.solved[place]) and not len(fits.infinite[place]),
            )
            for place, choice in enumerate(fits.choices)
        ]

    def model(self, entry: _Entry) -> Model:
        problem = self._problem
        choice = entry.choice
        response = problem.response.of_split(choice.split)
        screen = self._screens[choice.split]
        lambda1, lambda2, lambda3 = self._penalties(choice)
        point = self._predicting(entry)
        sparse = self._sparse_part(entry)
        if self._outcome.background is not None and (choice.shares or lambda3 < math.inf):
            place = self._predictors[entry.predictor]
            intercept = self._whole.intercept[place]
            coef = _slopes_by_class(self._whole.slopes[place, ...])
            background = replace(
                self._background,
                share=float(self._whole.share[place]),
                spread=float(self._whole.spread[place]),
            )
        else:
            intercept = point.among.intercept[point.at]
            coef = self._slopes(point) if choice.shares else sparse
            background = None
        reported = intercept * problem.intercept + 0.0
        return Model(
            coef=coef,
            sparse_coef=None if coef is sparse else sparse,
            intercept=float(reported[0]) if len(reported) == 1 else problem.as_result(reported),
            lambda1=lambda1 * self._lambda1_unit(choice),
            lambda2=lambda2,
            lambda3=lambda3 if self._is_ridge_screening else None,
            l1_ratio=problem.penalty.l1_ratio / self._net_size,
            penalty_factor=self._penalty_factors,
            lower_bounds=self._bounds[0],
            upper_bounds=self._bounds[1],
            converged=entry.converged,
            family=response.name,
            screening=self._options.screen.screening,
            ties=getattr(response, "ties", None),
            keep=screen.keep,
            has_offset=problem.has_offset,
            classes=None if response.classes is None else tuple(response.classes.tolist()),
            screen=screen,
            tuning=assemble_tuning(
                choice,
                problem,
                lambda1_unit=self._lambda1_unit(choice),
                with_lambda3=self._is_ridge_screening,
                residual_weights=self._residual_weights.get(choice.model),
            ),
            path=self._path(entry),
            ridge_path=self._ridge_paths.get(choice.split),
            background=background,
            average=self._average(choice),
            baseline=self._baseline(point, intercept),
            plan=self._plan,
            has_binary_y=response.is_binary,
        )

    @property
    def _is_ridge_screening(self) -> bool:
        return self._options.screen.screening == "ridge"

    @property
    def _net_size(self) -> float:
        """The sum of the elastic net's two weights in the caller's unit of y, per lambda1."""
        ratio = self._problem.penalty.l1_ratio
        unit = self._problem.response.net_unit
        return 1.0 if unit == 1 else ratio + (1 - ratio) / unit

    def _lambda1_unit(self, choice: Choice) -> float:
        return unit_of(choice, self._problem) * self._net_size

    @cached_property
    def _residual_weights(self) -> dict[int, Array]:
        """Each model's, which all its rules share."""
        of_models = {
            own.model: own.residuals for own in self._outcome.fits.choices if own.residuals
        }
        return {model: self._problem.as_result(own.weights) for model, own in of_models.items()}

    @cached_property
    def _penalty_factors(self) -> Array | None:
        factors = self._problem.penalty.factors
        return None if factors is None else self._problem.as_result(factors)

    @cached_property
    def _bounds(self) -> list[Array | None]:
        problem = self._problem
        if problem.penalty.bounds is None:
            return [None, None]
        return [problem.as_result(side) for side in problem.reported_bounds]

    def _penalties(self, choice: Choice) -> tuple[float, float, float]:
        """Return the three chosen penalties, or those that give the null model."""
        grid = choice.grid
        lambda2 = float(grid.lambda2[0, choice.row])
        if not choice.null:
            return float(grid.lambda1[0, choice.column]), lambda2, float(grid.lambda3[0])
        top = float(grid.lambda1[0, 0])
        if grid.lambda3[0] < math.inf:
            # Without the background, other columns pass the screens, and enter sooner.
            outcome = self._outcome
            assert outcome.background is not None
            correlation = self._screens[choice.split].response_correlation
            plain = top_without_background(
                outcome.batch, choice.split, correlation, outcome.background
            )
            return max(top, plain), math.inf, math.inf
        has_pairs = self._screens[choice.split].paired.shape[0] > 0
        return top, math.inf if has_pairs else lambda2, math.inf

    def _predicting(self, entry: _Entry) -> Point:
        """Return the point that an entry predicts with."""
        if entry.choice.shares is None:
            return entry.chosen
        return Point(self._averages, (entry.choice.model, 0))

    @cached_property
    def _averages(self) -> Points:
        outcome = self._outcome
        split_of = {entry.choice.model: entry.choice.split for entry in self.entries}
        splits = np.array(list(split_of.values()))
        design = outcome.known.design_for(outcome.batch, splits)
        assert design is not None
        assert outcome.averages is not None
        return points_of(design, outcome.averages.coef[:, None, :], outcome.background, splits)

    @cached_property
    def _selected_shares(self) -> np.ndarray:
        """(models, k): for the columns of `_averages`."""
        design = self._averages.design
        assert self._outcome.averages is not None
        return to_host(self._outcome.averages.selected)[:, design.places_of(self._averages.columns)]

    def _average(self, choice: Choice) -> Average | None:
        if choice.shares is None:
            return None
        share = self._selected_shares[choice.model]
        used = share > 0
        return Average(
            columns=self._home.asarray(self._averages.columns[used]),
            share=self._problem.as_result(np.minimum(share[used], 1)),
            sd=self._problem.as_result(self._averages.sd[choice.model, used]),
            fits=float(1 / np.sum(choice.share_of_each_fit**2)),
        )

    def _sparse_part(self, entry: _Entry) -> Array:
        """Return the chosen point's. With no column screened, all models share their zeros."""
        name = entry.single_fit if len(entry.points.columns) else ()
        if name not in self._sparse:
            self._sparse[name] = self._slopes(entry.chosen)
        return self._sparse[name]

    def _slopes(self, point: Point) -> Array:
        """Spread a point's sparse part over all of X's columns."""
        own = point.among.slopes[point.at]
        coef = np.zeros((own.shape[0], self._problem.source.shape[1]), own.dtype)
        coef[:, point.among.columns] = own
        return self._problem.as_result(_slopes_by_class(coef))

    @property
    def _keeps_whole_path(self) -> bool:
        is_lone = self.entries[-1].choice.model == 0 and len(self.entries) > 1
        is_narrow = self._problem.source.shape[1] <= WHOLE_PATH_COLUMNS
        return self._outcome.background is not None and is_lone and is_narrow

    @cached_property
    def _whole(self) -> WholeEffects:
        """The effects with their backgrounds: each predictor's, then any along the first path."""
        assert self._outcome.background is not None
        distinct = {entry.predictor: entry for entry in self.entries}
        wanted = [self._predicting(entry) for entry in distinct.values()]
        if self._keeps_whole_path:
            first = self.entries[0]
            wanted += [Point(first.points, (first.number, step)) for step in range(first.length)]
        whole = with_backgrounds(self._outcome.background, wanted)
        return whole._replace(slopes=self._problem.as_result(whole.slopes))

    @cached_property
    def _background(self) -> Background:
        """What all entries' records of the background have in common."""
        shared = self._outcome.background
        assert shared is not None
        as_result = self._problem.as_result
        return Background(
            share=0.0, mean=as_result(shared.mean), sd=as_result(shared.sd), reach=shared.reach
        )

    def _baseline(self, point: Point, intercept: np.ndarray) -> BaselineHazard | None:
        if point.among.hazard is None:
            return None
        hazard = self._home.asarray(point.among.hazard[point.at] + intercept)
        return replace(self._event_times, log_cumulative_hazard=hazard)

    @cached_property
    def _event_times(self) -> BaselineHazard:
        """What all entries' baselines have in common."""
        response = self._problem.response
        stratum, times = response.event_times
        common = BaselineHazard(
            times=self._home.asarray(times),
            log_cumulative_hazard=None,
            follow_up=self._home.asarray(response.follow_up),
        )
        if response.strata is None:
            return common
        labels = tuple(response.strata.tolist())
        return replace(common, strata=labels, stratum=self._home.asarray(stratum.astype(int)))

    def _path(self, entry: _Entry) -> CoefficientPath:
        as_result = self._problem.as_result
        choice = entry.choice
        points = entry.points
        steps = entry.number, slice(0, entry.length)
        used = points.slopes[steps].any(axis=(0, 1)) | points.slopes[entry.chosen.at].any(axis=0)
        intercept = points.intercept[steps]
        whole_coef = None
        share = None
        if entry.number == 0 and self._keeps_whole_path:
            along = slice(len(self._predictors), None)
            intercept = self._whole.intercept[along]
            whole_coef = _slopes_by_class(self._whole.slopes[along, ...])
            share = as_result(self._whole.share[along])
        hazard = None
        if points.hazard is not None:
            hazard = self._home.asarray(points.hazard[steps] + intercept)
        reported = intercept * self._problem.intercept + 0.0
        return CoefficientPath(
            lambda1=as_result(choice.grid.lambda1[0, : entry.length] * self._lambda1_unit(choice)),
            lambda2=float(choice.grid.lambda2[0, choice.row]),
            columns=self._home.asarray(points.columns[used]),
            coef=as_result(_slopes_by_class(points.slopes[steps][..., used])),
            intercept=as_result(reported[:, 0] if reported.shape[1] == 1 else reported),
            sd=as_result(points.sd[entry.number, used]),
            log_cumulative_hazard=hazard,
            whole_coef=whole_coef,
            background_share=share,
        )

    def _has_ridge_path(self, choice: Choice) -> bool:
        """Tell whether all screened columns are paired, so that only lambda2 moves them."""
        screen = self._screens[choice.split]
        all_paired = screen.paired.shape[0] == screen.screened.shape[0] > 0
        return all_paired and choice.grid.shape[0] > 1 and not self._options.screen.soft

    @cached_property
    def _ridge_paths(self) -> dict[int, RidgePath]:
        choices = {entry.choice.split: entry.choice for entry in self.entries}
        is_solved = {
            split: ~np.isnan(choice.own(choice.table.loss))
            for split, choice in choices.items()
            if choice.table is not None and self._has_ridge_path(choice)
        }
        rows = {split: np.flatnonzero(own.any(axis=1)) for split, own in is_solved.items()}
        known = self._outcome.known
        if not rows:
            return {}
        splits = np.concatenate([np.full(len(own), split) for split, own in rows.items()])
        owners = np.array([choices[split].owner for split in splits])
        design = known.design_for(self._outcome.batch, splits)
        assert design is not None
        # Any lambda1 that was solved will do, as it applies to no column.
        columns = np.concatenate(
            [is_solved[split][own].argmax(axis=1) for split, own in rows.items()]
        )
        coef = known.at(owners, np.concatenate(list(rows.values())), columns[:, None])
        points = points_of(design, coef, self._outcome.background, splits)
        return {
            split: self._ridge_path(points, splits == split, choices[split].grid.lambda2[0, own])
            for split, own in rows.items()
        }

    def _ridge_path(self, points: Points, own: np.ndarray, lambda2: np.ndarray) -> RidgePath:
        as_result = self._problem.as_result
        slopes = points.slopes[own, 0]
        used = slopes.any(axis=(0, 1))
        return RidgePath(
            lambda2=as_result(lambda2),
            columns=self._home.asarray(points.columns[used]),
            coef=as_result(_slopes_by_class(slopes[..., used])),
            sd=as_result(points.sd[own][0, used]),
        )


def _slopes_by_class(slopes: Array) -> Array:
    """Turn (..., K, k) into (..., k, K), or into (..., k) if there is one output."""
    return slopes[..., 0, :] if slopes.shape[-2] == 1 else slopes.mT
