"""`keep` and `paired` take column labels of any type."""

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from pcs_array.sklearn import PCSScreener
from tests.samples import assert_equal, sample

X, Y = sample()
FIXED = {"lambda1": 0.1, "lambda2": 0.1, "screen_size": 80}
LABELS = {
    "integers": pd.RangeIndex(7000, 7080),
    "floats": pd.Index(900 + np.arange(80) / 2),
    "single floats": pd.Index(900 + np.arange(80) / 10, dtype=np.float32),
    "tuples": pd.MultiIndex.from_product([range(8), range(10)]),
    "text tuples": pd.MultiIndex.from_product([list("abcdefgh"), list("0123456789")]),
    "times": pd.date_range("2020", periods=80, unit="ns"),
    "zoned times": pd.date_range("2020", periods=80, tz="UTC"),
    "durations": pd.to_timedelta(np.arange(80), unit="s"),
    "months": pd.period_range("2020", periods=80, freq="M"),
    "intervals": pd.interval_range(0, 80),
    "mixed": pd.Index([*range(100, 120), *(f"g{i}" for i in range(30)), *np.arange(30) + 0.5]),
}


def kept(labels, keep):
    return pcs.fit(pd.DataFrame(X, columns=labels), Y, keep=keep, **FIXED).keep.tolist()


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_in_any_container(labels):
    picked = labels[[13, 57]]
    names = [str(label) for label in picked]
    for keep in (picked, list(picked), set(picked), picked.to_numpy(), names, [13, 57]):
        assert kept(labels, keep) == [13, 57]
    assert kept(labels, [labels[57]]) == [57]


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_reach_every_entry_point(labels):
    data, pair = pd.DataFrame(X, columns=labels), list(labels[[13, 57]])
    assert_equal(pcs.screen(data, Y, paired=pair, screen_size=80).paired, [13, 57])
    counted = pcs.selection_frequencies(data, Y, keep=pair, resamples=2, lambda1=9, lambda2=1)
    assert_equal(counted.frequency[[13, 57]], [1, 1])
    model = pcs.fit(data, Y, **FIXED)
    assert_equal(pcs.fit(data, Y, paired=model.pair_names, **FIXED).paired, model.paired)
    assert_equal(model.predict(data.iloc[:, model.selected]), model.predict(data))


# scikit-learn refuses a frame that mixes text with other labels.
@pytest.mark.parametrize("kind", [kind for kind in LABELS if kind != "mixed"])
def test_labels_reach_the_screener(kind):
    data = pd.DataFrame(X, columns=LABELS[kind])
    screener = PCSScreener(keep=list(data.columns[[13, 57]]), screen_size=1).fit(data, Y)
    assert set(np.flatnonzero(screener.support_)) == {13, 57, *screener.screen_.screened}


def test_names_of_floats_and_tuples_are_text():
    for kind, name in [("floats", "901.5"), ("tuples", "(0, 3)"), ("integers", 7003)]:
        assert pcs.screen(pd.DataFrame(X, columns=LABELS[kind]), Y).feature_names[3] == name


def test_a_lone_label_needs_no_list():
    assert kept(LABELS["text tuples"], ("b", "3")) == [13]
    assert kept(LABELS["floats"], 901.5) == [3]
    assert kept(LABELS["floats"], 901) == [2]


def test_tuples_of_positions_stay_positions():
    assert kept(LABELS["text tuples"], [(1, 3), (4, 5)]) == [1, 3, 4, 5]
    assert kept(LABELS["tuples"], (1, 30)) == [1, 30]


@pytest.mark.parametrize(
    ("kind", "keep", "message"),
    [
        ("tuples", [(1, 30)], r"\(1, 30\), which X lacks"),
        ("floats", [901.25], r"901\.25, which X lacks"),
        ("integers", [7080], "none with that label"),
    ],
)
def test_a_label_that_x_lacks(kind, keep, message):
    with pytest.raises(ValueError, match=f"keep .*{message}"):
        kept(LABELS[kind], keep)


def test_a_position_that_is_also_a_label_is_never_taken_silently():
    with pytest.raises(ValueError, match="Write '50' for the label"):
        kept(range(40, 120), [50])
    assert kept(range(40, 120), ["50"]) == [10]
    with pytest.warns(UserWarning, match=r"read as the position. Write '3\.0'"):
        assert kept(np.arange(80) / 2, [3]) == [3]
    assert kept(np.arange(80) / 2, [3.0]) == [6]
    with pytest.warns(UserWarning, match="read as positions"):
        assert kept(LABELS["tuples"], (1, 3)) == [1, 3]


def test_a_mask_must_follow_the_order_of_the_columns():
    labels = LABELS["integers"]
    mask = pd.Series(np.arange(80) == 3, index=labels)
    assert kept(labels, mask) == kept(labels, mask.reset_index(drop=True)) == [3]
    with pytest.raises(ValueError, match=r"keep is a mask .* another order"):
        kept(labels, mask.sort_values())
