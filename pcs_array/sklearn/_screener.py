"""The screens as a feature selector."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._api.screen import screen
from .._core.backend import storage_of, take_columns, to_host
from .._inputs import frames
from .._inputs.columns import read_columns
from .._inputs.matrix import aligned, used_part
from .._sources.dask import take_dask_columns
from ._base import Screening, is_plain


@dataclass(kw_only=True, repr=False, eq=False)
class PCSScreener(SelectorMixin, Screening):
    """Keep the columns that pass the marginal screen, and those in `keep`.

    The parameters mean what they do in `pcs_array.screen`.

    Attributes
    ----------
    screen_ : pcs_array.Screen
        Both screens' outcome, with the pairs.
    support_ : ndarray of bool, shape (p,)
        The columns that `transform` returns.
    """

    family: str = "gaussian"
    ties: str = "efron"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Run the screens. The parameters are those of `pcs_array.screen`."""
        X, options = self._training_data(X, y), self.get_params(deep=False)
        self.screen_ = screen(X, y, sample_weight=sample_weight, offset=offset, **options)
        self.support_ = np.zeros(X.shape[1], dtype=bool)
        self.support_[to_host(self.screen_.screened)] = True
        self.support_[read_columns(self.keep, "keep", X.shape[1], frames.column_labels(X))] = 1
        return self

    def transform(self, X: Any) -> Any:
        """Return the supported columns of X, on its device.

        A frame is matched by name, and needs no other columns.
        """
        check_is_fitted(self)
        if frames.is_frame(X) and (names := self.screen_.feature_names) is not None:
            if not set(names) <= set(frames.column_names(X, "X")):
                wanted = tuple(compress(names, self.support_))
                return check_array(used_part(X, wanted, names), dtype=None, estimator=self)
            X = aligned(X, "X", names)
        if is_plain(X) or frames.is_frame(X):
            return super().transform(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        columns = np.flatnonzero(self.support_)
        if storage_of(X) == "dask":
            return take_dask_columns(X, columns)
        return take_columns(X, columns) if storage_of(X) == "array" else X[:, columns]

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_
