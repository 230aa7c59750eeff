"""The screens as a feature selector."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._api.screen import screen
from .._core.backend import (
    HOST,
    Stack,
    home_of,
    parts_of,
    sparse_matrix,
    storage_of,
    take_columns,
    to_host,
    within,
)
from .._core.types import (
    CrossValidation,
    Matrix,
    Penalties,
    PerRow,
    Screening,
    Seed,
    Target,
    Ties,
)
from .._core.workspace import Workspace
from .._families import Family
from .._inputs import frames
from .._inputs.columns import origins
from .._inputs.matching import aligned, find_columns
from .._inputs.matrix import source_of, with_labels
from .._model.screen import known_columns
from .._sources.base import Context
from .._sources.dask import take_dask_columns
from ._base import ScreeningBase, is_plain, seed_of


@dataclass(kw_only=True, repr=False, eq=False)
class PCSScreener(SelectorMixin, ScreeningBase):
    """Keep the columns that pass the marginal screen, and those in `keep`.

    The parameters mean what they do in `pcs_array.screen`, with `random_state` for `seed`.

    Attributes
    ----------
    screen_ : pcs_array.Screen
        The outcome of the marginal screen and the pair screen, including the pairs.
    support_ : ndarray of bool, shape (p,)
        The columns that `transform` returns. A categorical column is returned if any of its dummies
        is screened or kept.
    """

    family: Family = "gaussian"
    ties: Ties = "efron"
    screening: Screening = "sis"
    lambda3: Penalties | None = None
    cv: CrossValidation = 10
    random_state: Seed | np.random.RandomState = 0

    def fit(
        self,
        X: Matrix,
        y: Target,
        sample_weight: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        groups: PerRow | None = None,
    ) -> Self:
        """Run the screens. The parameters are those of `pcs_array.screen`."""
        X = self._training_data(X, y)
        self.screen_ = screen(
            X,
            y,
            family=self.family,
            ties=self.ties,
            screening=self.screening,
            lambda3=self.lambda3,
            cv=self.cv,
            groups=groups,
            seed=seed_of(self.random_state),
            sample_weight=sample_weight,
            offset=offset,
            strata=strata,
            **self._common_keywords(),
        )
        data, labels = with_labels(X, "X")
        self._names = frames.names_of(labels, "X") if labels else self.screen_.feature_names
        origin = origins(self._names or range(data.shape[1]), self.screen_.factors)
        chosen = np.r_[to_host(self.screen_.screened), to_host(self.screen_.keep)]
        self.support_ = np.isin(np.arange(data.shape[1]), origin[chosen])
        return self

    def transform(self, X: Matrix) -> Any:
        """Return the columns of X that `support_` marks, unchanged and on X's device.

        Missing values and categories stay as they are. If X has column names, the columns are
        matched by name, and the columns that are not returned may be absent.
        """
        check_is_fitted(self)
        if is_plain(X):
            return super().transform(X)
        names = self._names
        chosen = np.r_[to_host(self.screen_.screened), to_host(self.screen_.keep)]
        data, present, mismatch = aligned(X, "X", chosen, known_columns(self.screen_))
        mismatch.warn("X")
        # scikit-learn would turn categories into an array of objects.
        is_native = storage_of(data) in ("pandas", "polars") and not self.screen_.factors
        columns = np.flatnonzero(self.support_)
        if present is None or names is None:
            if is_native:
                return super().transform(X)
            validate_data(self, data, reset=False, skip_check_array=True)
        else:
            if is_native and set(names) <= set(present):
                places = find_columns(present, list(names), names, "X")
                return super().transform(frames.select_columns(X, places))
            wanted = list(compress(names, self.support_))
            columns = np.array(find_columns(present, wanted, names, "X"), dtype=int)
        part = _columns_of(data, columns)
        if is_native and frames.is_frame(data):
            return check_array(part, dtype=None, ensure_all_finite=self.missing != "mean")
        return part

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that `transform` returns."""
        given = self.feature_names if input_features is None else input_features
        return super().get_feature_names_out(given)

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        return self.support_


def _columns_of(data: Any, columns: np.ndarray) -> Any:
    """Take columns from any storage, and keep them on its device."""
    if frames.is_frame(data):
        return frames.select_columns(data, columns.tolist())
    storage = storage_of(data)
    if storage == "stack":
        return _columns_of_stack(data, columns)
    if storage == "dask":
        order = np.argsort(columns)
        return take_dask_columns(data, columns[order])[:, np.argsort(order)]
    if storage in ("chunked", "stored sparse"):
        context = Context(workspace=Workspace(backend=HOST), home=HOST)
        return source_of(data, context).stored_columns(columns)
    if storage == "array":
        return take_columns(data, columns)
    if storage == "device sparse":
        with home_of(data).activate():
            return sparse_matrix(data).take_columns(columns).native
    return data[:, columns]


def _columns_of_stack(stack: Stack, columns: np.ndarray) -> Any:
    """Join some columns in a dense array. Frames of several libraries have no common form."""
    pieces = []
    for part, span in parts_of(stack):
        if len(own := within(np.sort(columns), span)):
            piece = _columns_of(part, own)
            pieces.append(_numbers_of(piece) if frames.is_frame(piece) else piece)
    home = home_of(stack)
    if not pieces:
        return home.zeros(stack.shape[0], 0)
    source = source_of(stack.with_parts(pieces), Context(Workspace(backend=home), home=home))
    with home.activate():
        return source.stored_columns(np.argsort(np.argsort(columns)))


def _numbers_of(frame: Any) -> Any:
    dtypes = frames.column_types(frame)
    if wrong := frames.not_numeric(frame, dtypes):
        names = frames.listing([frames.column_labels(frame)[place] for place in wrong])
        raise TypeError(
            f"transform returns a stack's columns as an array, which cannot hold the categories of "
            f"{names}. Turn them into dummies before you stack them."
        )
    return frames.numbers(frame, dtypes)
