"""Logistic regression."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.backend import Array, namespace
from .._inputs.frames import listing
from .._inputs.vectors import Rows
from .base import Loss, Response
from .classes import places_among, read_classes
from .stacked import Stacked


@dataclass(frozen=True)
class LogisticLoss(Loss):
    """Written through the margin, so that well-separated rows keep their tiny terms."""

    y: Array
    """1 or -1."""

    @cached_property
    def _signed_weights(self) -> Array:
        return self.weights * self.y

    def terms(self, eta: Array) -> Array:
        xp = namespace(eta)
        margin = self.y * (eta + self.offset)
        size = xp.abs(margin)
        return self.weights * (xp.log1p(xp.exp(-size)) + (size - margin) / 2)

    def residual(self, eta: Array) -> Array:
        odds = eta + self.offset
        odds *= self.y
        odds = namespace(eta).exp(odds)
        odds += 1
        return self._signed_weights / odds

    def curvature(self, eta: Array) -> Callable[[Array], Array]:
        xp = namespace(eta)
        odds = xp.exp(-xp.abs(eta + self.offset))
        variance = self.weights * odds / (1 + odds) ** 2
        return lambda directions: variance * directions


class Binomial(Response):
    """y holds 1 for the later of the two sorted labels, and -1 for the other."""

    name = "binomial"
    loss_type = LogisticLoss
    metrics = ("auc", "accuracy", "deviance", "brier")
    strengths = (0, 0.3, 1, 4, 16, 80, 500)
    is_stackable = True
    ratio_name = "odds_ratio"
    degenerate = "only one class"

    @classmethod
    def read(cls, y: Any, offset: np.ndarray, rows: Rows, used: np.ndarray, name: str) -> Self:
        labels, classes = read_classes(y, rows, used, name, cls.name)
        if len(classes) > 2:
            raise ValueError(
                f"{name} has {len(classes)} classes ({listing(classes.tolist())}), but "
                "family='binomial' takes exactly two. Use family='multinomial', or merge classes."
            )
        return cls(np.where(labels == classes[1], 1.0, -1.0), offset, classes=classes)

    def read_more(self, y: Any, offset: np.ndarray, rows: Rows, name: str) -> Self:
        places = places_among(self.classes, y, rows, name)
        return replace(self, y=2.0 * places - 1, offset=offset)

    @property
    def labels(self) -> np.ndarray:
        return self.y > 0

    def informative(self, weights: np.ndarray) -> np.ndarray:
        return (weights @ (self.y > 0) > 0) & (weights @ (self.y < 0) > 0)

    def null_intercept(self, weights: np.ndarray) -> np.ndarray:
        return np.log((weights @ (self.y > 0)) / (weights @ (self.y < 0))) - weights @ self.offset

    @staticmethod
    def mean(eta: Array) -> Array:
        return 1 / (1 + namespace(eta).exp(-eta))

    def stacked(self, members: tuple[Self, ...]) -> Response:
        return Binomials.of(members)


class Binomials(Stacked, Binomial):
    """Several, for one batch."""
