"""Pose a run of the grid to the accelerated gradient method, and take its answer back."""

from functools import cached_property

from ..._core.arrays import as_real, reciprocal, widened
from ..._core.backend import Array, namespace
from ..._inputs.options import SolverOptions
from ..accuracy import Accuracy
from ..loss.accelerated import Problems, descend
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
            _single(start[..., : sd.shape[-1]] * sd),
            _single(self._block.rotated(start, design.width)),
            most=most,
            least=least,
        )
        plain = design.backend.asarray(found.plain) * scale
        return self._block.added_to(plain, design.backend.asarray(found.smooth)), found.solved

    def _problems(self, terms: Terms, run: Run, scale: Array, tol: float) -> Problems:
        block = self._block
        for_each = terms.design.regressors.for_each_coefficient
        l1, l2 = self._plain_penalties(terms, run)
        reachable = max(tol, SINGLE_TOL)
        ridge = block.ridge + block.ridge_per_lambda2 * run.lambda2[:, :, None]
        return Problems(
            loss=terms.loss.unchecked().in_single_precision(),
            regressors=terms.design.regressors.single,
            scale=_single(scale),
            l1=l1,
            l2=l2,
            basis=block.basis,
            basis_weights=_single(block.basis.for_each_predictor(block.weights)),
            basis_gram=_single(for_each(block.gram)),
            basis_ridge=_single(for_each(ridge)),
            target=_single(run.target[:, :, None] * (reachable / tol)),
            steadiness=reachable / 5,
        )

    def _plain_penalties(self, terms: Terms, run: Run) -> tuple[Array, Array | None]:
        """Return l1 and l2. A lasso is all that is left if the block holds the paired columns."""
        design = terms.design
        lambda1 = run.lambda1[:, :, None]
        if self._block.into.shape[2] > design.fixed and design.problem.penalty.plain:
            return _single(lambda1), None
        rates = terms.rates
        l1 = lambda1 * rates.l1_per_lambda1[:, None, :]
        l2 = lambda1 * rates.l2_per_lambda1[:, None, :]
        l2 += run.lambda2[:, :, None] * rates.l2_per_lambda2[:, None, :]
        for_each = design.regressors.for_each_coefficient
        return for_each(_single(l1)), for_each(_single(l2))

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


def _single(values: Array) -> Array:
    xp = namespace(values)
    return xp.astype(values, xp.float32, copy=False)
