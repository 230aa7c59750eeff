import numpy as np
import pytest

import pcs_array as pcs
from tests.samples import FAMILIES, SMALL_GRID, assert_close, host, sample


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
@pytest.mark.parametrize("tuned", [False, True])
def test_frequencies_equal_a_loop_of_fits(family, screening, tuned):
    X, y = sample(family)
    folds = np.arange(60) % 3
    grid = {**SMALL_GRID, "cv": folds} if tuned else {"lambda1": 0.1, "lambda2": 0.1}
    options = {"family": family, "screening": screening, **grid}
    found = pcs.selection_frequencies(X, y, resamples=4, **options)
    assert found.rows.shape == (4, 45)
    fits = [pcs.fit(X[rows], y[rows], **options | {"cv": folds[rows]}) for rows in found.rows]
    assert_close(found.frequency, np.mean([model.coef != 0 for model in fits], axis=0))


def test_backends_and_budgets_agree_and_find_the_signal(on):
    X, y = sample()
    found = pcs.selection_frequencies(on(X), on(y), resamples=5, **SMALL_GRID)
    tight = pcs.selection_frequencies(X, y, resamples=5, memory_budget="200 kB", **SMALL_GRID)
    assert on.holds(found.frequency)
    assert_close(found.frequency, tight.frequency, 1e-6)
    assert host(found.frequency)[:10].mean() > 0.7 > 0.2 > host(found.frequency)[10:].mean()
    assert list(found.top(2).values()) == [1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"size": 61}, "size asks"), ({"resamples": 0}, "resamples"), ({"rules": "min"}, "'rule'")],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pcs.selection_frequencies(*sample(), **options)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("uneven", [False, True])
def test_resamples_hold_whole_groups(family, uneven):
    X, y = sample(family)
    patient = np.repeat(np.arange(20), [1, 5] * 10 if uneven else 3)
    patient = np.random.default_rng(0).permutation(patient)
    options = {"family": family, "lambda1": 0.05, "lambda2": 0.1}
    found = pcs.selection_frequencies(X, y, resamples=8, groups=patient, **options)
    assert found.rows.shape == ((8,) if uneven else (8, 45))
    assert ("to" in repr(found).split("rows")[0].split()) == uneven
    for rows in found.rows:
        assert len(set(patient[rows])) == 15
        assert rows.tolist() == np.flatnonzero(np.isin(patient, patient[rows])).tolist()
    fits = [pcs.fit(X[rows], y[rows], **options) for rows in found.rows]
    assert_close(found.frequency, np.mean([model.coef != 0 for model in fits], axis=0))


def test_resamples_of_groups_keep_the_classes_shares(on):
    patient = np.repeat(np.arange(20), [1, 5] * 10)
    options = {"family": "binomial", "groups": patient, **SMALL_GRID}
    found = pcs.selection_frequencies(on(sample()[0]), patient < 8, resamples=6, **options)
    assert all(on.holds(rows) for rows in found.rows)
    assert [np.sum(np.unique(patient[host(rows)]) < 8) for rows in found.rows] == [6] * 6


def test_a_resample_may_lack_one_of_several_classes():
    X, donor = sample()[0], np.arange(60) // 10
    y = np.where(donor == 0, "rare", np.where(X[:, 0] > np.median(X[:, 0]), "a", "b"))
    options = {"family": "multinomial", "lambda1": 0.05, "lambda2": 0.1}
    with pytest.warns(UserWarning, match="resamples have no row of class 'rare'"):
        found = pcs.selection_frequencies(X, y, resamples=8, size=0.5, groups=donor, **options)
    fits = [pcs.fit(X[rows], y[rows], **options) for rows in found.rows]
    assert_close(found.frequency, np.mean([model.coef.any(axis=1) for model in fits], axis=0))
