"""Null laws of the largest correlation among independent columns, and the thresholds they give.

Every law is the distribution of the maximum of a statistic on [0, 1] over all pairs of columns. A
law is defined by its rate, which is the expected number of pairs whose statistic exceeds a given
value. The chance that no pair exceeds the value is ``exp(-rate)``. The rates are kept as
logarithms, so the laws stay accurate from n = 3 to 1e7 rows and p = 2 to 1e9 columns.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._core import checks
from ._core.types import Correlation

__all__ = [
    "CalibratedPearsonLaw",
    "CalibratedSpearmanLaw",
    "ExponentialLaw",
    "Law",
    "PairR2Bound",
    "PearsonLaw",
    "SpearmanLaw",
    "SubExponentialLaw",
    "SuperExponentialLaw",
    "correlation_law",
    "correlation_threshold",
    "r2_threshold",
]


@dataclass(frozen=True)
class Law(ABC):
    """The law of a maximum over all pairs of `p` independent columns of `n` rows.

    Parameters
    ----------
    n : float
        The number of rows. It may be an effective sample size, and need not be a whole number.
    p : int
        The number of columns, at least 2.
    """

    n: float
    p: int
    _rows_above: ClassVar[int] = 2

    def __post_init__(self) -> None:
        n = checks.between("n (the rows)", self.n, self._rows_above)
        p = checks.integer("p (the columns)", self.p, 2)
        object.__setattr__(self, "n", n)
        object.__setattr__(self, "p", p)

    @abstractmethod
    def _log_rate(self, level: np.ndarray) -> np.ndarray:
        """Return the log of the expected number of pairs above `level`."""

    @abstractmethod
    def _level(self, log_rate: np.ndarray) -> np.ndarray:
        """Invert `_log_rate`."""

    @property
    def _log_pairs(self) -> float:
        return math.log(self.p) + math.log((self.p - 1) / 2)

    def _rate(self, level: ArrayLike) -> np.ndarray:
        level = np.asarray(level, dtype=float)
        with np.errstate(all="ignore"):
            return np.where(level < 0, np.inf, np.exp(self._log_rate(np.abs(level))))

    def _quantile(self, rate: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return self._level(np.log(rate))[()]

    def cdf(self, level: ArrayLike) -> Any:
        """Return the chance that the maximum is at most `level`."""
        return np.exp(-self._rate(level))[()]

    def sf(self, level: ArrayLike) -> Any:
        """Return the chance that the maximum exceeds `level`: a family-wise p-value."""
        return -np.expm1(-self._rate(level))[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return the level that the maximum stays under with probability `q`."""
        return self._quantile(np.abs(special.xlogy(1, _probability(q))))

    def isf(self, q: ArrayLike) -> Any:
        """Return the level that the maximum exceeds with probability `q`."""
        return self._quantile(np.abs(special.log1p(-_probability(q))))


def _probability(q: ArrayLike) -> np.ndarray:
    q = np.asarray(q, dtype=float)
    if not np.all((q >= 0) & (q <= 1)):
        raise ValueError(f"q must be a probability, from 0 to 1; got {q}.")
    return q


class _PowerLaw(Law):
    """A law whose rate is a constant times a power of ``1 - level**2``."""

    @abstractmethod
    def _log_constant(self) -> float: ...

    def _power(self) -> float:
        return self.n / 2

    def _log_rate(self, level: np.ndarray) -> np.ndarray:
        return self._log_constant() + self._power() * np.log1p(-(np.minimum(level, 1) ** 2))

    def _level(self, log_rate: np.ndarray) -> np.ndarray:
        square = -np.expm1((log_rate - self._log_constant()) / self._power())
        return np.sqrt(np.maximum(square, 0))


class PearsonLaw(_PowerLaw):
    """The largest absolute Pearson correlation of Gaussian columns (the paper's Theorem 1).

    This law is the limit as p grows, and the limit holds uniformly in n. See `Law` for the
    parameters.
    """

    def _power(self) -> float:
        return (self.n - 2) / 2

    def _log_constant(self) -> float:
        half = self._power()
        log_p = math.log(self.p)
        log_root = math.log(-math.expm1(-2 * log_p / half)) / 2
        return 2 * log_p - math.log(2 * half) - special.betaln(0.5, half) - log_root


class SubExponentialLaw(_PowerLaw):
    """Corollary 1(a): the limit of `PearsonLaw` when ``ln(p) / n`` tends to 0."""

    def _log_constant(self) -> float:
        return _gumbel_log_constant(self.p)


class ExponentialLaw(_PowerLaw):
    """Corollary 1(b): the limit of `PearsonLaw` when ``ln(p) / n`` tends to a constant."""

    def _log_constant(self) -> float:
        log_p = math.log(self.p)
        beta = log_p / self.n
        log_k = math.log(beta / (2 * math.pi * -math.expm1(-4 * beta))) / 2
        return log_k + 2 * log_p - math.log(log_p) / 2 + 4 * beta


class SuperExponentialLaw(_PowerLaw):
    """Corollary 1(c): the limit of `PearsonLaw` when ``ln(p) / n`` grows without bound."""

    def _log_constant(self) -> float:
        return 2 * self.n / (self.n - 2) * math.log(self.p) - math.log(2 * math.pi * self.n) / 2


def _gumbel_log_constant(p: int) -> float:
    return 2 * math.log(p) - math.log(8 * math.pi * math.log(p)) / 2


class SpearmanLaw(Law):
    """The largest absolute Spearman correlation (the paper's Proposition 1).

    This law is the limit as n grows. At usual sample sizes it is very conservative, and its
    quantiles can exceed 1. For a test that has its stated level, use `CalibratedSpearmanLaw`. See
    `Law` for the parameters.
    """

    def _log_rate(self, level: np.ndarray) -> np.ndarray:
        return _gumbel_log_constant(self.p) - (self.n - 1) * level**2 / 2

    def _level(self, log_rate: np.ndarray) -> np.ndarray:
        square = 2 * (_gumbel_log_constant(self.p) - log_rate) / (self.n - 1)
        return np.sqrt(np.maximum(square, 0))


class CalibratedPearsonLaw(Law):
    """The largest absolute Pearson correlation, from the exact Beta tail of a single pair.

    See `Law` for the parameters.
    """

    def _shape_and_reach(self) -> tuple[float, float]:
        """Return b and c such that a pair's ``r**2 / c`` follows Beta(1/2, b)."""
        return (self.n - 2) / 2, 1.0

    def _log_rate(self, level: np.ndarray) -> np.ndarray:
        shape, reach = self._shape_and_reach()
        tail = special.betaincc(0.5, shape, np.minimum(level**2 / reach, 1))
        return self._log_pairs + np.log(tail)

    def _level(self, log_rate: np.ndarray) -> np.ndarray:
        shape, reach = self._shape_and_reach()
        tail = np.exp(np.minimum(log_rate - self._log_pairs, 0))
        return np.sqrt(reach * special.betainccinv(0.5, shape, tail))


class CalibratedSpearmanLaw(CalibratedPearsonLaw):
    """The largest absolute Spearman correlation, calibrated for finite samples without ties.

    The rho of a single pair is approximated by a symmetric Beta distribution, whose shape and range
    are chosen to match the exact variance and kurtosis of rho. See `Law` for the parameters.
    """

    def _shape_and_reach(self) -> tuple[float, float]:
        n = self.n
        excess_kurtosis = -6 * (19 * n**2 + 5 * n - 36) / (25 * n * (n**2 - 1))
        # Beta(b, b) on [-1, 1] has excess kurtosis -6 / (2b + 3), variance 1 / (2b + 1).
        shape = (-6 / excess_kurtosis - 3) / 2
        return shape, (2 * shape + 1) / (n - 1)


class PairR2Bound(Law):
    """A bound for the largest R² of an unrelated Gaussian y on two columns (Theorem 2).

    `sf` is the union bound over all pairs, so it never understates the chance. At
    ``r2_threshold(n, p, delta)`` the bound is below ``p ** (-delta / 2) / 2``. See `Law` for the
    parameters; n must exceed 3.
    """

    _rows_above = 3

    def _log_rate(self, level: np.ndarray) -> np.ndarray:
        log_bound = self._log_pairs + (self.n - 3) / 2 * np.log1p(-np.minimum(level, 1))
        return np.log(np.abs(np.log1p(-np.exp(np.minimum(log_bound, 0)))))

    def _level(self, log_rate: np.ndarray) -> np.ndarray:
        log_bound = np.log(-np.expm1(-np.exp(log_rate)))
        return -np.expm1((log_bound - self._log_pairs) * 2 / (self.n - 3))


def correlation_law(
    n: float,
    p: int,
    correlation: Correlation = "pearson",
    *,
    calibrated: bool = False,
) -> Law:
    """Return the null law of the largest absolute correlation.

    Parameters
    ----------
    n, p : float, int
        The numbers of rows and columns.
    correlation : {"pearson", "spearman"}
        The kind of correlation.
    calibrated : bool
        Use the finite-sample law instead of the paper's limit.

    Returns
    -------
    Law
        An object with `cdf`, `sf`, `ppf` and `isf`.
    """
    pearson = checks.one_of("correlation", correlation, ("pearson", "spearman")) == "pearson"
    if checks.flag("calibrated", calibrated):
        return CalibratedPearsonLaw(n, p) if pearson else CalibratedSpearmanLaw(n, p)
    return PearsonLaw(n, p) if pearson else SpearmanLaw(n, p)


def correlation_threshold(
    n: float,
    p: int,
    alpha: float = 0.05,
    correlation: Correlation = "pearson",
    *,
    calibrated: bool = False,
) -> float:
    """Return the absolute correlation that some independent pair exceeds with chance `alpha`.

    Parameters
    ----------
    n, p : float, int
        The numbers of rows and columns.
    alpha : float
        The family-wise level. A larger `alpha` gives a lower threshold, and so more pairs.
    correlation : {"pearson", "spearman"}
        The kind of correlation.
    calibrated : bool
        Use the finite-sample law instead of the paper's limit.

    Returns
    -------
    float
        The threshold. For Spearman's correlation with few rows it can exceed 1, and then no pair
        can pass.
    """
    law = correlation_law(n, p, correlation, calibrated=calibrated)
    alpha = checks.between("alpha", alpha, 0, 1)
    return float(law.isf(alpha))


def r2_threshold(n: float, p: int, delta: float = 0.1) -> float:
    """Return the R² of y on two columns that an unrelated y is unlikely to reach.

    Parameters
    ----------
    n, p : float, int
        The numbers of rows (more than 3) and columns.
    delta : float
        The margin in the formula below. A larger `delta` gives a higher threshold, and so fewer
        pairs.

    Returns
    -------
    float
        ``1 - p ** (-(4 + delta) / (n - 3))``.
    """
    law = PairR2Bound(n, p)
    delta = checks.between("delta", delta, 0)
    return -math.expm1(-(4 + delta) * math.log(law.p) / (law.n - 3))
