"""The columns that are close to a lead, and pass the calibrated pair test with it."""

import numpy as np

from .._core.arrays import join
from .._core.backend import clip, to_host
from .._inputs.options import ScreenOptions
from .._screening.criteria import pair_limits, pair_r2, pair_thresholds
from .._screening.levels import variables_of
from .._screening.statistics import contrast_of
from .._screening.tails import Shapes, as_if_normal
from .candidates import Columns
from .response import WorkingResponse
from .sets import LEAST_CORRELATION


def partners_of(
    leads: np.ndarray, response: WorkingResponse, options: ScreenOptions
) -> list[np.ndarray]:
    """Test each lead against all columns, in one pass. The closest partners come first."""
    problem = response.design.problem
    backend = problem.source.backend
    xp = backend.xp
    n, p = problem.source.shape
    weights = problem.weights / problem.weights.mean()
    columns = Columns(problem=problem, weights=weights)
    contrast = contrast_of(response.null.residual, backend.asarray(weights[None] / n)).values
    vectors = [contrast / backend.asarray(np.sqrt(weights)), columns.gathered(leads)[0] / n]
    relevance, *correlations = xp.unstack(clip(columns.products(join(vectors)), -1.0, 1.0))

    least_r, least_r2 = pair_limits(pair_thresholds(problem, weights[None], options))[0].tolist()
    variables = variables_of(problem.source.context)
    if variables is None:
        variables = np.arange(p)
    partners = []
    for lead, r in zip(leads.tolist(), correlations, strict=True):
        # With many rows, faint correlations pass the test by the thousand.
        is_close = xp.abs(r) >= max(least_r, LEAST_CORRELATION)
        passes = is_close & (pair_r2(r, relevance[lead], relevance) >= least_r2)
        found = problem.candidates(to_host(xp.nonzero(passes)[0]))
        found = found[variables[found] != variables[lead]]
        own = to_host(xp.take(r, backend.asarray(found)))
        values = columns.gathered(np.r_[lead, found])[0] / columns.roots
        shapes = Shapes.of(values, backend.asarray(weights / n)).mapped(to_host)
        sizes = as_if_normal(own, shapes.mapped(lambda s: s[0]), shapes.mapped(lambda s: s[1:]))
        order = np.argsort(-np.abs(own).round(6), kind="stable")
        partners.append(found[order[sizes[order] >= least_r]])
    return partners
