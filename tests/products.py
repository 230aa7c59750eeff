"""Plan a small problem as if it were large, so that X is known by its products alone."""

import pytest

from pcs_array._solvers.grid import preconditioner
from pcs_array._tuning import plan


class _CostsOfLargeData(plan._Costs):
    by_gram = False
    kernel = False
    dense_design = False
    has_cheap_hessians = False

    @property
    def loosens_held_out_fits(self):
        """A given grid stays exact, so that its losses can be compared with a small fit's."""
        tuning = self.options.tuning
        is_given = tuning.lambda1 is not None and tuning.lambda2 is not None
        return super().loosens_held_out_fits and not is_given


def on_products(function, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_Costs", _CostsOfLargeData)
        # Some paired columns then get exact steps, and others plain ones.
        patch.setattr(preconditioner, "_MOST_COLUMNS", 4)
        return function(*arguments, **options)
