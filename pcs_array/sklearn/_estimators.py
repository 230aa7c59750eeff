"""The regressor, the classifier and the Cox estimator."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from sklearn import get_config
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._api.arguments import Keywords
from .._api.many import fit_many
from .._core import checks
from .._core.backend import HOST, Array, backend_of, storage_of, to_host
from .._core.extras import import_extra
from .._core.types import (
    Matrix,
    Offset,
    PerRow,
    Target,
    Ties,
)
from .._families import FAMILIES, Family, RegressorFamily
from .._families.binomial import Binomial
from .._families.multinomial import Multinomial
from .._inputs.frames import column_names
from .._inputs.survival import read_survival
from .._inputs.vectors import Rows, columns_of, untangle
from .._model.metrics import outcomes
from .._model.survival import defined_concordance
from ._base import target
from ._fitting import Estimator


@dataclass(kw_only=True, repr=False, eq=False)
class PCSRegressor(RegressorMixin, Estimator):
    """Linear or Poisson regression with pairwise correlation screening.

    Parameters
    ----------
    family : {"gaussian", "poisson"}
        The kind of response.
    random_state : int, random generator or None
        The seed for drawing the folds, like `seed` in `pcs_array.fit`.
    **options
        The other parameters mean what they do in `pcs_array.fit`. In particular `alpha` is the
        pair screen's level; the penalties are `lambda1` and `lambda2`.

    Attributes
    ----------
    model_ : pcs_array.Model
        The fitted model, which can be printed, plotted and saved.
    models_ : list of pcs_array.Model
        Replaces `model_` if y has several columns, and comes from `pcs_array.fit_many`. `coef_`
        then has a row for each response, and `intercept_`, `lambda1_` and `lambda2_` have an entry
        for each response.
    coef_, intercept_ : array of shape (p,), float
        The coefficients, on X's device. A categorical column has one entry, which is the largest
        difference between the coefficients of two of its levels: the later level minus the earlier
        level. ``model_.coef`` has the coefficient of every level.
    lambda1_, lambda2_ : float
        The chosen penalties.
    n_iter_ : int
        The number of lambda1 values along the fitted path.
    """

    family: RegressorFamily = "gaussian"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Tags are read before `fit` checks the family, which may still be anything.
        positive = [name for name, family in FAMILIES.items() if family.positive_only]
        tags.target_tags.positive_only = self.family in positive
        tags.target_tags.multi_output = True
        return tags

    def _target(self, y: Any, rows: Rows) -> Any:
        return y if _has_columns(y) else target(y)

    def _labels(self, y: Any, rows: Rows) -> np.ndarray:
        return untangle(y, "y") if _has_columns(y) else super()._labels(y, rows)

    def _fit(self, X: Any, y: Any, rows: Rows, options: Keywords) -> None:
        if not _has_columns(y):
            return super()._fit(X, y, rows, options)
        self._responses = column_names(y, "y")
        models = fit_many(X, y, **options)
        self.models_ = models
        self.coef_ = _stacked([model.coef for model in models], axis=0)
        self.intercept_ = np.array([model.intercept for model in models], dtype=float)
        self.lambda1_ = np.array([model.lambda1 for model in models])
        self.lambda2_ = np.array([model.lambda2 for model in models])
        self.n_iter_ = max(model.path.lambda1.shape[0] for model in models)

    def predict(self, X: Matrix, offset: Offset | None = None) -> Array:
        """Predict as `pcs_array.Model.predict` does; several responses get a column each."""
        X = self._new_data(X, offset)
        return (self.models_ if len(self._models) > 1 else self.model_).predict(X, offset)

    def predict_interval(
        self, X: Matrix, offset: Offset | None = None, *, level: float = 0.9
    ) -> tuple[Array, Array]:
        """Predict lower and upper ends, as `pcs_array.Model.predict_interval` does."""
        X = self._new_data(X, offset)
        ends = [model.predict_interval(X, offset, level=level) for model in self._models]
        if len(ends) == 1:
            return ends[0]
        lower, upper = zip(*ends, strict=True)
        return _stacked(list(lower), axis=1), _stacked(list(upper), axis=1)

    def _family(self, y: Any, rows: Rows) -> Family:
        return checks.one_of("family", self.family, get_args(RegressorFamily))

    def score(
        self,
        X: Matrix,
        y: Target,
        sample_weight: PerRow | None = None,
        offset: Offset | None = None,
    ) -> float:
        """Return the R² of the predictions. The parameters are as for `fit`."""
        predicted, rows, weights = self._to_score(X, sample_weight, offset)
        rows.check_index(y, "y")
        named = columns_of(y, "y", self._responses) if predicted.ndim == 2 else {"y": y}
        observed = np.column_stack([rows.numbers(own, name) for name, own in named.items()])
        return float(r2_score(observed, predicted, sample_weight=weights))


def _has_columns(y: Any) -> bool:
    """Tell whether y holds several responses. A single column is a single response."""
    shape = y.shape if hasattr(y, "shape") else untangle(y, "y").shape
    return len(shape) == 2 and shape[1] > 1 and storage_of(y) != "sparse"


def _stacked(arrays: list[Array], axis: int) -> Array:
    backend = backend_of(arrays[0])
    with backend.activate():
        return backend.xp.stack(arrays, axis=axis)


@dataclass(kw_only=True, repr=False, eq=False)
class PCSClassifier(ClassifierMixin, Estimator):
    """Logistic or softmax regression with pairwise correlation screening.

    The parameters and attributes are the same as in `PCSRegressor`, except that there is no
    `family`, and that the attributes below are added or differ.

    Attributes
    ----------
    classes_ : ndarray, shape (K,)
        The sorted labels. With scikit-learn's array API dispatch on, they are on y's device.
    coef_, intercept_ : array of shape (K, p), ndarray of shape (K,)
        A row for each class. With two classes there is only one row, as in scikit-learn's
        ``LogisticRegression``.
    """

    def _family(self, y: Any, rows: Rows) -> Family:
        labels = rows.labels(y, "y")[rows.used]
        return "multinomial" if len(set(labels.tolist())) > 2 else "binomial"

    def _target(self, y: Any, rows: Rows) -> Any:
        y = target(y)
        labels = untangle(y, "y")
        if labels.ndim == 1 or labels.shape[1:] == (1,):
            # scikit-learn knows neither decimals nor a missing label among text.
            labels = rows.labels(labels, "y")[rows.used]
        if labels.dtype == object:
            labels = np.array(labels.tolist())
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        return y

    def _labels(self, y: Any, rows: Rows) -> np.ndarray:
        return rows.classes(y, "y")

    def _publish(self, y: Any, rows: Rows) -> None:
        self.classes_ = np.array(self.model_.classes)
        # Under dispatch scikit-learn combines the classes with y and with the predictions.
        if get_config()["array_api_dispatch"] and storage_of(y) == "array":
            backend = backend_of(y)
            if backend is not HOST:
                with backend.activate():
                    self.classes_ = backend.asarray(self.classes_, y.dtype)
        coef = self.model_.coef
        self.coef_ = coef[None, :] if coef.ndim == 1 else coef.T
        self.intercept_ = np.atleast_1d(to_host(self.model_.intercept))

    def predict(self, X: Matrix, offset: Offset | None = None) -> Array:
        """Predict the likeliest label."""
        X = self._new_data(X, offset)
        return self.model_.predict_labels(X, offset)

    def decision_function(self, X: Matrix, offset: Offset | None = None) -> Array:
        """Predict the log odds of ``classes_[1]``.

        With more than two classes, return the linear predictor of each class.
        """
        X = self._new_data(X, offset)
        return self.model_.predict_linear(X, offset)

    def predict_proba(self, X: Matrix, offset: Offset | None = None) -> Array:
        """Predict the probabilities of `classes_`, in shape (m, K)."""
        odds = self.decision_function(X, offset)
        backend = backend_of(odds)
        with backend.activate():
            if odds.ndim == 2:
                return Multinomial.mean(odds)
            return Binomial.mean(backend.xp.stack([-odds, odds], axis=1))

    def score(
        self,
        X: Matrix,
        y: Target,
        sample_weight: PerRow | None = None,
        offset: Offset | None = None,
    ) -> float:
        """Return the share of labels predicted correctly. The parameters are as for `fit`."""
        predicted, rows, weights = self._to_score(X, sample_weight, offset)
        labels = rows.classes(y, "y")
        used = rows.used
        return float(accuracy_score(labels[used], predicted[used], sample_weight=weights[used]))


@dataclass(kw_only=True, repr=False, eq=False)
class PCSCox(Estimator):
    """Cox regression with pairwise correlation screening. `predict` gives the log risk.

    For y, pass scikit-survival's structured array, or a table with the columns (time, event) or
    (start, stop, event). scikit-learn's cross-validation can take rows from these forms.

    The parameters and attributes are the same as in `PCSRegressor`, except that `ties` replaces
    `family`, and that the attribute below is added.

    Attributes
    ----------
    unique_times_ : ndarray
        The distinct times of the rows of positive weight, censored or not.
    """

    ties: Ties = "efron"

    def _family(self, y: Any, rows: Rows) -> Family:
        return "cox"

    def _fit(self, X: Any, y: Any, rows: Rows, options: Keywords) -> None:
        super()._fit(X, y, rows, Keywords(**options, ties=self.ties))

    def _target(self, y: Any, rows: Rows) -> Any:
        return y

    def _labels(self, y: Any, rows: Rows) -> np.ndarray:
        return read_survival(y, rows, "y").event

    def _publish(self, y: Any, rows: Rows) -> None:
        super()._publish(y, rows)
        self.unique_times_ = np.unique(read_survival(y, rows, "y").time[rows.used])

    def predict_survival_function(
        self,
        X: Matrix,
        return_array: bool = False,
        offset: Offset | None = None,
        strata: PerRow | None = None,
    ) -> Array:
        """Predict survival at `unique_times_`, as scikit-survival's estimators do.

        Returns
        -------
        array
            scikit-survival's ``StepFunction`` for each row. With `return_array`, the survival
            probabilities instead, on the model's device and with a column for each time.
        """
        check_is_fitted(self)
        curves = self.predict_survival(X, self.unique_times_, offset, strata)
        if return_array:
            return curves
        functions = import_extra("sksurv.functions", "survival", "predict_survival_function")
        steps = [functions.StepFunction(self.unique_times_, row) for row in to_host(curves)]
        return np.array(steps, dtype=object)

    def predict_survival(
        self,
        X: Matrix,
        times: Any = None,
        offset: Offset | None = None,
        strata: PerRow | None = None,
    ) -> Array:
        """Predict survival curves, as `pcs_array.Model.predict_survival` does."""
        X = self._new_data(X, offset)
        return self.model_.predict_survival(X, times, offset, strata)

    def score(
        self,
        X: Matrix,
        y: Target,
        sample_weight: PerRow | None = None,
        offset: Offset | None = None,
        strata: PerRow | None = None,
    ) -> float:
        """Return Harrell's concordance index. The parameters are as for `fit`.

        Each pair of rows is weighted by the product of the two rows' weights.
        """
        risk, rows, weights = self._to_score(X, sample_weight, offset)
        return defined_concordance(risk, outcomes(self.model_, y, strata, rows).y, weights)
