"""The search on real tables of losses that have more than one valley, or none."""

import numpy as np
import pytest

import pcs_array as pcs


def shuffled(X, y, family):
    rows = np.random.default_rng(0).permutation(len(y))
    return X[rows], y[rows], family


def test_it_does_not_stay_on_the_plateau_where_the_lasso_selects_nothing(suite):
    X, y, family = shuffled(*suite("prostate"))
    options = {"family": family, "screening": "soft"}
    in_valley = pcs.fit(X, y, lambda1=[0.01, 0.006], lambda2=0.06, **options).tuning.loss.min()
    assert np.nanmin(pcs.fit(X, y, **options).tuning.loss) < 1.05 * in_valley


@pytest.mark.slow
def test_it_follows_a_loss_that_decays_steadily(suite):
    X, y, family = shuffled(*suite("srbct"))
    loss = pcs.fit(X, y, family=family, screening="ridge").tuning.loss
    # The whole grid's least is 0.009. A search that stops short of the last lambda2 finds 0.015.
    assert np.nanmin(loss) < 0.011
