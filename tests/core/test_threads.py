from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pcs_array as pcs
from pcs_array._core.backend import HOST
from tests.samples import sample


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2):
        if blas_threads() != {2}:
            pytest.skip("NumPy's BLAS has no thread pool to limit")
        yield


def test_only_small_work_is_limited():
    with HOST.activate((100, 5000)):
        assert blas_threads() == {1}
    with HOST.activate((1000, 5000)):
        assert blas_threads() == {2}


def test_the_callers_setting_survives_overlapping_fits_and_errors():
    X, y = sample()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda seed: pcs.fit(X, y, seed=seed), range(9)))
    with pytest.raises(ValueError, match="length"):
        pcs.fit(X, y[1:])
    assert blas_threads() == {2}
