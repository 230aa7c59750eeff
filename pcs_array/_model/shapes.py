"""The shapes that a model's arrays must agree on. A checksum cannot tell if a file was edited."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .fitted import Fitted

_Expected = tuple[str, Any, dict[str, tuple[int, ...]]]
"""A record's name, the record or None, and the shapes of some of its fields."""


def check_shapes(model: Fitted) -> None:
    """Refuse a model on the host whose parts do not fit together."""
    for name, record, shapes in _expected(model):
        for field, shape in shapes.items() if record is not None else ():
            value = getattr(record, field)
            found = (len(value),) if isinstance(value, tuple) else np.shape(value)
            if value is not None and found != shape:
                raise ValueError(f"{name}{field} has shape {found}, where {shape} is expected")
    p = len(model.coef)
    for name, columns in _lists_of_columns(model).items():
        if columns is not None and columns.size and not 0 <= columns.min() <= columns.max() < p:
            raise ValueError(f"{name} names a column that is not among the {p}")


def _expected(model: Fitted) -> Iterator[_Expected]:
    screen = model.screen
    each = (len(screen.marginal_correlation),)
    outputs = (len(model.classes or ()),) if model.family == "multinomial" else ()
    whole = (*each, *outputs)
    yield "", model, {"coef": whole, "sparse_coef": whole, "intercept": outputs}
    yield "", model, dict.fromkeys(["penalty_factor", "lower_bounds", "upper_bounds"], each)
    yield (
        "screen.",
        screen,
        dict.fromkeys(["feature_names", "alleles", "response_correlation"], each),
    )
    yield "screen.", screen, dict.fromkeys(["pair_correlation", "pair_r2"], (len(screen.pairs),))
    yield "screen.filling.", screen.filling, {"mean": each}
    if screen.variants is not None:
        yield "screen.variants.", screen.variants, dict.fromkeys(vars(screen.variants), each)
    yield "background.", model.background, {"mean": each, "sd": each}

    path = model.path
    steps = len(path.lambda1)
    used = len(path.columns)
    yield "path.", path, {"coef": (steps, used, *outputs), "intercept": (steps, *outputs)}
    yield (
        "path.",
        path,
        {"sd": (used,), "whole_coef": (steps, *whole), "background_share": (steps,)},
    )
    if (tuning := model.tuning) is not None:
        grid = len(tuning.lambda1), len(tuning.lambda2)
        yield "tuning.", tuning, {"loss": grid, "standard_error": grid}
        yield "tuning.", tuning, {"residual_weights": getattr(tuning.residuals, "shape", ())}
    if (average := model.average) is not None:
        yield "average.", average, dict.fromkeys(["share", "sd"], average.columns.shape)
    if (baseline := model.baseline) is not None:
        times = baseline.times.shape
        yield "baseline.", baseline, {"log_cumulative_hazard": times, "stratum": times}
        yield "path.", path, {"log_cumulative_hazard": (steps, *times)}


def _lists_of_columns(model: Fitted) -> dict[str, np.ndarray | None]:
    return {
        "keep": model.keep,
        "screen.screened": model.screened,
        "screen.paired": model.paired,
        "screen.pairs": model.pairs,
        "path.columns": model.path.columns,
        "average.columns": model.average and model.average.columns,
    }
