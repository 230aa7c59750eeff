"""Held and streamed columns give NumPy's products."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse

from pcs_array._core.backend import backend_of, sparse_matrix
from pcs_array._inputs.matrix import open_matrix
from pcs_array._sources.columns import DenseColumns, SparseColumns
from pcs_array._sources.gaps import Gaps
from tests.sources.kinds import COLUMNS, KINDS, VIEWS, assert_products, counts, streamed, viewed


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("view", VIEWS)
def test_every_source_and_view(stored_as, kind, view):
    source, X = viewed(view, partial(stored_as, kind), memory_budget="60 kB")
    columns, values = streamed(source, X, np.arange(40))
    assert_products(columns, values)
    assert_products(columns.only(np.arange(0)), values[:, :0])
    columns, values = streamed(source, X, COLUMNS)
    assert_products(columns, values)
    assert_products(columns.only(np.array([0, 3])), values[:, [0, 3]])


@pytest.mark.parametrize("kind", ["device", "rows", "csr", "dask"])
@pytest.mark.parametrize("view", ["whole", "code filled, some rows"])
@pytest.mark.usefixtures("on_current")
def test_every_backend(on, stored_as, kind, view):
    store = on if kind == "device" else partial(stored_as, kind)
    source, X = viewed(view, store, device=on(np.zeros(1)), memory_budget="20 kB")
    assert_products(*streamed(source, X, COLUMNS), on, on.tolerance(1e-12, 1e-5))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_columns_far_from_zero_keep_their_digits(stored_as, kind):
    X = counts() + 1e8
    assert_products(*streamed(open_matrix(stored_as(kind, X)), X, COLUMNS))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.float64, ">f8"])
def test_any_type_is_multiplied_in_float64_and_left_as_it_is(dtype):
    X = counts().astype(dtype)
    X.flags.writeable = False
    source = Gaps(fills=False, code=None).over(open_matrix(X))
    columns, values = streamed(source, X.astype(float), np.arange(40))
    assert_products(columns, values)
    assert_products(columns, values, partial(np.asarray, dtype=np.float32), 1e-6)


@pytest.mark.parametrize("kind", ["rows", "csr", "dask csr"])
def test_the_code_is_a_value_in_dummies(stored_as, kind):
    X = counts()
    source = Gaps(fills=True, code=0.0, dummies=np.array([3])).over(open_matrix(stored_as(kind, X)))
    filled = np.where(X == 0, X.sum(axis=0) / np.count_nonzero(X, axis=0), X)
    filled[:, 3] = X[:, 3]
    assert_products(*streamed(source, filled, COLUMNS))


@pytest.mark.parametrize("kind", ["rows", "csr", "dask"])
@pytest.mark.parametrize(("value", "code"), [(np.nan, None), (-9, -9.0)])
def test_a_gap_that_is_not_filled_is_refused(stored_as, kind, value, code):
    X = counts()
    X[31, 20] = value
    source = Gaps(fills=False, code=code).over(open_matrix(stored_as(kind, X)))
    columns, _ = streamed(source, counts(), COLUMNS)
    with pytest.raises(ValueError, match=r"NaN.*column 20, row 31"):
        columns.times(np.ones((2, len(COLUMNS))))
    with pytest.raises(ValueError, match=r"NaN.*column 20, row 31"):
        columns.transposed_times(np.ones((2, 60)))


@pytest.mark.usefixtures("on_current")
def test_held_columns(on):
    X = counts()
    values = X - X.mean(axis=0)
    dense = DenseColumns(on(values.T.astype(np.float32)))
    sparse = SparseColumns(
        scaled=sparse_matrix(scipy.sparse.csc_array(X, dtype=np.float32)),
        shift=X.mean(axis=0).astype(np.float32),
        backend=backend_of(on(np.zeros(1))),
    )
    places = np.sort(COLUMNS)
    for columns in (dense, sparse):
        assert_products(columns, values, on, 1e-5)
        assert_products(columns.only(places), values[:, places], on, 1e-5)
