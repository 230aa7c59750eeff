"""The product of new rows with the coefficients of one model, or of several at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import join, select
from .._core.backend import Array, backend_of, home_of, storage_of, to_host
from .._core.workspace import WORD, Workspace
from .._inputs.factors import dummy_columns
from .._inputs.frames import row_index
from .._inputs.matching import open_used
from .._inputs.vectors import Rows
from .._sources.base import Source
from .._sources.gaps import Gaps
from .._sources.kernel import clamped_product
from .clamping import Clamping
from .columns import standard_deviations
from .fitted import Fitted, nonzero_columns
from .records import Background
from .screen import Screen, known_columns


@dataclass(frozen=True)
class Predictor:
    """Models that fill and clamp X alike, so that one product gives all their outputs."""

    models: Sequence[Fitted]
    clamps: bool = True
    """Whether to limit X's values, if the models have a background."""

    @property
    def first(self) -> Fitted:
        return self.models[0]

    @cached_property
    def coef(self) -> Array:
        """(p, outputs): each model's in turn."""
        xp = backend_of(self.first.coef).xp
        p = self.first.coef.shape[0]
        return join([xp.reshape(model.coef, (p, -1)).T for model in self.models]).T

    @property
    def intercept(self) -> np.ndarray:
        """(outputs,), on the host."""
        return np.concatenate([np.atleast_1d(to_host(model.intercept)) for model in self.models])

    @cached_property
    def used(self) -> np.ndarray:
        """The sorted columns that a prediction needs."""
        return to_host(nonzero_columns(self.coef))

    @property
    def effects(self) -> np.ndarray:
        """(p, outputs): the coefficients per standard deviation."""
        sd = np.fmax.reduce([standard_deviations(model) for model in self.models])
        return to_host(self.coef) * sd[:, None]

    @property
    def spreads(self) -> np.ndarray:
        """(outputs,): the standard deviations of the linear predictors, with a background."""
        each = self.coef.shape[1] // len(self.models)
        return np.repeat([_spread_of(model) for model in self.models], each)

    def reach(self, background: Background) -> tuple[np.ndarray, np.ndarray]:
        """Return the used columns' means, and how far from those their values are clamped."""
        mean = to_host(background.mean)[self.used].astype(float)
        reach = background.reach * to_host(background.sd)[self.used].astype(float)
        # The margin allows for rounding.
        reach += float(backend_of(self.coef).xp.finfo(self.coef.dtype).eps) * np.abs(mean)
        # Kept columns are no part of the background, and a trend is meant to be extrapolated.
        reach[np.isin(self.used, to_host(self.first.keep))] = np.inf
        return mean, reach


def _spread_of(model: Fitted) -> float:
    assert model.background is not None
    if model.background.spread is not None:
        return model.background.spread
    # An older file lacks it. Uncorrelated columns would give this.
    return float(np.linalg.norm(to_host(model.coef).T * to_host(model.background.sd)))


def predictors_of(models: Sequence[Fitted]) -> tuple[list[Predictor], np.ndarray]:
    """Group models that read X alike. Also return where each model is among the groups'."""
    contents: dict[int, bytes] = {}

    def content(values: Array | None) -> bytes | None:
        if values is not None and id(values) not in contents:
            contents[id(values)] = to_host(values).tobytes()
        return None if values is None else contents[id(values)]

    def way_of_reading(model: Fitted) -> tuple[Any, ...]:
        screen = model.screen
        filling = screen.filling
        background = model.background
        return (
            model.coef.shape,
            model.has_offset,
            id(screen.feature_names),
            screen.variants and id(screen.variants.allele),
            content(model.keep),
            filling and (content(filling.mean), filling.missing_value),
            background and (content(background.mean), content(background.sd), background.reach),
        )

    groups = defaultdict(list)
    for place, model in enumerate(models):
        groups[way_of_reading(model)].append(place)
    predictors = [Predictor([models[place] for place in own]) for own in groups.values()]
    return predictors, np.argsort(np.concatenate(list(groups.values())))


def by_model(outputs: list[Array], order: np.ndarray) -> Array:
    """Arrange the groups' `outputs` (n, outputs) as (n, K, models), in the models' `order`."""
    backend = backend_of(outputs[0])
    xp = backend.xp
    by_group = xp.reshape(join(outputs, axis=1), (outputs[0].shape[0], len(order), -1))
    return xp.take(by_group, backend.asarray(order), axis=1).mT


def linear_predictors(X: Any, offset: Any, predictor: Predictor) -> tuple[Array, Any]:
    """Return ``intercept + X @ coef + offset`` (n, outputs), and X's precision."""
    _check_arguments(X, offset, predictor.first)
    screen = predictor.first.screen
    backend = backend_of(predictor.coef)
    used = predictor.used
    workspace = Workspace(backend=backend)
    source, columns, mismatch = open_used(X, "X", used, known_columns(screen), workspace)
    if mismatch:
        mismatch.warn("X", predictor.effects)
    gaps = _gaps_as_fitted(screen, source, used, columns)
    eta, clamping = product(gaps.over(source), columns, predictor)
    clamping.warn(screen.feature_names)

    n = source.shape[0]
    rows = Rows((n, predictor.coef.shape[0]), row_index(X))
    offset = rows.offset(np.full(n, offset) if np.isscalar(offset) else offset)
    return eta + backend.asarray(offset[:, None] + predictor.intercept), source.dtype


def _check_arguments(X: Any, offset: Any, model: Fitted) -> None:
    backend = backend_of(model.coef)
    if storage_of(X) in ("array", "device sparse") and home_of(X) is not backend:
        raise ValueError(
            f"X is on another device than the model: {home_of(X)}, not {backend}. "
            "Move X, or move the model with model.to(X). To open a saved model there, call "
            "load(path, X)."
        )
    require_offset(offset, model.has_offset)


def require_offset(offset: Any, has_offset: bool) -> None:
    if offset is None and has_offset:
        raise ValueError("The model was fitted with an offset. Pass offset=, or offset=0.")


def _gaps_as_fitted(screen: Screen, source: Source, used: np.ndarray, columns: np.ndarray) -> Gaps:
    """Treat missing values as the fit did. The source has the `used` columns at `columns`."""
    filling = screen.filling
    if filling is None:
        return Gaps(fills=False, code=None)
    means = np.zeros(source.shape[1])
    if filling.mean is not None:
        means[columns] = to_host(filling.mean)[used]
    return Gaps(
        fills=filling.mean is not None,
        code=filling.missing_value,
        dummies=dummy_columns(source.context.names, screen.factors),
        means=means.__getitem__,
    )


def product(source: Source, columns: np.ndarray, predictor: Predictor) -> tuple[Array, Clamping]:
    """Multiply by `coef`, and tell what the clamp did. The source has the used `columns`."""
    background = predictor.first.background
    if background is None or not predictor.clamps:
        multiply = _sparse_product if source.is_sparse else _gathered_product
        return multiply(source, columns, select(predictor.coef, predictor.used)), Clamping.none()
    return _product_within_reach(source, columns, predictor, background)


def _sparse_product(source: Source, columns: np.ndarray, coef: Array) -> Array:
    """Multiply the stored entries of `columns`, where they are."""
    backend = source.backend
    n = source.shape[0]
    eta = backend.zeros(n, coef.shape[1])
    for piece in source.workspace.pieces(len(columns), WORD * n, copies=3, caches=None):
        X = source.picked(columns[piece]).data
        own = X.backend
        eta += backend.asarray(X.astype(own.real).times(own.asarray(coef[piece, :])))
    return eta


def _gathered_product(source: Source, columns: np.ndarray, coef: Array) -> Array:
    """Read only `columns`, and multiply them by their coefficients."""
    coef = source.backend.asarray(coef)
    n = source.shape[0]
    eta = source.backend.zeros(n, coef.shape[1])
    for piece in source.workspace.pieces(len(columns), WORD * n, copies=3, caches=None):
        eta += source.gather(columns[piece]).T @ coef[piece, ...]
    return eta


def _product_within_reach(
    source: Source, columns: np.ndarray, predictor: Predictor, background: Background
) -> tuple[Array, Clamping]:
    """Scan X and clamp it, as a dense model is at the mercy of one wild value in any column."""
    used = predictor.used

    def in_source(values: np.ndarray) -> np.ndarray:
        placed = np.zeros((source.shape[1], *values.shape[1:]))
        placed[columns] = values
        return placed

    mean, reach = map(in_source, predictor.reach(background))
    coef = in_source(to_host(predictor.coef)[used])
    found = clamped_product(source, coef, mean - reach, mean + reach)

    def judged(excess: np.ndarray, changes: np.ndarray) -> Clamping:
        by_column = np.zeros(predictor.coef.shape[0])
        by_column[used] = (excess * np.abs(coef).max(axis=1))[columns]
        return Clamping.of(changes, by_column, predictor.spreads)

    changes = np.abs(to_host(found.lost))
    clamping = judged(found.excess, changes)
    if len(clamping.rows) and found.nonzero_share < 1 / 2:
        # These are counts or the like. A rare word's spread says nothing of how often a document
        # may use it, so a value is wild only if no column of the fit could have had it.
        widest = np.maximum(reach, np.max(reach, where=np.isfinite(reach), initial=0))
        wild = clamped_product(source, coef, mean - widest, mean + widest)
        clamping = judged(wild.excess, changes * to_host(wild.lost).any(axis=1, keepdims=True))
    return found.product, clamping
