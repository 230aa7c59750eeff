"""How closely to solve."""

from dataclasses import dataclass

PATIENCE = 3
"""A problem is stuck after so many exact gradients that show no gain, but only rounding."""


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    tol: float
    """The violation of the optimality conditions that counts as solved, as a share of lambda1."""
    inexact: bool = False
    """Whether a fit may rest on the first-order steps' own estimate of its violation."""
    ceiling: float = 1.0
    """Beyond this share of the null residual's spread, a larger lambda1 loosens nothing."""
