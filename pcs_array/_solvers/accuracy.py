"""How closely to solve."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Accuracy:
    tol: float
    """The violation of the optimality conditions that counts as solved, as a share of lambda1."""
    rough: bool = False
    """Whether a fit may rest on the first-order steps' own estimate of its violation."""
    ceiling: float = 1.0
    """Beyond this share of the null residual's spread, a larger lambda1 loosens nothing."""
    iterations: int | None = None
    """If given, a fit ends after so many first-order steps, solved or not."""
    reach: float = 1.8
    """Penalties within this factor of a solved one are solved together.

    A wider run needs more iterations, and a narrower one leaves each with too little work.
    """
