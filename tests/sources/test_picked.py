"""Picked columns have X's values, and are sparse if X is."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from pcs_array._inputs.matrix import open_matrix
from pcs_array._sources.views import RowSubset
from tests.samples import assert_close
from tests.sources.kinds import COLUMNS, KINDS, ROWS, SPARSE, VIEWS, counts, viewed


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("view", VIEWS)
def test_values_and_sparsity(stored_as, kind, view):
    source, X = viewed(view, partial(stored_as, kind))
    assert source.is_sparse == (kind in SPARSE and view != "zeros filled")
    for columns in (COLUMNS, COLUMNS[:0]):
        values = source.picked(columns).data
        if source.is_sparse:
            assert values.native.format == "csc"
            values = values.native.toarray()
        assert_close(values, X[:, columns])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_bad_value_is_named_by_its_place_in_x(stored_as, kind, value, word):
    X = counts()
    X[ROWS[5], 20] = value
    whole = open_matrix(stored_as(kind, X))
    for source in (whole, RowSubset(whole, ROWS)):
        with pytest.raises(ValueError, match=rf"{word}.* in column '?20'?, row {ROWS[5]}\."):
            source.picked(COLUMNS)


def test_predict_keeps_sparse_columns_sparse():
    rng = np.random.default_rng(0)
    model = pcs.fit(counts(), rng.normal(size=60), keep=range(30), lambda1=1e6, lambda2=1)
    new = scipy.sparse.random_array((100_000, 40), density=0.001, format="csr", random_state=rng)
    tracemalloc.start()
    try:
        found = model.predict(new)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_close(found, new @ model.coef + model.intercept)
    assert peak < 8 * 100_000 * 30 / 4
