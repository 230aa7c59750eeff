"""Containers of device arrays, on stand-ins that refuse what cuDF and CuPy refuse."""

import types

import numpy as np
import pytest

import pcs_array as pcs
from pcs_array._core.backend import unwrap
from tests.samples import SMALL_GRID, assert_close, assert_same_model, sample

pd = pytest.importorskip("pandas")


class CategoricalDtype:
    """As in cuDF, equality is defined and hashing is not."""

    def __init__(self, dtype):
        self._dtype = dtype

    def __eq__(self, other):
        return self is other

    def to_pandas(self):
        return self._dtype


class DataFrame:
    """It gives its values only through `to_cupy`, here as a tensor, and `to_pandas`."""

    __module__ = "cudf.core.dataframe"

    def __init__(self, frame):
        self._frame = frame
        self.columns = frame.columns
        self.shape = frame.shape
        self.index = types.SimpleNamespace(to_pandas=lambda: frame.index)
        self.dtypes = [CategoricalDtype(own) if own == "category" else own for own in frame.dtypes]

    def __len__(self):
        return len(self._frame)

    @property
    def iloc(self):
        return self

    def __getitem__(self, key):
        return DataFrame(self._frame.iloc[key])

    def astype(self, dtype):
        return DataFrame(self._frame.astype(dtype))

    def to_cupy(self, dtype=None, copy=False, na_value=None):
        return pytest.importorskip("torch").tensor(self._frame.to_numpy().copy())

    def to_pandas(self):
        assert self.shape[1] == 1, "only a column of labels may go to the host"
        return self._frame.copy()


def test_a_cudf_frame_with_categories_and_kept_text():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("x")
    frame.insert(3, "dose", pd.Categorical(["low", "high", "mid"] * 20, ["low", "mid", "high"]))
    frame["site"] = ["a", "b"] * 30
    options = {"keep": ["site"], **SMALL_GRID}
    expected = pcs.fit(frame, y, **options)
    model = pcs.fit(DataFrame(frame), y, **options)
    assert type(model.coef).__name__ == "Tensor"
    assert model.feature_names == expected.feature_names
    assert_same_model(model, expected)
    assert_close(model.predict(DataFrame(frame)), expected.predict(frame))


def test_a_device_array_in_xarray_is_not_taken_for_a_file():
    xr = pytest.importorskip("xarray")
    xp = pytest.importorskip("array_api_strict")
    X, y = sample()
    on_device = xp.asarray(X, device=xp.Device("device1"))
    labelled = xr.DataArray(on_device, dims=("row", "column"))
    assert not labelled.variable._in_memory
    assert unwrap(labelled).data is on_device
    model = pcs.fit(labelled, y, **SMALL_GRID)
    assert model.coef.device == on_device.device
    assert_same_model(model, pcs.fit(np.asarray(X), y, **SMALL_GRID))
