"""`discover` finds the same in every kind of storage."""

import numpy as np
import pytest

import pcs_array as pcs
from tests.optional import optional
from tests.samples import assert_close
from tests.sources.kinds import KINDS

bed_reader = optional("bed_reader")


def genotypes():
    rng = np.random.default_rng(2)
    X = rng.binomial(2, 0.2, size=(80, 120)).astype(float)
    X[2:, 1] = X[2:, 0]
    return X, 2 * X[:, 0] + X @ rng.normal(size=120) / 7 + 0.3 * rng.normal(size=80)


def assert_dense_result(stored, X, y, **options):
    found = pcs.discover(stored, y, **options)
    expected = pcs.discover(X, y, **options)
    assert found.tau == expected.tau > 0
    assert found[0].columns.tolist() == expected[0].columns.tolist()
    assert found[0].partners.tolist() == expected[0].partners.tolist()
    assert_close(found.probability, expected.probability, 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_every_storage(stored_as, kind):
    X, y = genotypes()
    assert_dense_result(stored_as(kind, X), X, y, max_effects=2, sample_weight=np.arange(80) != 9)


def test_plink_with_missing_calls(tmp_path):
    X, y = genotypes()
    X[5, :7] = np.nan
    bed_reader.to_bed(tmp_path / "study.bed", X)
    with bed_reader.open_bed(tmp_path / "study.bed") as bed:
        assert_dense_result(bed, X, y, missing="mean")


def test_the_budget_changes_nothing():
    X, y = genotypes()
    X = np.c_[X, np.random.default_rng(0).normal(size=(80, 900))]
    found = pcs.discover(X, y, memory_budget="2 MB")
    assert_close(found.probability, pcs.discover(X, y).probability)
