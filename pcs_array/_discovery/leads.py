"""Size the sets' leads together, and check each against the rows and the family's likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp

from .._core.arrays import join, select
from .._core.backend import Array, backend_of, namespace, to_host
from .._problem.covariance import Precision
from .response import WorkingResponse, without_rows
from .sampler import Regressions
from .search import TAUS, Draws
from .sets import CredibleSet

# A set rests on a row if leaving that out costs its lead this share of its squared t...
_ROW_SHARE = 0.5
# ...and at least this much, unless what remains is as far beyond the largest that chance gives.
_BEYOND_CHANCE = 10


@dataclass(frozen=True, kw_only=True)
class CheckedSet:
    found: CredibleSet
    coefficient: float
    """The standardised lead's."""
    log_bayes_factor: float
    probability: float
    """That the set holds an effect, by the family's own likelihood."""
    rests_on_one_row: bool


class _Regression(NamedTuple):
    """Of y on m leads."""

    inverse: np.ndarray
    coef: np.ndarray
    gains: np.ndarray
    """What the residual sum of squares would rise by without each."""
    rest: float

    @classmethod
    def of(cls, vectors: Array, precision: Precision, tau: float) -> _Regression:
        """The `vectors` (m + 1, n) end with y."""
        gram = to_host(precision.grams(vectors, [tau])[0])[0].astype(float)
        eps = float(namespace(vectors).finfo(vectors.dtype).eps)
        inverse = np.linalg.inv(gram[:-1, :-1] + eps * vectors.shape[1] * np.eye(len(gram) - 1))
        coef = inverse @ gram[:-1, -1]
        rest = max(gram[-1, -1] - coef @ gram[:-1, -1], eps**0.5 * gram[-1, -1])
        return cls(inverse=inverse, coef=coef, gains=coef**2 / np.diag(inverse), rest=rest)


def check_sets(
    sets: list[CredibleSet], draws: Draws, response: WorkingResponse, precision: Precision
) -> tuple[list[CheckedSet], float]:
    """Also return the variance of the noise beside the leads."""
    tau = TAUS[draws.strength]
    leads = select(draws.values, np.array([own.lead for own in sets], dtype=np.int64))
    vectors = join([leads, response.y])
    fit = _Regression.of(vectors, precision, tau)
    noise = fit.rest / max(response.freedom - len(sets) * response.efficiency, 1)
    coef = fit.coef
    log_bayes_factors = np.array([_log_bayes_factor(found, sets, draws) for found in sets])
    overstated = np.zeros(len(sets))
    if sets and not response.null.loss.quadratic:
        # The linear model tells what the background changes, and the family's the rest.
        plain = _Regression.of(vectors, precision, 0.0)
        own = response.fit(leads)
        coef = coef + own.coef - plain.coef
        # More dispersion than the family allows discounts its likelihood. Less earns no bonus.
        dispersion = max(response.information * plain.rest, 1)
        confirmed = np.minimum(2 * own.gains / dispersion / np.log1p(plain.gains / plain.rest), 1)
        claimed = response.freedom * np.log1p(fit.gains / fit.rest) / 2
        # If the leads fit perfectly, the prior has kept the chains from claiming all of that.
        price = (
            math.log(draws.posterior.columns)
            + math.log1p(draws.variance * len(response.weights)) / 2
        )
        overstated = (1 - confirmed) * np.clip(log_bayes_factors + price, 0, claimed)

    checked = []
    for place, found in enumerate(sets):
        log_bayes_factor = log_bayes_factors[place]
        # The draws cannot tell large odds apart.
        log_odds = log_bayes_factor + math.log(len(sets) / 2)
        log_odds = max(log_odds, logit(min(found.probability.sum(), 1 - 1 / len(draws.has))))
        checked.append(
            CheckedSet(
                found=found,
                coefficient=float(coef[place]),
                log_bayes_factor=log_bayes_factor - overstated[place],
                probability=float(expit(log_odds - overstated[place])),
                rests_on_one_row=_rests_on_one_row(place, vectors, fit, precision, draws),
            )
        )
    return checked, noise


def _log_bayes_factor(found: CredibleSet, sets: list[CredibleSet], draws: Draws) -> float:
    """Weigh an effect in the set against none, beside the other sets' leads."""
    posterior = draws.posterior
    backend = backend_of(draws.values)
    others = [posterior.empty if own is found else own.lead for own in sets]
    regressions = Regressions(
        posterior,
        slots=backend.asarray(np.array([others])),
        strength=backend.asarray(np.array([draws.strength])),
        variance=backend.zeros(1, 1) + draws.variance,
    )
    each = to_host(regressions.log_bayes_factors())[0, found.members]
    return float(logsumexp(each)) - math.log(posterior.columns)


def _rests_on_one_row(
    lead: int, vectors: Array, fit: _Regression, precision: Precision, draws: Draws
) -> bool:
    """Fit again without the row that adds most to a lead's coefficient."""
    backend = backend_of(vectors)
    tau = TAUS[draws.strength]
    others = fit.coef - fit.inverse[lead] * fit.coef[lead] / fit.inverse[lead, lead]
    mixing = np.array([np.r_[fit.inverse[lead] * fit.coef[lead], 0], np.r_[-others, 1]])
    pulls = precision.times(backend.asarray(mixing) @ vectors, tau)
    row = int(backend.xp.argmax(pulls[0, :] * pulls[1, :]))
    without = Precision(precision.covariance, without_rows(precision.fixed, np.array([row])))
    again = _Regression.of(vectors, without, tau)
    freedom = draws.posterior.freedom
    left = np.sign(again.coef[lead] * fit.coef[lead]) * freedom * again.gains[lead] / again.rest
    whole = freedom * fit.gains[lead] / fit.rest
    chance = 2 * math.log(draws.posterior.columns)
    return bool(left <= min(_ROW_SHARE * whole, whole - _BEYOND_CHANCE, chance + _BEYOND_CHANCE))
