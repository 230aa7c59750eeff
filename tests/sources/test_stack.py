"""A fit on `hstack` is the fit on the joined array."""

import tracemalloc
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from pcs_array.sklearn import PCSRegressor, PCSScreener
from tests.optional import optional
from tests.products import on_products
from tests.samples import SCREENINGS, SMALL_GRID, assert_close, assert_same_model, sample

anndata = optional("anndata")
da = optional("dask.array")
pl = optional("polars")
xarray = optional("xarray")
zarr = optional("zarr")
open_bed = optional("bed_reader").open_bed
to_bed = optional("bed_reader").to_bed

KINDS = ["array", "int8", "csr", "zarr", "dask", "dask csr", "plink", "pandas", "polars"]
KINDS += ["anndata", "backed", "xarray"]
ROWS = [f"person{row}" for row in range(60)]


def genotypes(family="gaussian"):
    X, y = sample(family)
    return np.digitize(X - X.mean(axis=0), [0, 1]).astype(float), y


@pytest.fixture
def store(tmp_path):
    def store(kind, X, prefix):
        names = [f"{prefix}{column}" for column in range(X.shape[1])]
        path = tmp_path / prefix
        frame = pd.DataFrame(X, ROWS, names)
        if kind == "plink":
            to_bed(path.with_suffix(".bed"), X.copy(), {"sid": names, "iid": ROWS})
            return open_bed(path.with_suffix(".bed"))
        if kind == "backed":
            cells = anndata.AnnData(frame)
            cells.X = scipy.sparse.csr_matrix(X)
            cells.write_h5ad(path)
            return anndata.read_h5ad(path, backed="r")
        return {
            "array": lambda: X,
            "int8": lambda: X.astype(np.int8),
            "csr": lambda: scipy.sparse.csr_array(X),
            "zarr": lambda: zarr.create_array(path, data=X, chunks=(25, 17)),
            "dask": lambda: da.from_array(X, chunks=(35, 27)),
            "dask csr": lambda: da.from_array(X, chunks=35).map_blocks(scipy.sparse.csr_matrix),
            "pandas": lambda: frame,
            "polars": lambda: pl.DataFrame(X, schema=names),
            "anndata": lambda: anndata.AnnData(frame),
            "xarray": lambda: xarray.DataArray(frame),
        }[kind]()

    return store


def each_pair():
    for first, second in combinations_with_replacement(KINDS, 2):
        marks = () if "pandas" in (first, second) else pytest.mark.slow
        yield pytest.param(first, second, marks=marks)


@pytest.mark.parametrize(("first", "second"), list(each_pair()))
def test_each_pair_of_containers(store, first, second):
    X, y = genotypes()
    stack = pcs.hstack([store(first, X[:, :7], "a"), store(second, X[:, 7:], "b")])
    tolerance = 1e-4 if first == second == "plink" else 1e-8
    model = pcs.fit(stack, y, **SMALL_GRID)
    expected = pcs.fit(X, y, **SMALL_GRID)
    assert_same_model(model, expected, tolerance)
    assert_close(model.predict(stack), expected.predict(X), tolerance)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("kind", ["plink", "csr", pytest.param("dask", marks=pytest.mark.slow)])
@pytest.mark.parametrize("by_products", [False, True])
def test_each_screening_with_gaps_weights_and_a_validation_set(store, screening, kind, by_products):
    X, y = genotypes("binomial")
    X[::9, ::4] = np.nan
    X[:, 0] += 1e3 + np.random.default_rng(0).normal(size=60)
    stack = pcs.hstack([store("pandas", X[:, :3], "a"), store(kind, X[:, 3:], "b")])
    options = {"family": "binomial", "screening": screening, "missing": "mean", "keep": [0]}
    options |= {"sample_weight": np.arange(60) % 7, "lambda1": [0.1, 0.05], "lambda2": 0.1}
    if screening == "ridge":
        options["lambda3"] = 2.0
    expected = pcs.fit(X, y, validation=(X, y), **options)
    fit = (lambda *args, **own: on_products(pcs.fit, *args, **own)) if by_products else pcs.fit
    model = fit(stack, y, validation=(stack, y), **options)
    assert_same_model(model, expected, 1e-4)
    assert_close(model.tuning.loss, expected.tuning.loss, 1e-4)
    assert_close(model.predict(stack), expected.predict(X), 1e-4)


def test_results_go_to_the_parts_device(on):
    X, y = genotypes()
    stack = pcs.hstack([pd.DataFrame(X[:, :3]), on(X[:, 3:])])
    model = pcs.fit(stack, y, **SMALL_GRID)
    assert on.holds(model.predict(stack))
    assert_close(model.predict(stack), pcs.fit(X, y, **SMALL_GRID).predict(X), on.tolerance(1e-8))


@pytest.mark.slow
def test_it_goes_wherever_x_goes(store):
    X, y = genotypes()
    stack = pcs.hstack([store("csr", X[:, :40], "a"), store("plink", X[:, 40:], "b")])
    calls = [
        lambda X: pcs.assess(X, y, outer_cv=2, **SMALL_GRID).predictions,
        lambda X: pcs.discover(X, y).probability,
        lambda X: pcs.fit_many(X, np.c_[y, -y], **SMALL_GRID).predict(X),
        lambda X: pcs.selection_frequencies(X, y, resamples=3, **SMALL_GRID).frequency,
        lambda X: pcs.correlated_pairs(X, y).pairs,
        lambda X: pcs.correlation_matrix(X),
        lambda X: PCSRegressor(**SMALL_GRID).fit(X, y).predict(X),
        lambda X: PCSScreener(screen_size=30).fit(X, y).transform(X),
    ]
    for call in calls:
        assert_close(call(stack), call(X), 1e-6)


def test_factors_series_and_nested_stacks():
    X, y = genotypes()
    clinical = pd.DataFrame({"site": list("ABC") * 20, "sex": pd.Categorical(list("FM") * 30)})
    age = pd.Series(np.arange(60.0), name="age")
    genes = pd.DataFrame(X).add_prefix("g")
    stack = pcs.hstack([pcs.hstack([genes, clinical]), age])
    joined = pd.concat([genes, clinical, age], axis=1)
    model = pcs.fit(stack, y, keep=["site", "age"], **SMALL_GRID)
    expected = pcs.fit(joined, y, keep=["site", "age"], **SMALL_GRID)
    assert model.feature_names == expected.feature_names
    assert_same_model(model, expected)
    for reordered in (joined, pcs.hstack([age, clinical, genes.iloc[:, ::-1]])):
        assert_close(model.predict(reordered), expected.predict(joined))
    with pytest.raises(TypeError, match="categories of 'site'"):
        PCSScreener(keep=["site"]).fit(stack, y).transform(stack)


def test_unnamed_columns_are_matched_only_if_they_are_as_many():
    X, y = genotypes()
    age = pd.Series(np.arange(60.0), name="age")
    model = pcs.fit(pcs.hstack([age, X]), y, **SMALL_GRID)
    assert model.feature_names[:2] == ("age", "unnamed_0")
    assert_close(model.predict(pcs.hstack([X, age])), model.predict(np.c_[age, X]))
    with pytest.raises(ValueError, match="hold 79 columns"):
        model.predict(pcs.hstack([age, X[:, 1:]]))
    assert pcs.fit(pcs.hstack([X, X]), y, **SMALL_GRID).feature_names is None


def test_a_bad_value_is_named_by_its_place_in_the_whole(store):
    X, y = genotypes()
    X[5, 9] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*column 'b2', row 5"):
        pcs.fit(pcs.hstack([X[:, :7], store("plink", X[:, 7:], "b")]), y)


@pytest.mark.parametrize("missing", ["raise", "mean"])
def test_undeclared_genotype_codes_are_refused(missing):
    X, y = genotypes()
    calls = X.astype(np.int8)
    calls[::5] = -127
    for given in (calls, pcs.hstack([X, calls])):
        with pytest.raises(ValueError, match="missing_value=-127"):
            pcs.fit(given, y, missing=missing)


def test_parts_that_do_not_belong_together_are_refused(store):
    X, y = genotypes()
    bed = store("plink", X, "b")
    frame = store("pandas", X, "a")
    for parts, message in [
        ([bed, X[:50]], r"parts\[1\] has 50 rows"),
        ([X, bed, frame[::-1]], r"row 0 is 'person59' in one and 'person0'"),
        ([bed, frame.reset_index(drop=True)], "row labels"),
        ([bed, bed], "repeats the column names 'b0'"),
        ([bed, y], r"parts\[1\] must be 2-D"),
        ([bed, pd.Series(y)], "no name"),
        ([], "empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            pcs.hstack(parts)
    with pytest.raises(TypeError, match="must be a list"):
        pcs.hstack(X)
    with pytest.raises(ValueError, match="y disagrees with the index of X"):
        pcs.fit(pcs.hstack([X, bed]), pd.Series(y, ROWS[::-1]))


@pytest.mark.slow
@pytest.mark.parametrize("screening", ["sis", "lasso"])
def test_a_large_part_is_never_copied(tmp_path, screening):
    rng = np.random.default_rng(0)
    calls = rng.integers(3, size=(400, 40_000), dtype=np.int8)
    to_bed(tmp_path / "large.bed", calls)
    bed = open_bed(tmp_path / "large.bed", properties={"iid": None})
    age = pd.Series(rng.normal(size=400), name="age")
    options = {"screening": screening, "screen_size": 5, "memory_budget": "40 MB", **SMALL_GRID}
    y = calls[:, 7] + age
    tracemalloc.start()
    try:
        model = pcs.fit(pcs.hstack([bed, age]), y, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.selected.tolist() == [7, 40_000]
    assert peak < 40e6 < 4 * calls.size
