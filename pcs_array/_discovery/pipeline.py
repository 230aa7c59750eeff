"""The search for findings: linearise the likelihood, sample, form the sets, and check them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import select
from .._core.backend import to_host
from .._core.workspace import WORD
from .._problem.background import Background, kernel_is_cheaper
from .._problem.covariance import Covariance, KernelCovariance, Precision, ProductCovariance
from .._problem.problem import Problem
from .._problem.product_background import ProductBackground
from .candidates import Columns, count_candidates
from .leads import CheckedSet, check_sets
from .response import ROUNDINGS, FamilyFit, WorkingResponse
from .sampler import Allowance
from .search import TAUS, Draws, Search
from .sets import credible_sets

# Among fewer columns, a background cannot be told from effects, and would swallow them.
LEAST_BACKGROUND = 100
_LEAST_FREEDOM = 4
_MOST_EFFECTS = 128
# The likelihood is linearised again while the predictor moves by more than this, but only so often.
_MOVE = 0.5
_MOST_PASSES = 3
# Conjugate gradients multiply each candidate by X about so many times in all.
_PRODUCTS = 200


@dataclass(frozen=True, kw_only=True)
class DiscoveryOptions:
    coverage: float
    max_effects: int | None
    background: bool
    rng: np.random.Generator


@dataclass(frozen=True, kw_only=True)
class Discovery:
    response: WorkingResponse
    originals: np.ndarray
    """(p,): the column that stands for each and its copies, or -1."""
    most_effects: int
    has_background: bool
    draws: Draws | None = None
    """None if y or all the columns are constant."""
    sets: tuple[CheckedSet, ...] = ()
    """Those that reached the coverage in the draws, and last the nearest that did not."""
    noise: float = 0.0
    converged: bool = True


def discover_sets(problem: Problem, options: DiscoveryOptions) -> Discovery:
    source = problem.source
    n, p = source.shape
    source.workspace.require(
        f"Looking for effects among {p} columns of {n} rows",
        "use fewer rows or columns",
        resident=WORD * (4 * n * min(p, count_candidates(n)) + 20 * p),
    )
    response = WorkingResponse.of(problem)
    if response.freedom < _LEAST_FREEDOM:
        raise ValueError(
            "X has too few rows: after allowing for the intercept and the kept columns, the "
            f"effective number of rows is {response.freedom:.3g}, and discover needs "
            f"{_LEAST_FREEDOM}. Add rows, make sample_weight more even, or name fewer columns in "
            "keep."
        )
    originals = Columns(problem=problem, weights=response.weights).originals(
        response.fixed, options.rng
    )
    most = options.max_effects or min(_MOST_EFFECTS, int(response.freedom) // 2)
    has_background = (
        options.background and len(np.unique(originals[originals >= 0])) >= LEAST_BACKGROUND
    )
    found = Discovery(
        response=response, originals=originals, most_effects=most, has_background=has_background
    )
    if originals.max() < 0 or not _varies(response):
        return found

    taus = TAUS if has_background else TAUS[:1]
    covariance = _covariance(response, has_background)
    allowance = Allowance(n)
    with source.workspace.progress.task("Finding effects", None) as advance:
        for passes in range(1, _MOST_PASSES + 1):
            precision = Precision(covariance, response.fixed)
            search = Search(response, precision, originals, taus, allowance, options.rng)
            draws = search.explore(most)
            advance(1)
            is_last = passes == _MOST_PASSES or allowance.is_low
            if is_last or (near := _better_fit(response, draws)) is None:
                break
            before = response.weights
            response = WorkingResponse.of(problem, near)
            if not np.allclose(response.weights, before):
                # There may be no room for two kernels.
                del covariance, precision, search
                covariance = _covariance(response, has_background)
        converged = search.sample(draws)

    products = to_host(draws.values @ draws.values.T)
    correlation = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    sets, miss = credible_sets(draws.has, correlation, options.coverage)
    checked, noise = check_sets(sets, draws, response, precision)
    if miss is not None:
        checked.append(check_sets([*sets, miss], draws, response, precision)[0][-1])
    return replace(
        found,
        response=response,
        draws=draws,
        sets=tuple(checked),
        noise=noise,
        converged=converged and covariance.converged,
    )


def _varies(response: WorkingResponse) -> bool:
    """Tell whether the fixed terms leave anything of y."""
    backend = response.design.backend
    y = response.y
    left = y - (y @ response.fixed.T) @ response.fixed
    return bool(backend.xp.sum(left * left) > ROUNDINGS * backend.eps * backend.xp.sum(y * y))


def _covariance(response: WorkingResponse, has_background: bool) -> Covariance:
    if not has_background:
        return Covariance()
    problem = response.design.problem
    weights = response.weights
    vectors = _PRODUCTS * count_candidates(len(weights))
    if kernel_is_cheaper(problem.source, None, vectors=vectors, on_features=0):
        return KernelCovariance(Background.of(problem, weights[None], None))
    return ProductCovariance(ProductBackground.of(problem, weights[None]), weights)


def _better_fit(response: WorkingResponse, draws: Draws) -> FamilyFit | None:
    """Fit a typical draw by the family's likelihood. Return that if it is far from the present."""
    if response.null.loss.quadratic:
        return None
    has = draws.has
    typical = has[np.argmax(has @ (draws.probability - 0.5))]
    fit = response.fit(select(draws.values, np.flatnonzero(typical)))
    move = to_host(fit.eta - response.eta)[0]
    spread = np.cov(move, aweights=response.weights) ** 0.5
    # The linear model errs by the move's square, which counts for more where the noise is small.
    limit = _MOVE / max(1, len(move) * response.information) ** 0.25
    return fit if spread > limit or (len(response.wild_rows) and spread > 0) else None
