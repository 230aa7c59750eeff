"""What a fit leaves behind. The code that predicts, scores and prints needs only this record."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import select
from .._core.backend import Array, backend_of, to_host
from .._families import Family
from .records import (
    Average,
    Background,
    BaselineHazard,
    CoefficientPath,
    Names,
    RidgePath,
    SolverPlan,
    Tuning,
    named,
)
from .screen import Screen


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted:
    """The fields of a `Model`, which describes them, and what can be read straight off them."""

    coef: Array
    intercept: Any
    lambda1: float
    lambda2: float
    converged: bool
    family: Family
    screening: str
    ties: str | None
    keep: Array
    has_offset: bool
    classes: tuple[Any, ...] | None
    screen: Screen
    tuning: Tuning | None
    path: CoefficientPath
    baseline: BaselineHazard | None
    sparse_coef: Array | None = None
    lambda3: float | None = None
    background: Background | None = None
    ridge_path: RidgePath | None = None
    alternatives: tuple["Fitted", ...] = ()
    l1_ratio: float = 1.0
    penalty_factor: Array | None = None
    average: Average | None = None
    plan: SolverPlan | None = None
    lower_bounds: Array | None = None
    upper_bounds: Array | None = None
    has_binary_y: bool = False

    @property
    def selected(self) -> Array:
        """The sorted columns with a non-zero coefficient, not counting any background.

        In an average of fits, they are the columns that the best single fit selected. Selected
        columns are chosen to predict, and many have no effect of their own. To find columns that do
        have an effect, use `discover`.
        """
        return nonzero_columns(self.coef if self.sparse_coef is None else self.sparse_coef)

    @property
    def effects(self) -> Array | None:
        """The selected columns' coefficients times their standard deviations.

        None in a model loaded from a file of format 1.
        """
        if self.path.sd is None:
            return None
        selected = to_host(self.selected)
        places_on_path = np.searchsorted(to_host(self.path.columns), selected)
        with backend_of(self.coef).activate():
            sd = select(self.path.sd, places_on_path)
            return select(self.coef, selected) * (sd if self.coef.ndim == 1 else sd[:, None])

    @property
    def groups(self) -> list[list[int]]:
        """The sets of columns that pairs link, each sorted, and ordered by their first column."""
        return self.screen.groups

    @property
    def group_names(self) -> list[list[Any]]:
        """The groups, by name."""
        return self.screen.group_names

    @property
    def screened(self) -> Array:
        """The sorted columns that passed the marginal screen."""
        return self.screen.screened

    @property
    def paired(self) -> Array:
        """The sorted columns that have the ridge penalty."""
        return self.screen.paired

    @property
    def pairs(self) -> Array:
        """The pairs that passed the pair screen, in shape (k, 2) with i < j."""
        return self.screen.pairs

    @property
    def feature_names(self) -> Names:
        """X's column names, or None."""
        return self.screen.feature_names

    @property
    def selected_names(self) -> list[Any]:
        """The names of the selected columns, or their positions if X had no names."""
        return named(self.selected, self.feature_names)

    @property
    def screened_names(self) -> list[Any]:
        """The names of the screened columns."""
        return self.screen.screened_names

    @property
    def paired_names(self) -> list[Any]:
        """The names of the paired columns."""
        return self.screen.paired_names

    @property
    def pair_names(self) -> list[tuple[Any, Any]]:
        """The pairs, by name."""
        return self.screen.pair_names

    @property
    def named_coef(self) -> dict[Any, float]:
        """The entries of `coef` for the selected columns, by name.

        If the model has a background or is an average of fits, other columns contribute to the
        predictions too. `weights` lists every column that contributes.
        """
        coef = to_host(self.coef)[to_host(self.selected)]
        return dict(zip(self.selected_names, coef.tolist(), strict=True))


def nonzero_columns(coef: Array) -> Array:
    """Return the sorted columns that have a non-zero coefficient for any output."""
    backend = backend_of(coef)
    with backend.activate():
        nonzero = coef != 0
        if nonzero.ndim > 1:
            nonzero = backend.xp.any(nonzero, axis=1)
        return backend.xp.nonzero(nonzero)[0]
