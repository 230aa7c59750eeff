"""The fitted model: what a caller can do with a `Fitted` record."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from .._core import checks
from .._core.backend import Array, backend_named, backend_of, home_of, storage_of, to_host
from .._families import FAMILIES
from .._families.base import Response
from .._inputs.frames import row_index
from .._inputs.vectors import Rows, offset_in_use
from .columns import as_frame, weights_frame
from .fitted import Fitted
from .intervals import half_width
from .linear import linear_part
from .listing import summarize
from .metrics import outcomes, scores_of
from .moves import at_lambda1, at_rule
from .records import moved
from .storage import write_record
from .survival import defined_concordance, read_stratum, survival_curves
from .table import SHOWN_ROWS, Displayed, Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Fitted, Displayed):
    """A model from `fit` or `load`. Its arrays are in X's namespace and on X's device.

    Attributes
    ----------
    coef : array, shape (p,), or (p, K) for K classes
        The whole effect of each column, on the caller's scale.
    sparse_coef : array or None
        The chosen point's own sparse part, if `coef` also holds a background or is an average.
    intercept : float, or array of shape (K,)
        0 for Cox models and with ``fit_intercept=False``.
    lambda1, lambda2 : float
        The lasso and ridge penalties. If the null model was chosen, they are those that give it:
        the top of the lambda1 grid, and an infinite lambda2 if any column is paired.
    lambda3 : float or None
        Under ridge screening, the background's penalty at the chosen point.
    l1_ratio : float
        What gives this model, together with `lambda1`. It is as passed to `fit`, except in a
        Gaussian fit with an automatic lambda1, where it is converted to y's own unit.
    penalty_factor : array of shape (p,), or None
        As passed to `fit`; None if all factors are 1.
    converged : bool
        Whether every fit, those of the tuning included, met its tolerance.
    family, screening : str
        As passed to `fit`.
    ties : str or None
        A Cox model's rule for tied times.
    keep : array of int
        The unpenalised columns.
    has_offset : bool
        Whether the fit had an offset, so that predictions need one.
    classes : tuple or None
        The labels, sorted. A binomial model's `predict` gives the probability of the second.
    screen : Screen
        The screens' statistics and thresholds.
    tuning : Tuning or None
        The held-out losses; None if both penalties were fixed.
    path : CoefficientPath
        The coefficients along lambda1.
    ridge_path : RidgePath or None
        Those along lambda2, if that was tuned and all screened columns are paired.
    alternatives : tuple of Model
        The other rules' models. See `at`.
    background : Background or None
        Ridge screening's dense part.
    average : Average or None
        Under the rule "average", how often each column was selected. The penalties, the screens,
        `selected` and the paths then belong to the best single fit. None in format 2.
    baseline : BaselineHazard or None
        A Cox model's baseline.
    plan : SolverPlan or None
        How the fit was solved. None before format 4.
    """

    alternatives: tuple[Model, ...] = ()

    def predict(self, X: Any, offset: Any = None) -> Array:
        """Predict the mean response: a value, a probability or a count. For Cox, the log risk.

        Parameters
        ----------
        X : array, data frame, sparse matrix or stored array, shape (m, p)
            New rows. Only the columns in use are read, and labelled data is matched by name and
            needs no others. A background uses all, and clamps those not kept at its `reach`.
        offset : float or array of shape (m,), optional
            Added to the linear predictor. Required if the fit had one.

        Returns
        -------
        array, shape (m,)
            On the model's device. A multinomial model gives (m, K), in the order of `classes`.

        Warns
        -----
        ClampWarning
            If clamping moves a row's linear predictor by over a third of its spread in the fit.
        """
        return self._predict(X, offset, FAMILIES[self.family].mean)

    def predict_linear(self, X: Any, offset: Any = None) -> Array:
        """Predict on the scale of the link: ``intercept + X @ coef + offset``.

        See `predict` for the parameters.
        """
        return self._predict(X, offset, lambda eta: eta)

    def predict_interval(
        self, X: Any, offset: Any = None, *, level: float = 0.9
    ) -> tuple[Array, Array]:
        """Predict intervals that hold a new row's y with probability `level`. Gaussian only.

        They come from the tuning's held-out residuals, and have the same width for all rows. The
        level holds on average over rows like those of the fit, and not for each one.

        Parameters
        ----------
        X, offset
            As for `predict`.
        level : float
            At most n / (n + 1), for n distinct held-out rows. Up to 10,000 of them are kept.

        Returns
        -------
        lower, upper : array, shape (m,)
        """
        self._require_family("predict_interval", lambda family: family.loss_type.quadratic)
        width = half_width(self, level)
        centre = self.predict(X, offset)
        with backend_of(centre).activate():
            return centre - width, centre + width

    def predict_labels(self, X: Any, offset: Any = None) -> Array:
        """Predict the likeliest class. Text labels come as a NumPy array.

        See `predict` for the parameters.
        """
        self._require_family("predict_labels", lambda family: "accuracy" in family.metrics)
        backend = backend_of(self.coef)
        xp = backend.xp
        classes = np.array(self.classes)
        with backend.activate():
            eta = self.predict_linear(X, offset)
            if eta.ndim == 1:
                eta = xp.stack([0 * eta, eta], axis=1)
            place = xp.argmax(eta, axis=1)
            if classes.dtype.kind == "U":
                return classes[to_host(place)]
            return xp.take(backend.asarray(classes), place)

    def predict_survival(
        self, X: Any, times: Any = None, offset: Any = None, strata: Any = None
    ) -> Array:
        """Predict a Cox model's survival curves.

        Parameters
        ----------
        X, offset
            As for `predict`.
        times : sequence of float, optional
            Where to evaluate the curves. The default is the distinct ``model.baseline.times``.
        strata : array of shape (m,), optional
            Each row's stratum. Required if the fit had them.

        Returns
        -------
        array, shape (m, len(times))
            The probability that each row survives past each time.

        Warns
        -----
        FollowUpWarning
            If a time is past the last that was observed in a row's stratum. Curves stay flat there.
        """
        self._require_family("predict_survival", lambda family: not family.has_intercept)
        baseline = self.baseline
        assert baseline is not None

        def curves(eta: Array) -> Array:
            rows = self._rows(X, eta, offset)
            stratum = read_stratum(baseline, strata, rows)
            return survival_curves(baseline, eta, times, stratum)

        return self._predict(X, offset, curves)

    def concordance(self, X: Any, y: Any, offset: Any = None, strata: Any = None) -> float:
        """Return Harrell's concordance index of a Cox model: 0.5 for chance, 1 at best.

        The parameters are as for `fit`. Only rows of one stratum are compared.
        """
        self._require_family("concordance", lambda family: "concordance" in family.metrics)
        risk = self.predict_linear(X, offset)
        rows = self._rows(X, risk, offset)
        with backend_of(risk).activate():
            response = outcomes(self, y, strata, rows)
            return defined_concordance(risk, response.y, rows.weights(None))

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> dict[str, float]:
        """Score predictions of a test set. The parameters are as for `fit`.

        Returns
        -------
        dict
            Those of "r2", "mse", "rmse", "auc", "accuracy", "brier", "deviance" and "concordance"
            that the family has. A score that these rows leave undefined is NaN. For Cox,
            "within_set_deviance" (also "deviance") is the partial likelihood of these rows alone.
            It grows with their number, so it does not compare with that of cross-validation.
        """
        eta = to_host(self.predict_linear(X, offset_in_use(offset, sample_weight)))
        rows = self._rows(X, eta, offset)
        weights = rows.weights(sample_weight)
        response = outcomes(self, y, strata, rows)
        return scores_of(response, eta, weights)

    def at(
        self, *, rule: Literal["min", "1se", "average"] | None = None, lambda1: float | None = None
    ) -> Model:
        """Return the model of another rule, or at another lambda1. X is not needed.

        Parameters
        ----------
        rule : {"min", "1se", "average"}, optional
            Gives what `fit` with that rule gives. Only ridge screening keeps "average" at hand.
        lambda1 : float, optional
            A value on `path`, whose lambda2 stays. Between two of its points the coefficients are
            interpolated.
        """
        if (rule is None) == (lambda1 is None):
            raise TypeError("at needs either rule or lambda1. Pass one of them.")
        other = at_lambda1(self, lambda1) if rule is None else at_rule(self, rule)
        return cast(Model, other)

    def to_frame(self, top: int | None = None) -> Any:
        """Return a pandas frame with a row for each selected column, strongest first.

        With a background or an average, other columns predict too. To export the model, use
        `weights`.

        Parameters
        ----------
        top : int, optional
            Take so many of the strongest effects in `coef` instead, selected or not. With a
            background or an average, those are what predicts.

        Returns
        -------
        pandas.DataFrame
            Its index holds the positions in X. Its columns are name, coefficient, effect (per
            standard deviation), penalty, group (a place in `groups`) and correlation (with the
            response). Binomial, Poisson and Cox models add the odds, rate or hazard ratio, per unit
            and per standard deviation. With a background or an average, selected and
            sparse_coefficient describe the best single fit, and selected_share the average.
        """
        return as_frame(self, None if top is None else checks.integer("top", top, 1))

    def weights(self) -> Any:
        """Return a pandas frame of every non-zero weight, in the order of X's columns.

        With `intercept`, these give the linear predictor, so this is what to export.

        Returns
        -------
        pandas.DataFrame
            Its index holds the columns' names, or their positions if X had none. It has the column
            "coefficient", or one such column for each class of a multinomial model. If X had a
            PLINK file, "allele" comes first and names the allele that each weight counts. The
            allele is missing for a column that is not a variant. Save the frame with tabs as
            separators, and ``plink2 --score FILE header cols=+scoresums`` gives the variants' part
            of the score.

        Examples
        --------
        >>> import pcs_array as pcs
        >>> data = pcs.datasets.make_example(1, seed=0)
        >>> pcs.fit(data.X, data.y, screening="ridge").weights().shape
        (1000, 1)
        """
        return weights_frame(self)

    def summary(self, rows: int | None = None) -> str:
        """Return the printed table with at most `rows` columns, and no group folded.

        By default it has all the selected columns, and any others among the 20 strongest effects.
        """
        return summarize(self, whole=True, strongest=rows or SHOWN_ROWS).text(rows)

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

    def _rows(self, X: Any, predictions: Array, offset: Any) -> Rows:
        rows = Rows((predictions.shape[0], self.coef.shape[0]), row_index(X))
        rows.check_index(offset, "offset")
        return rows

    def _require_family(self, method: str, supports: Callable[[type[Response]], bool]) -> None:
        families = [name for name, family in FAMILIES.items() if supports(family)]
        if self.family not in families:
            needed = " or ".join(map(repr, families))
            raise ValueError(
                f"{method} needs a model of family={needed}, but this one is {self.family!r}. "
                "Use predict."
            )

    def _check_arguments(self, X: Any, offset: Any) -> None:
        backend = backend_of(self.coef)
        if storage_of(X) in ("array", "device sparse") and home_of(X) is not backend:
            raise ValueError(
                f"X is on another device than the model: {home_of(X)}, not {backend}. "
                "Move X, or move the model with model.to(X)."
            )
        if offset is None and self.has_offset:
            raise ValueError("The model was fitted with an offset. Pass offset=, or offset=0.")

    def _predict(self, X: Any, offset: Any, finish: Callable[[Array], Array]) -> Array:
        """Apply `finish` to the linear predictor, and return that in X's precision."""
        self._check_arguments(X, offset)
        backend = backend_of(self.coef)
        with backend.activate():
            source, eta = linear_part(X, self)
            rows = Rows((source.shape[0], self.coef.shape[0]), row_index(X))
            if np.isscalar(offset):
                offset = np.full(source.shape[0], offset)
            offset = rows.offset(offset)
            if eta.ndim > 1:
                offset = offset[:, None]
            eta = eta + backend.asarray(offset + to_host(self.intercept))
            return backend.xp.astype(finish(eta), source.dtype, copy=False)

    def _summary(self) -> Summary:
        return summarize(self, whole=False, strongest=SHOWN_ROWS)
