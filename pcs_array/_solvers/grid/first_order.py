"""Pose a run of the grid to the accelerated gradient method, and take its answer back."""

from functools import cached_property

from ..._core.arrays import as_real, as_single, map_floats, reciprocal, widened
from ..._core.backend import Array, namespace
from ..._inputs.options import SolverOptions
from ..accuracy import Accuracy
from ..loss.accelerated import descend
from ..loss.problems import Problems
from ..penalty import Penalty
from .smooth import SmoothBlock
from .terms import Run, Terms

# The steps are in single precision, which reaches no further than this tolerance.
SINGLE_TOL = 1e-3
# Newton's method has the fixed costs of about so many iterations: for a whole run...
_LEAST_ITERATIONS = 100
# ...and for a few stragglers.
_STRAGGLING = 24


class FirstOrder:
    """Keeps the smooth block that successive runs share. Later terms may have further columns."""

    def __init__(self, terms: Terms, exact: Array, options: SolverOptions) -> None:
        """Offer exact steps to the paired columns that are marked as `exact` (S, W)."""
        self._first_terms = terms
        self._exact = exact
        self._options = options

    @cached_property
    def _block(self) -> SmoothBlock:
        terms = self._first_terms
        return terms.backgrounds.smooth_block(terms.design, self._exact)

    def solve(
        self, terms: Terms, start: Array, run: Run, accuracy: Accuracy
    ) -> tuple[Array, Array]:
        """Return the coefficients (S, R, size), and the marks (S, R) of those that seem solved."""
        design = terms.design
        is_plain = terms.in_model & ~widened(self._block.marks, design.width)
        sd = design.regressors.for_each_coefficient(design.units * as_real(is_plain))[:, None, :]
        scale = reciprocal(sd)
        most, least = self._iterations(terms, start, accuracy)
        found = descend(
            self._problems(terms, run, scale, accuracy.tol),
            as_single(start[..., : sd.shape[-1]] * sd),
            as_single(self._block.rotated(start, design.width)),
            most=most,
            least=least,
        )
        plain = design.backend.asarray(found.plain) * scale
        return self._block.added_to(plain, design.backend.asarray(found.smooth)), found.solved

    def _problems(self, terms: Terms, run: Run, scale: Array, tol: float) -> Problems:
        block = self._block
        for_each = block.basis.for_each_predictor
        reachable = max(tol, SINGLE_TOL)
        ridge = block.ridge + block.ridge_per_lambda2 * run.lambda2[:, :, None]
        return Problems(
            loss=terms.loss.unchecked().in_single_precision(),
            regressors=terms.design.regressors.single,
            scale=as_single(scale),
            penalty=self._plain_penalty(terms, run),
            basis=block.basis,
            basis_weights=as_single(for_each(block.weights)),
            basis_gram=as_single(for_each(block.gram)),
            basis_ridge=as_single(for_each(ridge)),
            target=as_single(run.target[:, :, None] * (reachable / tol)),
            steadiness=reachable / 5,
            shares_basis=block.basis.values.shape[0] == 1,
        )

    def _plain_penalty(self, terms: Terms, run: Run) -> Penalty:
        """A lasso is all that is left if the block holds the paired columns."""
        design = terms.design
        if self._block.into.shape[2] > design.fixed and design.problem.penalty.plain:
            return Penalty(l1=as_single(run.lambda1[:, :, None]), l2=None)
        for_each = design.regressors.for_each_coefficient
        return map_floats(terms.elastic_net(run), lambda values: for_each(as_single(values)))

    def _iterations(self, terms: Terms, start: Array, accuracy: Accuracy) -> tuple[int, int]:
        """Return the most iterations for all problems, and for the last few."""
        if accuracy.iterations is not None:
            most = min(accuracy.iterations, self._options.max_iter)
            return most, most
        xp = namespace(start)
        of_design = start[..., : terms.design.width * terms.design.outputs]
        active = int(xp.max(xp.count_nonzero(of_design, axis=-1)))
        # Beyond about this many iterations, the Hessians of a few Newton steps cost less.
        most = min(_LEAST_ITERATIONS + 2 * active**2 // terms.size, self._options.max_iter)
        return most, min(_STRAGGLING, most)
