"""The kinds of storage and the views of them that every way of reading columns must serve."""

import numpy as np

from pcs_array._inputs.matrix import open_matrix
from pcs_array._sources.columns import StreamedColumns
from pcs_array._sources.gaps import Gaps
from pcs_array._sources.views import ColumnOrder, RowSubset
from tests.samples import assert_close

SPARSE = ["csr", "backed csr", "backed csc", "dask csr", "dask pydata"]
KINDS = ["rows", "columns", "zarr", "hdf5", "dask", "dask filled", *SPARSE]
VIEWS = ["whole", "some rows", "reordered", "NaN filled", "zeros filled", "code filled, some rows"]
ROWS = np.random.default_rng(1).permutation(60)[:45]
COLUMNS = np.array([38, 2, 3, 4, 20, 11, 39, 0])


def counts():
    return np.random.default_rng(0).poisson(0.7, (60, 40)).astype(float)


def viewed(view, store, **options):
    """Return a source of `counts`, and the values that it should show."""
    X = counts()
    code = {"zeros filled": 0.0, "code filled, some rows": 2.0}.get(view)
    if "filled" in view:
        X[::7, ::2] = np.nan
    source = open_matrix(store(X.copy()), **options)
    if "filled" in view:
        source = Gaps(fills=True, code=code).over(source)
        X[np.equal(X, code)] = np.nan
        X = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    if "some rows" in view:
        return RowSubset(source, ROWS), X[ROWS]
    if view == "reordered":
        places = np.random.default_rng(2).permutation(40)
        return ColumnOrder(source, places), X[:, places]
    return source, X


def streamed(source, X, columns):
    """Return some standardised columns of a source of X, and their values."""
    centre = X[:, columns].mean(axis=0)
    scale = 1 + np.arange(len(columns)) / 7
    found = StreamedColumns(
        source=source,
        columns=columns,
        centre=source.backend.asarray(centre),
        scale=source.backend.asarray(scale),
    )
    return found, (X[:, columns] - centre) / scale


def assert_products(columns, values, on=np.asarray, tolerance=1e-12, m=3):
    rng = np.random.default_rng(3)
    coef = rng.normal(size=(m, values.shape[1]))
    vectors = rng.normal(size=(m, values.shape[0]))
    combinations = columns.times(on(coef))
    products = columns.transposed_times(on(vectors))
    assert combinations.dtype == products.dtype == on(coef).dtype
    assert_close(combinations, coef @ values.T, tolerance)
    assert_close(products, vectors @ values, tolerance)
