"""X, y and all that goes with their rows, in the family's order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.arrays import reciprocal
from .._core.backend import Array
from .._families.base import Response
from .._inputs.penalties import Bounds, PenaltyOptions
from .._inputs.vectors import Rows
from .._sources.base import Source
from .._sources.gaps import Mended
from .box import Box

# Below this n x p x min(n, p), even a card that is slow at float64 spends its time on launches.
LARGE_WORK = 1e9


@dataclass(frozen=True)
class Sample:
    """The rows of positive weight."""

    source: Source
    response: Response
    responses: tuple[Response, ...]
    """All that the caller passed. `response` is the one being fitted, or stands for several."""
    weights: np.ndarray
    rows: np.ndarray
    """Where each row stood in the caller's data."""
    given: Rows

    def answering(self, part: slice) -> Self:
        """Return the sample with some of its responses in play."""
        own = self.responses[part]
        return replace(self, response=own[0].stacked(own) if len(own) > 1 else own[0])

    def in_splits(self, members: np.ndarray) -> Self:
        """Give each of S splits one (S,) of the responses in play."""
        response = self.response.in_splits(members)
        return self if response is self.response else replace(self, response=response)


@dataclass(frozen=True)
class Problem(Sample):
    """A sample, and the terms that every model of it holds."""

    keep: np.ndarray
    penalty: PenaltyOptions
    intercept: bool
    has_offset: bool
    response_names: tuple[Any, ...] | None
    response_places: np.ndarray | None
    """Those of the `responses` among the columns of Y, if it has several."""
    mended: Mended | None
    """All of X's rows, if they may have gaps."""

    @cached_property
    def favour(self) -> np.ndarray | None:
        """(p,): one over each penalty factor, and 0 for a kept column. None if all are 1."""
        if (factors := self.penalty.factors) is None and not len(self.keep):
            return None
        favour = np.ones(self.source.shape[1]) if factors is None else reciprocal(factors)
        favour[self.keep] = 0
        return favour

    def candidates(self, columns: np.ndarray | None = None) -> np.ndarray:
        """Return those of the `columns`, or of all, that are neither kept nor left out."""
        columns = np.arange(self.source.shape[1]) if columns is None else columns
        return columns if self.favour is None else columns[self.favour[columns] > 0]

    @cached_property
    def selectable(self) -> np.ndarray:
        """All the candidates that may have a coefficient. A few rows of text lack most words."""
        return self.source.with_entries(self.candidates())

    def box_of(self, columns: np.ndarray | slice) -> Box | None:
        """Return the bounds of some columns, in the caller's units."""
        if (bounds := self.penalty.bounds) is None:
            return None
        backend = self.source.backend
        return Box(
            below=backend.asarray(-bounds.lower[columns]),
            above=backend.asarray(bounds.upper[columns]),
        )

    def as_slopes(self, slopes: Array, columns: np.ndarray | slice) -> Array:
        """Round the coefficients (..., k) of some columns to X's precision, within their bounds."""
        backend = self.source.backend
        xp = backend.xp
        slopes = xp.astype(slopes, self.source.dtype)
        if self.penalty.bounds is None:
            return slopes
        lower, upper = (backend.asarray(own[columns], slopes.dtype) for own in self.reported_bounds)
        at_lower, at_upper = Box(below=-lower, above=upper).reached(slopes)
        return xp.where(at_lower, lower, xp.where(at_upper, upper, slopes))

    @cached_property
    def reported_bounds(self) -> Bounds:
        """The nearest that X's precision has within the caller's."""
        assert self.penalty.bounds is not None
        dtype = np.float32 if self.source.single else np.float64

        def inward(side: np.ndarray) -> np.ndarray:
            rounded = side.astype(dtype)
            return np.where(np.abs(rounded) > np.abs(side), np.nextafter(rounded, 0), rounded)

        return Bounds._make(map(inward, self.penalty.bounds))

    @property
    def spares_float64(self) -> bool:
        """Whether large products are taken in float32, as X is, and large enough to gain by it."""
        n, p = self.source.shape
        return self.source.single and n * p * min(n, p) >= LARGE_WORK

    def as_result(self, values: Array) -> Array:
        """Put numbers where X is, in X's precision."""
        home = self.source.context.home
        return home.asarray(values, home.float_dtype(self.source.single))

    @property
    def uncentred(self) -> bool:
        """Whether the columns' means matter, as no intercept or baseline hazard absorbs them."""
        return self.response.has_intercept and not self.intercept
