import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.optional import optional
from tests.samples import FAMILIES, SMALL_GRID, assert_close, assert_same_model, sample

pl = optional("polars")
pa = optional("pyarrow")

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
    with pytest.raises(TypeError, match=r"'day'.*datetime"):
        pcs.fit(data.assign(day=pd.date_range("2020-01-01", periods=60)), Y, keep="day")
    with pytest.raises(ValueError, match="index of y disagrees"):
        pcs.fit(data, pd.Series(Y).sort_values())
    with pytest.raises(ValueError, match="repeats the column names 'gene0'"):
        pcs.fit(data[["gene0", *NAMES]], Y)
    with pytest.raises(ValueError, match="Did you mean 'gene12'"):
        pcs.fit(data, Y, keep=["Gene12"])


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_need_only_the_selected_columns(library, family):
    X, y = sample(family)
    data = library.DataFrame(dict(zip(NAMES, X.T, strict=True)))
    model = pcs.fit(data, y, family=family, **SMALL_GRID)
    few = data[model.selected_names[::-1]]
    own = {"binomial": ["predict_labels"], "cox": ["predict_survival"]}.get(family, [])
    for method in ("predict", "predict_linear", *own):
        assert_close(getattr(model, method)(few), getattr(model, method)(X))
    if family == "cox":
        assert model.concordance(few, y) == model.concordance(X, y)
    with pytest.raises(ValueError, match=f"missing the columns '{model.selected_names[0]}'. Add"):
        model.predict(data[model.selected_names[1:]])
    with pytest.raises(ValueError, match="X is empty"):
        model.predict(few[:0])


def test_only_the_selected_columns_are_checked(on, frame):
    model = pcs.fit(frame(), Y, **SMALL_GRID).to(on(X))
    unused = next(name for name in NAMES if name not in model.selected_names)
    assert_close(model.predict(frame(**{unused: ["?"] * 60})), model.predict(on(X)), 1e-5)
    with pytest.raises(ValueError, match="'gene3', row 1"):
        model.predict(frame(gene3=[1.0, None] * 30))


def test_a_model_without_columns_predicts_from_any_frame(frame):
    model = pcs.fit(frame(), Y, paired="none", lambda1=1e6, lambda2=1)
    assert_close(model.predict(frame(note=["x"] * 60)[["note"]]), np.full(60, Y.mean()), 1e-6)
    assert_close(model.predict(pd.DataFrame(index=range(3))), np.full(3, Y.mean()))


def test_the_precision_of_predictions_does_not_depend_on_the_selection():
    data = pd.DataFrame(X, columns=NAMES, dtype=np.float32)
    model = pcs.fit(data, Y, **SMALL_GRID)
    unused = next(name for name in NAMES if name not in model.selected_names)
    assert model.predict(data.assign(note="x")).dtype == np.float32
    assert model.predict(data.astype({unused: float})).dtype == np.float64


@pytest.mark.parametrize("library", [pd, pl])
def test_automatic_labels_do_not_hide_a_lost_column(library):
    data = library.DataFrame(X[:, :-1])
    model = pcs.fit(data, Y, screen_size=5, **SMALL_GRID)
    assert_close(model.predict(data[model.selected_names]), model.predict(data))
    with pytest.raises(ValueError, match="78 columns, but the model's data has 79"):
        model.predict(library.DataFrame(X[:, 1:-1]))


def decimals(values):
    return [Decimal(f"{value:.3f}") for value in values]


DECIMAL_SERIES = {
    "list": decimals,
    "polars": lambda values: pl.Series(decimals(values)),
    "pandas": lambda values: pd.Series(decimals(values)),
    "arrow": lambda values: pd.Series(decimals(values), dtype=pd.ArrowDtype(pa.decimal128(9, 3))),
}


@pytest.mark.parametrize("series", DECIMAL_SERIES.values(), ids=DECIMAL_SERIES)
@pytest.mark.parametrize("family", FAMILIES)
def test_decimals_are_numbers(series, family):
    X, y = sample(family)
    y, weights = y.astype(float).round(3), 1 + np.arange(60) / 8
    given = tuple(map(series, y.T)) if family == "cox" else series(y)
    options = {"family": family, **SMALL_GRID}
    assert_same_model(
        pcs.fit(X, given, sample_weight=series(weights), **options),
        pcs.fit(X, y, sample_weight=weights, **options),
    )


@pytest.mark.parametrize(("library", "kind"), [(pl, "polars"), (pd, "arrow")])
def test_decimal_columns(library, kind):
    columns = dict(zip(NAMES, map(DECIMAL_SERIES[kind], X.T), strict=True))
    assert_same_model(pcs.fit(library.DataFrame(columns), Y), pcs.fit(X.round(3), Y))


def test_long_decimal_fold_labels_stay_distinct():
    labels = [Decimal(10**25 + row % 3) for row in range(60)]
    assert pcs.fit(X, Y, cv=labels).tuning.folds == 3


@pytest.mark.parametrize("dtype", ["boolean", "string", "Int64", "Float32", "bool[pyarrow]"])
@pytest.mark.parametrize("box", [lambda values: values, pd.Series, pd.Index, list, np.asarray])
@pytest.mark.parametrize("name", ["y", "sample_weight", "offset", "cv"])
def test_na_is_located_in_any_container(dtype, box, name):
    values = pd.array(Y > 0).astype(dtype)
    values[7] = pd.NA
    with pytest.raises(ValueError, match=f"{name} has NaN .* row 7"):
        pcs.fit(X, **{"y": Y > 0, name: box(values)}, family="binomial")


@pytest.mark.parametrize("dtype", ["float32[pyarrow]", "Float32", "Sparse[float32]"])
def test_single_precision_columns_stay_single(dtype):
    data = pd.DataFrame(X.astype(np.float32)).astype(dtype)
    model = pcs.fit(data, Y)
    assert model.coef.dtype == model.predict(data).dtype == np.float32
    assert_same_model(model, pcs.fit(X.astype(np.float32), Y), 1e-5)


def test_the_label_that_sorts_last_is_modelled_unless_y_is_boolean():
    status = pd.Categorical(np.where(Y > 0, "case", "control"), categories=["control", "case"])
    by_label, chosen = (
        pcs.fit(X, y, family="binomial", **SMALL_GRID) for y in (status, status == "case")
    )
    assert by_label.classes == ("case", "control")
    assert_close(chosen.predict(X), 1 - by_label.predict(X), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("beside", ["nothing", "numbers", "objects", "a factor", "other fill"])
def test_sparse_columns_stay_sparse(beside):
    rng = np.random.default_rng(0)
    counts = scipy.sparse.random_array((4000, 1000), density=0.002, random_state=0, format="csc")
    frame = pd.DataFrame(counts.toarray()).add_prefix("w").astype(pd.SparseDtype(float, 0.0))
    age = rng.normal(size=4000)
    others = {
        "numbers": age,
        "objects": age.astype(object),
        "a factor": pd.Categorical(age > 0),
        "other fill": pd.arrays.SparseArray(np.maximum(age, 1), fill_value=1.0),
    }
    if beside in others:
        frame.insert(3, "age", others[beside])
    y = 5 * counts[:, :5].sum(axis=1) + age
    options = {"lambda1": 0.02, "lambda2": 0.1, "screen_size": 10}
    tracemalloc.start()
    model = pcs.fit(frame, y, memory_budget="8 MB", **options)
    predictions = model.predict(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 1000 / 2
    dense = frame.apply(lambda own: own.sparse.to_dense() if hasattr(own, "sparse") else own)
    assert_close(predictions, pcs.fit(dense, y, **options).predict(dense), 1e-6)
