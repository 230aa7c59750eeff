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
        The values on the grid of each penalty, in decreasing order.
    loss, standard_error : array, shape (len(lambda1), len(lambda2))
        The mean loss and its standard error. NaN at the penalties that the automatic search
        skipped.
    chosen : tuple of int
        The row and the column of `loss` that the rule picks. The model has these penalties, unless
        `null_chosen` is true.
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
        Whether lambda1 and lambda2 had their default grids. None in a model loaded from a file of
        format 1.
    lambda3, lambda3_loss : array or None
        Under ridge screening, the grid of the background's penalty, and the lowest loss at each of
        its values. The other attributes then describe the chosen lambda3.
    residuals, residual_weights : array or None
        For `Model.predict_interval`: a Gaussian model's residuals on the held-out rows, in no
        particular order, and the weights of those rows. With more than 10,000 rows, only a sample
        is stored. None in a model loaded from a file of format 1 or 2.
    residual_rows : int or None
        The number of distinct rows that `residuals` come from. None in a model loaded from a file
        of format 1 to 3.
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
        The coefficients of those columns, in the units of your X and y.
    intercept : array, shape (L,)
        The intercepts.
    lambda2 : float
        The ridge penalty along the path. It is the model's lambda2, or the best lambda2 on the grid
        if the null model was chosen.
    sd : array of shape (k,), or None
        The columns' standard deviations. None in a model saved in format 1.
    log_cumulative_hazard : array of shape (L, times), or None
        The logarithm of a Cox model's cumulative baseline hazard, at each lambda1.
    whole_coef, background_share : array or None
        Under ridge screening, the coefficients of all columns with the background included, in
        shape (L, p), and `Background.share` at each lambda1. They are stored only for a tuned model
        of up to 100,000 columns that was not solved together with other models, and only for the
        rule that it was fitted with. If they are stored, `intercept` belongs to `whole_coef` and
        not to `coef`.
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
    """The coefficients along lambda2, for a model whose screened columns are all paired.

    They are solved to the same tolerance as the fits in cross-validation.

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
        The distinct event times, increasing. With strata, the times of the first stratum come
        first, then the times of the second, and so on.
    log_cumulative_hazard : array
        The logarithm of the cumulative hazard at each time. The logarithm stays finite even if the
        linear predictors of the data are far from 0.
    strata : tuple or None
        The strata's sorted labels.
    stratum : array of int, or None
        The stratum of each entry of `times`, as an index into `strata`.
    follow_up : array or None
        The last time that was observed, censored or not, in each stratum. None in a model loaded
        from a file of format 1 or 2.
    """

    times: Array
    log_cumulative_hazard: Array
    strata: tuple[Any, ...] | None = None
    stratum: Array | None = None
    follow_up: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Background:
    """The small effects that ridge screening gives all columns. `Model.coef` includes them.

    Attributes
    ----------
    share : float
        The covariance of the background with the fitted linear predictor, divided by the variance
        of the linear predictor. With collinear columns, the background and the selected columns can
        offset each other, so a small share does not mean that the background is useless.
        `Tuning.lambda3_loss` shows how much the background lowers the held-out loss.
    mean, sd : array, shape (p,)
        The columns' means and standard deviations in the fit.
    reach : float
        Predictions clamp each value to within this many standard deviations of its column's mean,
        except in kept columns. No training row was further out. Without row weights, `reach` is
        ``sqrt(n)``.
    spread : float or None
        The standard deviation of the fitted linear predictor. You get a `ClampWarning` if clamping
        moves a prediction by more than a third of this. None in a model loaded from a file of
        format 2.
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
        For each of those columns, the total weight of the fits that selected it.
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
    """How a fit was solved, as chosen beforehand from estimated costs, and what that took.

    Attributes
    ----------
    solver : str
        "gram" solves all penalties at once from each fold's Gram matrix. "walk" goes from one
        penalty to the next. It takes gradient steps, and switches to Newton steps where gradient
        steps are slow.
    columns : str
        "array" if the screened columns were copied into one dense array. "products" if the solver
        only multiplied them by vectors, which takes less memory.
    background : str or None
        How ridge screening's background was computed: "kernel" if from the n x n matrix of inner
        products between rows, and "products" if by multiplying X by vectors. None without a
        background.
    batches : int
        The number of groups in which the folds were solved. It is above 1 if the memory budget did
        not allow all folds to be solved at once.
    whole_grid : bool
        Whether every lambda1 was solved with every lambda2. If not, a search chose the points.
    exact_losses, exact_path : bool
        Whether the fits in cross-validation meet `tol`, and whether the fits along the path do. If
        not, they meet a looser tolerance, which is well below the sampling noise. The fit at the
        chosen penalties always meets `tol`.
    rounds : int or None
        How many times the tuning solved a set of penalties and then looked at their losses.
    steps : int or None
        The gradient steps and Newton steps that were taken one after another. One step serves all
        the folds and penalties that are solved together. The Gram matrices' exact solutions are
        not counted.
    passes : int or None
        How many times all of X was read in order to screen it, to check the columns that a fit
        leaves out, or to set up a background. The one or two passes that report a background's
        coefficients and correlations are not counted. Responses that are fitted together share all
        three counts. They are None in a model saved by version 0.3.
    method : str or None
        The option `solver`, as far as it applied. Coordinate descent needs the columns in one
        array. So this is "proximal" if a background was held as products, or if the memory had no
        room for that array. None in a model saved by version 0.3.
    """

    solver: str
    columns: str
    background: str | None
    batches: int
    whole_grid: bool
    exact_losses: bool
    exact_path: bool
    rounds: int | None = None
    steps: int | None = None
    passes: int | None = None
    method: str | None = None
