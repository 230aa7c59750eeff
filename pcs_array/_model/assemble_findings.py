"""Turn the search for effects into the records that the caller gets."""

import numpy as np

from .._discovery.partners import partners_of
from .._discovery.search import Discovery, DiscoveryOptions
from .._discovery.sets import count_unresolved, is_evident
from .._inputs.options import ScreenOptions
from .findings import Finding, Findings


def assemble_findings(
    found: Discovery, options: DiscoveryOptions, pairs: ScreenOptions
) -> Findings:
    problem = found.response.problem
    source = problem.source
    effects = found.effects
    classes = problem.response.classes
    wild_row = found.response.wild_row
    probability = source.backend.zeros(source.shape[1])
    saturated = False
    unresolved = 0
    noise = 0.0
    if effects is not None:
        probability = effects.inclusion([own.effect for own in found.set_aside])
        saturated = bool(is_evident(effects, options.coverage).all())
        unresolved = count_unresolved(effects, found.sets + found.set_aside, options.coverage)
        noise = effects.noise * found.response.efficiency * problem.response.unit**2
    return Findings(
        sets=tuple(_each_finding(found, pairs)),
        probability=problem.as_result(probability),
        coverage=options.coverage,
        tau=found.tau,
        budget_for_background=found.budget_lacking,
        noise_variance=noise,
        max_effects=options.max_effects,
        saturated=saturated,
        unresolved=unresolved,
        set_aside=source.context.home.asarray(
            np.array([own.lead for own in found.set_aside], dtype=np.int64)
        ),
        wild_row=None if wild_row is None else int(problem.rows[wild_row]),
        converged=effects is None or effects.converged,
        family=problem.response.name,
        classes=None if classes is None else tuple(classes.tolist()),
        n_samples=len(problem.rows),
        feature_names=source.context.names,
    )


def _each_finding(found: Discovery, pairs: ScreenOptions) -> list[Finding]:
    if not found.sets:
        return []
    assert found.effects is not None
    problem = found.response.problem
    context = problem.source.context
    partners = partners_of(np.array([own.lead for own in found.sets]), found.response, pairs)
    effects = found.per_deviation * problem.response.unit
    return [
        Finding(
            columns=context.home.asarray(own.columns),
            probability=problem.as_result(own.probability),
            coefficient=float(effects[place] / found.deviations[place]),
            effect=float(effects[place]),
            log_bayes_factor=float(found.effects.log_bayes_factor[own.effect]),
            least_correlation=min(own.least_correlation, 1.0),
            partners=context.home.asarray(partners[place]),
            feature_names=context.names,
        )
        for place, own in enumerate(found.sets)
    ]
