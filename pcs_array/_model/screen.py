"""The record of the screens, and of how X was read for them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.backend import Array, to_host
from .._core.variants import Variants, with_alleles_only
from .._inputs.matching import KnownColumns
from .groups import connected_groups
from .records import Names, named, named_pairs
from .table import Displayed, Summary, counted, number

_LISTED_PARTNERS = 3
# Among normal columns too, a pair or two may only just pass.
_FEW_DOUBTFUL = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Filling:
    """The treatment of missing values in X.

    Attributes
    ----------
    mean : array of shape (p,), or None
        What fills each column's gaps; None if gaps are refused.
    missing_value : float or None
        The code that marks a gap besides NaN.
    count, columns, empty : int
        The numbers of values filled, of columns with any, and of those left out as having no other.
    """

    mean: Array | None
    missing_value: float | None
    count: int = 0
    columns: int = 0
    empty: int = 0

    def _description(self, n: int, p: int) -> str:
        """Say what was filled in an X of `n` rows and `p` columns."""
        share = self.count / n / p
        text = f"{self.count:,} missing values ({share:.1%}) in {self.columns:,} columns"
        text += ", by their means"
        if self.empty:
            text += f"; {self.empty:,} columns have no values, and are left out"
        return text


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screen(Displayed):
    """The outcome of the marginal screen and the pair screen.

    Attributes
    ----------
    screened, paired : array of int
        The sorted columns that passed the marginal screen, and those that get the ridge penalty.
    pairs : array of int, shape (k, 2)
        The pairs that passed, with i < j. Empty if ``paired=`` overrode the pair screen.
    pair_correlation, pair_r2 : array, shape (k,)
        Each pair's tested correlation, and the R² of the response on it (NaN if multinomial).
    marginal_correlation : array, shape (p,)
        Each column's correlation with the response, or with the residual of the null model and
        any background. If multinomial, with that of the class for which it is largest.
    response_correlation : array of shape (p,), or None
        Under ridge screening, the same without the background. None otherwise, and in format 2.
    screened_correlation : array, shape (d, d), or None
        The tested correlations among the screened columns. None if they are too many for
        `memory_budget`: by default beyond about 2,280 columns, and four times the budget
        doubles that. `pairs` and `pair_correlation` are complete in either case.
    correlation_threshold, r2_threshold : float or None
        What a pair had to reach; None for a test that was not made.
    correlation : str
        "pearson" or "spearman".
    doubtful : int or None
        How many paired columns would have no pair once their skewness and heavy tails are allowed
        for, as ``calibrated=True`` does. None in formats 1 to 3.
    n_samples : int
        The number of rows of positive weight.
    feature_names : tuple or None
        X's column names, with dummies such as "batch=A" in place of a categorical column.
    factors : tuple
        The name of each such column, with its levels.
    keep : array of int, or None
        The unpenalised columns, which skip the screens. None in format 1.
    alleles : tuple or None
        The allele that each column counts, if X was a PLINK file.
    filling : Filling or None
        How missing values were treated, if `missing` or `missing_value` was passed.
    """

    screened: Array
    paired: Array
    pairs: Array
    pair_correlation: Array
    pair_r2: Array
    marginal_correlation: Array
    screened_correlation: Array | None
    correlation_threshold: float | None
    r2_threshold: float | None
    correlation: str
    n_samples: int
    feature_names: Names
    factors: tuple[tuple[Any, tuple[str, ...]], ...] = ()
    filling: Filling | None = None
    keep: Array | None = None
    alleles: tuple[str | None, ...] | None = None
    variants: Variants | None = None
    response_correlation: Array | None = None
    doubtful: int | None = None

    @property
    def screened_names(self) -> list[Any]:
        """The names of the screened columns, or their positions if X had no names."""
        return named(self.screened, self.feature_names)

    @property
    def paired_names(self) -> list[Any]:
        """The names of the paired columns."""
        return named(self.paired, self.feature_names)

    @property
    def pair_names(self) -> list[tuple[Any, Any]]:
        """The pairs, by name."""
        return named_pairs(self.pairs, self.feature_names)

    @property
    def groups(self) -> list[list[int]]:
        """The sets of columns that pairs connect, each sorted, in the order of their first."""
        return [group.tolist() for group in connected_groups(to_host(self.pairs))]

    @property
    def group_names(self) -> list[list[Any]]:
        """The groups, by name."""
        return [named(np.array(group), self.feature_names) for group in self.groups]

    def _summary(self) -> Summary:
        screened = to_host(self.screened)
        partners = self._partners()
        strength = to_host(self.marginal_correlation)[screened]
        rows = [
            (name, number(value), partners(column))
            for column, name, value in zip(screened, self.screened_names, strength, strict=True)
        ]
        strongest_first = np.argsort(-np.abs(strength), kind="stable")
        p = self.marginal_correlation.shape[0]
        return Summary(
            title=f"PCS screen: {self.n_samples} rows x {p} columns",
            facts=self._facts(),
            header=(
                "column",
                "correlation" if self.response_correlation is None else "with the residual",
                "paired with",
            ),
            rows=[rows[place] for place in strongest_first],
        )

    def _facts(self) -> list[tuple[str, str]]:
        facts = []
        if self.filling is not None and self.filling.mean is not None:
            p = self.filling.mean.shape[0]
            facts.append(("filled", self.filling._description(self.n_samples, p)))
        facts.append(("screened", counted(self.screened.shape[0], "column")))
        facts.append(("paired", self._pairing()))
        if (self.doubtful or 0) > max(_FEW_DOUBTFUL, self.paired.shape[0] / 3):
            doubt = (
                f"the paper's pair test does not hold for such skewed or heavy-tailed columns, and "
                f"{self.doubtful} of them may be paired by chance. Pass calibrated=True"
            )
            facts.append(("note", doubt))
        return facts

    def _pairing(self) -> str:
        pairing = counted(self.paired.shape[0], "column")
        if self.correlation_threshold is not None:
            symbol = "r" if self.correlation == "pearson" else "rho"
            pairing += f" in {counted(len(self.groups), 'group')}"
            pairing += f"; {counted(self.pairs.shape[0], 'pair')}"
            pairing += f" with |{symbol}| >= {self.correlation_threshold:.3f}"
        if self.r2_threshold is not None:
            pairing += f" and R^2 >= {self.r2_threshold:.3f}"
        return pairing

    def _partners(self) -> Callable[[int], str]:
        """Return a function that lists a column's closest partners."""
        closest_first = np.argsort(-np.abs(to_host(self.pair_correlation)), kind="stable")
        pairs = to_host(self.pairs)[closest_first]

        def partners(column: int) -> str:
            own = pairs[(pairs == column).any(axis=1)]
            others = own[own != column]
            names = named(others[:_LISTED_PARTNERS], self.feature_names)
            listed = ", ".join(map(str, names))
            unlisted = len(others) - len(names)
            return f"{listed} +{unlisted}" if unlisted else listed

        return partners


def known_columns(screen: Screen) -> KnownColumns:
    variants = screen.variants
    if variants is None and screen.alleles is not None:
        variants = with_alleles_only(screen.alleles)
    return KnownColumns(
        width=screen.marginal_correlation.shape[0],
        names=screen.feature_names,
        factors=screen.factors,
        variants=variants,
        fills_gaps=screen.filling is not None and screen.filling.mean is not None,
    )
