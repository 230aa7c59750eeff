"""Estimates that do not exist, and a sweep of small problems that tempt a solver to stall."""

import warnings

import numpy as np
import pytest

import pcs_array as pcs
from bench.awkward import TROUBLES, awkward_problem
from tests.oracles import optimality_gap
from tests.samples import FAMILIES, plain_sample

SCREENINGS = ["sis", "soft"]


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_kept_level_with_no_events_is_named(family, screening):
    rng, X, time, event = plain_sample()
    X[:, 1], X[:, 9] = X[:, 0] + 0.4 * X[:, 1], np.arange(80) < 4
    event[:4] = False
    y = {"cox": (time, event), "binomial": event, "poisson": event * rng.poisson(3, 80)}[family]
    with pytest.warns(pcs.ConvergenceWarning, match="no finite estimate for column 9:") as caught:
        model = pcs.fit(X, y, family=family, keep=[3, 9], screening=screening)
    assert len(caught) == 1
    assert not model.converged


def test_a_kept_column_that_separates_is_named_and_its_companions_are_not(on):
    _, X, _, _ = plain_sample()
    with pytest.warns(pcs.ConvergenceWarning, match="no finite estimate for column 0:"):
        pcs.fit(on(X), X[:, 0] > 0, family="binomial", keep=[0, 3])


def test_columns_that_separate_only_together_are_all_named():
    _, X, _, _ = plain_sample()
    with pytest.warns(pcs.ConvergenceWarning, match=r"for column [01], column [01]:"):
        pcs.fit(X, X[:, 0] > X[:, 1], family="binomial", keep=[0, 1])


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_no_penalty_on_more_columns_than_rows_warns(family):
    _, X, time, event = plain_sample()
    y = (time[:60], event[:60]) if family == "cox" else event[:60]
    with pytest.warns(pcs.ConvergenceWarning, match="use penalties above 0"):
        pcs.fit(X[:60], y, family=family, screening="soft", lambda1=0, lambda2=0)


@pytest.mark.slow
@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(2))
def test_every_fit_ends_with_an_optimum_or_a_named_cause(family, trouble, screening, seed):
    X, y, options = awkward_problem(family, trouble, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = pcs.fit(X, y, family=family, screening=screening, **options)
    messages = " ".join(str(warning.message) for warning in caught)
    if model.converged:
        scale = max(model.lambda1, 1e-3 * np.std(y))
        assert optimality_gap(model, X, y, unit=scale, **options) < 1e-5
    else:
        assert "no finite estimate" in messages or ("wild" in trouble and "extreme" in messages)
