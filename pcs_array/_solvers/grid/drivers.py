"""Which driver solves a grid. This is the only place that chooses."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..._core.arrays import Selection
from ..._problem.problem import Problem
from .batch import Batch, Solutions
from .least_squares import LeastSquares
from .walk import Walk

# Up to this many columns a Gram matrix pays, even with fewer rows than columns.
_ALWAYS_SMALL = 32


class Driver(Protocol):
    """Solves one batch at whichever penalties it is asked for."""

    batch: Batch

    def solve(self, lambda1: np.ndarray, lambda2: np.ndarray, tol: float) -> Iterator[Solutions]:
        """Solve a decreasing `lambda1` (S, L) by `lambda2` (S, J), in parts that fit the budget."""

    def part(self, splits: Selection) -> "Driver":
        """Return the driver of some splits, with what it has learnt about them."""


def choose_driver(problem: Problem, soft: bool, n: int, d: int) -> type[LeastSquares | Walk]:
    """Choose for d screened columns of n rows. `Walk` can do everything."""
    plain = problem.response.loss_type.quadratic and problem.penalty.plain
    return LeastSquares if plain and not soft and d <= max(n, _ALWAYS_SMALL) else Walk
