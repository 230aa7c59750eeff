"""A row of weight 0 is as good as absent, whatever its y, offset and labels hold."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, StratifiedKFold

import pcs_array as pcs
from pcs_array.sklearn import PCSClassifier, PCSCox, PCSRegressor
from tests.samples import FAMILIES, SMALL_GRID, assert_close, assert_same_model, sample

ROWS = np.arange(60)
WEIGHTS = ROWS % 5
USED = WEIGHTS > 0
ALL_FAMILIES = [*FAMILIES, "multinomial"]


def inputs(family):
    """Return X, and the other inputs that have a value for each row."""
    X, y = sample("gaussian" if family == "multinomial" else family)
    if family == "multinomial":
        return X, {
            "y": np.array(["low", "mid", "high"])[np.digitize(y, np.quantile(y, [0.3, 0.7]))]
        }
    given = {"y": y, "offset": ROWS / 100}
    if family == "cox":
        given["strata"] = np.where(ROWS % 2, "north", "south")
    return X, given


def spoilt(given):
    def with_gaps(values):
        values = values.astype(object if values.dtype.kind == "U" else float)
        values[~USED] = np.nan
        return values

    return {name: with_gaps(values) for name, values in given.items()}


def dropped(given):
    return {name: values[USED] for name, values in given.items()}


@pytest.mark.parametrize("family", ALL_FAMILIES)
@pytest.mark.parametrize("folds", ["groups", "cv"])
def test_fit(family, folds):
    X, given = inputs(family)
    given[folds] = np.array(list("abc"))[ROWS % 3]
    options = {"family": family, **SMALL_GRID}
    found = pcs.fit(X, sample_weight=WEIGHTS, **options | spoilt(given))
    expected = pcs.fit(X[USED], sample_weight=WEIGHTS[USED], **options | dropped(given))
    assert_same_model(found, expected, 1e-6)
    assert_close(found.tuning.loss, expected.tuning.loss, 1e-6)
    assert found.classes == expected.classes


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_a_validation_set(family):
    X, given = inputs(family)

    def losses(rows, y, **more):
        more = {f"validation_{name}": values for name, values in more.items()}
        more |= {"validation": (X[rows], y), "validation_weight": WEIGHTS[rows]}
        return pcs.fit(X, family=family, **given, **more, **SMALL_GRID).tuning.loss

    assert_close(losses(ROWS, **spoilt(given)), losses(USED, **dropped(given)))


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_estimators(family):
    X, given = inputs(family)
    if family in ("gaussian", "poisson"):
        estimator = PCSRegressor(family=family, **SMALL_GRID)
    else:
        estimator = (PCSCox if family == "cox" else PCSClassifier)(**SMALL_GRID)
    absent = {"X": X[USED], "sample_weight": WEIGHTS[USED], **dropped(given)}
    present = {"X": X, "sample_weight": WEIGHTS, **spoilt(given)}
    coef, score = estimator.fit(**absent).coef_, estimator.score(**absent)
    assert_close(estimator.fit(**present).coef_, coef, 1e-6)
    assert estimator.score(**present) == pytest.approx(score)


@pytest.mark.parametrize("splitter", [GroupKFold(3), StratifiedKFold(3)], ids=repr)
def test_a_splitter_sees_no_gaps(splitter):
    X, y = sample("binomial")
    labels = pd.Series(y > 0, dtype="boolean").where(USED)
    groups = np.where(USED, ROWS % 7, np.nan) if isinstance(splitter, GroupKFold) else None
    classifier = PCSClassifier(**SMALL_GRID | {"cv": splitter})
    classifier.fit(X, labels, sample_weight=WEIGHTS, groups=groups)
    assert classifier.classes_.tolist() == [False, True]
    right = classifier.predict(X) == (y > 0)
    assert classifier.score(X, labels, WEIGHTS) == pytest.approx(np.average(right, weights=WEIGHTS))


def test_many_responses_and_assessments():
    X, y = sample()
    gaps, options = np.where(USED, y, np.nan), {"sample_weight": WEIGHTS, **SMALL_GRID}
    assert_same_model(pcs.fit_many(X, np.c_[-gaps, gaps], **options)[1], pcs.fit(X, y, **options))
    assert pcs.assess(X, gaps, **options).scores == pcs.assess(X, y, **options).scores


@pytest.mark.parametrize("value", [np.inf, -999, np.ma.masked])
def test_other_values_that_a_row_in_use_may_not_have(value):
    X, y = sample("poisson")
    options = {"family": "poisson", "sample_weight": WEIGHTS, **SMALL_GRID}
    counts = np.ma.array(y, dtype=float, copy=True)
    counts[~USED] = value
    assert_same_model(pcs.fit(X, counts, **options), pcs.fit(X, y, **options))
    np.testing.assert_array_equal(counts[~USED], np.ma.array([0.0] * 12) + value)
    counts[7] = value
    with pytest.raises(ValueError, match=r"y has .* in row 7"):
        pcs.fit(X, counts, **options)


def test_a_boolean_event_with_gaps_may_still_come_first():
    X, y = sample("cox")
    event = pd.Series(y[:, 1] > 0, dtype="boolean").where(USED)
    options = {"family": "cox", "sample_weight": WEIGHTS, **SMALL_GRID}
    found = pcs.fit(X, pd.DataFrame({"event": event, "time": y[:, 0]}), **options)
    assert_same_model(found, pcs.fit(X, y, **options))


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_a_models_scores(family):
    X, given = inputs(family)
    model = pcs.fit(X, family=family, **given, **SMALL_GRID)
    expected = model.score(X[USED], sample_weight=WEIGHTS[USED], **dropped(given))
    assert model.score(X, sample_weight=WEIGHTS, **spoilt(given)) == pytest.approx(expected)
