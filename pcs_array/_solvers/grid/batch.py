"""A batch of screened splits, and the penalised problems that it poses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Selection, widened
from ..._core.backend import Array, namespace, to_host
from ..._problem.design import Design
from ..._screening.screens import Screens
from ..accuracy import Accuracy
from ..teams import Teams
from .backgrounds import Backgrounds
from .null import NullFit
from .subgrid import Subgrid
from .terms import Terms

# Penalties are floored at this share of the residual's spread when they set the tolerance.
_SMALLEST_SCALE = 1e-5


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Splits that are solved together, with their null models and screens."""

    screens: Screens
    backgrounds: Backgrounds
    teams: Teams
    null: NullFit
    plain_null: NullFit
    """The null models without their backgrounds."""
    soft: bool
    """Whether the columns that fail the marginal screen get the lasso too."""

    @property
    def design(self) -> Design:
        return self.screens.design

    def part(self, splits: Selection) -> Batch:
        every_split = np.arange(self.design.splits)
        if np.array_equal(every_split, every_split[splits]):
            return self
        null = self.null.part(splits)
        return replace(
            self,
            screens=self.screens.part(splits),
            backgrounds=self.backgrounds.part(splits),
            teams=self.teams.part(splits),
            null=null,
            plain_null=null if self.plain_null is self.null else self.plain_null.part(splits),
        )

    def target(self, lambda1: Array, accuracy: Accuracy) -> Array:
        """Return the violation that counts as solved at `lambda1` (S, L): a share of it.

        Both are in the units of the gradient, so the test does not depend on those of y.
        """
        xp = namespace(lambda1)
        spread = self.screens.spread[:, None]
        scale = xp.minimum(xp.maximum(lambda1, _SMALLEST_SCALE * spread), accuracy.ceiling * spread)
        return xp.maximum(accuracy.tol * scale, self.null.floor[:, None])

    def subgrid(
        self, terms: Terms, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Subgrid:
        """Put R points (S, R) of the grid on the device. A NaN in either penalty marks padding."""
        backend = self.design.backend
        asked = ~np.isnan(lambda1 + lambda2)
        on_device = backend.asarray(np.where(asked, lambda1, 1.0))
        return Subgrid(
            terms=terms,
            accuracy=accuracy,
            lambda1=on_device,
            lambda2=backend.asarray(np.where(asked, lambda2, 1.0)),
            target=self.target(on_device, accuracy),
            asked=asked,
        )

    def terms(self, design: Design) -> Terms:
        """Give the columns of `design`, which may have grown, their penalties."""
        ridge = widened(self.screens.ridge, design.width)
        if self.soft:
            penalised = (design.sd > 0) & (design.backend.arange(design.width) >= design.fixed)
        else:
            penalised = widened(self.screens.screened, design.width)
        return Terms(
            design=design,
            backgrounds=self.backgrounds,
            teams=self.teams,
            loss=self.null.loss,
            lasso=penalised & ~ridge,
            ridge=ridge,
        )

    @cached_property
    def has_ridge(self) -> np.ndarray:
        """(S,): whether lambda2 applies to any column."""
        return to_host(self.design.backend.xp.any(self.screens.ridge, axis=1))

    @cached_property
    def has_lasso(self) -> np.ndarray:
        """(S,): whether lambda1 applies to any column."""
        unpaired = self.design.backend.xp.any(self.screens.screened & ~self.screens.ridge, axis=1)
        return to_host(unpaired) | self.soft
