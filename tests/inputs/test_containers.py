"""Labelled containers give the dense result and its names, and are matched by name."""

import itertools
import types

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from pcs_array.sklearn import PCSRegressor, PCSScreener
from tests.optional import optional
from tests.samples import SMALL_GRID, assert_close, assert_same_model, sample

anndata = optional("anndata")
dd = optional("dask.dataframe")
pl = optional("polars")
pa = optional("pyarrow")
xr = optional("xarray")
open_bed = optional("bed_reader").open_bed
to_bed = optional("bed_reader").to_bed

VALUES, Y = sample(p=300)
FRAME = pd.DataFrame(np.digitize(VALUES - VALUES.mean(0), [-0.5, 0.5]) * 1.0).add_prefix("snp")
FRAME.index = [f"person{row}" for row in range(60)]
FILES = itertools.count()


def annotated(frame, convert=np.asarray):
    return anndata.AnnData(convert(frame.to_numpy()), obs=frame[[]], var=frame.T[[]])


def backed(convert):
    def make(frame, path):
        annotated(frame, convert).write_h5ad(path)
        return anndata.read_h5ad(path, backed="r")

    return make


def on_disk(frame, path):
    xr.DataArray(frame, dims=("row", "column"), name="X").to_netcdf(path, engine="scipy")
    return xr.open_dataarray(path, engine="scipy", cache=False)


def plink(frame, path):
    to_bed(f"{path}.bed", frame.to_numpy().copy(), {"sid": list(frame), "iid": list(frame.index)})
    return open_bed(f"{path}.bed")


class Unknown:
    def __init__(self, frame):
        self.columns, self.shape, self._values = list(frame), frame.shape, frame.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self._values


CONTAINERS = {
    "pyarrow": lambda frame, _: pa.Table.from_pandas(frame, preserve_index=False),
    "polars": lambda frame, _: pl.from_pandas(frame),
    "dask frame": lambda frame, _: dd.from_pandas(frame, npartitions=3, sort=False),
    "xarray": lambda frame, _: xr.DataArray(frame),
    "xarray on dask": lambda frame, _: xr.DataArray(frame).chunk(100),
    "xarray on disk": on_disk,
    "anndata": lambda frame, _: annotated(frame),
    "anndata view": lambda frame, _: annotated(frame, scipy.sparse.csr_matrix)[:, :],
    "backed": backed(np.asarray),
    "backed csr": backed(scipy.sparse.csr_matrix),
    "backed csc": backed(scipy.sparse.csc_matrix),
    "plink": plink,
    "unknown": lambda frame, _: Unknown(frame),
}


@pytest.fixture(params=CONTAINERS)
def wrap(request, tmp_path):
    return lambda frame: CONTAINERS[request.param](frame, tmp_path / f"{next(FILES)}.h5ad")


@pytest.mark.slow
@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
@pytest.mark.parametrize("gaps", [False, True])
def test_each_gives_the_dense_result_and_aligns_by_name(wrap, screening, gaps):
    frame = FRAME.mask(np.random.default_rng(0).random(FRAME.shape) < 0.03 * gaps)
    options = {"screening": screening, "keep": ["snp40"], **SMALL_GRID}
    model = pcs.fit(wrap(frame), Y, missing="mean" if gaps else "raise", **options)
    filled = frame.fillna(frame.mean())
    expected = pcs.fit(filled, Y, **options)
    assert_same_model(model, expected, 1e-4)
    assert model.selected_names == expected.selected_names
    assert_close(model.predict(wrap(frame.iloc[:20, ::-1])), expected.predict(filled[:20]), 1e-4)
    lacking = wrap(frame.drop(columns="snp40"))
    if gaps and isinstance(lacking, open_bed):
        with pytest.warns(pcs.VariantWarning, match="lacks 1,"):
            found = model.predict(lacking)
        assert_close(found, expected.predict(filled.assign(snp40=frame.snp40.mean())), 1e-4)
    else:
        with pytest.raises(ValueError, match="missing the columns 'snp40'"):
            model.predict(lacking)


def test_validation_sets_and_estimators(wrap):
    train, test = FRAME[:40], FRAME[40:].iloc[:, ::-1]
    found = pcs.fit(wrap(train), Y[:40], validation=(wrap(test), Y[40:]), memory_budget="1 MB")
    assert_same_model(found, pcs.fit(train, Y[:40], validation=(test, Y[40:])), 1e-4)
    regressor = PCSRegressor(**SMALL_GRID).fit(wrap(train), Y[:40])
    assert_close(
        regressor.predict(wrap(test)), pcs.fit(train, Y[:40], **SMALL_GRID).predict(test), 1e-4
    )
    screener = PCSScreener().fit(wrap(train), Y[:40])
    kept = screener.transform(wrap(test))
    kept = kept.toarray() if scipy.sparse.issparse(kept) else np.asarray(kept)
    assert_close(kept, test[screener.screen_.screened_names].to_numpy())


@pytest.mark.parametrize("kind", ["dask frame", "xarray", "anndata", "plink"])
def test_row_labels_are_checked(kind, tmp_path):
    X, y = CONTAINERS[kind](FRAME, tmp_path / "X"), pd.Series(Y, FRAME.index)
    assert len(pcs.screen(X, y).screened) == 15
    with pytest.raises(ValueError, match="index of y disagrees"):
        pcs.screen(X, y.sort_values())


def test_a_cudf_frame_goes_to_cupy_and_never_to_numpy(monkeypatch):
    """A stand-in with cuDF's signatures. Its `to_cupy` gives a tensor, as a device array."""
    torch = pytest.importorskip("torch")

    class DataFrame:
        __module__ = "cudf.core.dataframe"
        columns, dtypes = FRAME.columns, FRAME.dtypes
        shape = FRAME.shape
        index = types.SimpleNamespace(to_pandas=lambda: FRAME.index)

        def astype(self, dtype):
            return self

        def to_cupy(self, dtype=None, copy=False, na_value=None):
            return torch.as_tensor(FRAME.to_numpy())

    model = pcs.fit(DataFrame(), Y, **SMALL_GRID)
    assert isinstance(model.coef, torch.Tensor)
    assert model.selected_names == pcs.fit(FRAME, Y, **SMALL_GRID).selected_names


def test_feature_names_name_a_plain_array():
    model = pcs.fit(FRAME.to_numpy(), Y, feature_names=FRAME.columns, keep="snp40", **SMALL_GRID)
    assert "snp40" in model.selected_names
    assert_close(model.predict(FRAME.iloc[:, ::-1]), model.predict(FRAME.to_numpy()))
    for X, names, message in (
        (VALUES, ["a"], "has 1 names"),
        (FRAME, range(300), "names of its own"),
    ):
        with pytest.raises(ValueError, match=message):
            pcs.fit(X, Y, feature_names=names)


def test_labels_that_cannot_be_read_are_refused():
    X = Unknown(FRAME)
    X.columns = X.columns[1:]
    with pytest.raises(TypeError, match="do not label its columns"):
        pcs.fit(X, Y)


def test_a_plink_file_that_counts_the_other_allele_is_flipped(tmp_path):
    model = pcs.fit(plink(FRAME, tmp_path / "X"), Y, **SMALL_GRID)
    with pytest.warns(pcs.VariantWarning, match="swapped alleles"):
        found = model.predict(open_bed(tmp_path / "X.bed", count_A1=False))
    assert_close(found, model.predict(FRAME), 1e-5)


def test_default_obs_names_bind_the_rows_as_a_frames_index_does():
    cells = anndata.AnnData(VALUES)
    cells.obs["y"] = Y
    expected = pcs.fit(VALUES, Y, **SMALL_GRID)
    for y in (cells.obs["y"], pd.Series(Y)):
        assert_same_model(pcs.fit(cells, y, **SMALL_GRID), expected)
    for y in (cells.obs.sort_index()["y"], pd.Series(Y).sort_values()):
        with pytest.raises(ValueError, match="index of y disagrees with the index of X"):
            pcs.fit(cells, y)


@pytest.mark.parametrize("first", [pd.DataFrame, xr.DataArray])
@pytest.mark.parametrize("second", [pd.DataFrame, xr.DataArray])
def test_labelled_responses_are_matched_by_name(first, second):
    traits = pd.DataFrame({"a": Y, "b": 3 * VALUES[:, 50] - Y})
    X, train, held_out = VALUES[:40], traits[:40], traits[40:]
    found = pcs.fit_many(X, first(train), validation=(VALUES[40:], second(held_out[["b", "a"]])))
    for model, name in zip(found, traits, strict=True):
        expected = pcs.fit(X, train[name], validation=(VALUES[40:], held_out[name]))
        assert_same_model(model, expected, 1e-4)
    with pytest.raises(ValueError, match="missing the responses 'a'"):
        pcs.fit_many(X, first(train), validation=(VALUES[40:], second(held_out.add_prefix("x"))))
    regressor = PCSRegressor(**SMALL_GRID).fit(X, first(train))
    assert regressor.score(X, second(train[["b", "a"]])) == regressor.score(X, train.to_numpy())


@pytest.mark.parametrize("labels", [list(FRAME), 200 + np.arange(300)], ids=["text", "numbers"])
def test_a_data_array_of_penalty_factors_is_matched_by_label(labels):
    X = xr.DataArray(VALUES, dims=("row", "column"), coords={"column": labels})
    factors = xr.DataArray(np.linspace(0.5, 2, 300), coords={"column": labels})
    found = pcs.fit(X, Y, penalty_factor=factors[::-1], **SMALL_GRID)
    assert_close(found.penalty_factor, factors.values)
    assert_same_model(found, pcs.fit(VALUES, Y, penalty_factor=factors.values, **SMALL_GRID))
