"""The fitted model: what a caller can do with a `Fitted` record."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, cast, get_args

import numpy as np

from .._core import checks
from .._core.backend import Array, backend_named, backend_of, to_host
from .._families import FAMILIES
from .._families.base import Response
from .._inputs.frames import row_index
from .._inputs.vectors import Rows, offset_in_use
from .columns import as_frame, weights_frame
from .fitted import Fitted
from .genetics import genetic_part, matches_frame
from .intervals import half_width
from .layers import as_module
from .linear import Predictor, linear_predictors
from .listing import summarize
from .metrics import outcomes, scores_of
from .moves import at_lambda1, at_rule
from .records import moved
from .score_files import ScoreFormat, write_scores
from .storage import write_record
from .survival import defined_concordance, read_stratum, survival_curves
from .table import SHOWN_ROWS, Displayed, Summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Fitted, Displayed):
    """A model from `fit` or `load`. Its arrays are in X's array library and on X's device.

    Attributes
    ----------
    coef : array, shape (p,), or (p, K) for K classes
        The coefficient of each column, in the units of your X and y. It includes any background.
        Under the rule "average" it is averaged over the fits.
    sparse_coef : array or None
        The coefficients of the single fit at the chosen penalties, without the background. None
        unless `coef` includes a background or is an average of fits.
    intercept : float, or array of shape (K,)
        0 for Cox models and with ``fit_intercept=False``.
    lambda1, lambda2 : float
        The lasso and ridge penalties. If the null model was chosen, they are penalties that produce
        the null model: a lambda1 that selects nothing, and an infinite lambda2 if any column could
        be paired.
    lambda3 : float or None
        Under ridge screening, the chosen penalty of the background.
    l1_ratio : float
        The elastic net's mixing weight. It is the value passed to `fit`, except in a Gaussian fit
        with the default lambda1, where it is converted to the unit of your y. Passing this
        `l1_ratio` and this `lambda1` to `fit` gives the same penalty again.
    penalty_factor : array of shape (p,), or None
        As passed to `fit`; None if all factors are 1.
    lower_bounds, upper_bounds : array of shape (p,), or None
        Each column's bounds, which are infinite where it has none. None if the fit had no `bounds`.
    converged : bool
        Whether every fit met its tolerance, including the fits in cross-validation.
    family, screening : str
        As passed to `fit`.
    ties : str or None
        A Cox model's rule for tied times.
    keep : array of int
        The unpenalised columns.
    has_offset : bool
        Whether the fit had an offset, in which case predictions need an offset too.
    classes : tuple or None
        The labels, sorted. A binomial model's `predict` gives the probability of the second label.
    screen : Screen
        The screens' statistics and thresholds.
    tuning : Tuning or None
        The held-out losses. None if every penalty was fixed, so that nothing was tuned.
    path : CoefficientPath
        The coefficients along lambda1.
    ridge_path : RidgePath or None
        The coefficients along lambda2, if lambda2 was tuned and all screened columns are paired.
    alternatives : tuple of Model
        The models that the other values of `rule` choose. See `at`.
    background : Background or None
        Under ridge screening, a description of the small effects that all columns get.
    average : Average or None
        Under the rule "average", how often each column was selected. The penalties, the screens,
        `selected` and the paths then describe the best single fit. None in a model loaded from a
        file of format 2.
    baseline : BaselineHazard or None
        A Cox model's baseline hazard.
    plan : SolverPlan or None
        How the fit was solved. None in a model loaded from a file of format 1 to 3.
    has_binary_y : bool
        Whether a Gaussian model was fitted to a y of zeros and ones. The print then says so.
    """

    alternatives: tuple[Model, ...] = ()

    def predict(self, X: Any, offset: Any = None) -> Array:
        """Predict the mean response: a value, a probability or a count. For Cox, the log risk.

        Parameters
        ----------
        X : array, data frame, sparse matrix or stored array, shape (m, p)
            New rows. Only the columns that the model uses are read. If X has column names, the
            columns are matched by name, and the unused columns may be absent. A model with a
            background uses all columns. Such a model also clamps each value to within
            ``background.reach`` standard deviations of its column's mean, except in kept columns.
        offset : float or array of shape (m,), optional
            Added to the linear predictor. Required if the fit had an offset.

        Returns
        -------
        array, shape (m,)
            On the model's device. A multinomial model gives (m, K), in the order of `classes`.

        Warns
        -----
        ClampWarning
            If clamping moves a row's linear predictor by more than a third of the linear
            predictor's standard deviation in the training data.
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

        The intervals come from the held-out residuals of the tuning, and have the same width for
        all rows. They have the stated coverage on average over new rows that resemble the training
        rows, but not for each row separately.

        Parameters
        ----------
        X, offset
            As for `predict`.
        level : float
            The coverage. It can be at most n / (n + 1), where n is the number of distinct held-out
            rows whose residuals the model stores. The model stores up to 10,000 residuals.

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
            Where to evaluate the curves. The default is the distinct event times in
            ``model.baseline.times``.
        strata : array of shape (m,), optional
            Each row's stratum. Required if the fit had strata.

        Returns
        -------
        array, shape (m, len(times))
            The probability that each row survives past each time.

        Warns
        -----
        FollowUpWarning
            If a time is later than the last time observed in a row's stratum. The curves stay flat
            after that last time.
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

        The parameters are as for `fit`. Two rows are compared only if they are in the same stratum.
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
            The scores that apply to the family, out of "r2", "mse", "rmse", "auc", "accuracy",
            "brier", "deviance" and "concordance". A score that is undefined on these rows is NaN.
            For Cox, "within_set_deviance" (also under the key "deviance") comes from the partial
            likelihood of these rows alone. It grows with the number of rows, so it cannot be
            compared with the deviance from cross-validation.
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
            Return the model that `fit` gives with this rule. "average" is available only under
            ridge screening, or if the model was fitted with that rule.
        lambda1 : float, optional
            A lasso penalty within the range of ``path.lambda1``. lambda2 stays at ``path.lambda2``.
            Between two points of the path, the coefficients are interpolated.
        """
        if (rule is None) == (lambda1 is None):
            raise TypeError("at needs either rule or lambda1. Pass one of them.")
        other = at_lambda1(self, lambda1) if rule is None else at_rule(self, rule)
        return cast(Model, other)

    def to_frame(self, top: int | None = None) -> Any:
        """Return a pandas frame with a row for each selected column, strongest first.

        If the model has a background or is an average of fits, columns that are not selected
        contribute to the predictions too. To export the model, use `weights`.

        Parameters
        ----------
        top : int, optional
            List this many columns with the strongest effects in `coef` instead, whether or not they
            are selected. With a background or an average, these are the columns that matter most to
            the predictions.

        Returns
        -------
        pandas.DataFrame
            The index holds the positions in X. The frame's columns are "name", "coefficient",
            "effect" (per standard deviation), "penalty", "group" (an index into `groups`) and
            "correlation" (with the response). Binomial, Poisson and Cox models add the odds, rate
            or hazard ratio, per unit and per standard deviation. With a background or an average,
            "selected" and "sparse_coefficient" describe the best single fit. With an average,
            "selected_share" is the weighted share of the averaged fits that selected the column.
        """
        return as_frame(self, None if top is None else checks.integer("top", top, 1))

    def weights(self) -> Any:
        """Return a pandas frame of every non-zero weight, in the order of X's columns.

        The weights are the entries of `coef`. Together with `intercept` they give the linear
        predictor, so use this frame to export the model.

        Returns
        -------
        pandas.DataFrame
            Its index holds the columns' names, or their positions if X had none. It has the column
            "coefficient", or one such column for each class of a multinomial model. If X had a
            PLINK file, "allele" comes first and names the allele that each weight counts. The
            allele is missing for a column that is not a variant. For a file that PLINK can score
            with, use `write_scores`.

        Examples
        --------
        >>> import pcs_array as pcs
        >>> data = pcs.datasets.make_example(1, seed=0)
        >>> pcs.fit(data.X, data.y, screening="ridge").weights().shape
        (1000, 1)
        """
        return weights_frame(self)

    def polygenic_score(self, X: Any) -> Array:
        """Return the variants' part of `predict_linear`, with no intercept and no covariates.

        Parameters
        ----------
        X : an open PLINK file, or an `hstack` of several
            The variants are matched as in `predict`. X needs none of the model's other columns.

        Returns
        -------
        array, shape (m,), or (m, K) for K classes
            The sum of the weights times the counts of their alleles, as PLINK's score sums are.
        """
        return genetic_part(self, X)

    def match_variants(self, X: Any) -> Any:
        """Return a pandas frame that says how a PLINK file's variants compare with the model's.

        It is the table behind a `VariantWarning`, and is also given for a file that `predict`
        would refuse.

        Returns
        -------
        pandas.DataFrame
            A row for each variant that has a weight. "outcome" is "same", "swapped", "other strand"
            or "other strand, swapped" for a variant that is used. It is "other alleles", "other
            chromosome", "no calls" or "absent" for one that counts as absent. "matched_by" is "ID",
            "place" or "order". "found_as" and "found_alleles" describe the file's variant.
            "ambiguous" marks the matches that the alleles' letters cannot settle.
        """
        return matches_frame(self, X)

    def write_scores(
        self,
        path: str | os.PathLike[str],
        format: ScoreFormat = "plink2",
        *,
        genome_build: str | None = None,
    ) -> None:
        """Write the variants' weights for another program, which then gives `polygenic_score`.

        Parameters
        ----------
        path : str or path
            The file. It is compressed if its name ends in ".gz".
        format : {"plink2", "pgs_catalog"}
            "plink2" is for ``plink2 --score FILE header-read cols=+scoresums``. It has a column of
            weights for each class of a multinomial model. The weights on Y and MT are doubled,
            because PLINK counts one allele there. "pgs_catalog" is version 2.0 of the PGS Catalog's
            scoring files, with the weights as they are.
        genome_build : str, optional
            For "pgs_catalog": the build that the positions refer to, such as "GRCh38". A PLINK file
            does not tell it, and the Catalog's calculator needs it.

        Warns
        -----
        VariantWarning
            If PLINK would skip some variants unless it is given a further option.
        """
        format = checks.one_of("format", format, get_args(ScoreFormat))
        if genome_build is not None and format == "plink2":
            raise ValueError("genome_build is for format='pgs_catalog'. Leave it out.")
        write_scores(self, path, format, genome_build)

    def summary(self, rows: int | None = None) -> str:
        """Return the printed summary, with every member of a large group on a separate line.

        The table lists at most `rows` columns of X. By default it lists all the selected columns,
        and any other columns that are among the 20 strongest effects.
        """
        return summarize(self, whole=True, strongest=rows or SHOWN_ROWS).text(rows)

    def to(self, device: Any) -> Model:
        """Return the model on another device or in another array library.

        Parameters
        ----------
        device : str, device or array
            "numpy", "torch", "cupy", "cpu", "cuda:0" and the like; a library's device object; or an
            array that is on the device you want. "cpu" keeps a torch model in torch.
        """
        return moved(self, backend_named(device, backend_of(self.coef)))

    def to_torch(self) -> Any:
        """Return a ``torch.nn.Module`` that computes `predict_linear`.

        Call it as ``module(X, offset=None)``, where X is a tensor of shape (..., p) with the
        columns in the order of `coef`. It reads only the columns that the model uses, fills and
        clamps them as `predict` does, and passes gradients. Unlike `predict` it never looks at the
        values, so it gives no warnings, and a missing value that the model does not fill gives NaN.

        Returns
        -------
        torch.nn.Module
            On the model's device if the model is in PyTorch, and else on the CPU. The coefficients
            and the intercept are its parameters.
        """
        return as_module([self], is_list=False)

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

    def _predict(self, X: Any, offset: Any, finish: Callable[[Array], Array]) -> Array:
        """Apply `finish` to the linear predictor, and return that in X's precision."""
        backend = backend_of(self.coef)
        with backend.activate():
            eta, dtype = linear_predictors(X, offset, Predictor([self]))
            found = finish(eta[:, 0] if self.coef.ndim == 1 else eta)
            return backend.xp.astype(found, dtype, copy=False)

    def _summary(self) -> Summary:
        return summarize(self, whole=False, strongest=SHOWN_ROWS)
