"""The fitted model."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.backend import Array, backend_named, backend_of, storage_of, to_host
from .._families import FAMILIES
from .._inputs.frames import row_index
from .._inputs.survival import read_survival
from .._inputs.vectors import Rows
from .linear import linear_part
from .records import (
    Background,
    BaselineHazard,
    CoefficientPath,
    Names,
    Screen,
    Tuning,
    moved,
    named,
)
from .storage import read_record, write_record
from .survival import concordance_index, survival_curves
from .table import SHOWN_ROWS, Displayed, Summary, number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Displayed):
    """A model from `fit` or `load`. Its arrays are in X's namespace and on X's device.

    Attributes
    ----------
    coef : array, shape (p,)
        The whole effect of each column, on the caller's scale.
    sparse_coef : array or None
        The chosen point's own sparse part, if `coef` also holds a background or is an average.
    intercept : float
        0 for Cox models and with ``fit_intercept=False``.
    lambda1, lambda2 : float
        The lasso and ridge penalties. If the null model was chosen, they are those that give it:
        the top of the lambda1 grid, and an infinite lambda2 if any column is paired.
    lambda3 : float or None
        Under ridge screening, the background's penalty at the chosen point.
    converged : bool
        Whether every fit, those of the tuning included, met the optimality conditions.
    family, screening : str
        As passed to `fit`.
    ties : str or None
        A Cox model's rule for tied times.
    keep : array of int
        The unpenalised columns.
    has_offset : bool
        Whether the fit had an offset, so that predictions need one.
    classes : tuple or None
        A binomial model's two labels, sorted. `predict` gives the probability of the second.
    screen : Screen
        The screens' statistics and thresholds.
    tuning : Tuning or None
        The held-out losses; None if both penalties were fixed.
    path : CoefficientPath
        The coefficients along lambda1.
    background : Background or None
        Ridge screening's dense part.
    baseline : BaselineHazard or None
        A Cox model's baseline.
    """

    coef: Array
    intercept: float
    lambda1: float
    lambda2: float
    converged: bool
    family: str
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

    @property
    def selected(self) -> Array:
        """The sorted columns with a non-zero coefficient in the sparse part."""
        backend = backend_of(self.coef)
        with backend.activate():
            return backend.xp.nonzero(self.coef if self.sparse_coef is None else self.sparse_coef)[
                0
            ]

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
        """The whole coefficients of the selected columns, by name."""
        coef = to_host(self.coef)
        return dict(zip(self.selected_names, coef[to_host(self.selected)].tolist(), strict=True))

    def predict(self, X: Any, offset: Any = None) -> Array:
        """Predict the mean response: a value, a probability or a count. For Cox, the log risk.

        Parameters
        ----------
        X : array, data frame, sparse matrix or stored array, shape (m, p)
            New rows. Only the columns in use are read. A
            background uses all, and clamps values beyond ``background.reach`` with a warning. A frame is matched by column name, and
            needs no others.
        offset : float or array of shape (m,), optional
            Added to the linear predictor. Required if the fit had one.

        Returns
        -------
        array, shape (m,)
            On the model's device.
        """
        return self._predict(X, offset, FAMILIES[self.family].mean)

    def predict_linear(self, X: Any, offset: Any = None) -> Array:
        """Predict on the scale of the link: ``intercept + X @ coef + offset``.

        See `predict` for the parameters.
        """
        return self._predict(X, offset, lambda eta: eta)

    def predict_labels(self, X: Any, offset: Any = None) -> Array:
        """Predict the likelier class of a binomial model. Text labels come as a NumPy array.

        See `predict` for the parameters.
        """
        self._require_family("binomial", "predict_labels")
        backend, classes = backend_of(self.coef), np.array(self.classes)
        with backend.activate():
            second = self.predict_linear(X, offset) > 0
            if classes.dtype.kind == "U":
                return classes[to_host(second).astype(int)]
            labels = backend.asarray(classes)
            return backend.xp.where(second, labels[1], labels[0])

    def predict_survival(self, X: Any, times: Any = None, offset: Any = None) -> Array:
        """Predict a Cox model's survival curves.

        Parameters
        ----------
        X, offset
            As for `predict`.
        times : sequence of float, optional
            Where to evaluate the curves. The default is ``model.baseline.times``.

        Returns
        -------
        array, shape (m, len(times))
            The probability that each row survives past each time.
        """
        self._require_family("cox", "predict_survival")
        baseline = self.baseline
        assert baseline is not None
        return self._predict(X, offset, lambda eta: survival_curves(baseline, eta, times))

    def concordance(self, X: Any, y: Any, offset: Any = None) -> float:
        """Return Harrell's concordance index of a Cox model: 0.5 for chance, 1 at best.

        Parameters
        ----------
        X, offset
            As for `predict`.
        y : (time, event)
            The outcomes, in any form that `fit` takes.
        """
        self._require_family("cox", "concordance")
        risk = self.predict_linear(X, offset)
        rows = Rows((risk.shape[0], self.coef.shape[0]), row_index(X))
        rows.check_index(offset, "offset")
        with backend_of(risk).activate():
            return concordance_index(risk, *read_survival(y, rows, "y"))

    def summary(self, rows: int | None = None) -> str:
        """Return the table that printing shows, with at most `rows` columns listed, or all."""
        return self._summary(rows).text(rows)

    def to(self, device: Any) -> Model:
        """Return the model on another device or in another array library.

        Parameters
        ----------
        device : str, device or array
            "numpy", "torch", "cupy", "cpu", "cuda:0" and the like; a library's device object; or
            an array that lives where the model should. "cpu" keeps a torch model in torch.
        """
        return moved(self, backend_named(device, backend_of(self.coef)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole model to `path`, atomically and without pickle. See `load`."""
        write_record(self, path)

    def _require_family(self, family: str, method: str) -> None:
        if self.family != family:
            raise ValueError(
                f"{method} needs a model of family={family!r}, but this one is "
                f"{self.family!r}. Use predict."
            )

    def _predict(self, X: Any, offset: Any, finish: Any) -> Array:
        backend = backend_of(self.coef)
        if storage_of(X) == "array" and not backend.holds(X):
            raise ValueError(
                f"X is on another device than the model: {backend_of(X)}, not {backend}. "
                "Move X, or move the model with model.to(X)."
            )
        if offset is None and self.has_offset:
            raise ValueError("The model was fitted with an offset. Pass offset=, or offset=0.")
        with backend.activate():
            source, eta = linear_part(X, self.coef, self.feature_names, self.background)
            rows = Rows((source.shape[0], self.coef.shape[0]), row_index(X))
            if np.isscalar(offset):
                offset = np.full(source.shape[0], offset)
            eta = eta + backend.asarray(rows.offset(offset) + self.intercept)
            return backend.xp.astype(finish(eta), source.dtype, copy=False)

    def _summary(self, most: int | None = SHOWN_ROWS) -> Summary:
        screen, coef = self.screen, to_host(self.coef)
        selected = to_host(self.selected)
        strength = np.abs(to_host(screen.marginal_correlation))[selected]
        kept, paired = (np.isin(selected, to_host(group)) for group in (self.keep, self.paired))
        penalty = np.where(kept, "none (kept)", np.where(paired, "ridge", "lasso"))
        partners, names = screen._partners(), named(selected, self.feature_names)
        rows = [
            (names[place], number(coef[selected[place]]), penalty[place], partners(selected[place]))
            for place in np.lexsort((-strength, ~kept))[:most]
        ]
        facts = [*screen._facts(), ("selected", f"{len(selected)} columns"), *self._fit_facts()]
        kind = self.family + ("" if self.screening == "sis" else f", {self.screening} screening")
        title = f"PCS model ({kind}): {screen.n_samples} rows x {len(coef)} columns"
        header = ("column", "coefficient", "penalty", "paired with")
        return Summary(title, facts, header, rows, len(selected))

    def _fit_facts(self) -> list[tuple[str, str]]:
        values = {"lambda1": self.lambda1, "lambda2": self.lambda2, "lambda3": self.lambda3}
        listed = [
            f"{name} = {number(value)}" for name, value in values.items() if value is not None
        ]
        facts = [("penalties", ", ".join(listed))]
        if self.background is not None:
            share = f"{self.background.share:.0%} of the fitted variation, over all columns"
            facts.append(("background", share))
        if self.tuning is not None:
            facts += self.tuning._facts()
        if self.baseline is None:
            facts.append(("intercept", number(self.intercept)))
        if self.classes is not None:
            facts.append(("predicts", f"{self.classes[1]!r} against {self.classes[0]!r}"))
        if not self.converged:
            facts.append(("warning", "the solver did not converge"))
        return facts


_RECORDS = {
    kind.__name__: kind
    for kind in (Model, Screen, Tuning, CoefficientPath, BaselineHazard, Background)
}


def load(path: str | os.PathLike[str], device: Any = None) -> Model:
    """Read a model that `Model.save` wrote, on whichever backend that was.

    Parameters
    ----------
    path : str or path
        The file.
    device : optional
        Where to put the model, as for `Model.to`. The default is NumPy.

    Returns
    -------
    Model
    """
    model = read_record(path, _RECORDS)
    return model if device is None else model.to(device)
