"""How a fit is solved is decided once, from its shape and options."""

import numpy as np
import pytest
import scipy.sparse
from pcs_array._solvers.grid.product_walk import GrowingProductWalk, ProductWalk
from pcs_array._tuning.valley import Valley

import pcs_array as pcs
from pcs_array._solvers.grid.least_squares import LeastSquares, LeastSquaresOnBackgrounds
from pcs_array._solvers.grid.walk import GrowingWalk, Walk
from pcs_array._tuning.plan import Plan
from pcs_array._tuning.search import LikelyPoints, NoSearch, WholeGrid
from tests.samples import sample

WHOLE = WholeGrid(may_stop=False)


class PlannedError(Exception):
    """Carries the plan out of a fit, before any work."""


def plan_of(X, y, **options):
    make = Plan.of

    def stop(*arguments):
        raise PlannedError(make(*arguments))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plan, "of", stop)
        with pytest.raises(PlannedError) as planned:
            pcs.fit(X, y, **options)
    return planned.value.args[0]


@pytest.mark.parametrize(
    ("options", "driver", "search", "rough"),
    [
        ({}, LeastSquares, WHOLE, False),
        ({"screening": "ridge"}, LeastSquaresOnBackgrounds, WHOLE, False),
        ({"screening": "soft"}, GrowingWalk, LikelyPoints(), True),
        ({"screening": "soft", "tol": 1e-5}, GrowingWalk, WholeGrid(may_stop=True), False),
        ({"screening": "soft", "lambda1": [1, 0.1]}, GrowingWalk, WHOLE, False),
        ({"l1_ratio": 0.5}, Walk, LikelyPoints(), True),
        ({"screen_size": 70}, Walk, LikelyPoints(), True),
        ({"family": "binomial"}, Walk, LikelyPoints(), True),
        ({"family": "binomial", "screening": "ridge"}, Walk, WHOLE, True),
        ({"family": "cox", "lambda1": 0.1, "lambda2": 1}, Walk, NoSearch(), False),
    ],
    ids=str,
)
def test_the_driver_the_search_and_the_accuracy(options, driver, search, rough):
    plan = plan_of(*sample(options.get("family", "gaussian")), **options)
    assert plan.driver is driver
    assert plan.search == search
    assert plan.held_out.rough == rough
    assert not plan.path.rough


def test_a_small_budget_cuts_the_folds_into_batches():
    X, y = sample("binomial", p=3000)
    plan = plan_of(X, y, family="binomial", screening="soft", memory_budget="1 MB")
    assert len(plan.batches) > 1
    assert np.r_[plan.batches].tolist() == list(range(11))
    assert plan.search == WHOLE


def many_rows(p=5000):
    X = scipy.sparse.random_array((60_000, p), density=1e-4, format="csc", rng=0)
    return X, np.arange(60_000.0) % 7


@pytest.mark.parametrize("budget", [None, "400 MB", "64 GB"])
@pytest.mark.parametrize(
    ("screening", "driver"),
    [("sis", ProductWalk), ("soft", GrowingProductWalk), ("ridge", ProductWalk)],
)
def test_many_rows_are_solved_by_products_whatever_the_memory(screening, driver, budget):
    plan = plan_of(*many_rows(), screening=screening, memory_budget=budget)
    assert plan.driver is driver
    assert plan.search == Valley()


def test_small_least_squares_keeps_its_gram_matrix():
    assert plan_of(*many_rows(p=100)).driver is LeastSquares


def test_many_rows_that_cannot_fit_are_refused_by_the_plan():
    with pytest.raises(ValueError, match=r"11 sets of 60000 rows.*memory_budget"):
        plan_of(*many_rows(), memory_budget="60 MB")
