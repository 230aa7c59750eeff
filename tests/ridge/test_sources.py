"""The kernel and the clamped predictions, wherever X is stored."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.model_selection import cross_val_score

import pcs_array as pcs
from pcs_array.sklearn import PCSRegressor
from tests.model.test_storage import assert_identical
from tests.optional import optional
from tests.ridge.test_estimator import FIXED, GRID
from tests.samples import assert_close, assert_same_model, sample

da = optional("dask.array")
zarr = optional("zarr")

STORES = {
    "fortran": np.asfortranarray,
    "frame": pd.DataFrame,
    "csr": scipy.sparse.csr_array,
    "zarr": lambda X: zarr.array(X, chunks=(25, 70)),
    "dask": lambda X: da.from_array(X, chunks=(25, 700)),
    "sparse dask": lambda X: da.from_array(X, chunks=(25, 700)).map_blocks(scipy.sparse.csr_matrix),
}


def mostly_zero(family):
    X, y = sample(family, p=1500)
    # Columns with a single entry would be copies of one another, and so tie.
    X[:, 12:] *= (np.random.default_rng(0).random((60, 1488)).argsort(0) < 6) & (
        np.arange(1488) % 5 == 0
    )
    X[:, 11] += 1e6
    return X, y


@pytest.mark.slow
@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("family", ["gaussian", "cox"])
@pytest.mark.parametrize("budget", ["1.5 MB", "1 GB"])
def test_every_source_gives_the_dense_result(store, family, budget):
    X, y = mostly_zero(family)
    options = {"family": family, "cv": 3, "keep": [4], "sample_weight": np.arange(60) % 9, **GRID}
    options["paired"] = [0, 1, 2]
    model, expected = (
        pcs.fit(STORES[store](X), y, memory_budget=budget, **options),
        pcs.fit(X, y, **options),
    )
    assert_same_model(model, expected, 1e-5)
    used = X[options["sample_weight"] > 0]
    assert_close(model.predict(STORES[store](used)), model.intercept + used @ model.coef, 1e-8)


@pytest.mark.parametrize("store", ["csr", "dask"])
def test_a_stored_validation_set(store):
    X, y = sample(n=100, p=900)
    found, expected = (
        pcs.fit(keep(X[:60]), y[:60], validation=(keep(X[60:]), y[60:]), **GRID)
        for keep in (STORES[store], np.asarray)
    )
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-6)


@pytest.mark.parametrize("store", STORES)
def test_wild_values_are_clamped_with_a_warning(store):
    X, y = sample(p=200)
    model, new = pcs.fit(X, y, **FIXED), X[:30].copy()
    new[0, 150], new[1, 3] = 1e9, -1e9
    reach = np.sqrt(60) * X.std(axis=0)
    stored = STORES[store](new)
    with pytest.warns(UserWarning, match="columns 3, 150. They were clamped"):
        predicted = model.predict(stored)
    assert_close(
        predicted, model.intercept + new.clip(X.mean(0) - reach, X.mean(0) + reach) @ model.coef
    )


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_finite_are_located(store, value):
    X, y = mostly_zero("gaussian")
    model = pcs.fit(X, y, **FIXED)
    column = np.flatnonzero(model.coef)[-1]
    X[7, column] = value
    for call in (lambda Z: pcs.fit(Z, y, **FIXED), model.predict):
        with pytest.raises(ValueError, match=f"column {column}, row 7"):
            call(STORES[store](X))


def test_the_units_of_columns_do_not_matter():
    X, y = sample(p=200)
    scale = 10.0 ** np.random.default_rng(0).choice([-200, 0, 200], 200)
    assert_close(pcs.fit(X * scale, y, **FIXED).coef * scale, pcs.fit(X, y, **FIXED).coef, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "screens", "for_results"), [("gaussian", 1, 1), ("binomial", 3, 2)]
)
def test_the_passes_of_a_fit_of_wide_data(family, screens, for_results, monkeypatch):
    """The Gaussian screens all its backgrounds at once, and a search only those that it tries."""
    X, y = sample(family, p=20_000)
    stored, read, elements = zarr.array(X, chunks=(60, 10)), zarr.Array.__getitem__, []
    monkeypatch.setattr(
        zarr.Array, "__getitem__", lambda *a: elements.append((found := read(*a)).size) or found
    )
    model = pcs.fit(stored, y, family=family, screening="ridge", memory_budget="60 MB")
    assert model.plan.passes == 1 + screens
    # The screened columns are gathered too.
    assert 0 <= sum(elements) / X.size - model.plan.passes - for_results < 0.15


@pytest.mark.slow
def test_wide_data_with_many_rows_give_one_model_whether_dense_or_sparse():
    rng = np.random.default_rng(0)
    X = scipy.sparse.random_array((720, 15_000), density=0.01, rng=rng, format="csc")
    y = X @ rng.standard_normal(15_000) * 0.1 + X[:, :20].sum(axis=1) * 3
    dense = pcs.fit(X.toarray(), y, screening="ridge", cv=3)
    sparse = pcs.fit(X, y, screening="ridge", cv=3)
    assert dense.plan.background == sparse.plan.background == "kernel"
    assert_same_model(dense, sparse, 1e-6)


def test_a_kernel_beyond_the_budget_is_refused_at_once_with_a_size_that_works():
    X, y = sample(n=300, p=400)
    with pytest.raises(
        ValueError, match=r"Ridge screening of 300 rows.*needs a memory_budget"
    ) as refusal:
        pcs.fit(X, y, memory_budget="2 MB", **FIXED)
    size = str(refusal.value).partition("memory_budget of ")[2].partition(",")[0]
    assert_same_model(pcs.fit(X, y, memory_budget=size, **FIXED), pcs.fit(X, y, **FIXED))


def test_saving_estimators_frequencies_and_plots(tmp_path):
    X, y = sample(p=200)
    model = pcs.fit(X, y, screening="ridge")
    model.save(tmp_path / "model.pcs")
    assert_identical(pcs.load(tmp_path / "model.pcs"), model)
    assert_close(PCSRegressor(screening="ridge").fit(X, y).coef_, model.coef)
    assert cross_val_score(PCSRegressor(screening="ridge"), X, y, cv=3).mean() > 0.7
    for plot in (pcs.plot_path, pcs.plot_cv, pcs.plot_screen, pcs.plot_correlations):
        assert plot(model).has_data()
    found = pcs.selection_frequencies(X, y, resamples=3, **FIXED)
    fits = [pcs.fit(X[rows], y[rows], **FIXED) for rows in found.rows]
    assert_close(found.frequency, np.mean([fit.sparse_coef != 0 for fit in fits], axis=0))


@pytest.mark.parametrize("store", STORES)
def test_the_clamp_names_rows_and_sizes_but_only_if_they_matter(store):
    X, y = sample(p=200)
    model = pcs.fit(X, y, **FIXED)
    assert model.background.spread == pytest.approx(model.predict(X).std())
    limit = X.mean(axis=0) + np.sqrt(60) * X.std(axis=0)
    new = X[:30].copy()
    new[4] = limit + 1e-3 * X.std(axis=0)
    with warnings.catch_warnings(action="error"):
        model.predict(STORES[store](new))
    new[7, 3] = limit[3] + 12.5 / abs(model.coef[3])
    new[9, 8] = limit[8] + 30.5 / abs(model.coef[8])
    with pytest.warns(pcs.ClampWarning, match=r"columns 3, 8\..*up to 30\.5 in the rows 9, 7\."):
        model.predict(STORES[store](new))


def test_the_leukemia_studys_test_rows_give_no_warning(suite):
    X, y, family = suite("leukemia")
    model = pcs.fit(X[:38], y[:38], family=family, screening="ridge")
    with warnings.catch_warnings(action="error"):
        assert np.mean(model.predict_labels(X[38:]) == y[38:]) > 0.7
