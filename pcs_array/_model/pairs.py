"""The results of looking at all pairs of columns."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.backend import Array, backend_of, to_host
from ..laws import Law
from .groups import connected_groups
from .records import Names, named, named_pairs
from .table import SHOWN_ROWS, Displayed, Summary, number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CorrelatedPairs(Displayed):
    """The outcome of `correlated_pairs`. Its arrays are in X's array library and on X's device.

    Attributes
    ----------
    pairs : array of int, shape (k, 2)
        The pairs that passed, sorted, with i < j.
    correlation : array, shape (k,)
        Their correlations.
    r2 : array of shape (k,), or None
        The R² of y on each pair, if y was given.
    threshold : float
        The absolute correlation that a pair had to reach.
    calibrated : bool
        Whether a pair of skewed or heavy-tailed columns had to reach a higher correlation than
        `threshold`.
    r2_threshold : float or None
        The R² that a pair had to reach, if y was given.
    feature_names : tuple or None
        X's column names.
    """

    pairs: Array
    correlation: Array
    r2: Array | None
    threshold: float
    calibrated: bool
    r2_threshold: float | None
    feature_names: Names
    _sizes: Array
    """What is compared with the `_law`."""
    _law: Law

    @cached_property
    def pvalue(self) -> Array:
        """The family-wise p-value of each pair, in shape (k,).

        It is the chance that at least one pair would be as extreme if all columns were independent.
        """
        # For many pairs these take longer than finding them, so they wait until they are asked for.
        backend = backend_of(self.pairs)
        with backend.activate():
            return backend.asarray(self._law.sf(to_host(self._sizes)))

    @cached_property
    def groups(self) -> list[Array]:
        """The sets of columns that pairs link, each sorted, and ordered by their first column."""
        groups = connected_groups(to_host(self.pairs))
        joined = np.concatenate([np.empty(0, dtype=int), *groups])
        bounds = [0, *itertools.accumulate(map(len, groups))]
        backend = backend_of(self.pairs)
        with backend.activate():
            members = backend.asarray(joined)
            return [members[start:stop] for start, stop in itertools.pairwise(bounds)]

    @property
    def pair_names(self) -> list[tuple[Any, Any]]:
        """The pairs, by name."""
        return named_pairs(self.pairs, self.feature_names)

    @property
    def group_names(self) -> list[list[Any]]:
        """The groups, by name."""
        return [named(group, self.feature_names) for group in self.groups]

    def _summary(self) -> Summary:
        correlation = to_host(self.correlation)
        shown = np.argsort(-np.abs(correlation), kind="stable")[:SHOWN_ROWS]
        pvalues = self._law.sf(to_host(self._sizes)[shown])
        names = named_pairs(to_host(self.pairs)[shown], self.feature_names)
        rows = [
            (f"{first}, {second}", number(correlation[place]), f"{pvalue:.2g}")
            for place, (first, second), pvalue in zip(shown, names, pvalues, strict=True)
        ]
        bar = f"|correlation| >= {self.threshold:.3f}"
        if self.calibrated:
            bar += " (more for skewed or heavy-tailed columns)"
        if self.r2_threshold is not None:
            bar += f" and R^2 >= {self.r2_threshold:.3f}"
        found = f"{len(correlation)} pairs in {len(self.groups)} groups"
        return Summary(
            title="Correlated pairs",
            facts=[("threshold", bar), ("found", found)],
            header=("pair", "correlation", "p-value"),
            rows=rows,
            total=len(correlation),
        )


@dataclass(frozen=True, kw_only=True)
class IndependenceTest:
    """The outcome of `independence_test`.

    Attributes
    ----------
    statistic : float
        The absolute correlation of the most significant pair. With ``calibrated=False``, this is
        the largest absolute correlation.
    pvalue : float
        The chance that at least one pair would be as extreme if all columns were independent.
    pair : tuple of int
        The positions of the two columns of that pair.
    """

    statistic: float
    pvalue: float
    pair: tuple[int, int]
