"""The benchmarks score each family by its own loss."""

import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error

from bench.accuracy import error

ORACLES = {
    "gaussian": mean_squared_error,
    "binomial": lambda y, eta: 2 * log_loss(y, expit(eta)),
    "multinomial": lambda y, eta: 2 * log_loss(y, softmax(eta, axis=1)),
    "poisson": lambda y, eta: mean_poisson_deviance(y, np.exp(eta)),
}


@pytest.mark.parametrize("family", ORACLES)
def test_the_test_error_is_scikit_learns(family):
    rng = np.random.default_rng(0)
    y = rng.integers(2 if family == "binomial" else 4, size=50).astype(float)
    eta = rng.normal(size=(50, 4) if family == "multinomial" else 50)
    assert error(family, eta, y) == pytest.approx(ORACLES[family](y, eta))
