"""A fit on products gives the dense result from every kind of storage."""

import re

import numpy as np
import pytest

import pcs_array as pcs
from pcs_array._sources.dense import DenseSource
from tests.optional import optional
from tests.products import on_products
from tests.samples import SCREENINGS, assert_close, assert_equal, sample
from tests.sources.kinds import KINDS

bed_reader = optional("bed_reader")


def genotypes():
    X, y = sample("gaussian", 60, 40)
    return np.digitize(X - X.mean(axis=0), [0, 1]).astype(float), y


def assert_dense_result(stored, X, y, screening):
    options = {"screening": screening, "lambda1": [0.3, 0.1], "lambda2": 0.3, "cv": 2}
    options |= {"lambda3": 2} if screening == "ridge" else {}
    found = on_products(pcs.fit, stored, y, **options)
    expected = pcs.fit(X, y, **options)
    assert_equal(found.pairs, expected.pairs)
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-4)
    assert_close(found.coef, expected.coef, 1e-4)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "dask" not in kind])
def test_arrays_and_anndata(stored_as, kind, screening):
    X, y = genotypes()
    assert_dense_result(stored_as(kind, X), X, y, screening)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_memory_map_of_bytes(tmp_path, screening):
    X, y = genotypes()
    np.save(tmp_path / "X.npy", X.astype(np.int8))
    assert_dense_result(np.load(tmp_path / "X.npy", mmap_mode="r"), X, y, screening)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_plink(tmp_path, screening):
    X, y = genotypes()
    bed_reader.to_bed(tmp_path / "study.bed", X)
    with bed_reader.open_bed(tmp_path / "study.bed") as bed:
        assert_dense_result(bed, X, y, screening)


@pytest.mark.parametrize("kind", [np.int8, np.uint16, np.int64])
def test_soft_screening_of_integers_misses_no_column(kind):
    X, y = genotypes()
    X += 2**30 if kind == np.int64 else 100
    model = on_products(pcs.fit, X.astype(kind), y, screening="soft")
    expected = on_products(pcs.fit, X, y, screening="soft")
    assert_equal(model.selected, expected.selected)
    assert_close(model.coef, expected.coef, 1e-4)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.slow
def test_a_budget_is_refused_before_x_is_read_and_the_one_named_is_enough(monkeypatch, screening):
    X, y = genotypes()
    options = {"screening": screening, "lambda1": [0.3, 0.1], "lambda2": 0.3, "cv": 2}
    with monkeypatch.context() as patch:
        patch.setattr(DenseSource, "scan", None)
        patch.setattr(DenseSource, "stored_columns", None)
        with pytest.raises(ValueError, match="memory_budget") as refusal:
            on_products(pcs.fit, X, y, memory_budget="10 kB", **options)
    least = re.search(r"memory_budget of ([\d.]+ .B)", str(refusal.value))[1]
    found = on_products(pcs.fit, X, y, memory_budget=least, **options)
    assert_close(found.coef, on_products(pcs.fit, X, y, **options).coef, 1e-4)
