"""The linear predictors of an outer fold's models, made comparable with those of other folds."""

from dataclasses import replace

import numpy as np

from .._core.backend import to_host
from .._families.base import Response
from .._problem.problem import Problem
from .clamping import Clamping
from .held_out import centred_by_stratum
from .linear import by_model, predictors_of, product
from .model import Model
from .records import moved


def linear_parts(problem: Problem, models: list[Model]) -> tuple[np.ndarray, Clamping]:
    """Return the linear predictors (n, K, models) with no offset, and what the clamp did."""
    source = problem.source
    bare = tuple(replace(model, alternatives=(), tuning=None) for model in models)
    predictors, order = predictors_of(moved(bare, source.backend))
    outputs = []
    clamping = Clamping.none()
    for predictor in predictors:
        eta, clamped = product(source, predictor.used, predictor)
        outputs.append(to_host(eta) + predictor.intercept.astype(float))
        clamping = clamping.joined(clamped)
    return by_model(outputs, order), clamping


def comparable(
    problem: Problem, response: Response, eta: np.ndarray, train: np.ndarray
) -> np.ndarray:
    """Complete a fold's linear predictors (n, K), so that those of all folds can be compared."""
    if response.outputs > 1:
        every_class = np.full((len(eta), response.outputs), -np.inf)
        every_class[:, response.classes_in(train)] = eta
        return every_class
    eta = eta[:, 0]
    if response.strata is not None:
        # A small stratum may have no training rows. The mean of all its rows uses no outcome.
        eta = centred_by_stratum(response, eta, problem.weights)
    elif not response.has_intercept:
        eta = eta - np.average(eta, weights=train)
    return eta + response.offset


def limit_of_fits(response: Response, train: np.ndarray) -> np.ndarray:
    """Return the linear predictor that fits tend to, on rows that admit no finite model."""
    with np.errstate(divide="ignore"):
        (intercept,) = response.null_intercept(train[None] / train.sum())
    return np.add.outer(response.offset, intercept)
