"""The search for findings: fit the effects, form their sets, weigh the background, and repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress, count

import numpy as np

from .._core.arrays import join
from .._core.backend import Array, to_host
from .._core.workspace import DEFAULT_BUDGET, WORD
from .._problem.background import Background, kernel_bytes
from .._problem.problem import Problem
from .candidates import Candidates
from .effects import Effects, EffectSearch, working_set_size
from .response import WorkingResponse
from .sets import CredibleSet, credible_sets, fit_leads, log_odds
from .whitening import Kernel, Whitening

# The background's variance, as a multiple of the noise's.
_TAUS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
_MOST_ROUNDS = 3
_MOST_MOVES = 3
_LEAST_FREEDOM = 4


@dataclass(frozen=True, kw_only=True)
class DiscoveryOptions:
    coverage: float
    max_effects: int
    background: bool


@dataclass(frozen=True, kw_only=True)
class Discovery:
    response: WorkingResponse
    effects: Effects | None
    """None if y or all the columns are constant."""
    sets: list[CredibleSet]
    per_deviation: np.ndarray
    """Each lead's coefficient, if it is standardised."""
    deviations: np.ndarray
    """The leads' own."""
    set_aside: list[CredibleSet]
    """Those that rest on one row."""
    tau: float | None
    """None without a background."""
    budget_lacking: int | None = None
    """The budget that a background would need, if it was left out for that."""


def discover_sets(problem: Problem, options: DiscoveryOptions) -> Discovery:
    source = problem.source
    workspace = source.workspace
    needed = workspace.budget_for(kernel_bytes(source))
    # What happens to be free has no say, so that a call finds the same on any machine.
    has_kernel = options.background and needed <= max(workspace.budget, DEFAULT_BUDGET)
    _require_room(problem, options, has_kernel)
    found = _Search(WorkingResponse.of(problem), options, has_kernel).run()
    return replace(found, budget_lacking=needed if options.background and not has_kernel else None)


def _require_room(problem: Problem, options: DiscoveryOptions, has_kernel: bool) -> None:
    source = problem.source
    n, p = source.shape
    source.workspace.require(
        f"Looking for effects among {p} columns of {n} rows",
        "pass background=False" if has_kernel else "use a smaller max_effects",
        resident=max(
            has_kernel * kernel_bytes(source),
            WORD * (4 * n * working_set_size(n, p) + p * (60 + 8 * options.max_effects)),
        ),
    )


class _Search:
    def __init__(
        self, response: WorkingResponse, options: DiscoveryOptions, has_kernel: bool
    ) -> None:
        problem = response.problem
        self._response = response
        self._options = options
        self._has_kernel = has_kernel
        self._candidates = Candidates(problem=problem, weights=response.weights)
        self._kernel = Kernel.none(response.y)
        self._plain = Whitening.of(self._kernel, 0.0, response.fixed)
        if (freedom := response.degrees_of_freedom(self._plain)) < _LEAST_FREEDOM:
            raise ValueError(
                f"X has too few rows: beside the intercept and the kept columns, {freedom:.3g} are "
                f"left in effect, and discover needs {_LEAST_FREEDOM}. Add rows, even out "
                "sample_weight, or keep fewer columns."
            )
        self._taus: tuple[float, ...] = _TAUS[:1]
        if has_kernel:
            background = Background.of(problem, response.weights[None], None)
            if float(background.eigenvalues[-1]) > 0:
                self._kernel = Kernel.of(background)
                self._taus = _TAUS

    def run(self) -> Discovery:
        response = self._response
        xp = response.problem.source.backend.xp
        whitenings = [Whitening.of(self._kernel, tau, response.fixed) for tau in self._taus]
        precisions = self._candidates.precisions(whitenings)
        left = xp.sum(self._plain.apply(response.y) ** 2)
        if not (xp.any(precisions > 0) and left > self._plain.rounding * xp.sum(response.y**2)):
            return self._checked(None, [], whitenings[0])

        coverage = self._options.coverage
        with response.problem.source.workspace.progress.task("Finding effects", None) as advance:
            # A background that came first would absorb the effects, and then seem to be needed.
            tried = [0]
            while True:
                search = EffectSearch(
                    self._candidates,
                    whitening=whitenings[tried[-1]],
                    precision=precisions[tried[-1], :],
                    y=response.y,
                    freedom=response.degrees_of_freedom(self._plain),
                    count=self._options.max_effects,
                )
                effects = search.fit(advance)
                place = self._likeliest_tau(credible_sets(effects, self._candidates, coverage))
                if place in tried or len(tried) == _MOST_ROUNDS:
                    break
                tried.append(place)
            effects, sets = self._challenged(search, effects, advance)
        return self._checked(effects, sets, whitenings[tried[-1]])

    def _challenged(
        self, search: EffectSearch, effects: Effects, advance: Callable[[int], None]
    ) -> tuple[Effects, list[CredibleSet]]:
        """Return the sets that have no rival, after moving on to any that is clearly better.

        A column that resembles two with effects is the first to be picked, and cycles keep it.
        """
        coverage = self._options.coverage
        for moves in count():
            sets = credible_sets(effects, self._candidates, coverage)
            rivals = [search.best_rival(own.effect, own.columns) for own in sets]
            best = max(filter(None, rivals), key=lambda rival: rival.advantage, default=None)
            if best is None or best.advantage <= log_odds(coverage) or moves == _MOST_MOVES:
                break
            search.adopt(best)
            effects = search.fit(advance)
        stand = [rival is None or -rival.advantage > log_odds(coverage) for rival in rivals]
        return effects, list(compress(sets, stand))

    def _leads(self, sets: list[CredibleSet]) -> tuple[Array, Array]:
        if not sets:
            return self._response.y[:0, :], self._response.y[0, :0]
        return self._candidates.gathered(np.array([own.lead for own in sets]))

    def _likeliest_tau(self, sets: list[CredibleSet]) -> int:
        """Return the place of the background that best explains what the sets' leads leave."""
        fixed = join([self._response.fixed, self._leads(sets)[0]])
        whitenings = [Whitening.of(self._kernel, tau, fixed) for tau in self._taus]
        return int(np.argmin([own.deviance(self._response.y) for own in whitenings]))

    def _checked(
        self, effects: Effects | None, sets: list[CredibleSet], whitening: Whitening
    ) -> Discovery:
        """Estimate the leads together, and set aside the sets that rest on one row."""
        response = self._response
        leads, deviations = self._leads(sets)
        p = response.problem.source.shape[1]
        fits = fit_leads(leads, response.y, response.fixed, whitening, p)
        stands = [place for place, fit in enumerate(fits) if not fit.rests_on_one_row]
        return Discovery(
            response=response,
            effects=effects,
            sets=[sets[place] for place in stands],
            per_deviation=np.array([fits[place].coefficient for place in stands]),
            deviations=to_host(deviations)[stands],
            set_aside=[own for place, own in enumerate(sets) if place not in stands],
            tau=whitening.tau if self._has_kernel else None,
        )
