"""The five simulated examples of Gong, Zhang and Liu. No p x p covariance is ever formed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from ._core import checks
from ._core.seeds import random_generator
from ._families import Family

__all__ = ["Dataset", "make_example"]

_GROUPS = (slice(0, 5), slice(5, 10))
_GROUP_CORRELATION = 0.8
_NEIGHBOUR_CORRELATION = 0.5
_CHAIN_LENGTH = 1000
_DEGREES_OF_FREEDOM = 5


@dataclass(frozen=True, eq=False)
class Dataset:
    """Simulated data, as NumPy arrays.

    Attributes
    ----------
    X : ndarray, shape (n, p)
        The columns.
    y : ndarray, shape (n,)
        The response.
    coef : ndarray, shape (p,)
        The true coefficients.
    family : str
        The family to fit.
    """

    X: np.ndarray
    y: np.ndarray
    coef: np.ndarray
    family: Family


def make_example(
    number: int, n: int = 100, p: int | None = None, *, sigma: float | None = None, seed: Any = None
) -> Dataset:
    """Draw one of the paper's examples.

    1. Two groups of five columns, correlated at 0.8 within a group, all with coefficient 2.
    2. Correlation ``0.5 ** |i - j|`` among the first 1000 columns; coefficients 3, -1.5 and 2.
    3. As 1, but only the first five columns are correlated.
    4. As 1, with a binary response whose log odds are ``X @ coef + sigma``.
    5. As 1, with rows from a multivariate t law with 5 degrees of freedom. The paper leaves the
       details open: here Example 1's matrix is the law's scale, so that columns have variance
       5/3, and the noise is `sigma` times a t variable with 5 degrees of freedom.

    Parameters
    ----------
    number : {1, 2, 3, 4, 5}
        The example.
    n : int
        The number of rows.
    p : int, optional
        The number of columns, at least 10. The default is 1000 for Examples 1 and 2, else 5000.
    sigma : float, optional
        The scale of the noise. The default is 2 for Examples 1 and 2, else 6.
    seed : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Dataset
    """
    if checks.integer("number", number, 1) > 5:
        raise ValueError(f"number must be 1, 2, 3, 4 or 5; got {number}.")
    if p is None:
        p = 1000 if number <= 2 else 5000
    if sigma is None:
        sigma = 2.0 if number <= 2 else 6.0
    n = checks.integer("n", n, 1)
    p = checks.integer("p", p, 10)
    if sigma != 0:
        sigma = checks.between("sigma", sigma, 0)

    rng = random_generator(seed)
    X = _draw_columns(number, n, p, rng)
    coef = _true_coef(number, p)
    if number == 4:
        y = rng.random(n) < expit(X @ coef + sigma)
        return Dataset(X=X, y=y.astype(float), coef=coef, family="binomial")
    noise = rng.standard_t(_DEGREES_OF_FREEDOM, n) if number == 5 else rng.standard_normal(n)
    return Dataset(X=X, y=X @ coef + sigma * noise, coef=coef, family="gaussian")


def _draw_columns(number: int, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    X = rng.standard_normal((n, p))
    if number == 2:
        for j in range(1, min(p, _CHAIN_LENGTH)):
            X[:, j] = _blend(X[:, j - 1], X[:, j], _NEIGHBOUR_CORRELATION)
        return X
    groups = _GROUPS[:1] if number == 3 else _GROUPS
    for group in groups:
        factor = rng.standard_normal((n, 1))
        X[:, group] = _blend(factor, X[:, group], _GROUP_CORRELATION**0.5)
    if number == 5:
        X /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (n, 1)) / _DEGREES_OF_FREEDOM)
    return X


def _true_coef(number: int, p: int) -> np.ndarray:
    coef = np.zeros(p)
    if number == 2:
        coef[:3] = [3, -1.5, 2]
    else:
        coef[:10] = 2
    return coef


def _blend(shared: np.ndarray, own: np.ndarray, correlation: float) -> np.ndarray:
    return correlation * shared + np.sqrt(1 - correlation**2) * own
