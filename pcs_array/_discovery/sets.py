"""From the chains' draws to credible sets: few columns, all closely correlated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

LEAST_CORRELATION = 0.5
_MOST_MEMBERS = 200
# A set that falls short of the coverage is worth naming if it is this likely...
_NEAR_MISS = 0.5
# ...and its members are those that add this much.
_LEAST_GAIN = 0.01
# The other effects must leave this share of a lead's variance, in most of so many draws.
_LEAST_OWN = 0.02
_SOME_DRAWS = 15
# The other effects may be collinear.
_DAMPING = 1e-6


@dataclass(frozen=True, kw_only=True)
class CredibleSet:
    members: np.ndarray
    """Places among the candidates, the likeliest first. That one is the lead."""
    probability: np.ndarray
    """That each has the effect. A draw with several members counts for them equally."""
    least_correlation: float

    @property
    def lead(self) -> int:
        return int(self.members[0])


def credible_sets(
    has: np.ndarray, signed: np.ndarray, coverage: float
) -> tuple[list[CredibleSet], CredibleSet | None]:
    """Return the sets that reach the `coverage`, and the likeliest that does not.

    `has` (draws, k) marks each draw's effects, and `signed` (k, k) holds the correlations.
    """
    correlation = np.abs(signed)
    # Each set takes some of its columns.
    has = np.asfortranarray(has)
    sets = []
    misses = []
    frequency = has.mean(axis=0)
    is_free = frequency > 0
    # So rare a column could only lead a set of too many.
    may_lead = frequency * _MOST_MEMBERS >= coverage
    for lead in np.argsort(-frequency, kind="stable"):
        is_close = is_free & (correlation[lead] >= LEAST_CORRELATION)
        if not may_lead[lead] or frequency[is_close].sum() < min(_NEAR_MISS, coverage):
            continue
        members, gains = _grown(lead, has, correlation, is_free, coverage)
        may_lead[members] = False
        if gains.sum() < min(_NEAR_MISS, coverage) or _is_entangled(members, has, signed):
            continue
        if gains.sum() >= coverage:
            sets.append(_set_of(members, has, correlation))
            is_free[members] = False
        elif gains[gains >= _LEAST_GAIN].sum() >= _NEAR_MISS:
            misses.append(_set_of(members[gains >= _LEAST_GAIN], has, correlation))
    return sets, max(misses, key=lambda own: own.probability.sum(), default=None)


def _grown(
    lead: int, has: np.ndarray, correlation: np.ndarray, is_free: np.ndarray, coverage: float
) -> tuple[np.ndarray, np.ndarray]:
    """Add the close column that covers most of the draws still missed. Also return those shares."""
    members: list[int] = []
    gains: list[float] = []
    missed = np.ones(len(has), dtype=bool)
    close = np.flatnonzero(is_free & (correlation[lead] >= LEAST_CORRELATION))
    has = np.ascontiguousarray(has[:, close])
    counts = has.sum(axis=0)
    best = np.searchsorted(close, lead)
    while sum(gains) < coverage and len(members) < _MOST_MEMBERS and counts[best] > 0:
        members.append(close[best])
        gains.append(counts[best] / len(has))
        covered = missed & has[:, best]
        missed &= ~covered
        counts -= np.count_nonzero(has[covered], axis=0)
        counts *= correlation[close[best], close] >= LEAST_CORRELATION
        best = counts.argmax()
    return np.array(members), np.array(gains)


def _is_entangled(members: np.ndarray, has: np.ndarray, signed: np.ndarray) -> bool:
    """Tell whether other effects all but cancel the lead, as they can in spectra.

    Such effects can only move together, which chains that move one at a time do not explore.
    """
    lead = members[0]
    left = []
    some_draws = has[:: max(1, len(has) // _SOME_DRAWS)].copy()
    some_draws[:, members] = False
    for others in map(np.flatnonzero, some_draws):
        among = signed[others][:, others] + _DAMPING * np.eye(len(others))
        left.append(1 - np.linalg.solve(among, signed[others, lead]) @ signed[others, lead])
    return bool(np.median(left) < _LEAST_OWN)


def _set_of(members: np.ndarray, has: np.ndarray, correlation: np.ndarray) -> CredibleSet:
    own = has[:, members]
    probability = np.mean(own / np.maximum(own.sum(axis=1, keepdims=True), 1), axis=0)
    order = np.argsort(-probability, kind="stable")
    return CredibleSet(
        members=members[order],
        probability=probability[order],
        least_correlation=min(float(correlation[np.ix_(members, members)].min()), 1.0),
    )
