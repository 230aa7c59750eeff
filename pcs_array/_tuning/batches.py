"""Screen a call's splits, in batches that fit the memory budget."""

import numpy as np

from .._core.workspace import WORD, slices
from .._inputs.options import ScreenOptions
from .._problem.design import Design
from .._problem.problem import Problem
from .._problem.splits import Splits
from .._screening.pairs import pair_thresholds
from .._screening.screens import run_screens
from .._solvers.grid.batch import Batch
from .._solvers.grid.null import fit_null

# Up to this many columns a grid is best solved at once, even with fewer rows than columns.
_ALWAYS_AT_ONCE = 32
# Arrays of p statistics that a scan and the marginal screen hold for each split.
_STATISTICS = 8
_ROW_VECTORS = 12


class Plan:
    """How many columns pass the marginal screen, and how many splits fit in memory together."""

    def __init__(self, problem: Problem, n: int, options: ScreenOptions) -> None:
        self.problem, self.options = problem, options
        p = problem.source.shape[1]
        self.d = max(1, options.size(n, p - len(problem.keep)))
        self.can_interpolate = (p if options.soft else self.d) > max(n, _ALWAYS_AT_ONCE)
        self.quadratic = problem.response.loss_type.quadratic
        # Other losses need a copy of a split's own columns.
        fits = (
            self.quadratic
            or 3 * WORD * len(problem.rows) * self.d <= problem.source.workspace.scratch
        )
        self.walks = options.soft or self.can_interpolate or not fits
        """Whether to walk down lambda1 on working sets, rather than solve all screened columns."""
        self.keeps_pearson = self.quadratic and not self.walks

    def capacity(self, wanted: int) -> int:
        """Return how many of `wanted` splits go in one batch. Refuse if not even one does."""
        source, d = self.problem.source, self.d
        n, p = source.shape
        fixed = len(self.problem.keep) + 1
        ranks = WORD * n * d if self.options.correlation == "spearman" else 0
        each = _STATISTICS * source.itemsize * p + WORD * (
            _ROW_VECTORS * n + self.keeps_pearson * d * d
        )
        splits = np.arange(1, wanted + 1)
        # Splits share most of their columns, but nothing guarantees it.
        columns = (np.minimum(p, splits * d) + fixed) * (1 + self.problem.uncentred)
        resident = splits * each + WORD * n * columns + ranks
        source.workspace.require(
            f"Screening {p} columns of {n} rows down to {d}",
            "use a smaller screen_size",
            resident=resident[0],
            scratch=6 * WORD * (d + fixed) ** 2,
        )
        return int(np.count_nonzero(resident <= source.workspace.resident))


class Batches:
    """Screens each batch when it is asked for, and holds only the latest."""

    def __init__(self, plan: Plan, splits: Splits) -> None:
        self.plan, self.splits = plan, splits
        self.pieces = slices(len(splits.owner), plan.capacity(len(splits.owner)))
        self._thresholds = pair_thresholds(plan.problem, splits.train, plan.options)
        self._latest: dict[int, Batch] = {}

    def __getitem__(self, number: int) -> Batch:
        if number not in self._latest:
            self._latest.clear()
            self._latest[number] = self._screen(self.pieces[number])
        return self._latest[number]

    def _screen(self, piece: slice) -> Batch:
        plan, train = self.plan, self.splits.train[piece]
        weights = train / train.sum(axis=1, keepdims=True)
        fixed = Design.of_fixed_terms(plan.problem, plan.problem.source.backend.asarray(weights))
        null = fit_null(fixed, weights)
        screens = run_screens(
            fixed, null.residual, self._thresholds[piece], plan.d, plan.options, plan.keeps_pearson
        )
        return Batch(null, screens, plan.options.soft)
