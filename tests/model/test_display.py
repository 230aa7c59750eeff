import numpy as np
import pandas as pd

import pcs_array as pcs
from bench.data import spectra
from tests.samples import assert_close, sample


def test_a_model_prints_what_was_kept_paired_and_chosen():
    X, y = sample()
    model = pcs.fit(pd.DataFrame(X).add_prefix("g"), y, keep=["g70"])
    text = repr(model)
    for fact in ("60 rows x 80 columns", f"lambda1 = {model.lambda1:.4g}", "10-fold CV", "(kept)"):
        assert fact in text
    assert f"in {len(model.groups)} groups" in text


def test_groups_are_the_connected_columns_and_the_frame_describes_each():
    X, y = sample(n=200)
    model = pcs.fit(pd.DataFrame(X).add_prefix("g"), y, keep=["g70"])
    assert model.groups == [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9]]
    assert model.group_names[1] == ["g5", "g6", "g7", "g8", "g9"]
    frame = model.to_frame()
    assert sorted(frame.index) == model.selected.tolist()
    assert frame.effect.abs().is_monotonic_decreasing
    assert_close(frame.effect, (model.coef * X.std(axis=0))[frame.index])
    assert frame.loc[7, ["name", "penalty", "group"]].tolist() == ["g7", "ridge", 1]
    assert frame.loc[79, "penalty"] == "lasso"
    assert frame.group.isna()[70]


def test_the_strongest_columns_print_first_with_their_groups():
    X, y = sample(n=200)
    model = pcs.fit(X * 10.0 ** (np.arange(80) % 7), y)
    listed = [
        int(line.split()[0]) for line in model.summary().partition("\n\n")[2].splitlines()[1:]
    ]
    assert listed[0] == model.to_frame().index[0] == 79
    assert sorted([sorted(listed[1:6]), sorted(listed[6:11])]) == model.groups


def test_a_large_model_prints_briefly_and_summarises_fully():
    model = pcs.fit(*sample(), screen_size=50, paired="all")
    assert repr(model).endswith("... and 30 more")
    assert len(model.summary().splitlines()) == len(repr(model).splitlines()) + 29
    assert "lambda1" not in repr(model)
    assert "lambda2" not in repr(pcs.fit(*sample(), paired="none"))


def test_a_large_group_names_its_strongest_members_and_long_names_fit():
    X, y = spectra(100, 300)
    frame = pd.DataFrame(X).add_prefix("a name that goes on and on " * 5)
    model = pcs.fit(frame, y)
    group = model.to_frame().groupby("group").get_group(0)
    signs = np.sign(group.coefficient.iloc[5:]).value_counts()
    assert f"{len(group) - 5} more ({signs[1]} +, {signs[-1]} -)" in repr(model)
    assert all(f"{coefficient:.4g}" in repr(model) for coefficient in group.coefficient.iloc[:5])
    for text in (repr(model), model.summary(), repr(model.screen)):
        assert max(map(len, text.splitlines())) <= 100


def test_names_are_escaped_in_html():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("<img src=x>&")
    frequencies = pcs.selection_frequencies(frame, y, resamples=2)
    for result in (
        pcs.fit(frame, y),
        pcs.screen(frame, y),
        pcs.correlated_pairs(frame),
        frequencies,
    ):
        html = result._repr_html_()
        assert "&lt;img src=x&gt;&amp;" in html
        assert "<img" not in html
