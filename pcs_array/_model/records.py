"""The parts of a fitted model. Their arrays are in X's namespace and on X's device."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._core.backend import Array, Backend, dtype_kind, storage_of, to_host
from .table import number

Record = TypeVar("Record")
Names = tuple[Any, ...] | None


def named(columns: Array, names: Names) -> list[Any]:
    """Return the names of some columns, or their positions if X had no names."""
    positions = to_host(columns).tolist()
    return positions if names is None else [names[position] for position in positions]


def named_pairs(pairs: Array, names: Names) -> list[tuple[Any, Any]]:
    on_host = to_host(pairs)
    first = named(on_host[:, 0], names)
    second = named(on_host[:, 1], names)
    return list(zip(first, second, strict=True))


def lacking(what: str, formats: str = "1") -> ValueError:
    return ValueError(
        f"This model was saved in format {formats}, which lacks {what}. Fit it again."
    )


def map_arrays(record: Any, change: Callable[[Array], Array]) -> Any:
    """Copy a record, and those within it, with every array changed."""
    if is_dataclass(record) and not isinstance(record, type):
        parts = {
            part.name: map_arrays(getattr(record, part.name), change) for part in fields(record)
        }
        return replace(record, **parts)
    if isinstance(record, tuple) and record and is_dataclass(record[0]):
        return tuple(map_arrays(part, change) for part in record)
    return change(record) if storage_of(record) == "array" else record


def moved(record: Record, backend: Backend) -> Record:
    """Copy a record to another backend, in the same precision as far as that has it."""
    done: dict[int, Array] = {}

    def move(array: Array) -> Array:
        # Alternatives share arrays.
        if id(array) not in done:
            kind, size = dtype_kind(array)
            dtype = backend.float_dtype(size <= 4) if kind == "f" else None
            done[id(array)] = backend.asarray(array, dtype)
        return done[id(array)]

    with backend.activate():
        return map_arrays(record, move)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tuning:
    """The held-out loss over the grid of penalties.

    Attributes
    ----------
    lambda1, lambda2 : array
        The grid's axes, decreasing.
    loss, standard_error : array, shape (len(lambda1), len(lambda2))
        The mean loss and its standard error. NaN where an automatic search solved nothing.
    chosen : tuple of int
        The place in those tables that the rule picks. It is the model's, unless `null_chosen`.
    loss_name : str
        What the loss measures.
    rule : str
        "min", "1se" or "average"; or "given", after ``Model.at(lambda1=...)``.
    folds : int
        The number of folds, or 0 for a validation set.
    null_loss : float or None
        The loss of the null model, which has only the intercept, the offset and the kept columns.
        None in a model saved in format 1.
    null_chosen : bool
        Whether the rule preferred the null model to every point of the grid.
    automatic : tuple of bool, or None
        Whether lambda1 and lambda2 had their automatic grids. None in format 1.
    lambda3, lambda3_loss : array or None
        Under ridge screening, the backgrounds' penalties and the least loss with each. The other
        fields then belong to the chosen lambda3.
    residuals, residual_weights : array or None
        For `Model.predict_interval`: a Gaussian model's residuals on the held-out rows, in no set
        order, and the rows' weights. Beyond 10,000 rows they are a sample. None before format 3.
    residual_rows : int or None
        The number of distinct rows among those. None before format 4.
    """

    lambda1: Array
    lambda2: Array
    loss: Array
    standard_error: Array
    chosen: tuple[int, int]
    loss_name: str
    rule: str
    folds: int
    null_loss: float | None = None
    null_chosen: bool = False
    automatic: tuple[bool, bool] | None = None
    lambda3: Array | None = None
    lambda3_loss: Array | None = None
    residuals: Array | None = None
    residual_weights: Array | None = None
    residual_rows: int | None = None

    def _facts(self) -> list[tuple[str, str]]:
        label = f"{self.folds}-fold CV" if self.folds else "validation"
        facts = [(label, f"{self.loss_name} {self._loss_found()}, rule {self.rule!r}")]
        if self.null_loss is not None:
            facts.append(("null model", number(self.null_loss) + self._verdict(self.null_loss)))
        for name in self._cut_short():
            advice = f"the best loss is at the smallest {name} passed: try smaller values"
            facts.append(("note", advice))
        return facts

    def _loss_found(self) -> str:
        loss = to_host(self.loss)
        if np.isnan(loss[self.chosen]):
            return "not measured here"
        if self.null_chosen:
            return f"at best {number(np.nanmin(loss))}"
        error = to_host(self.standard_error)[self.chosen]
        return f"{number(loss[self.chosen])} (s.e. {error:.2g})"

    def _verdict(self, null_loss: float) -> str:
        """Say so if the null model did as well as the chosen point."""
        if self.null_chosen:
            margin = " by a standard error" if self.rule == "1se" else ""
            return f"; nothing beats it{margin}, so no column is selected"
        if null_loss <= to_host(self.loss)[self.chosen]:
            return "; these penalties do not beat it"
        return ""

    def _cut_short(self) -> list[str]:
        """Name the caller's grids that have their best loss at a lower edge above 0."""
        loss = np.nan_to_num(to_host(self.loss), nan=np.inf)
        names = []
        for axis, name in enumerate(("lambda1", "lambda2")):
            best = loss.min(axis=1 - axis)
            given = self.automatic is not None and not self.automatic[axis]
            best_at_edge = len(best) > 1 and best[-1] < best[:-1].min() * (1 - 1e-6)
            if given and best_at_edge and to_host(getattr(self, name))[-1] > 0:
                names.append(name)
        return names


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientPath:
    """The coefficients along lambda1, at one lambda2. They leave out any background.

    Attributes
    ----------
    lambda1 : array, shape (L,)
        The penalties, decreasing.
    columns : array of int, shape (k,)
        The sorted columns that are non-zero somewhere on the path.
    coef : array, shape (L, k) or (L, k, classes)
        Their coefficients, on the caller's scale.
    intercept : array, shape (L,)
        The intercepts.
    lambda2 : float
        The model's, or the best on the grid if the null model was chosen.
    sd : array of shape (k,), or None
        The columns' standard deviations. None in a model saved in format 1.
    log_cumulative_hazard : array of shape (L, times), or None
        A Cox model's baseline at each point.
    whole_coef, background_share : array or None
        Under ridge screening, `coef` with the background (L, p), and that one's share. They are
        kept for a lone fit of up to 100,000 columns, and `intercept` then goes with them.
    """

    lambda1: Array
    columns: Array
    coef: Array
    intercept: Array
    lambda2: float
    sd: Array | None = None
    log_cumulative_hazard: Array | None = None
    whole_coef: Array | None = None
    background_share: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RidgePath:
    """The coefficients along lambda2, as accurate as the held-out fits, when all are paired.

    Attributes
    ----------
    lambda2 : array, shape (J,)
    columns, sd : array, shape (k,)
        The sorted columns, and their standard deviations.
    coef : array, shape (J, k)
    """

    lambda2: Array
    columns: Array
    coef: Array
    sd: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineHazard:
    """A Cox model's cumulative hazard for a linear predictor of 0.

    Attributes
    ----------
    times : array
        The distinct event times, increasing. With strata, those of each in turn.
    log_cumulative_hazard : array
        Its logarithm at each, which stays finite however far 0 is from the data.
    strata : tuple or None
        The strata's sorted labels.
    stratum : array of int, or None
        The place in `strata` that each of the times belongs to.
    follow_up : array or None
        The last time that was observed, censored or not, in each stratum. None before format 3.
    """

    times: Array
    log_cumulative_hazard: Array
    strata: tuple[Any, ...] | None = None
    stratum: Array | None = None
    follow_up: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Background:
    """Ridge screening's dense part, whose coefficients are within the model's `coef`.

    Attributes
    ----------
    share : float
        Its covariance with the fitted linear predictor, as a share of that one's variance.
        With collinear columns the two parts offset each other, so a small share does not mean
        that the background is idle. `Tuning.lambda3_loss` shows what it gains.
    mean, sd : array, shape (p,)
        The columns' means and standard deviations in the fit.
    reach : float
        Predictions clamp a column that is not kept at this many standard deviations, which no row
        of the fit exceeded: ``sqrt(n)`` without weights.
    spread : float or None
        The standard deviation of the fitted linear predictor, against which a `ClampWarning`
        measures a change. None in format 2.
    """

    share: float
    mean: Array
    sd: Array
    reach: float
    spread: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Average:
    """What went into a model that is an average of fits.

    Attributes
    ----------
    columns : array of int, shape (k,)
        The sorted columns that some fit selected.
    share : array, shape (k,)
        The weight of the fits that did so.
    sd : array, shape (k,)
        The columns' standard deviations.
    fits : float
        The effective number of fits: one over the sum of their squared weights.
    """

    columns: Array
    share: Array
    sd: Array
    fits: float


@dataclass(frozen=True, kw_only=True)
class SolverPlan:
    """How a fit was solved. Each choice was made beforehand, from estimated costs.

    Attributes
    ----------
    solver : str
        "gram" solves all penalties at once from each fold's Gram matrix. "walk" goes from one
        penalty to the next, with gradient steps and, where they are slow, Newton's.
    columns : str
        Whether the screened columns were held as one "array", or known only by their "products".
    background : str or None
        Whether ridge screening's background was held as a "kernel" of the rows, or by "products".
    batches : int
        The number of groups that the memory budget cut the folds into.
    whole_grid : bool
        Whether every lambda1 was solved with every lambda2. If not, a search chose the points.
    exact_losses, exact_path : bool
        Whether the held-out fits, and the points of the path, meet `tol`. If not, they meet a
        looser tolerance, which is well below the sampling noise. The chosen point always meets it.
    """

    solver: str
    columns: str
    background: str | None
    batches: int
    whole_grid: bool
    exact_losses: bool
    exact_path: bool
