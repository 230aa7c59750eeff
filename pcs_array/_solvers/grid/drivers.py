"""What solves a batch over a grid. The plan chooses one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np

from ..._core.arrays import Selection
from ..._inputs.options import SolverOptions
from ..accuracy import Accuracy
from .batch import Batch
from .solutions import Solutions


class Driver(ABC):
    """Solves one batch at whichever penalties it is asked for."""

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        self.batch = batch
        self.options = options

    @abstractmethod
    def solve(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Iterator[Solutions]:
        """Solve a decreasing `lambda1` (S, L) by `lambda2` (S, J), in parts that fit the budget."""

    def part(self, splits: Selection) -> Self:
        """Return the driver of some splits, with what it has learnt about them."""
        return type(self)(self.batch.part(splits), self.options)
