"""Turn the search for effects into the records that the caller gets."""

import numpy as np

from .._core.backend import to_host
from .._discovery.candidates import Columns
from .._discovery.leads import CheckedSet
from .._discovery.partners import partners_of
from .._discovery.pipeline import Discovery, DiscoveryOptions
from .._discovery.search import TAUS
from .._inputs.options import ScreenOptions
from .findings import Finding, Findings


def assemble_findings(
    found: Discovery, options: DiscoveryOptions, pairs: ScreenOptions
) -> Findings:
    problem = found.response.design.problem
    source = problem.source
    draws = found.draws
    classes = problem.response.classes
    reached = [own for own in found.sets if own.found.probability.sum() >= options.coverage]
    set_aside = [own for own in reached if own.rests_on_one_row]
    standing = [own for own in found.sets if not own.rests_on_one_row]
    sure = [own for own in standing if _shares(own).sum() >= options.coverage]
    sure.sort(key=lambda own: -own.log_bayes_factor)
    misses = [own for own in standing if 0.5 <= _shares(own).sum() < options.coverage]
    misses.sort(key=lambda own: -_shares(own).sum())
    each = _each_finding(sure + misses[:1], found, pairs)

    sizes = np.zeros(1) if draws is None else draws.has.sum(axis=1)
    evident = int(np.quantile(sizes, 1 - options.coverage, method="lower"))
    # Sets that the family's likelihood does not confirm one by one may stand in for each other.
    are_redundant = len(reached) - len(set_aside) - len(sure) > 1
    leads = [draws.columns[own.found.lead] for own in set_aside] if draws else []
    return Findings(
        sets=tuple(each[: len(sure)]),
        nearest_miss=each[-1] if misses else None,
        probability=problem.as_result(_probability(found)),
        coverage=options.coverage,
        tau=TAUS[draws.strength if draws else 0] if found.has_background else None,
        too_few_for_background=options.background and not found.has_background,
        budget_for_background=None,
        noise_variance=found.noise * found.response.efficiency * problem.response.unit**2,
        max_effects=found.most_effects,
        saturated=evident >= found.most_effects,
        unresolved=max(int(are_redundant), evident - len(reached)),
        set_aside=source.context.home.asarray(np.array(leads, dtype=np.int64)),
        wild_rows=tuple(np.sort(problem.rows[found.response.wild_rows]).tolist()),
        converged=found.converged,
        family=problem.response.name,
        classes=None if classes is None else tuple(classes.tolist()),
        n_samples=len(problem.rows),
        feature_names=source.context.names,
        variants=source.context.variants,
    )


def _kept_share(own: CheckedSet) -> float:
    """Return how much of a set's probability in the draws the family's likelihood confirms."""
    return min(1.0, own.probability / own.found.probability.sum())


def _shares(own: CheckedSet) -> np.ndarray:
    return own.found.probability * _kept_share(own)


def _probability(found: Discovery) -> np.ndarray:
    """Return each column's (p,). Copies of a column share one."""
    originals = found.originals
    of_originals = np.zeros(len(originals) + 1)
    if found.draws is not None:
        probability = found.draws.probability
        for own in found.sets:
            probability[own.found.members] *= 0 if own.rests_on_one_row else _kept_share(own)
        of_originals[found.draws.columns] = probability
    return of_originals[originals] / np.bincount(originals + 1)[originals + 1]


def _each_finding(sets: list[CheckedSet], found: Discovery, pairs: ScreenOptions) -> list[Finding]:
    if not sets:
        return []
    assert found.draws is not None
    problem = found.response.design.problem
    context = problem.source.context
    candidates = found.draws.columns
    deviations = to_host(found.draws.deviations)
    leads = candidates[[own.found.lead for own in sets]]
    # The chains weigh the rows by their information, which would distort a standard deviation.
    plain = Columns(problem=problem, weights=problem.weights / problem.weights.mean())
    each = zip(
        sets,
        partners_of(leads, found.response, pairs),
        to_host(plain.gathered(leads)[1]),
        strict=True,
    )
    findings = []
    for own, partners, deviation in each:
        copies = [np.flatnonzero(found.originals == one) for one in candidates[own.found.members]]
        counts = np.array([len(each) for each in copies])
        coefficient = own.coefficient * problem.response.unit / deviations[own.found.lead]
        findings.append(
            Finding(
                columns=context.home.asarray(np.concatenate(copies)),
                probability=problem.as_result(np.repeat(_shares(own) / counts, counts)),
                coefficient=float(coefficient),
                effect=float(coefficient * deviation),
                log_bayes_factor=float(own.log_bayes_factor),
                least_correlation=own.found.least_correlation,
                partners=context.home.asarray(partners),
                feature_names=context.names,
            )
        )
    return findings
