"""Softmax regression. Every class has coefficients of its own, so none is a reference."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._core.backend import Array, Backend, namespace
from .._inputs.vectors import Rows
from .base import Loss, Response
from .classes import places_among, read_classes


@dataclass(frozen=True)
class SoftmaxLoss(Loss):
    """The weights, and the indicators y, have a run of n for each class, as predictors do."""

    y: Array
    classes: int

    def _apart(self, values: Array) -> Array:
        return namespace(values).reshape(values, (*values.shape[:-1], self.classes, -1))

    def _shifted(self, eta: Array) -> Array:
        eta = self._apart(eta)
        return eta - namespace(eta).max(eta, axis=-2, keepdims=True)

    def _probabilities(self, eta: Array) -> Array:
        xp = namespace(eta)
        odds = xp.exp(self._shifted(eta))
        odds /= xp.sum(odds, axis=-2, keepdims=True)
        return odds

    def terms(self, eta: Array) -> Array:
        xp = namespace(eta)
        eta = self._shifted(eta)
        loss = xp.log(xp.sum(xp.exp(eta), axis=-2)) - xp.sum(self._apart(self.y) * eta, axis=-2)
        return self.weights[..., : loss.shape[-1]] * loss

    def residual(self, eta: Array) -> Array:
        probabilities = namespace(eta).reshape(self._probabilities(eta), eta.shape)
        return self.weights * (self.y - probabilities)

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        xp = namespace(eta)
        shares = self._probabilities(eta)

        def multiply(directions: Array) -> Array:
            product = shares * self._apart(directions)
            product -= shares * xp.sum(product, axis=-2, keepdims=True)
            return self.weights * xp.reshape(product, directions.shape)

        return multiply


class Multinomial(Response):
    """y holds each row's place among the sorted classes."""

    name = "multinomial"
    loss_type = SoftmaxLoss
    metrics = ("accuracy", "deviance", "brier")
    strengths = (0, 0.3, 1, 4, 16, 80, 500)
    degenerate = "only one class"

    @classmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        labels, classes = read_classes(y, rows, used, name, cls.name)
        if len(classes) > 20 and 2 * len(classes) > np.count_nonzero(used):
            raise ValueError(
                f"{name} has {len(classes)} classes in {np.count_nonzero(used)} rows. If it is a "
                "measurement, use family='gaussian'; otherwise merge the rare classes."
            )
        if offset.any():
            raise ValueError(
                "offset has no effect under family='multinomial', because an offset that all "
                "classes share cancels. Leave it out."
            )
        return cls(np.searchsorted(classes, labels), offset, classes=classes)

    def read_more(self, y: Any, offset: np.ndarray, rows: Rows, name: str) -> Self:
        return replace(self, y=places_among(self.classes, y, rows, name), offset=offset)

    @property
    def outputs(self) -> int:
        assert self.classes is not None
        return len(self.classes)

    @property
    def labels(self) -> np.ndarray:
        return self.y

    @property
    def _indicators(self) -> np.ndarray:
        return np.eye(self.outputs)[self.y]

    def informative(self, weights: np.ndarray) -> np.ndarray:
        return np.count_nonzero(weights @ self._indicators, axis=1) == self.outputs

    def can_judge(self, weights: np.ndarray) -> bool:
        return len(np.unique(self.y[weights > 0])) > 1

    def narrowed(self, weights: np.ndarray) -> Self:
        assert self.classes is not None
        present = self.classes_in(weights)
        if present.all() or present.sum() < 2:
            return self
        # Rows of the other classes have no weight, so any place will do for them.
        places = np.where(present, np.cumsum(present) - 1, 0)
        return replace(self, y=places[self.y], classes=self.classes[present])

    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        return np.log(weights @ self._indicators)

    def loss(self, backend: Backend, weights: np.ndarray, rows: np.ndarray | None = None) -> Loss:
        y = self._indicators.T.ravel()
        if rows is not None:
            y = self._indicators[rows].mT.reshape(len(rows), 1, -1)
        weights = np.tile(weights[:, None], self.outputs)
        return SoftmaxLoss(
            weights=backend.asarray(weights), offset=0.0, y=backend.asarray(y), classes=self.outputs
        )

    @staticmethod
    def mean(eta: Array) -> Array:
        xp = namespace(eta)
        odds = xp.exp(eta - xp.max(eta, axis=1, keepdims=True))
        return odds / xp.sum(odds, axis=1, keepdims=True)
