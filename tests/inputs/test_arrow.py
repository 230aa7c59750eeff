"""Arrow's dictionary columns, which is how Parquet holds categories."""

import narwhals
import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from tests.optional import optional
from tests.samples import SMALL_GRID, assert_close, assert_same_model, sample

pa = optional("pyarrow")


def chunked(labels):
    return pa.chunked_array(
        [pa.array(part).dictionary_encode() for part in (labels[:9], labels[9:])]
    )


BOXES = {
    "array": lambda labels: pa.array(labels).dictionary_encode(),
    "chunked": chunked,
    "table": lambda labels: pa.table({"label": chunked(labels)}),
    "batch": lambda labels: pa.record_batch({"label": pa.array(labels).dictionary_encode()}),
    "narwhals": lambda labels: narwhals.from_native(chunked(labels), series_only=True),
    "list": lambda labels: [np.nan if label is None else label for label in labels],
}


@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
@pytest.mark.parametrize("levels", [["a", "b", "c"], [4, 5, 6]], ids=["text", "numbers"])
@pytest.mark.parametrize("name", ["y", "groups", "strata", "cv"])
def test_labels_are_read_and_a_null_is_refused(box, levels, name):
    X, y = sample("cox")
    labels = levels * 20
    options = SMALL_GRID | {"y": y, "family": "multinomial" if name == "y" else "cox"}
    assert_same_model(
        pcs.fit(X, **options | {name: box(labels)}), pcs.fit(X, **options | {name: labels})
    )
    labels[13] = None
    with pytest.raises(ValueError, match=f"{name} has NaN .* row 13"):
        pcs.fit(X, **options | {name: box(labels)})


@pytest.mark.parametrize("name", ["y", "sample_weight", "offset"])
def test_a_null_among_numbers_is_refused(name):
    X, y = sample()
    with pytest.raises(ValueError, match=f"{name} has NaN .* row 59"):
        pcs.fit(X, **{"y": y, name: chunked([*np.arange(59.0), None])})


def test_a_null_in_a_table_of_responses_drops_its_row():
    X, y = sample()
    models = pcs.fit_many(X, pa.table({"a": y, "b": chunked([*y[:-1], None])}))
    assert [model.screen.n_samples for model in models] == [60, 59]
    np.testing.assert_allclose(models[1].coef, pcs.fit(X[:-1], y[:-1]).coef, atol=1e-8)


def test_parquet_read_into_arrow_types_keeps_its_factors(tmp_path):
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("g").assign(batch=pd.Categorical(["a", "b", "c", None] * 15))
    frame.to_parquet(tmp_path / "X.parquet")
    read = pd.read_parquet(tmp_path / "X.parquet", dtype_backend="pyarrow")
    options = {"keep": ["batch"], "missing": "mean", **SMALL_GRID}
    expected = pcs.fit(frame, y, **options)
    for held in (read, pa.Table.from_pandas(frame)):
        model = pcs.fit(held, y, **options)
        assert model.feature_names == expected.feature_names
        assert_close(model.predict(held), expected.predict(frame))
