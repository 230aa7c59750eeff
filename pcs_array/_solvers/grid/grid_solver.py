"""What solves a batch over a grid. The plan chooses one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._core.arrays import Selection
from ..._core.backend import Array
from ..._inputs.options import SolverOptions
from ..._problem.design import Design
from ..accuracy import Accuracy
from ..loss.newton import minimize
from .batch import Batch
from .solutions import Solutions
from .ties import Ties

# One more Newton step on one problem costs little, and pins down ill-conditioned coefficients.
_POLISH = 1e-4


class Polished(NamedTuple):
    design: Design
    """It may have grown."""
    coef: Array
    solved: np.ndarray
    """(S,)"""


class GridSolver(ABC):
    """Solves one batch at whichever penalties it is asked for."""

    name: ClassVar[str]
    """What a model's `plan` calls it."""

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        self.batch = batch
        self.options = options

    @abstractmethod
    def solve(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Iterator[Solutions]:
        """Solve a decreasing `lambda1` (S, L) by `lambda2` (S, J), in parts that fit the budget.

        A split that asks for fewer values has NaN after them.
        """

    def set_aside(self) -> None:  # noqa: B027
        """Free what is held only to answer the next request sooner."""

    def part(self, splits: Selection) -> Self:
        """Return the solver of some splits, with what it has learnt about them."""
        return type(self)(self.batch.part(splits), self.options)

    def complete(
        self, design: Design, coef: Array, lambda1: np.ndarray, lambda2: np.ndarray
    ) -> Polished:
        """Take inexact points (S, R, size) to the caller's tolerance."""
        return self.polish(design, coef, lambda1, lambda2)

    def polish(
        self, design: Design, coef: Array, lambda1: np.ndarray, lambda2: np.ndarray
    ) -> Polished:
        """Sharpen points (S, R, size) at their penalties (S, R), against the data."""
        terms = self.batch.terms(design)
        ties = Ties.of(terms)
        terms = ties.leaders_among(terms)
        xp = design.backend.xp
        shape = coef.shape
        coef = xp.reshape(ties.on_leaders(coef), (-1, shape[2]))
        # Rounding may put the sharper tolerance out of reach. The caller's one then decides.
        for tol in (self.options.tol * _POLISH, self.options.tol):
            subgrid = self.batch.subgrid(terms, lambda1, lambda2, Accuracy(tol=tol))
            objective = subgrid.objective(design.backend.arange(lambda1.size))
            found = minimize(objective, coef, self.options, design.workspace)
            coef = found.coef
            if found.solved.all():
                break
        coef = ties.shared(xp.reshape(coef, shape))
        return Polished(
            design=design, coef=coef, solved=np.all(found.solved.reshape(shape[:2]), axis=1)
        )
