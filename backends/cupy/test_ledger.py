"""What a fit asks of CuPy: memory, copies and transfers. Only the stand-in can count them."""

import re
import sys

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from bench import data
from pcs_array._core.checks import budget_bytes
from tests.optional import optional
from tests.samples import SCREENINGS, SMALL_GRID, sample

from .cards import on_card

if "backends.cupy.stand_in.plugin" not in sys.modules:
    pytest.skip("the stand-in for CuPy is not in use", allow_module_level=True)

import cupy

da = optional("dask.array")


def test_a_mix_of_numpy_and_cupy_fails(monkeypatch):
    X, y = sample()
    monkeypatch.setattr(
        "pcs_array._core.backend.Backend.arange", lambda self, stop: np.arange(stop)
    )
    with pytest.raises(TypeError, match=r"numpy\.ndarray"):
        pcs.fit(on_card(X), y, **SMALL_GRID)


def test_an_array_on_a_card_that_is_not_current_fails():
    with pytest.raises(ValueError, match="different from the current device"):
        on_card(np.ones(3)) + 1


def test_a_kernel_without_values_is_noticed(ledger):
    cupy.cos(cupy.ones(3))
    assert len(ledger.without_values) == 1
    ledger.reset()


def test_a_copy_of_a_transposed_operand_is_noticed(ledger):
    stack = cupy.ones((2, 40, 30))
    stack @ stack.mT
    assert ledger.copied_operands.total() == stack.nbytes
    ledger.reset()


@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_csr_matrix_stays_within_the_least_budget_that_is_accepted(ledger, screening):
    rng = np.random.default_rng(0)
    X = scipy.sparse.csr_matrix(scipy.sparse.random_array((4_000, 2_000), density=0.1, rng=rng))
    y = X[:, :5].sum(axis=1).A1 + rng.normal(size=4_000)
    options = {"screening": screening, "screen_size": 20, "lambda1": 0.1, "lambda2": 0.1}
    options |= {"lambda3": 10.0} if screening == "ridge" else {}
    given = on_card(X)
    with given.data.device:
        before = cupy.get_default_memory_pool().used_bytes()
    budget = "5 MB"
    for _ in range(5):
        ledger.reset()
        try:
            pcs.fit(given, y, memory_budget=budget, **options)
            break
        except ValueError as refusal:
            assert ledger.peak - before <= budget_bytes(budget)
            budget = re.search(r"memory_budget of (\S+ \w+),", str(refusal))[1]
    assert X.data.nbytes < ledger.peak - before <= budget_bytes(budget) < 200e6


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix], ids=["dense", "csr"])
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_no_chunk_of_a_dask_array_reaches_the_host(ledger, form, screening):
    X, y = data.example(2_000, 200)

    def put(chunk, block_id=None):
        return on_card(form(chunk), block_id[0])

    empty = on_card(form(np.zeros((0, 0))), 0)
    lazy = da.from_array(X, chunks=(1_000, 200)).map_blocks(put, meta=empty, dtype=X.dtype)
    options = {"screening": screening, "screen_size": 50, "lambda1": 0.3, "lambda2": 0.1}
    pcs.fit(lazy, y, **options).predict(lazy)
    # Ten columns of a chunk would be more than this.
    assert ledger.largest_host_read < 10 * 1_000 * 8
    assert min(ledger.launches_by_card[0], ledger.launches_by_card[1]) > 0
