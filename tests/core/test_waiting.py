"""The inner loops do not make the host wait for the device, as some of CuPy's wrappers would."""

import re
from pathlib import Path

import numpy as np
import pytest

import pcs_array as pcs
from bench.counting import count_of
from pcs_array._discovery.sampler import Chains
from pcs_array._solvers.loss import accelerated
from tests.products import on_products
from tests.samples import FAMILIES, sample


def test_wrappers_that_make_cupy_wait_are_not_called():
    for file in Path(pcs.__file__).parent.rglob("*.py"):
        assert not re.search(r"xp\.(sign|clip|unique_\w+)\(", file.read_text("utf-8")), file


def reads_in(monkeypatch, owner, name, work):
    """Count the host's waits in each call of `owner.name`, as `work` runs on tensors."""
    function = getattr(owner, name)
    reads = []

    def counted(*arguments):
        found = []
        reads.append(count_of(lambda: found.append(function(*arguments))).reads)
        return found[0]

    monkeypatch.setattr(owner, name, counted)
    work()
    return reads


@pytest.mark.parametrize("screening", ["soft", "ridge"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_first_order_step_never_waits_for_a_torch_device(monkeypatch, family, screening):
    X, y = sample(family)
    X = pytest.importorskip("torch").tensor(X)
    options = {"family": family, "screening": screening, "cv": 2}
    reads = reads_in(
        monkeypatch, accelerated, "step", lambda: on_products(pcs.fit, X, y, **options)
    )
    # In the last steps to full accuracy, Cox's loss checks that its sums have not underflowed.
    assert set(reads) <= ({0, 1} if family == "cox" else {0})
    assert 0 in reads


def test_a_sweep_waits_for_a_torch_device_no_more_often_with_more_slots(monkeypatch):
    rng = np.random.default_rng(0)
    X = pytest.importorskip("torch").tensor(rng.normal(size=(300, 20)))
    y = X[:, :12].sum(axis=1).numpy() + rng.normal(size=300)
    reads = reads_in(monkeypatch, Chains, "sweep", lambda: pcs.discover(X, y))
    # Four factorisations and three results, whatever the 12 effects take.
    assert set(reads) == {7}
