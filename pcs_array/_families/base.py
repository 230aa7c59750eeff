"""What a family provides: a `Response` on the host, and its `Loss` on the device."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._core.arrays import Selection, as_run, as_single, map_floats, take_rows
from .._core.backend import Array, Backend, backend_of, namespace
from .._inputs.frames import listing
from .._inputs.vectors import Rows


@dataclass(frozen=True)
class Loss(ABC):
    """A negative log-likelihood for a batch of B problems that differ in their row weights.

    Linear predictors `eta` have shape (..., B, L, K * n) and exclude the offset. Fields of
    three dimensions belong to the problems; 1-D fields are shared.
    """

    weights: Array
    offset: Array
    quadratic: ClassVar[bool] = False

    def select(self, problems: Array | Selection) -> Self:
        """Return the loss of some problems."""
        every = {field.name: getattr(self, field.name) for field in fields(self)}
        own = {name: field for name, field in every.items() if getattr(field, "ndim", 0) == 3}
        problems = as_run(problems)
        if isinstance(problems, slice):
            return replace(self, **{name: field[problems, ...] for name, field in own.items()})
        index = backend_of(self.weights).asarray(problems)
        return replace(self, **{name: take_rows(field, index) for name, field in own.items()})

    def unchecked(self) -> Self:
        """Return a version that never makes the host wait, and gives NaN where it would have to."""
        return self

    def in_single_precision(self) -> Self:
        return map_floats(self, as_single)

    @abstractmethod
    def terms(self, eta: Array) -> Array:
        """Return the weighted terms whose sum along the last axis is the loss."""

    @abstractmethod
    def residual(self, eta: Array) -> Array:
        """Return minus the gradient with respect to `eta`: the residuals times the weights."""

    @abstractmethod
    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        """Return the function that multiplies directions (B, k, n) by the Hessian at `eta`."""


def exponent_limit(like: Array) -> float:
    """Return the largest argument for which `exp` is finite in the precision of `like`."""
    return math.log(namespace(like).finfo(like.dtype).max)


class HeldOut(NamedTuple):
    """How to score predictions of held-out rows."""

    rows: np.ndarray | None
    """For each split, the rows to predict; None for all of them."""
    loss: Loss
    """Its terms sum to half the deviance, after those of `baseline` are subtracted."""
    baseline: Loss | None = None


@dataclass(frozen=True)
class Response(ABC):
    """A checked response. Row weights always arrive with one row per split."""

    y: np.ndarray
    offset: np.ndarray
    shift: float = 0.0
    unit: float = 1.0
    """The solvers fit ``(linear predictor - shift) / unit``."""
    net_unit: float = 1.0
    """The unit of y in which `l1_ratio` weighs the elastic net's two terms."""
    classes: np.ndarray | None = None
    strata: np.ndarray | None = None
    """The sorted labels of the sets of rows that each have a baseline of their own."""

    name: ClassVar[Any]
    """Its entry in `Family`."""
    loss_name: ClassVar[str] = "deviance"
    loss_type: ClassVar[Any]
    has_intercept: ClassVar[bool] = True
    positive_only: ClassVar[bool] = False
    """Whether `read` refuses a negative y, for scikit-learn's tag of this name."""
    tests_r2: ClassVar[bool] = False
    is_stackable: ClassVar[bool] = False
    """Whether it has `stacked`, so that several responses can be solved together."""
    strengths: ClassVar[tuple[float, ...]]
    """The backgrounds to try: their variance in the linear predictor, times the `magnitude`."""
    metrics: ClassVar[tuple[str, ...]]
    """The names of its scores, the headline one first."""
    ratio_name: ClassVar[str | None] = None
    """What the exponential of a coefficient is called, if it has a meaning."""
    degenerate: ClassVar[str] = ""
    """What is wrong with rows that are not `informative`."""

    @classmethod
    @abstractmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        """Check the caller's y. `used` marks the rows of positive weight."""

    @classmethod
    def of_model(cls, classes: Any, ties: str | None, strata: Any) -> Self:
        """Return a response of no rows, which can `read_more` in a fitted model's coding."""
        empty = cls(
            y=np.empty(0),
            offset=np.empty(0),
            classes=None if classes is None else np.array(classes),
            strata=None if strata is None else np.array(strata),
        )
        return empty.configured(fit_intercept=False, ties=ties) if ties else empty

    def configured(self, *, fit_intercept: bool, ties: str) -> Self:
        """Apply the options that concern this family, once the rows are final."""
        return self

    def stratified(self, strata: Any, rows: Rows, name: str) -> Self:
        """Read each row's stratum. Further rows need one if the first ones had."""
        if strata is not None:
            raise ValueError(
                f"{name} is for family='cox'. To give each stratum an intercept, add the strata to "
                "X as a categorical column, and name that column in keep."
            )
        if self.strata is not None:
            raise ValueError(
                f"The model has strata, so these rows need stratum labels too. Pass {name}."
            )
        return self

    def read_more(self, y: Any, offset: np.ndarray, rows: Rows, name: str) -> Self:
        """Read further rows, such as a validation set, in this response's coding."""
        more = self.read(y, offset, rows, np.ones(len(offset), dtype=bool), name)
        return replace(self, y=more.y, offset=offset)

    def ordered(self, rows: np.ndarray) -> np.ndarray:
        """Put `rows` in the order that the loss needs."""
        return rows

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, y=self.y[rows], offset=self.offset[rows])

    @property
    def labels(self) -> np.ndarray:
        """Labels to be spread evenly over folds."""
        return np.zeros(len(self.offset), dtype=int)

    def informative(self, weights: np.ndarray) -> np.ndarray:
        """Mark the splits whose rows admit a finite null model."""
        return np.ones(len(weights), dtype=bool)

    def can_judge(self, weights: np.ndarray) -> bool:
        """Tell whether held-out rows (n,) vary enough to prefer one model to another."""
        return bool(self.informative(weights[None])[0])

    def classes_in(self, weights: np.ndarray) -> np.ndarray:
        """Mark the classes that the weighted rows (n,) have. Empty if the family has none."""
        if self.classes is None:
            return np.zeros(0, dtype=bool)
        return np.bincount(self.labels[weights > 0], minlength=len(self.classes)) > 0

    def shortage(self, weights: np.ndarray) -> str:
        """Say what is wrong with splits that are not `informative`, and name the classes."""
        if self.classes is None:
            return self.degenerate
        present = np.array([self.classes_in(own) for own in weights])
        absent = self.classes[~present.all(axis=0)].tolist()
        lack = f"no row of {'class' if len(absent) == 1 else 'one of the classes'} "
        lack += listing(absent)
        return lack if present.sum(axis=1).max() > 1 else f"{self.degenerate}, and {lack}"

    def narrowed(self, weights: np.ndarray) -> Self:
        """Return the response as the weighted rows (n,) know it, without classes that they lack."""
        return self

    @abstractmethod
    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        """Return the best intercept, or a start near it, for weights that sum to 1."""

    def magnitude(self, weights: np.ndarray) -> np.ndarray:
        """Return the order of the loss's curvature, which scales ridge penalties and rounding."""
        return np.ones(len(weights))

    def in_own_spread(self, weights: np.ndarray) -> Self:
        """Take the `net_unit` from the weighted rows, if the linear predictor has y's units."""
        return self

    def loss(self, backend: Backend, weights: np.ndarray, rows: np.ndarray | None = None) -> Loss:
        """Put the loss on the device, for all rows or for each split's own `rows`."""
        y, offset = self._scaled()
        if rows is not None:
            y = y[rows][:, None]
            offset = offset[rows][:, None]
        return self.loss_type(
            weights=backend.asarray(weights[:, None]),
            offset=backend.asarray(offset),
            y=backend.asarray(y),
        )

    def _scaled(self) -> tuple[np.ndarray, np.ndarray]:
        return self.y, self.offset

    @property
    def is_binary(self) -> bool:
        """Whether y holds zeros and ones, which this family takes for numbers."""
        return False

    @property
    def targets(self) -> np.ndarray:
        """(M, n): each response of one output that this stands for, as the solvers fit it."""
        return np.atleast_2d(self._scaled()[0])

    def held_out(self, backend: Backend, train: np.ndarray, test: np.ndarray) -> HeldOut:
        most = np.count_nonzero(test, axis=1).max()
        rows = np.argsort(test == 0, axis=1, kind="stable")[:, :most]
        weights = np.take_along_axis(test, rows, axis=1)
        return HeldOut(rows=rows, loss=self.loss(backend, weights, rows))

    @staticmethod
    def mean(eta: Array) -> Array:
        """Return what `predict` gives for a linear predictor."""
        return eta

    @property
    def outputs(self) -> int:
        """K, the number of linear predictors for each row."""
        return 1

    def stacked(self, members: tuple[Self, ...]) -> Response:
        """Return one response that stands for all `members`."""
        raise TypeError(f"Responses of family={self.name!r} are fitted one at a time.")

    def in_splits(self, members: np.ndarray) -> Self:
        """Give each of S splits one of the `members` (S,) that a stacked response stands for."""
        return self

    def of_split(self, split: int) -> Response:
        """Return the member that a split has."""
        return self

    def shifts(self, splits: np.ndarray) -> np.ndarray:
        """Return the `shift` of some splits."""
        return np.full(len(splits), self.shift)

    def units(self, splits: np.ndarray) -> np.ndarray:
        """Return the `unit` of some splits."""
        return np.full(len(splits), self.unit)

    @property
    def event_times(self) -> np.ndarray:
        """(2, times): the strata, and the times at which their baseline hazards change."""
        raise TypeError(f"family={self.name!r} has an intercept, not a baseline hazard.")

    @property
    def follow_up(self) -> np.ndarray:
        """(strata,): the last time observed in each."""
        raise TypeError(f"family={self.name!r} has an intercept, not a baseline hazard.")

    def log_cumulative_hazard(self, eta: Array, weights: np.ndarray) -> np.ndarray:
        """Return that hazard (S, L, times), for predictors (S, L, n) and weights (S, n)."""
        raise TypeError(f"family={self.name!r} has an intercept, not a baseline hazard.")


def read_numbers(y: Any, rows: Rows, name: str) -> np.ndarray:
    """Read a numeric response. Text mostly means that the caller forgot to name the family."""
    values = rows.labels(y, name)
    is_text = values.dtype.kind in "UST"
    if is_text or (values.dtype == object and all(isinstance(own, str | bytes) for own in values)):
        raise TypeError(
            f"{name} must hold real numbers, but it has text. "
            "For two classes, pass family='binomial'; for more, 'multinomial'."
        )
    return rows.as_numbers(values, name)
