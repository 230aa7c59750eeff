"""What the estimators share: the options of the fit, and its call."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from .._api.arguments import Keywords
from .._api.fit import fit
from .._core.backend import Array, to_host
from .._core.types import (
    CrossValidation,
    Matrix,
    Offset,
    Penalties,
    PerRow,
    Rule,
    Screening,
    Seed,
    Solver,
    Target,
)
from .._families import Family
from .._inputs.frames import column_names, row_index
from .._inputs.matrix import row_count
from .._inputs.vectors import Rows, offset_in_use
from .._model.model import Model
from ._base import ScreeningBase, is_plain, seed_of, target
from ._coefficients import by_input_column


@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(ScreeningBase):
    screening: Screening = "sis"
    lambda1: Penalties | None = None
    lambda2: Penalties | None = None
    lambda3: Penalties | None = None
    l1_ratio: float = 1.0
    cv: CrossValidation = 10
    rule: Rule = "auto"
    solver: Solver = "auto"
    tol: float | None = None
    max_iter: int = 10_000
    random_state: Seed | np.random.RandomState = 0

    # Under routing a splitter in `cv` asks for groups itself. For a number, the caller does.
    __metadata_request__fit: ClassVar = {"groups": False}

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to this estimator's methods, and from `fit` to the splitter in `cv`."""
        splitting = MethodMapping().add(caller="fit", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=self.cv, method_mapping=splitting)

    def fit(
        self,
        X: Matrix,
        y: Target,
        sample_weight: PerRow | None = None,
        offset: PerRow | None = None,
        groups: PerRow | None = None,
        strata: PerRow | None = None,
        **params: Any,
    ) -> Self:
        """Screen, tune and fit.

        Parameters
        ----------
        X, y, sample_weight, offset, strata
            As for `pcs_array.fit`.
        groups : array, shape (n,), optional
            A label for each row. Rows with the same label stay in one fold. If `cv` is a number,
            whole groups are assigned to the folds. If `cv` is a splitter such as ``GroupKFold``,
            the labels are passed to the splitter.
        **params
            With metadata routing, any other metadata that the splitter in `cv` requests.

        Returns
        -------
        self
        """
        if params and not get_config()["enable_metadata_routing"]:
            raise TypeError(
                f"fit has no parameter {next(iter(params))!r}. To pass it to the splitter in cv, "
                "call sklearn.set_config(enable_metadata_routing=True)."
            )
        routed = process_routing(self, "fit", **params).splitter.split
        X = self._training_data(X, y)
        rows = Rows((row_count(X), getattr(self, "n_features_in_", 0)), row_index(X))
        rows.weights(sample_weight)
        y = self._target(y, rows)
        options = Keywords(
            **self._common_keywords(),
            family=self._family(y, rows),
            seed=seed_of(self.random_state),
            screening=self.screening,
            lambda1=self.lambda1,
            lambda2=self.lambda2,
            lambda3=self.lambda3,
            l1_ratio=self.l1_ratio,
            rule=self.rule,
            solver=self.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            sample_weight=sample_weight,
            offset=offset,
            strata=strata,
        )
        if hasattr(self.cv, "get_n_splits"):
            folds = _split(
                self.cv, self._labels(y, rows), rows, offset, groups=groups, routed=routed
            )
            options = Keywords(**options, cv=folds)
        else:
            options = Keywords(**options, cv=self.cv, groups=groups)
        for stale in ("model_", "models_"):
            self.__dict__.pop(stale, None)
        self._fit(X, y, rows, options)
        if factors := self._models[0].screen.factors:
            self.coef_: Array = by_input_column(self.coef_, column_names(X, "X") or (), factors)
        return self

    def _fit(self, X: Any, y: Any, rows: Rows, options: Keywords) -> None:
        self.model_ = fit(X, y, **options)
        self.lambda1_: Any = self.model_.lambda1
        self.lambda2_: Any = self.model_.lambda2
        self.n_iter_ = self.model_.path.lambda1.shape[0]
        self._publish(y, rows)

    @property
    def _models(self) -> list[Model]:
        return getattr(self, "models_", None) or [self.model_]

    def predict(self, X: Matrix, offset: Offset | None = None) -> Array:
        """Predict as `pcs_array.Model.predict` does."""
        X = self._new_data(X, offset)
        return self.model_.predict(X, offset)

    def _new_data(self, X: Any, offset: Any) -> Any:
        check_is_fitted(self)
        if offset is None and self._models[0].has_offset:
            raise ValueError(
                "The model was fitted with an offset. Pass offset=, or offset=0. A scikit-learn "
                "search or pipeline passes the offset to score only with metadata routing. To "
                "turn that on, call sklearn.set_config(enable_metadata_routing=True), and then "
                "set_fit_request(offset=True).set_score_request(offset=True) on this estimator. "
                "Leave scoring=None, as other scorers predict without the offset."
            )
        return self._plain_data(X, reset=False) if is_plain(X) else X

    def _to_score(self, X: Any, sample_weight: Any, offset: Any) -> tuple[np.ndarray, Rows, Any]:
        """Return the predictions, the rows to read y against, and the weights.

        Scores are taken on the host, so that device arrays need no global scikit-learn setting.
        """
        predicted = to_host(self.predict(X, offset_in_use(offset, sample_weight)))
        rows = Rows((len(predicted), self.n_features_in_), row_index(X))
        rows.check_index(offset, "offset")
        return predicted, rows, rows.weights(sample_weight)

    def _target(self, y: Any, rows: Rows) -> Any:
        return target(y)

    def _family(self, y: Any, rows: Rows) -> Family:
        raise NotImplementedError

    def _labels(self, y: Any, rows: Rows) -> np.ndarray:
        """Return what a splitter gets to see of y."""
        return rows.labels(y, "y")

    def _publish(self, y: Any, rows: Rows) -> None:
        self.coef_ = self.model_.coef
        self.intercept_ = self.model_.intercept


def _split(
    splitter: Any,
    labels: np.ndarray,
    rows: Rows,
    offset: PerRow | None,
    *,
    groups: PerRow | None,
    routed: dict[str, Any],
) -> list[Any]:
    """Return the (train, test) pairs of a splitter, which gets the metadata `routed` to it."""
    metadata = {"groups": groups, **routed}
    for name, values in dict(metadata, offset=offset).items():
        rows.check_index(values, name)
    groups = metadata.pop("groups")
    if groups is not None:
        groups = rows.labels(groups, "groups")
    placeholder = np.empty((rows.shape[0], 1))
    return list(splitter.split(placeholder, labels, groups, **metadata))
