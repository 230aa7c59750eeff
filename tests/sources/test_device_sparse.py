"""Sparse matrices of PyTorch and CuPy give what SciPy's give, and are multiplied where they are."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse

import pcs_array as pcs
from bench.data import response
from pcs_array._core.backend import HOST, SparseMatrix, sparse_matrix
from pcs_array._core.backend.sparse import SciPyMatrix
from pcs_array._inputs.matrix import open_matrix
from tests.conftest import _device
from tests.products import on_products
from tests.samples import FAMILIES, SCREENINGS, assert_close, assert_equal, assert_same_model, host

GRID = {"lambda1": [0.2, 0.08], "lambda2": [0.3], "cv": 2}
pytestmark = pytest.mark.filterwarnings("ignore:Sparse .* (beta|implicitly)")


@pytest.fixture(params=["torch-cpu", "torch-cuda", "cupy"])
def on(request):
    return _device(request.param)


def put(on, X, form="csr"):
    """Copy the arrays of a SciPy matrix as they are: unsorted or repeated ones too."""
    X = X if scipy.sparse.issparse(X) else scipy.sparse.coo_array(X).asformat(form)
    if on.xp.__name__ == "cupy":
        import cupyx.scipy.sparse

        with on.device:
            return getattr(cupyx.scipy.sparse, f"{X.format}_matrix")(X)
    if X.format == "coo":
        return on.xp.sparse_coo_tensor(on(np.stack(X.coords)), on(X.data), X.shape)
    build = getattr(on.xp, f"sparse_{X.format}_tensor")
    return build(on(X.indptr), on(X.indices), on(X.data), X.shape)


def sample(family="gaussian"):
    """Thin columns, two of them twins, beside an empty, a well-filled and a full one."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 40)) * (rng.random((120, 40)) < np.linspace(0.4, 0.03, 40))
    X[:, 31] = X[:, 30] * rng.uniform(0.9, 1.1, 120)
    X[:, 5] = 0
    X[:, 6] = rng.poisson(1.5, 120)
    X[:, 7] = 100 + rng.normal(size=120)
    signal = 2 * X[:, 0] - 2 * X[:, 1] + X[:, 7] - 100 + 3 * X[:, 30]
    if family == "multinomial":
        return X, np.digitize(signal + rng.normal(size=120), [-1, 1])
    return X, signal + rng.normal(size=120) if family == "gaussian" else response(signal, family)


def directly(function, *arguments, **options):
    return function(*arguments, **options)


PATHS = pytest.mark.parametrize(("run", "tolerance"), [(directly, 1e-7), (on_products, 2e-3)])


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_the_matrix_does_what_numpy_does(on, form):
    X, _ = sample()
    matrix = sparse_matrix(put(on, X, form))
    picks = np.array([7, 5, 39, 0])
    with matrix.backend.activate():
        assert_equal(matrix.dense(), X)
        assert_equal(matrix.take_columns(picks).dense(), X[:, picks])
        assert_equal(matrix.take_rows(picks).dense(), X[picks])
        assert_equal(matrix.between(slice(4, 9)).dense(), X[:, 4:9])
        assert_equal(matrix.only(matrix.entries > 0).dense(), X * (X > 0))
        assert_equal(matrix.column_maxima(abs(matrix.entries)), abs(X).max(axis=0))
        assert_close(matrix.times(on(X.T)), X @ X.T)
        assert_close(matrix.transposed_times(on(X)), X.T @ X)
        assert_equal(matrix.between(slice(5, 6)).times(on(np.ones((1, 2)))), np.zeros((120, 2)))


def test_a_matrix_of_many_entries_is_transposed_in_runs(on):
    X = scipy.sparse.random_array((700, 500), density=0.4, format="csr", rng=0)
    found = sparse_matrix(put(on, X)).on_host()
    assert (found != X).nnz == 0
    assert found.has_canonical_format


def test_the_copy_of_a_csr_matrix_counts_against_a_given_budget(on):
    X = scipy.sparse.random_array((700, 500), density=0.4, format="csr", rng=0)
    with pytest.raises(ValueError, match=r"needs a memory_budget of .* pass X in CSC form"):
        pcs.screen(put(on, X), X[:, [0]].toarray()[:, 0], memory_budget="2 MB")


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_repeated_and_unsorted_entries_are_summed_in_a_copy(on, form):
    parts = np.array([1.0, 2, 4, 8]), np.array([2, 0, 2, 1]), np.array([0, 3, 3, 4])
    X = (scipy.sparse.csc_array if form == "csc" else scipy.sparse.csr_array)(parts, shape=(3, 3))
    given = put(on, X.asformat(form))
    assert_equal(sparse_matrix(given).on_host().data.sum(), 15)
    assert_equal(sparse_matrix(given).on_host().toarray(), X.toarray())
    assert sparse_matrix(given).stored == 3
    if on.xp.__name__ == "torch":
        assert_equal(given._values() if form == "coo" else given.values(), [1, 2, 4, 8])


@PATHS
@pytest.mark.parametrize(
    ("family", "screening"),
    [(family, "sis") for family in [*FAMILIES, "multinomial"]]
    + [("gaussian", screening) for screening in SCREENINGS[1:]],
)
def test_fit_and_predict(on, run, tolerance, family, screening):
    X, y = sample(family)
    options = {"family": family, "screening": screening, **GRID}
    expected = run(pcs.fit, scipy.sparse.csr_array(X), y, **options)
    model = run(pcs.fit, put(on, X), y, **options)
    assert on.holds(model.coef)
    assert_same_model(model, expected, tolerance)
    assert on.holds(model.predict(put(on, X, "csc")))
    assert_close(model.predict(put(on, X, "csc")), model.predict(on(X)))


@PATHS
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_gaps_zero_weights_and_a_validation_set(on, run, tolerance, screening):
    X, y = sample()
    X[::7, [0, 7, 30]] = np.nan
    X[3::9, 1] = -9
    options = {
        "screening": screening,
        "missing": "mean",
        "missing_value": -9,
        "sample_weight": np.arange(90) % 4,
        "lambda1": GRID["lambda1"],
    }
    expected = run(pcs.fit, X[:90], y[:90], validation=(X[90:], y[90:]), **options)
    given = put(on, X[:90], "csc")
    model = run(pcs.fit, given, y[:90], validation=(put(on, X[90:]), y[90:]), **options)
    assert_same_model(model, expected, tolerance)
    assert_close(model.predict(put(on, X)), expected.predict(X), tolerance)
    np.testing.assert_array_equal(sparse_matrix(given).on_host().toarray(), X[:90])


@pytest.mark.parametrize("dtype", [bool, np.int8, np.int64, np.float32])
def test_other_types(on, dtype):
    X, y = sample()
    X = np.round(X).astype(dtype)
    expected = pcs.fit(X, y, **GRID)
    moved = pcs.fit(scipy.sparse.csr_array(X), y, device=on(np.zeros(1)), **GRID)
    assert_same_model(moved, expected, 1e-4)
    if on.xp.__name__ == "torch" or dtype is np.float32:
        assert_same_model(pcs.fit(put(on, X), y, **GRID), expected, 1e-4)


def test_the_other_entry_points(on):
    X, y = sample()
    given = put(on, X)
    assert_equal(pcs.screen(given, y).screened, pcs.screen(X, y).screened)
    assert_equal(pcs.correlated_pairs(given).pairs, pcs.correlated_pairs(X).pairs)
    assert str(pcs.discover(given, y)) == str(pcs.discover(X, y))
    assert str(pcs.assess(given, y, **GRID)) == str(pcs.assess(X, y, **GRID))
    Y = np.c_[y, -y + X[:, 2]]
    for model, expected in zip(
        pcs.fit_many(given, Y, **GRID), pcs.fit_many(X, Y, **GRID), strict=True
    ):
        assert_same_model(model, expected)


def test_scikit_learn(on):
    wrappers = pytest.importorskip("pcs_array.sklearn")
    X, y = sample()
    given = put(on, X)
    found = wrappers.PCSRegressor(**GRID).fit(given, y).predict(given)
    assert_close(found, wrappers.PCSRegressor(**GRID).fit(X, y).predict(X))
    kept = wrappers.PCSScreener().fit_transform(given, y)
    assert_equal(
        sparse_matrix(kept).on_host().toarray(), wrappers.PCSScreener().fit_transform(X, y)
    )


def test_bad_values_are_named(on):
    X, y = sample()
    X[17, 3] = np.inf
    for run in (directly, on_products):
        with pytest.raises(ValueError, match="infinity in column 3, row 17"):
            run(pcs.fit, put(on, X), y, **GRID)


def test_predict_wants_the_matrix_on_the_models_device(on):
    X, y = sample()
    with pytest.raises(ValueError, match="another device than the model"):
        pcs.fit(X, y, **GRID).predict(put(on, X))


def test_torchs_other_layouts_are_refused():
    on = _device("torch-cpu")
    X, y = sample()
    for given in (on(X).to_sparse_bsr((2, 2)), on(X).to_sparse(1)):
        with pytest.raises(TypeError, match="CSR or CSC"):
            pcs.fit(given, y)


def test_device_moves_a_matrix_that_fits_and_multiplies_it_there(on, monkeypatch):
    X, y = sample()
    given = scipy.sparse.csr_array(X)
    device = on(np.zeros(1))
    assert open_matrix(given, device=device, memory_budget="10 kB").data.backend is HOST
    expected = on_products(pcs.fit, given, y, **GRID)
    monkeypatch.delattr(SciPyMatrix, "_native_transposed")
    model = on_products(pcs.fit, given, y, device=device, **GRID)
    assert isinstance(model.coef, np.ndarray)
    assert_same_model(model, expected, 2e-3)


def test_a_library_without_sparse_arrays_leaves_the_matrix_on_the_host():
    device = _device("strict-device1")(np.zeros(1))
    assert open_matrix(scipy.sparse.csr_array(sample()[0]), device=device).data.backend is HOST


def test_only_a_few_columns_are_dense_at_a_time(on, monkeypatch):
    X = scipy.sparse.random_array((100, 3000), density=0.05, format="csr", rng=0)
    widths = []
    dense = SparseMatrix.dense

    def counted(matrix):
        widths.append(matrix.shape[1])
        return dense(matrix)

    monkeypatch.setattr(SparseMatrix, "dense", counted)
    model = pcs.fit(put(on, X), 9 * X @ (np.arange(3000) < 2), **GRID)
    assert host(model.coef).any()
    assert 0 < max(widths) < 300


def test_torchs_beta_warning_does_not_reach_the_caller():
    pytest.importorskip("torch")
    script = """
import numpy as np, scipy.sparse, torch, pcs_array as pcs
X = scipy.sparse.random_array((40, 30), density=0.3, rng=0)
pcs.screen(X, np.arange(40.0), device="torch")
"""
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], check=True)
