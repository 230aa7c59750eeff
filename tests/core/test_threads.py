import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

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


OVERLAP = """
from concurrent.futures import ThreadPoolExecutor
from pcs_array._core.backend import HOST
from tests.core.test_threads import blas_threads

before = blas_threads()
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    for ending in ((first, second), (second, first)):
        calls = {thread: HOST.activate((100, 200)) for thread in (first, second)}
        for thread, call in calls.items():
            thread.submit(call.__enter__).result()
            assert thread.submit(blas_threads).result() == {1}
        for thread in ending:
            thread.submit(calls[thread].__exit__, None, None, None).result()
        for thread in ending:
            assert thread.submit(blas_threads).result() == before
        assert blas_threads() == before
"""


def test_fits_in_a_pool_restore_the_limit_whichever_ends_first():
    # In this process the fixture's thread owns OpenBLAS's limit, so a pool could not change it.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", OVERLAP], env=environment, cwd=root, check=True)
