"""The response families. Each is one module; no other stage names any of them."""

from typing import Literal, TypeAlias

from .base import Response
from .binomial import Binomial
from .cox import Cox
from .gaussian import Gaussian
from .multinomial import Multinomial
from .poisson import Poisson

RegressorFamily: TypeAlias = Literal["gaussian", "poisson"]
"""The families that predict the mean of a number, which `PCSRegressor` takes."""
Family: TypeAlias = Literal[RegressorFamily, "binomial", "multinomial", "cox"]

FAMILIES: dict[str, type[Response]] = {
    family.name: family for family in (Gaussian, Poisson, Binomial, Multinomial, Cox)
}
