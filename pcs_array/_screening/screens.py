"""Both screens of a batch of splits, as the solvers receive them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Selection, select
from .._core.backend import Array
from .._inputs.options import ScreenOptions
from .._problem.splits import Splits
from .criteria import pair_thresholds
from .marginal import Strongest
from .pairs import PairScreen, screen_pairs
from .statistics import contrast_of


@dataclass(frozen=True, kw_only=True)
class Screens(Strongest):
    ridge: Array
    """(S, W): marks the design's columns that get the ridge penalty."""
    pairs: PairScreen
    typical_pairs: np.ndarray
    """(S, 2): what `PairScreen.typical` says of each split's owner, or else of the first split."""
    thresholds: np.ndarray
    """(S, 2): for |r| and R²; NaN for a test that is not made."""

    def part(self, splits: Selection) -> Screens:
        """Keep some splits. What gets reported begins with the first of them."""
        first = int(np.arange(self.design.splits)[splits][0])
        return replace(
            self,
            design=self.design.part(splits),
            screened=select(self.screened, splits),
            spread=select(self.spread, splits),
            lambda_max=select(self.lambda_max, splits),
            scales=self.scales and self.scales.part(splits),
            correlation=self.correlation[min(first, self.correlation.shape[0] - 1) :, :],
            ridge=select(self.ridge, splits),
            pairs=self.pairs.from_split(first),
            typical_pairs=self.typical_pairs[splits],
            thresholds=self.thresholds[splits],
        )


def screen_in_pairs(
    strongest: Strongest, residual: Array, splits: Splits, options: ScreenOptions
) -> Screens:
    """Step 2, among each split's strongest columns. The R² test is of the weighted `residual`."""
    design = strongest.design
    thresholds = pair_thresholds(design.problem, splits.train, options)
    pairs = screen_pairs(
        design,
        strongest.screened,
        splits,
        contrast=contrast_of(residual[:, : design.rows], design.weights).values,
        thresholds=thresholds,
        ranked=options.correlation == "spearman",
        calibrated=options.calibrated,
    )
    is_tested = options.paired is None
    ridge = design.backend.asarray(pairs.paired) if is_tested else _given(strongest, options)
    owners = np.minimum(np.unique(splits.owner, return_inverse=True)[1], splits.reported - 1)
    return Screens(
        **vars(strongest),
        ridge=ridge,
        pairs=pairs,
        typical_pairs=pairs.typical()[owners],
        thresholds=thresholds,
    )


def _given(strongest: Strongest, options: ScreenOptions) -> Array:
    """Mark (S, W) the columns that the caller has paired."""
    if isinstance(options.paired, str):
        return strongest.screened
    design = strongest.design
    named = np.isin(design.columns, design.problem.candidates(options.paired))
    in_model = design.sd > 0 if options.soft else strongest.screened
    return design.backend.asarray(np.r_[False, named]) & in_model
