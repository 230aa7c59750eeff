"""Another model from the same fit: that of another rule, or of another lambda1."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import checks
from .._core.backend import Array, backend_of, to_host
from .fitted import Fitted


def _lacking(what: str) -> ValueError:
    return ValueError(f"This model was saved in format 1, which lacks {what}. Fit it again.")


def at_rule(model: Fitted, rule: Any) -> Fitted:
    rule, tuning = checks.one_of("rule", rule, ("min", "1se", "average")), model.tuning
    if tuning is None:
        raise ValueError("The penalties were fixed, so no rule has a choice. Fit with a grid.")
    if rule == tuning.rule:
        return model
    family = {other.tuning.rule: other for other in model.alternatives if other.tuning}
    if rule not in family:
        if tuning.null_loss is None:
            raise _lacking("the other rules' coefficients")
        raise ValueError(f"The model does not hold rule={rule!r}. Fit it with that rule.")
    if tuning.rule != "given":
        family[tuning.rule] = replace(model, alternatives=())
    return replace(family.pop(rule), alternatives=tuple(family.values()))


def at_lambda1(model: Fitted, lambda1: Any) -> Fitted:
    """Interpolate along the path, which is exact at its points."""
    path, backend = model.path, backend_of(model.coef)
    lambda1, grid = checks.between("lambda1", lambda1, -1e-300), to_host(path.lambda1).astype(float)
    at_top = model.tuning is not None and model.tuning.lambda1.shape[0] > 1 and len(grid) > 1
    if lambda1 < grid[-1] * (1 - 1e-6) or (
        lambda1 > grid[0] * (1 + 1e-6) and not (at_top and _is_flat(model))
    ):
        raise ValueError(
            f"lambda1={lambda1:.4g} is off the model's path, which runs from {grid[0]:.4g} to "
            f"{grid[-1]:.4g}. Choose a value in between, or fit again with this one."
        )
    if model.baseline is not None and path.log_cumulative_hazard is None:
        raise _lacking("the baseline hazard along the path")
    if model.background is not None and path.whole_coef is None:
        raise ValueError(
            "The model does not hold its background along the path, which only a lone fit of up to "
            "100,000 columns does, under its own rule. Fit again with lambda1, lambda2 and lambda3."
        )
    place = np.interp(-lambda1, -grid, np.arange(len(grid)))
    before, share = int(place), float(place % 1)

    def between(values: Array) -> Array:
        low = values[before, ...]
        return low if share == 0 else low * (1 - share) + values[before + 1, ...] * share

    with backend.activate():
        sparse = np.zeros(model.coef.shape, to_host(path.coef).dtype)
        sparse[to_host(path.columns)] = to_host(between(path.coef))
        coef, intercept = backend.asarray(sparse, model.coef.dtype), between(path.intercept)
        changes: dict[str, Any] = {"coef": coef, "sparse_coef": None}
        if model.background is not None:
            background = replace(model.background, share=float(between(path.background_share)))
            changes = {
                "coef": between(path.whole_coef),
                "sparse_coef": coef,
                "background": background,
            }
        if model.baseline is not None:
            hazard = between(path.log_cumulative_hazard)
            changes["baseline"] = replace(model.baseline, log_cumulative_hazard=hazard)
        intercept = float(intercept) if intercept.ndim == 0 else intercept
    tuning, others = model.tuning, model.alternatives
    if tuning is not None:
        others = others if tuning.rule == "given" else (replace(model, alternatives=()), *others)
        tuning = replace(
            tuning, rule="given", null_chosen=False, chosen=(round(place), tuning.chosen[1])
        )
    return replace(
        model, **changes, intercept=intercept, lambda1=lambda1, lambda2=path.lambda2,
        tuning=tuning, alternatives=others,
    )  # fmt: skip


def _is_flat(model: Fitted) -> bool:
    """Tell whether the path's top has no lasso column, so that it holds for any larger lambda1."""
    smooth = np.r_[to_host(model.keep), to_host(model.paired)]
    return not to_host(model.path.coef)[0, ~np.isin(to_host(model.path.columns), smooth)].any()
