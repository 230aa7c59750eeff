import numpy as np
import pandas as pd
import polars as pl
import pytest

import pcs_array as pcs
from tests.samples import assert_close, assert_same_model, sample

X, Y = sample()
NAMES = [f"gene{column}" for column in range(80)]


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame], ids=["pandas", "polars"])
def frame(request):
    """Build a frame of X, with some columns replaced."""
    return lambda **changes: request.param(dict(zip(NAMES, X.T, strict=True)) | changes)


def test_names_carry_through(frame):
    model, expected = pcs.fit(frame(), Y, keep="gene40"), pcs.fit(X, Y, keep=[40])
    assert_same_model(model, expected)
    assert model.selected_names == [NAMES[column] for column in expected.selected]
    assert model.pair_names == [(NAMES[i], NAMES[j]) for i, j in expected.pairs]
    assert model.named_coef["gene40"] == pytest.approx(expected.coef[40])
    assert "gene40" in repr(model)
    assert pcs.correlated_pairs(frame()).group_names[0] == NAMES[:5]


def test_predict_aligns_by_name(frame):
    model = pcs.fit(frame(), Y)
    assert_close(model.predict(frame(note=["x"] * 60)[["note", *NAMES[::-1]]]), model.predict(X))
    with pytest.raises(ValueError, match="missing the columns 'gene0', 'gene1'"):
        model.predict(frame()[NAMES[2:]])


def test_boolean_and_integer_columns_and_a_one_column_y(frame):
    changed = X.copy()
    changed[:, 0], changed[:, 1] = X[:, 0] > 0, X[:, 1].astype(int)
    data = frame(gene0=X[:, 0] > 0, gene1=X[:, 1].astype(int))
    assert_same_model(pcs.fit(data, frame(y=Y)[["y"]]), pcs.fit(changed, Y))


def test_nullable_columns():
    data = pd.DataFrame(X.round(), columns=NAMES).convert_dtypes()
    assert_same_model(pcs.fit(data, pd.Series(Y, dtype="Float64")), pcs.fit(X.round(), Y))
    data.loc[7, "gene3"] = pd.NA
    with pytest.raises(ValueError, match="missing value.*'gene3', row 7"):  # noqa: RUF043
        pcs.fit(data, Y)


@pytest.mark.parametrize(
    ("column", "message"),
    [(["a"] * 60, "not numeric: 'gene9'"), ([1.0, None] * 30, "'gene9', row 1")],
)
def test_bad_columns_are_named(frame, column, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pcs.fit(frame(gene9=column), Y)


def test_pandas_pitfalls():
    data = pd.DataFrame(X, columns=NAMES)
    with pytest.raises(TypeError, match=r"'batch'.*category"):
        pcs.fit(data.assign(batch=pd.Categorical(np.arange(60) % 2)), Y)
    with pytest.raises(ValueError, match="index of y disagrees"):
        pcs.fit(data, pd.Series(Y).sort_values())
    with pytest.raises(ValueError, match="repeats the column names 'gene0'"):
        pcs.fit(data[["gene0", *NAMES]], Y)
    with pytest.raises(ValueError, match="Did you mean 'gene12'"):
        pcs.fit(data, Y, keep=["Gene12"])
