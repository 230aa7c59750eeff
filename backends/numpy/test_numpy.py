"""What only NumPy arrays can do."""

import numpy as np
import pytest

import pcs_array as pcs
from tests.samples import assert_close, assert_same_model, sample


@pytest.mark.parametrize("order", ["C", "F"])
def test_the_threaded_scan_is_exact_and_repeatable(order, monkeypatch):
    X, y = sample(n=330, p=20_011)
    X = np.asarray(X, order=order)
    threaded = pcs.fit(X, y)
    assert_close(
        threaded.screen.marginal_correlation, (y - y.mean()) @ X / (330 * y.std() * X.std(axis=0))
    )
    assert (pcs.fit(X, y).coef == threaded.coef).all()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert_same_model(pcs.fit(X, y), threaded)


def test_the_callers_error_settings_are_neither_tripped_nor_changed():
    X, y = sample("binomial")
    X[:, 20] = 0
    with np.errstate(all="raise"):
        assert pcs.fit(X, y, family="binomial", cv=3).converged
        assert set(np.geterr().values()) == {"raise"}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_matrix_subclass_is_read_as_an_array():
    X, y = sample()
    assert_same_model(pcs.fit(np.matrix(X), np.matrix(y).T), pcs.fit(X, y))
