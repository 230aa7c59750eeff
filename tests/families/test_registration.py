"""What a family declares reaches scikit-learn's estimator."""

from typing import get_args

import numpy as np
import pytest
from sklearn.utils import get_tags

from pcs_array._families import RegressorFamily
from pcs_array.sklearn import PCSRegressor


@pytest.mark.parametrize("family", get_args(RegressorFamily))
def test_the_tag_tells_whether_a_negative_y_is_refused(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 5))
    y = rng.uniform(1, 2, 30)
    y[4] = -1
    estimator = PCSRegressor(family=family, lambda1=0.1, lambda2=0.1)
    if get_tags(estimator).target_tags.positive_only:
        with pytest.raises(ValueError, match="in row 4"):
            estimator.fit(X, y)
    else:
        assert estimator.fit(X, y).model_.converged


@pytest.mark.parametrize("family", ["cox", "misspelt", ["poisson"]])
def test_a_wrong_family_is_refused_by_fit_and_not_by_the_tags(family):
    estimator = PCSRegressor(family=family)
    assert not get_tags(estimator).target_tags.positive_only
    with pytest.raises(ValueError, match="family must be one of"):
        estimator.fit(np.eye(4), np.arange(4.0))
