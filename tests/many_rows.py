"""Force the solver for many rows on a small problem."""

import pytest

from pcs_array._solvers.grid import preconditioner
from pcs_array._tuning import plan


def by_products(function, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "MANY_ROWS", 0)
        patch.setattr(plan, "_GRAM_ELEMENTS", 0)
        # Some paired columns then get exact steps, and others plain ones.
        patch.setattr(preconditioner, "_MOST_COLUMNS", 4)
        return function(*arguments, **options)
