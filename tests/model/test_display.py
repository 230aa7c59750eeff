import pandas as pd

import pcs_array as pcs
from tests.samples import sample


def test_a_model_prints_what_was_kept_paired_and_chosen():
    X, y = sample()
    model = pcs.fit(pd.DataFrame(X).add_prefix("g"), y, keep=["g70"])
    text = repr(model)
    for fact in ("60 rows x 80 columns", f"lambda1 = {model.lambda1:.4g}", "10-fold CV", "(kept)"):
        assert fact in text
    first, second = model.pair_names[0]
    assert second in next(line for line in text.splitlines() if line.startswith(f"  {first} "))


def test_a_large_model_prints_briefly_and_summarises_fully():
    model = pcs.fit(*sample(), screen_size=50, paired="all")
    assert repr(model).endswith("... and 30 more")
    assert len(model.summary().splitlines()) == len(repr(model).splitlines()) + 29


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
