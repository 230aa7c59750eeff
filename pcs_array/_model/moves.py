"""Another model from the same fit: that of another rule, or of another lambda1."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import Array, backend_of, clip, to_host
from .fitted import Fitted
from .records import lacking

# A lambda1 may miss an end of the path by this share, as rounding can make it do.
_END_MARGIN = 1e-6


def at_rule(model: Fitted, rule: Any) -> Fitted:
    """Swap the model with one of its alternatives."""
    rule = checks.one_of("rule", rule, ("min", "1se", "average"))
    tuning = model.tuning
    if tuning is None:
        raise ValueError(
            "The penalties were fixed, so rule has nothing to choose from. Fit with a grid of "
            "penalties."
        )
    if rule == tuning.rule:
        return model
    by_rule = {other.tuning.rule: other for other in model.alternatives if other.tuning}
    if rule not in by_rule:
        if tuning.null_loss is None:
            raise lacking("the other rules' coefficients")
        raise ValueError(f"The model does not hold rule={rule!r}. Fit it with that rule.")
    if tuning.rule != "given":
        by_rule[tuning.rule] = replace(model, alternatives=())
    wanted = by_rule.pop(rule)
    return replace(wanted, alternatives=tuple(by_rule.values()))


def at_lambda1(model: Fitted, lambda1: Any) -> Fitted:
    """Interpolate along the path, which is exact at its points."""
    lambda1 = checks.between("lambda1", lambda1, -1e-300)
    place = _place_on_path(model, lambda1)
    _require_whole_path(model)
    with backend_of(model.coef).activate():
        moved = _with_estimates_at(model, place)
    moved = replace(moved, lambda1=lambda1, lambda2=model.path.lambda2)

    tuning = model.tuning
    if tuning is None:
        return moved
    alternatives = model.alternatives
    if tuning.rule != "given":
        alternatives = (replace(model, alternatives=()), *alternatives)
    chosen = (round(place), tuning.chosen[1])
    given = replace(
        tuning,
        rule="given",
        null_chosen=False,
        chosen=chosen,
        residuals=None,
        residual_weights=None,
    )
    return replace(moved, tuning=given, alternatives=alternatives)


def _place_on_path(model: Fitted, lambda1: float) -> float:
    """Return the index of `lambda1` on the path, with a fraction between two points."""
    grid = to_host(model.path.lambda1).astype(float)
    below = lambda1 < grid[-1] * (1 - _END_MARGIN)
    above = lambda1 > grid[0] * (1 + _END_MARGIN)
    if below or (above and not _holds_above_its_top(model)):
        raise ValueError(
            f"lambda1={lambda1:.4g} is off the model's path, which runs from {grid[0]:.4g} to "
            f"{grid[-1]:.4g}. Choose a value in between, or fit again with this lambda1."
        )
    return float(np.interp(-lambda1, -grid, np.arange(len(grid))))


def _holds_above_its_top(model: Fitted) -> bool:
    """Tell whether a tuned path starts with no lasso column, as for any larger lambda1."""
    path = model.path
    if model.tuning is None or model.tuning.lambda1.shape[0] <= 1 or path.lambda1.shape[0] <= 1:
        return False
    smooth = np.r_[to_host(model.keep), to_host(model.paired)]
    is_lasso = ~np.isin(to_host(path.columns), smooth)
    return not to_host(path.coef)[0, is_lasso].any()


def _require_whole_path(model: Fitted) -> None:
    """Refuse a model that has a part which its path lacks."""
    if model.baseline is not None and model.path.log_cumulative_hazard is None:
        raise lacking("the baseline hazard along the path")
    if model.background is not None and model.path.whole_coef is None:
        raise ValueError(
            "The model cannot move to another lambda1, because it does not hold its background "
            "along the path. The background is stored only for a tuned model of up to 100,000 "
            "columns that was not solved together with other models, and only for the rule that "
            "it was fitted with. Fit again with lambda1, lambda2 and lambda3 set to the values "
            "that you want."
        )


def _with_estimates_at(model: Fitted, place: float) -> Fitted:
    """Replace the coefficients, the intercept and any background or baseline."""
    path = model.path
    sparse = _within_bounds(_sparse_coef_at(model, place), model)
    intercept = _interpolate(path.intercept, place)
    if intercept.ndim == 0:
        intercept = float(intercept)
    moved = replace(model, coef=sparse, sparse_coef=None, average=None, intercept=intercept)
    if model.background is not None:
        share = float(_interpolate(path.background_share, place))
        moved = replace(
            moved,
            coef=_within_bounds(_interpolate(path.whole_coef, place), model),
            sparse_coef=sparse,
            background=replace(model.background, share=share),
        )
    if model.baseline is not None:
        hazard = _interpolate(path.log_cumulative_hazard, place)
        baseline = replace(model.baseline, log_cumulative_hazard=hazard)
        moved = replace(moved, baseline=baseline)
    return moved


def _within_bounds(coef: Array, model: Fitted) -> Array:
    """Between two points on a bound, rounding can go beyond it."""
    if model.lower_bounds is None or model.upper_bounds is None:
        return coef
    for_classes = (slice(None), *[None] * (coef.ndim - 1))
    return clip(coef, model.lower_bounds[for_classes], model.upper_bounds[for_classes])


def _sparse_coef_at(model: Fitted, place: float) -> Array:
    """Spread the path's coefficients over all columns of X."""
    on_path = to_host(_interpolate(model.path.coef, place))
    coef = np.zeros(model.coef.shape, on_path.dtype)
    coef[to_host(model.path.columns)] = on_path
    return backend_of(model.coef).asarray(coef, model.coef.dtype)


def _interpolate(values: Array, place: float) -> Array:
    """Index the first axis with a number that need not be whole."""
    before = int(place)
    share = place % 1
    if share == 0:
        return values[before, ...]
    return values[before, ...] * (1 - share) + values[before + 1, ...] * share
