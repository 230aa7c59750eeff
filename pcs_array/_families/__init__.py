"""The response families. Each is one module; no other stage names any of them."""

from typing import Literal, TypeAlias

from .base import Response
from .binomial import Binomial
from .cox import Cox
from .gaussian import Gaussian
from .multinomial import Multinomial
from .poisson import Poisson

Family: TypeAlias = Literal["gaussian", "binomial", "multinomial", "poisson", "cox"]

FAMILIES: dict[str, type[Response]] = {
    family.name: family for family in (Gaussian, Binomial, Multinomial, Poisson, Cox)
}
