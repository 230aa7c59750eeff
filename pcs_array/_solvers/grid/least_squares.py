"""The solvers for squared loss on screened columns: the whole grid of penalties at once.

The fixed terms and the paired columns are eliminated exactly, by Schur complements. What remains
for each split and lambda2 is a small lasso, from which the collinear columns are mostly gone.

The walk could do all this. It takes 7 times as long on the default fit of riboflavin.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import ALMOST_INFINITE, Packing, join, slots_of
from ..._core.backend import Array, backend_of, namespace
from ..._core.workspace import FOR_PRODUCTS, WORD, slices
from ..._inputs.options import SolverOptions
from ..accuracy import Accuracy
from ..penalty import Penalty
from ..quadratic.lasso import solve_paths
from ..quadratic.problem import Quadratic, damping
from .backgrounds import KernelBackgrounds
from .batch import Batch
from .elimination import Projected, project
from .grid_solver import GridSolver
from .normal_equations import NormalEquations
from .solutions import Run, Solutions
from .ties import Ties


class LeastSquares(GridSolver):
    """Solves any number of penalties at once, from each split's Gram matrix."""

    name = "gram"

    def __init__(self, batch: Batch, options: SolverOptions) -> None:
        super().__init__(batch, options)
        self._held: dict[bytes, tuple[Batch, NormalEquations]] = {}
        """Those of each group of splits. A search asks for a few points at a time."""

    def set_aside(self) -> None:
        self._held = {}

    def solve(
        self, lambda1: np.ndarray, lambda2: np.ndarray, accuracy: Accuracy
    ) -> Iterator[Solutions]:
        design = self.batch.design
        d = max(1, Packing(self.batch.screens.screened).most)
        path_bytes = WORD * (d + design.fixed) * max(d, lambda1.shape[1])
        room = self._room(max(path_bytes, self._elimination_bytes(d)))
        groups = [group for own in self._by_precision() for group in self._groups(own, room)]
        if self._held.keys() != {splits.tobytes() for splits in groups}:
            self._held = {}
        for splits in groups:
            if not np.isnan(lambda1[splits]).all():
                own = _padded(lambda1[splits]), _padded(lambda2[splits])
                yield from self._solve_group(splits, *own, accuracy, path_bytes)

    def _solve_group(
        self,
        splits: np.ndarray,
        lambda1: np.ndarray,
        lambda2: np.ndarray,
        accuracy: Accuracy,
        path_bytes: int,
    ) -> Iterator[Solutions]:
        design = self.batch.design
        steps = lambda1.shape[1]
        batch, equations = self._posed(splits)
        own_lambda1 = design.backend.asarray(lambda1)
        own_lambda2 = design.backend.asarray(lambda2)
        target = batch.target(own_lambda1, accuracy)
        guess = None
        for ridges, solved_at in self._ridge_parts(splits, lambda2.shape[1], path_bytes):
            paired = _eliminate_paired(equations, own_lambda2[:, solved_at])
            if self.batch.has_lasso[splits].any():
                problem = _remaining_lasso(equations, paired, own_lambda1, target)
                lasso, solved = self._solve_lasso(problem, guess, len(splits))
                index = equations.columns.index[:, equations.columns.paired :]
                lasso = self._ties.evened(lasso, splits, index)
            else:
                # Its one column is padding.
                lasso = design.backend.zeros(*paired.at_zero.shape[:2], steps, 1)
                solved = True
            guess = lasso[:, -1:, ...]
            yield Solutions(
                splits=splits,
                lambda2=Run(ridges.start, ridges.stop),
                lambda1=Run(0, steps),
                design=design,
                parametrization=equations.parametrization,
                coef=_substitute_back(equations, paired, lasso, batch.null.coef),
                solved=np.full(len(splits), solved),
            )

    def _posed(self, splits: np.ndarray) -> tuple[Batch, NormalEquations]:
        if splits.tobytes() not in self._held:
            batch = self.batch.part(splits)
            self._held[splits.tobytes()] = batch, self._normal_equations(batch, splits)
        return self._held[splits.tobytes()]

    @cached_property
    def _ties(self) -> Ties:
        return Ties.of(self.batch.terms(self.batch.design))

    def _normal_equations(self, batch: Batch, splits: np.ndarray) -> NormalEquations:
        return NormalEquations.from_correlations(batch)

    def _by_precision(self) -> list[np.ndarray]:
        """Return the splits, in sets whose normal equations are formed alike."""
        return [np.arange(self.batch.design.splits)]

    def _elimination_bytes(self, d: int) -> int:
        """Return the size of the largest array that one split's normal equations take to form."""
        return WORD * d * d

    def _room(self, item_bytes: int) -> int:
        return self.batch.design.workspace.capacity(item_bytes, copies=16, caches=FOR_PRODUCTS)

    def _groups(self, splits: np.ndarray, most: int) -> list[np.ndarray]:
        """Set apart the splits that have no paired column, as they need only one lambda2.

        Without that, `fit_many` takes three times as long on `mice_eqtl`.
        """
        by_pairs = (splits[~self.batch.has_ridge[splits]], splits[self.batch.has_ridge[splits]])
        groups = [own[run] for own in by_pairs for run in slices(len(own), most)]
        return [group for group in groups if len(group)]

    def _ridge_parts(
        self, splits: np.ndarray, count: int, path_bytes: int
    ) -> list[tuple[slice, slice]]:
        """Cut the values of lambda2 into parts, each with those of it that must be solved."""
        if not self.batch.has_ridge[splits].any():
            return [(slice(0, count), slice(0, 1))]
        return [(part, part) for part in slices(count, self._room(len(splits) * path_bytes))]

    def _solve_lasso(
        self, problem: Quadratic, guess: Array | None, splits: int
    ) -> tuple[Array, bool]:
        """Return the lasso's coefficients (S, J, L, k - c), from a `guess` (S, 1, L, k - c)."""
        ridges = problem.hessian.shape[0] // splits
        start = None if guess is None else _for_each_ridge(guess, ridges)
        lasso, solved = solve_paths(problem, start, self.options, self.batch.design.workspace)
        return namespace(lasso).reshape(lasso, (splits, ridges, *lasso.shape[1:])), solved


class LeastSquaresOnBackgrounds(LeastSquares):
    """Eliminates each split's background first."""

    _projected: Projected | None = None

    def set_aside(self) -> None:
        super().set_aside()
        self._projected = None

    @cached_property
    def _places(self) -> Array:
        """(W,): each column's place among those that some split has, or any for padding."""
        return slots_of(self._is_used[None, :])[0, :]

    @cached_property
    def _is_used(self) -> Array:
        """(W,). The design also holds the columns that passed with other backgrounds."""
        design = self.batch.design
        is_fixed = design.backend.arange(design.width) < design.fixed
        return is_fixed | design.backend.xp.any(self.batch.screens.screened, axis=0)

    def _normal_equations(self, batch: Batch, splits: np.ndarray) -> NormalEquations:
        if self._projected is None:
            backgrounds = self.batch.backgrounds
            assert isinstance(backgrounds, KernelBackgrounds)
            values = self.batch.design.regressors.values[self._is_used]
            self._projected = project(backgrounds.shared, values)
        single = self._in_single[splits].all()
        return NormalEquations.less_backgrounds(batch, self._projected, self._places, single)

    @cached_property
    def _in_single(self) -> np.ndarray:
        """(S,): marks the folds that may be eliminated in float32."""
        backgrounds = self.batch.backgrounds
        assert isinstance(backgrounds, KernelBackgrounds)
        is_fold = (backgrounds.train != backgrounds.train[0]).any(axis=1)
        return is_fold & backgrounds.allows_single

    def _by_precision(self) -> list[np.ndarray]:
        marks = (~self._in_single, self._in_single)
        return [np.flatnonzero(own) for own in marks if own.any()]

    def _elimination_bytes(self, d: int) -> int:
        rank = self.batch.backgrounds.rank
        return WORD * rank * max(d, self.batch.design.rows // 8) // 3


def _padded(penalties: np.ndarray) -> np.ndarray:
    """Let each split stand still at its last penalty. One with none gets one that is quick."""
    asked = penalties[:, : np.count_nonzero(~np.isnan(penalties), axis=1).max()]
    return np.nan_to_num(np.fmin.accumulate(asked, axis=1), nan=ALMOST_INFINITE)


class _Paired(NamedTuple):
    """The c paired coefficients at J values of lambda2 are ``at_zero - lasso @ on_paired``."""

    at_zero: Array
    """(S, J, 1, c): the ridge regression of the residual on the paired columns."""
    on_paired: Array
    """(S, J, k - c, c): those of the lasso's columns."""


def _eliminate_paired(equations: NormalEquations, lambda2: Array) -> _Paired:
    backend = backend_of(lambda2)
    xp = backend.xp
    c = equations.columns.paired
    sides = join([equations.gram[:, :c, c:], equations.linear[:, :c, None]], axis=-1)
    sides = xp.broadcast_to(sides[:, None, ...], (*lambda2.shape, *sides.shape[1:]))
    penalty = 2 * (lambda2 / equations.size)[:, :, None, None] + damping(lambda2)
    system = equations.gram[:, None, :c, :c] + penalty * backend.eye(c)
    regressions = xp.linalg.solve(system, sides).mT
    return _Paired(at_zero=regressions[..., -1:, :], on_paired=regressions[..., :-1, :])


def _remaining_lasso(
    equations: NormalEquations, paired: _Paired, lambda1: Array, target: Array
) -> Quadratic:
    """Pose S * J lasso paths, at `lambda1` (S, L)."""
    c = equations.columns.paired
    ridges = paired.at_zero.shape[1]
    cross = equations.gram[:, None, :c, c:]
    hessian = equations.gram[:, None, c:, c:] - paired.on_paired @ cross
    linear = equations.linear[:, None, None, c:] - paired.at_zero @ cross
    return Quadratic(
        hessian=_for_each_ridge(hessian, ridges),
        linear=_for_each_ridge(linear, ridges),
        penalty=Penalty(l1=_for_each_ridge((lambda1 / equations.size)[:, None, :, None], ridges)),
        target=_for_each_ridge((target / equations.size)[:, None, :, None], ridges),
    )


def _for_each_ridge(values: Array, ridges: int) -> Array:
    """Flatten (S, J or 1, ...) into (S * J, ...)."""
    xp = namespace(values)
    splits, _, *shape = values.shape
    return xp.reshape(xp.broadcast_to(values, (splits, ridges, *shape)), (-1, *shape))


def _substitute_back(
    equations: NormalEquations, paired: _Paired, lasso: Array, null: Array
) -> Array:
    """Return all coefficients (S, J, L, fixed + k), which are linear in the `lasso`'s."""
    c = equations.columns.paired
    on_fixed = equations.on_fixed[:, None, ...]
    inverse_sd = equations.columns.inverse_sd[:, None, None, :]
    fixed_at_zero = null[:, None, None, :] - paired.at_zero @ on_fixed[..., :c, :]
    paired_at_zero = paired.at_zero * inverse_sd[..., :c]
    fixed_slopes = paired.on_paired @ on_fixed[..., :c, :] - on_fixed[..., c:, :]
    paired_slopes = paired.on_paired * -inverse_sd[..., :c]
    others = lasso @ join([fixed_slopes, paired_slopes], axis=-1)
    others += join([fixed_at_zero, paired_at_zero], axis=-1)
    return join([others, lasso * inverse_sd[..., c:]], axis=-1)
