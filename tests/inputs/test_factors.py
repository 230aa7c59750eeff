import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import pcs_array as pcs
from pcs_array.sklearn import PCSRegressor, PCSScreener
from tests.optional import optional
from tests.samples import SMALL_GRID, assert_close, assert_same_model, sample, two_effects

dd = optional("dask.dataframe")
pl = optional("polars")
pa = optional("pyarrow")

X, NOISY = sample()
FRAME = pd.DataFrame(X).add_prefix("g")
FRAME.insert(2, "batch", np.array(["a", "b", "c"])[np.arange(60) % 3])
# Dummies made by hand could pair with each other if there were fewer stages.
STAGES = ["I", "II", "III", "IV", "V"]
FRAME["stage"] = pd.Categorical(np.array(STAGES)[np.arange(60) // 4 % 5], [*STAGES, "unused"])
Y = NOISY + 3 * (FRAME.batch == "b").to_numpy() + 4 * (FRAME.stage == "II").to_numpy()
BY_HAND = pd.concat(
    [pd.get_dummies(FRAME[[name]], prefix_sep="=", dtype=float) for name in ("batch", "stage")],
    axis=1,
).drop(columns="stage=unused")
BY_HAND = pd.concat(
    [FRAME.iloc[:, :2], BY_HAND.iloc[:, :3], FRAME.iloc[:, 3:-1], BY_HAND.iloc[:, 3:]], axis=1
)
LEVELS = ["batch=a", "batch=b", "batch=c"]
LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "pyarrow": pa.Table.from_pandas,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=2),
}


@pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_dummies_equal_those_made_by_hand(convert, screening, tmp_path):
    options = {"screening": screening, **SMALL_GRID}
    model = pcs.fit(convert(FRAME), Y, keep=["batch"], **options)
    expected = pcs.fit(BY_HAND, Y, keep=LEVELS, **options)
    assert model.feature_names == expected.feature_names
    assert_same_model(model, expected, 1e-6)
    model.save(tmp_path / "model.pcs")
    few = FRAME.iloc[1:2, ::-1].reset_index(drop=True).astype({"stage": str})
    assert_close(
        pcs.load(tmp_path / "model.pcs").predict(convert(few)), expected.predict(BY_HAND[1:2]), 1e-6
    )
    with pytest.raises(ValueError, match="levels of 'batch' that the model has not seen: 'z'"):
        model.predict(convert(few.assign(batch="z")))
    with pytest.raises(TypeError, match=r"not numeric: 'batch'.*name it in keep"):
        pcs.fit(convert(FRAME), Y)


def test_positions_count_the_frames_columns_and_a_dummy_can_be_named():
    model = pcs.fit(FRAME, Y, keep=[2, 3, "stage=II"], **SMALL_GRID)
    assert [model.feature_names[k] for k in model.keep] == [*LEVELS, "g2", "stage=II"]


def test_a_missing_level_is_refused_or_filled_with_the_shares():
    frame = FRAME.assign(batch=FRAME.batch.mask(np.arange(60) == 5))
    with pytest.raises(ValueError, match=r"missing value.*'batch=a', row 5"):
        pcs.fit(frame, Y, keep="batch")
    complete = BY_HAND.copy()
    complete.loc[5, LEVELS] = complete.drop(index=5)[LEVELS].mean()
    model = pcs.fit(frame, Y, keep="batch", missing="mean", **SMALL_GRID)
    assert_close(
        model.predict(frame),
        pcs.fit(complete, Y, keep=LEVELS, **SMALL_GRID).predict(complete),
        1e-6,
    )


def test_every_function_takes_them():
    for call in (
        lambda Z, keep: pcs.screen(Z, Y, keep=keep).marginal_correlation,
        lambda Z, keep: pcs.assess(Z, Y, keep=keep).predictions,
        lambda Z, keep: pcs.selection_frequencies(Z, Y, resamples=2, keep=keep).frequency,
        lambda Z, keep: pcs.fit(Z[:40], Y[:40], keep=keep, validation=(Z[40:], Y[40:])).tuning.loss,
        lambda Z, keep: PCSRegressor(keep=keep).fit(Z, Y).predict(Z),
    ):
        assert_close(call(FRAME, ["batch"]), call(BY_HAND, LEVELS), 1e-6)


PLAIN = pd.DataFrame(sample()[0]).add_prefix("x")
LEVEL = np.arange(60) % 3
SHIFTED = sample()[1] + 5 * (LEVEL == 1)


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (pd.Categorical(LEVEL, [2, 0, 1]), ["2", "0", "1"]),
        (pd.Categorical(LEVEL == 1), ["False", "True"]),
        (pd.Categorical(np.array(list("abc"))[LEVEL], list("cab"), ordered=True), list("cab")),
        (pd.cut(LEVEL, [-1, 0, 2]), ["(-1, 0]", "(0, 2]"]),
    ],
)
def test_levels_of_any_type_keep_their_declared_order(column, levels):
    names = pcs.screen(PLAIN.assign(b=column), SHIFTED).feature_names
    assert list(names[80:]) == [f"b={level}" for level in levels]


@pytest.mark.parametrize("code", [0, 1])
def test_a_missing_value_spares_the_dummies(code):
    frame, options = PLAIN.assign(b=pd.Categorical(LEVEL)), {"keep": "b", **SMALL_GRID}
    model = pcs.fit(frame, SHIFTED, missing="mean", missing_value=code, **options)
    assert_close(model.predict(frame), pcs.fit(frame, SHIFTED, **options).predict(frame))


def test_a_code_is_found_in_float32_columns_beside_wider_ones():
    frame = PLAIN.astype(np.float32).assign(x0=PLAIN.x0)
    frame.loc[:2, "x1"] = np.float32(-999.9)
    assert pcs.screen(frame, SHIFTED, missing="mean", missing_value=-999.9).filling.count == 3


def test_the_screener_hands_factors_on_in_a_pipeline():
    frame = PLAIN.assign(b=pd.Categorical(LEVEL))
    steps = make_pipeline(PCSScreener(), PCSRegressor(**SMALL_GRID)).fit(frame, SHIFTED)
    assert "b=1" in steps[-1].model_.selected_names
    assert steps.score(frame, SHIFTED) > 0.8


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_levels_of_one_factor_are_no_pair(family, correlation):
    X, y = two_effects(family)
    frame = pd.DataFrame(X).add_prefix("g").assign(sex=pd.Categorical(X[:, 0] + X[:, 1] > 0))
    found = pcs.screen(frame, y, family=family, correlation=correlation)
    assert {"sex=False", "sex=True"} <= set(found.screened_names)
    assert ("sex=False", "sex=True") not in found.pair_names
    assert ("g0", "sex=True") in pcs.correlated_pairs(frame, threshold=0.4).pair_names


def test_a_noise_factor_is_never_a_group():
    X, y = two_effects("binomial")
    frame, screened = pd.DataFrame(X).add_prefix("g"), 0
    for seed in range(20):
        noise = pd.Categorical(np.random.default_rng(seed).integers(2, size=120))
        found = pcs.screen(frame.assign(noise=noise), y, family="binomial")
        screened += "noise=0" in found.screened_names
        assert found.groups == []
    assert screened > 0
    assert pcs.correlated_pairs(frame.assign(noise=noise)).pair_names == []
    assert pcs.independence_test(frame.assign(noise=noise)).pvalue > 0.05
