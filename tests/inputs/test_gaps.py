"""missing="mean" equals filling first."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from pcs_array.sklearn import PCSRegressor
from tests.optional import optional
from tests.ridge.test_sources import STORES
from tests.samples import FAMILIES, SMALL_GRID, assert_close, assert_same_model, host, sample

pl = optional("polars")
pa = optional("pyarrow")


def with_gaps(family="gaussian", p=200, n=60):
    X, y = sample(family, n, p)
    X[:, 20], X[:, 21] = 0.1, np.nan
    X[np.random.default_rng(0).random(X.shape) < 0.05] = np.nan
    return X, y


def filled(X, rows=slice(None)):
    means = np.ma.masked_invalid(X[rows]).mean(axis=0).filled(0).round(14)
    return np.where(np.isnan(X), means, X)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
def test_on_every_backend(on, family, screening):
    X, y = with_gaps(family)
    weights = np.arange(60) % 7
    options = {"family": family, "screening": screening, "sample_weight": weights, **SMALL_GRID}
    options["lambda3"] = [3, 0.3] if screening == "ridge" else None
    model, complete = pcs.fit(on(X), y, missing="mean", **options), filled(X, weights > 0)
    expected = pcs.fit(complete, y, **options)
    assert_same_model(model, expected, on.tolerance(1e-5, 5e-3))
    assert_close(model.predict(on(X[:9])), expected.predict(complete[:9]), on.tolerance(1e-5, 5e-3))
    assert not host(model.coef)[20:22].any()


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_in_every_store_with_a_code(store, screening):
    X, y = with_gaps(p=1500)
    options = {"screening": screening, **SMALL_GRID, "lambda3": 1 if screening == "ridge" else None}
    coded = STORES[store](np.nan_to_num(X, nan=-9))
    model = pcs.fit(coded, y, missing="mean", missing_value=-9, memory_budget="1.5 MB", **options)
    expected = pcs.fit(filled(X), y, **options)
    assert_same_model(model, expected, 1e-6)
    assert_close(model.predict(coded), expected.predict(filled(X)), 1e-6)
    assert f"{np.isnan(X).sum():,} missing values" in repr(model)
    assert model.screen.filling.empty == 1


def test_real_genotypes_in_every_function(suite, tmp_path):
    X, y, _ = suite("grav2_missing")
    complete, model = filled(X), pcs.fit(X, y, missing="mean")
    assert_same_model(model, pcs.fit(complete, y), 1e-7)
    model.save(tmp_path / "model.pcs")
    assert_close(pcs.load(tmp_path / "model.pcs").predict(X[:30]), model.predict(complete[:30]))
    for call in (
        lambda Z, **options: pcs.screen(Z, y, **options).marginal_correlation,
        lambda Z, **options: pcs.assess(Z, y, **options).predictions,
        lambda Z, **options: pcs.selection_frequencies(Z, y, resamples=3, **options).frequency,
        lambda Z, **options: PCSRegressor(**options).fit(Z, y).predict(Z),
    ):
        assert_close(call(X, missing="mean"), call(complete), 1e-7)


@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_a_validation_set_gets_the_training_means(screening):
    X, y = with_gaps(n=100)
    complete = filled(X, slice(60))
    found = pcs.fit(
        X[:60], y[:60], validation=(X[60:], y[60:]), missing="mean", screening=screening
    )
    expected = pcs.fit(
        complete[:60], y[:60], validation=(complete[60:], y[60:]), screening=screening
    )
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-6)


def test_no_filled_copy_is_made():
    X, y = with_gaps(n=100, p=50_000)
    tracemalloc.start()
    pcs.fit(X, y, missing="mean", memory_budget="16 MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("store", ["fortran", "csr", "zarr", "dask"])
def test_missing_calls_in_int8_genotypes(store):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (300, 400)).astype(np.int8)
    y, complete = calls[:, :5].sum(axis=1) + rng.normal(size=300), calls.copy()
    calls[rng.random(calls.shape) < 0.02] = -127
    X = STORES[store](calls)
    for attempt in (
        lambda: pcs.fit(X, y),
        lambda: pcs.fit(complete, y).predict(X),
        lambda: pcs.correlated_pairs(X),
    ):
        with pytest.raises(ValueError, match="missing_value=-127"):
            attempt()
    with pytest.raises(ValueError, match=r"missing value.*missing='mean'"):
        pcs.fit(X, y, missing_value=-127)
    model = pcs.fit(X, y, missing="mean", missing_value=-127)
    assert set(range(5)) <= set(model.selected.tolist())


def test_the_default_names_the_option_and_infinity_is_no_gap():
    X, y = with_gaps()
    with pytest.raises(ValueError, match="missing='mean'"):
        pcs.fit(X, y)
    X[3, 50] = np.inf
    with pytest.raises(ValueError, match="infinity in column 50, row 3"):
        pcs.fit(X, y, missing="mean")


ONE_ROW = {
    "pandas": lambda row: pd.DataFrame([row]),
    "all objects": lambda row: pd.Series(row, dtype=object).to_frame().T,
    "pandas' NA": lambda row: pd.DataFrame([row | {"g0": pd.NA}]),
    "pandas on arrow": lambda row: pa.Table.from_pylist([row]).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "polars": lambda row: pl.DataFrame([row]),
    "polars text": lambda row: pl.DataFrame([row], schema_overrides={"g0": pl.String}),
    "pyarrow": lambda row: pa.Table.from_pylist([row]),
    "list": lambda row: [list(row.values())],
    "array": lambda row: np.array([list((row | {"g0": pd.NA}).values())]),
}


@pytest.mark.parametrize("box", ONE_ROW.values(), ids=ONE_ROW)
def test_none_in_a_row_to_predict_is_a_gap(box):
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("g")
    row = box(frame.iloc[0].to_dict() | {"g0": None})
    model = pcs.fit(frame, y, missing="mean", keep=["g0"], **SMALL_GRID)
    assert_close(
        model.predict(row), [model.intercept + np.r_[X[:, 0].mean(), X[0, 1:]] @ model.coef]
    )
    with pytest.raises(ValueError, match=r"NaN .* column 'g0', row 0.*missing='mean'"):
        pcs.fit(frame, y, keep=["g0"], **SMALL_GRID).predict(row)


@pytest.mark.parametrize("keep", [["smoker", "site"], ["site"]])
def test_booleans_with_a_gap_are_numbers(keep):
    X, y = sample()
    clinical = pd.read_csv(io.StringIO("smoker,site\n" + "True,a\nFalse,b\n,b\nTrue,b\n" * 15))
    frame = pd.DataFrame(X).add_prefix("g").join(clinical)
    model = pcs.fit(frame, y, missing="mean", keep=keep, **SMALL_GRID)
    complete = frame.assign(smoker=[1, 0, 2 / 3, 1] * 15)
    expected = pcs.fit(complete, y, keep=keep, **SMALL_GRID)
    assert_same_model(model, expected, 1e-6)
    assert_close(model.predict(frame), expected.predict(complete), 1e-6)
    assert frame["smoker"].dtype == object


def test_numbers_written_as_text_are_still_refused():
    X, y = sample()
    with pytest.raises(TypeError, match="not numeric: 'dose'"):
        pcs.fit(pd.DataFrame(X).assign(dose=[1.5, None, "2"] * 20), y, missing="mean")
