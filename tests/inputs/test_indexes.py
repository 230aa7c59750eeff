"""All the pandas indexes in one call must agree, whether or not X has one."""

from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from tests.samples import FAMILIES, SMALL_GRID, assert_same_model, sample

INDEX = pd.Index(np.arange(60) * 3)
FIXED = {"lambda1": 0.1, "lambda2": 0.1}
CALLS = {
    "fit": pcs.fit,
    "screen": pcs.screen,
    "frequencies": partial(pcs.selection_frequencies, resamples=2),
}


def labelled(values):
    return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, index=INDEX)


def inputs(family):
    X, y = sample(family)
    rows = np.arange(60)
    return {"X": X, "y": y, "sample_weight": 1 + rows % 2, "offset": rows / 100, "cv": rows % 3}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("call", CALLS)
def test_any_two_inputs_that_disagree_are_named(family, call):
    given = inputs(family)
    if call == "screen":
        del given["cv"]
    for first, second in permutations(given, 2):
        changed = {first: labelled(given[first]), second: labelled(given[second])[::-1]}
        with pytest.raises(ValueError, match="disagrees") as error:
            CALLS[call](**given | changed, family=family)
        assert f"index of {first}" in str(error.value)
        assert f"index of {second}" in str(error.value)


@pytest.mark.parametrize("family", FAMILIES)
def test_equal_labels_agree_whatever_their_dtype(family):
    given, options = inputs(family), {"family": family, **SMALL_GRID}
    series = {name: labelled(values) for name, values in given.items() if name != "X"}
    series["offset"].index = INDEX.astype("Int64")
    assert_same_model(pcs.fit(**options | given | series), pcs.fit(**options | given))


def test_time_and_event_must_agree(on):
    X, y = sample("cox")
    time, event = labelled(y[:, 0]), labelled(y[:, 1])
    with pytest.raises(ValueError, match="y's event disagrees with the index of y's time"):
        pcs.fit(on(X), (time, event.sort_values()), family="cox")
    model = pcs.fit(on(X), (time, event), family="cox", **FIXED)
    with pytest.raises(ValueError, match="y's event disagrees with the index of y's time"):
        model.concordance(on(X), (time, event.sort_values()))
    with pytest.raises(ValueError, match="y's time disagrees with the index of offset"):
        model.concordance(on(X), (time, event), offset=time.sort_values())


def test_a_validation_set_has_an_index_of_its_own():
    X, y = sample()
    series, weights = labelled(y), labelled(np.ones(60))
    fit = partial(pcs.fit, X[:40], series[:40], validation=(X[40:], series[40:]))
    expected = pcs.fit(X[:40], y[:40], validation=(X[40:], y[40:]))
    assert_same_model(fit(validation_weight=weights[40:]), expected)
    with pytest.raises(ValueError, match="validation_weight disagrees"):
        fit(validation_weight=weights[:20])


def test_pairs_and_predictions_check_against_x():
    X, y = sample()
    with pytest.raises(ValueError, match="y disagrees with the index of X"):
        pcs.correlated_pairs(labelled(X), labelled(y)[::-1])
    with pytest.raises(ValueError, match="offset disagrees with the index of X"):
        pcs.fit(X, y, **FIXED).predict(labelled(X), labelled(y)[::-1])
