"""The options of `fit` and `screen`, checked and grouped by the stage that uses them."""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from .._core import checks
from .._core.alerts import warn
from .._core.types import (
    Correlation,
    Paired,
    PairedWord,
    Penalties,
    Rule,
    Screening,
    Solver,
)
from .._sources.base import Source
from .columns import read_columns_of
from .vectors import require_numbers, untangle


@dataclass(frozen=True)
class ScreenOptions:
    correlation: Correlation
    calibrated: bool
    screening: Screening
    screen_size: int | None
    alpha: float
    delta: float
    paired: str | np.ndarray | None
    """None to run the pair screen, "all", or the columns that get the ridge penalty."""

    @property
    def soft(self) -> bool:
        return self.screening == "soft"

    @property
    def discards(self) -> bool:
        """Whether the columns that fail the first screen have no part in the model."""
        return self.screening in ("sis", "lasso")

    @property
    def scans_again(self) -> bool:
        """Whether the columns that fail the marginal screen are checked against later fits."""
        return self.screening in ("soft", "lasso")

    def size(self, n: int, available: int) -> int:
        """Return d, the number of columns that pass the marginal screen."""
        wanted = math.ceil(n / math.log(n)) if self.screen_size is None else self.screen_size
        return min(max(available, 1), wanted)


def read_alpha(alpha: float) -> float:
    """Read the level. glmnet and scikit-learn give this name to their penalties."""
    try:
        return checks.between("alpha", alpha, 0, 1)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{error} Here alpha is the pair screen's level, not a penalty or a mixing weight. "
            "The penalties are lambda1 and lambda2; for the plain lasso, fit with "
            "screening='soft' and paired='none'."
        ) from None


def read_screen_options(
    source: Source,
    *,
    correlation: Correlation,
    calibrated: bool,
    screening: Screening,
    screen_size: int | None,
    alpha: float,
    delta: float,
    paired: Paired | None,
) -> ScreenOptions:
    screening = checks.one_of("screening", screening, get_args(Screening))
    screen_size = _read_screen_size(screen_size, screening)
    if screen_size == 0:
        _refuse_beside_no_screen("paired", is_given=paired is not None)
        paired = "none"
    return ScreenOptions(
        paired=_read_paired(paired, source),
        correlation=checks.one_of("correlation", correlation, get_args(Correlation)),
        calibrated=checks.flag("calibrated", calibrated),
        screening=screening,
        screen_size=screen_size,
        alpha=read_alpha(alpha),
        delta=checks.between("delta", delta, 0),
    )


def _read_screen_size(screen_size: int | None, screening: Screening) -> int | None:
    if screen_size is None:
        return None
    screen_size = checks.integer("screen_size", screen_size, 0)
    if screen_size == 0 and screening != "ridge":
        raise ValueError(
            f"screen_size must be at least 1 under screening={screening!r}; got 0. For ridge "
            "regression on all columns, pass screening='ridge' with it."
        )
    return screen_size


def _refuse_beside_no_screen(name: str, is_given: bool) -> None:
    if is_given:
        raise ValueError(
            f"screen_size=0 screens no column, so {name} has nothing to apply to. Leave it out. "
            "The only penalty is lambda3."
        )


def _is_a_list(item: object) -> bool:
    """A tuple may be a column's label, or one of a model's `pair_names`."""
    return isinstance(item, list | range | set) or getattr(item, "ndim", 0) > 0


def _read_paired(paired: Paired | None, source: Source) -> str | np.ndarray | None:
    if paired is None:
        return None
    if isinstance(paired, list | tuple) and sum(map(_is_a_list, paired)) > 1:
        warn(
            "paired holds several lists, but they are not groups: all their columns share one "
            "ridge penalty, and none is dropped or kept with its list. Pass one flat list."
        )
    if not isinstance(paired, str):
        return read_columns_of(paired, "paired", source)
    if checks.one_of("paired", paired, get_args(PairedWord)) == "all":
        return "all"
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class SolverOptions:
    method: Solver = "auto"
    tol: float = 1e-6
    max_iter: int = 10_000
    default_tol: bool = True


def read_solver_options(*, solver: Solver, tol: float | None, max_iter: int) -> SolverOptions:
    return SolverOptions(
        method=checks.one_of("solver", solver, get_args(Solver)),
        tol=SolverOptions.tol if tol is None else checks.between("tol", tol, 0, 1),
        max_iter=checks.integer("max_iter", max_iter, 1),
        default_tol=tol is None,
    )


@dataclass(frozen=True)
class TuningOptions:
    """Each penalty is None, for the automatic grid, or its values in decreasing order."""

    lambda1: np.ndarray | None
    lambda2: np.ndarray | None
    lambda3: np.ndarray | None
    """A single infinity means no background."""
    rule: str

    @property
    def fixed(self) -> bool:
        """Whether there is nothing to tune."""
        grids = self.lambda1, self.lambda2, self.lambda3
        return all(grid is not None and len(grid) == 1 for grid in grids)

    @property
    def rules(self) -> tuple[str, ...]:
        """The caller's rule, and those that `Model.at` offers."""
        if self.fixed:
            return (self.rule,)
        offered = ("min", "1se", "average") if self.has_background else ("min", "1se")
        others = [rule for rule in offered if rule != self.rule]
        return (self.rule, *others)

    @property
    def has_background(self) -> bool:
        return self.lambda3 is None or bool(np.isfinite(self.lambda3).any())


def read_tuning_options(
    *,
    lambda1: Penalties | None,
    lambda2: Penalties | None,
    lambda3: Penalties | None,
    rule: Rule,
    screen: ScreenOptions,
) -> TuningOptions:
    screening = screen.screening
    options = TuningOptions(
        lambda3=_read_background_grid(lambda3, screening),
        rule=_read_rule(rule, screening),
        lambda1=_read_grid(lambda1, "lambda1"),
        lambda2=_read_grid(lambda2, "lambda2"),
    )
    if screen.screen_size != 0:
        return options
    # Single values are let through, so that a model can be fitted again at its own penalties.
    for name, grid in {"lambda1": options.lambda1, "lambda2": options.lambda2}.items():
        _refuse_beside_no_screen(f"a grid of {name}", is_given=grid is not None and len(grid) > 1)
    return replace(options, lambda1=np.ones(1), lambda2=np.ones(1))


def _read_rule(rule: Rule, screening: Screening) -> str:
    if checks.one_of("rule", rule, get_args(Rule)) != "auto":
        return rule
    return "average" if screening == "ridge" else "min"


def _read_background_grid(lambda3: Penalties | None, screening: Screening) -> np.ndarray | None:
    if screening != "ridge":
        if lambda3 is None:
            return np.array([math.inf])
        raise ValueError(
            f"lambda3 is the background's penalty, and screening={screening!r} has no background. "
            "Pass screening='ridge', or leave lambda3 out."
        )
    grid = _read_grid(lambda3, "lambda3")
    if grid is not None and grid[-1] == 0:
        raise ValueError("lambda3 must be above 0, or the background would fit any y exactly.")
    return grid


def _read_grid(values: Penalties | None, name: str) -> np.ndarray | None:
    if values is None:
        return None
    grid = require_numbers(np.atleast_1d(untangle(values, name)), name)
    if grid.ndim != 1 or grid.size == 0:
        raise ValueError(
            f"{name} must be None, a number or a non-empty 1-D sequence; got shape {grid.shape}."
        )
    # An infinite ridge penalty is how a model says that it has dropped its paired columns.
    may_be_infinite = name == "lambda3" or (name == "lambda2" and grid.size == 1)
    allowed = (np.isfinite(grid) | may_be_infinite) & (grid >= 0)
    wrong = grid[~allowed]
    if wrong.size:
        raise ValueError(f"{name} must be finite and not negative; got {wrong[0]}.")
    return np.unique(grid)[::-1].copy()


@dataclass(frozen=True)
class FitOptions:
    screen: ScreenOptions
    tuning: TuningOptions
    solver: SolverOptions
