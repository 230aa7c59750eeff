"""The background in each split of a batch. Having none is a kind too, so that no solver asks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core.arrays import Selection
from ..._core.backend import Array
from ..._problem.background import Background
from ..._problem.design import Design
from ..._problem.regressors import Matrix
from .smooth import SmoothBlock


@dataclass(frozen=True, kw_only=True)
class Backgrounds(ABC):
    """Each of S splits adds r features of the rows to its design, under a ridge penalty."""

    train: np.ndarray
    """(S, n): the splits' row weights."""
    lambda3: np.ndarray
    """(S,)"""

    def part(self, splits: Selection) -> Self:
        return replace(self, train=self.train[splits], lambda3=self.lambda3[splits])

    @property
    @abstractmethod
    def features(self) -> Matrix:
        """The r features."""

    @property
    @abstractmethod
    def validation_features(self) -> Matrix:
        """The same for the rows of a validation set."""

    @abstractmethod
    def shrinkage(self, lambda3: np.ndarray) -> np.ndarray:
        """Return the share of a typical column's variance that such backgrounds leave over."""

    @abstractmethod
    def smooth_block(self, design: Design, paired: Array) -> SmoothBlock:
        """Choose what gets exact first-order steps. The `paired` columns (S, W) may."""


class NoBackgrounds(Backgrounds):
    @property
    def features(self) -> Matrix:
        return Matrix(np.empty((0, 0)), outputs=1)

    @property
    def validation_features(self) -> Matrix:
        return self.features

    def shrinkage(self, lambda3: np.ndarray) -> np.ndarray:
        return np.ones_like(lambda3)

    def smooth_block(self, design: Design, paired: Array) -> SmoothBlock:
        return SmoothBlock.of_columns(design, paired)


@dataclass(frozen=True, kw_only=True)
class KernelBackgrounds(Backgrounds):
    """The features are those of one eigendecomposition, which all splits share."""

    shared: Background

    @property
    def features(self) -> Matrix:
        return self.shared.regressors

    @property
    def validation_features(self) -> Matrix:
        return replace(self.features, values=self.shared.validation_features)

    def shrinkage(self, lambda3: np.ndarray) -> np.ndarray:
        return self.shared.shrinkage(lambda3)

    def smooth_block(self, design: Design, paired: Array) -> SmoothBlock:
        return SmoothBlock.of_background(design, self.shared, self.train.sum(axis=1), self.lambda3)
