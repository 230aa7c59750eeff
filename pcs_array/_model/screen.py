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
        The mean that fills each column's missing values. None if missing values raise an error.
    missing_value : float or None
        The code that marks a missing value, in addition to NaN.
    count, columns, empty : int
        `count` is the number of values that were filled, and `columns` is the number of columns
        that had a missing value. `empty` is the number of columns that were left out because all
        their values were missing.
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
        The sorted columns that passed the marginal screen, and the sorted columns that get the
        ridge penalty.
    pairs : array of int, shape (k, 2)
        The pairs that passed, with i < j. Empty if ``paired=`` overrode the pair screen.
    pair_correlation, pair_r2 : array, shape (k,)
        The correlation of each pair, Pearson's or Spearman's as tested, and the R² of the response
        on the two columns. The R² is NaN in a multinomial fit.
    marginal_correlation : array, shape (p,)
        Each column's correlation with the residual of the null model and of any background. For a
        Gaussian y with no kept columns, offset or background, that is the correlation with y. In a
        multinomial fit each class has a residual, and the strongest of the column's correlations is
        given.
    response_correlation : array of shape (p,), or None
        Under ridge screening, what `marginal_correlation` would be without the background. None
        under the other screenings, and in a model loaded from a file of format 2.
    screened_correlation : array, shape (d, d), or None
        The correlations among the screened columns, Pearson's or Spearman's as tested. None if the
        matrix is too large for `memory_budget`. With the default budget the limit is about 2,280
        screened columns, and a budget four times as large doubles the limit. `pairs` and
        `pair_correlation` are complete in either case.
    correlation_threshold, r2_threshold : float or None
        The absolute correlation and the R² that a pair had to reach. A threshold is None if its
        test was not made.
    correlation : str
        "pearson" or "spearman".
    doubtful : int or None
        How many paired columns would have no pair once their skewness and heavy tails are allowed
        for, as ``calibrated=True`` does. None in a model loaded from a file of format 1 to 3.
    listed_in_vain : int
        How many of the columns that ``paired=`` lists did not pass the first screen, and so have no
        ridge penalty.
    n_samples : int
        The number of rows of positive weight.
    feature_names : tuple or None
        X's column names, with dummies such as "batch=A" in place of a categorical column.
    factors : tuple
        The name of each categorical column, with its levels.
    keep : array of int, or None
        The unpenalised columns, which skip the screens. None in a model loaded from a file of
        format 1.
    alleles : tuple or None
        If X had a PLINK file, the allele that each column counts. The entry is None for a column
        that is not a variant.
    variants : Variants or None
        If X had a PLINK file, both alleles, the chromosome and the position of each variant. None
        in a model loaded from a file of format 1 to 3.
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
    listed_in_vain: int = 0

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
        """The sets of columns that pairs link, each sorted, and ordered by their first column."""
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

    def _filling_facts(self) -> list[tuple[str, str]]:
        if self.filling is None or self.filling.mean is None:
            return []
        return [("filled", self.filling._description(self.n_samples, self.filling.mean.shape[0]))]

    def _facts(self) -> list[tuple[str, str]]:
        facts = self._filling_facts()
        facts.append(("screened", counted(self.screened.shape[0], "column")))
        facts.append(("paired", self._pairing()))
        if self.listed_in_vain:
            missed = (
                f"{counted(self.listed_in_vain, 'column')} in paired= did not pass the first "
                "screen. To pair every listed column, pass screening='soft'"
            )
            facts.append(("note", missed))
        if (self.doubtful or 0) > max(_FEW_DOUBTFUL, self.paired.shape[0] / 3):
            doubt = (
                "the paper's pair test does not hold for such skewed or heavy-tailed columns, and "
                f"{self.doubtful} of the paired columns may be paired by chance. Pass "
                "calibrated=True"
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
