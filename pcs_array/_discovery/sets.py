"""From effects to credible sets: few columns, closely correlated, and resting on no single row."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import as_real, join, reciprocal, select
from .._core.backend import Array, namespace, sign, to_host
from .._core.workspace import slices
from .candidates import Candidates
from .effects import Effects, working_set_size
from .whitening import Whitening

_LEAST_CORRELATION = 0.5
_MOST_MEMBERS = 200
# The probabilities of copies of a column differ by less than this share.
_TIE = 1e-3
# A set rests on a row if leaving that out costs its lead more than this share of its squared t...
_ROW_SHARE = 0.5
# ...unless what remains is this far beyond the largest that chance gives among the candidates.
_BEYOND_CHANCE = 10


@dataclass(frozen=True, kw_only=True)
class CredibleSet:
    effect: int
    columns: np.ndarray
    """The likeliest first. That one is the lead."""
    probability: np.ndarray
    least_correlation: float

    @property
    def lead(self) -> int:
        return int(self.columns[0])


def log_odds(coverage: float) -> float:
    """Return the evidence that a set needs over any other account, at even odds beforehand."""
    return max(0, math.log(coverage / (1 - coverage)))


def is_evident(effects: Effects, coverage: float) -> np.ndarray:
    """Mark the effects (L,) that, from even odds, are as sure to exist as a set must be.

    Else a few close columns would share all the probability of an effect that is not there.
    """
    return to_host(effects.log_bayes_factor) > log_odds(coverage)


def count_unresolved(effects: Effects, sets: list[CredibleSet], coverage: float) -> int:
    """Count the evident effects whose likeliest column is in none of the sets."""
    leads = to_host(namespace(effects.log_probability).argmax(effects.log_probability, axis=1))
    in_sets = [column for own in sets for column in own.columns]
    return len(np.setdiff1d(leads[is_evident(effects, coverage)], in_sets))


def credible_sets(effects: Effects, candidates: Candidates, coverage: float) -> list[CredibleSet]:
    """Return the sets that are narrow enough to name something, strongest first."""
    evident = is_evident(effects, coverage)
    sets: list[CredibleSet] = []
    for effect in np.argsort(-to_host(effects.log_bayes_factor), kind="stable")[: evident.sum()]:
        probability = np.exp(to_host(effects.log_probability[int(effect), :]).astype(float))
        columns, distinct = _fewest_reaching(probability, coverage)
        is_repeat = any(columns[0] in earlier.columns for earlier in sets)
        if is_repeat or distinct > _MOST_MEMBERS:
            continue
        if (least := _least_correlation(candidates, columns)) >= _LEAST_CORRELATION:
            found = CredibleSet(
                effect=int(effect),
                columns=columns,
                probability=probability[columns],
                least_correlation=least,
            )
            sets.append(found)
    return sets


def _fewest_reaching(probability: np.ndarray, coverage: float) -> tuple[np.ndarray, int]:
    """Take the likeliest columns, tied ones together and in their order. Also count the ties."""
    order = np.argsort(-probability, kind="stable")
    falling = probability[order]
    levels: list[np.ndarray] = []
    start = 0
    reached = 0.0
    while reached < coverage and start < len(order) and len(levels) <= _MOST_MEMBERS:
        stop = int(np.searchsorted(-falling, -falling[start] * (1 - _TIE), side="right"))
        levels.append(np.sort(order[start:stop]))
        reached += falling[start:stop].sum()
        start = stop
    return np.concatenate(levels), len(levels)


def _least_correlation(candidates: Candidates, columns: np.ndarray) -> float:
    """Return the least in size between two of the columns, or any that is too small."""
    n = len(candidates.weights)
    pieces = slices(len(columns), working_set_size(n, len(columns)))
    least = 1.0
    for place, piece in enumerate(pieces):
        left = candidates.gathered(columns[piece])[0]
        xp = namespace(left)
        for other in pieces[place:]:
            right = left if other is piece else candidates.gathered(columns[other])[0]
            least = min(least, float(xp.min(xp.abs(left @ right.T))) / n)
            if least < _LEAST_CORRELATION:
                return least
    return least


@dataclass(frozen=True, kw_only=True)
class LeadFit:
    """A lead's generalised least squares, beside the fixed terms and the other leads."""

    coefficient: float
    """Of the standardised column."""
    rests_on_one_row: bool


def fit_leads(
    leads: Array, y: Array, fixed: Array, whitening: Whitening, candidates: int
) -> list[LeadFit]:
    fits = []
    for lead in range(leads.shape[0]):
        others = join([fixed, select(leads, np.delete(np.arange(leads.shape[0]), lead))])
        beside = Whitening.of(whitening.kernel, whitening.tau, others)
        fits.append(_fit_lead(join([leads[lead : lead + 1, :], y]), beside, candidates))
    return fits


def _fit_lead(lead_and_y: Array, whitening: Whitening, candidates: int) -> LeadFit:
    """Leaving a row out takes a term of rank one off the 2 x 2 products of the lead and y."""
    xp = namespace(lead_and_y)
    white = whitening.apply(lead_and_y)
    products = white @ white.T
    pulls = whitening.transposed(white) * xp.sqrt(
        reciprocal(whitening.diagonal - whitening.rounding)
    )
    without_each = products[:, :, None] - pulls[:, None, :] * pulls[None, :, :]
    floor = whitening.rounding**0.5 * xp.linalg.diagonal(products)
    freedom = white.shape[1] - whitening.rank - 1
    whole = _signed_square_t(products[:, :, None], floor, freedom)
    weakest = xp.min(sign(whole) * _signed_square_t(without_each, floor, freedom - 1))
    enough = min(_ROW_SHARE * abs(float(whole[0])), 2 * math.log(candidates) + _BEYOND_CHANCE)
    return LeadFit(
        coefficient=float(products[0, 1] * reciprocal(products[0, 0])),
        rests_on_one_row=bool(weakest <= enough),
    )


def _signed_square_t(products: Array, floor: Array, freedom: int) -> Array:
    """From the products (2, 2, m) of a column and y, whose squares below `floor` are rounding."""
    xp = namespace(products)
    cross = products[0, 1, :]
    explained = (
        cross * cross * reciprocal(products[0, 0, :]) * as_real(products[0, 0, :] > floor[0])
    )
    left = xp.maximum(products[1, 1, :] - explained, floor[1])
    return sign(cross) * freedom * explained / left
