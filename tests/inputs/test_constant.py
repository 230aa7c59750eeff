"""Columns that are constant: but for their rounding, or within a fold."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.samples import FAMILIES, SCREENINGS, SMALL_GRID, assert_close, host, two_effects

ROUNDED = np.where(np.random.default_rng(1).random(120) < 0.5, 0.3, 0.1 + 0.2)
BATCH = np.arange(120) // 20


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("keep", [None, [7]])
def test_a_column_that_varies_by_rounding_is_constant(on64, screening, family, keep):
    X, y = two_effects(family)
    # The rounding follows y, as if it were the best column of all.
    X[:, 7] = np.where(y > np.mean(y), 0.3, 0.1 + 0.2)
    options = {"family": family, "screening": screening, "keep": keep, **SMALL_GRID}
    found = pcs.fit(on64(X), y, **options)
    X[:, 7] = 0.3
    assert host(found.coef)[7] == 0
    assert_close(found.coef, pcs.fit(X, y, **options).coef, 1e-4)


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
def test_rounding_is_that_of_the_stored_type(screening, store):
    X, y = two_effects()
    X = X.astype(np.float32)
    X[:, 7] = np.where(y > 0, np.float32(0.3), np.nextafter(np.float32(0.3), np.float32(1)))
    X[:, 0] += 10_000
    model = pcs.fit(store(X), y, screening=screening, **SMALL_GRID)
    assert model.coef[7] == 0
    assert model.coef[0] > 1.5


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_rounding_makes_no_pair(correlation):
    X = np.c_[two_effects()[0][:, :20], ROUNDED, ROUNDED]
    assert len(pcs.correlated_pairs(X, correlation=correlation).pairs) == 0


@pytest.mark.slow
@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("family", [*FAMILIES, "multinomial"])
def test_a_kept_factor_may_be_what_the_folds_leave_out(screening, family):
    X, y = two_effects(family)
    frame = pd.DataFrame(X).add_prefix("g").assign(b=pd.Categorical(BATCH))
    options = {"family": family, "screening": screening, "keep": ["b"]}
    model = pcs.fit(frame, y, groups=BATCH, **options)
    reversed_rows = pcs.fit(frame[::-1], y[::-1], groups=BATCH[::-1], **options)
    assert {"g0", "g1"} <= set(model.selected_names)
    assert np.nanmin(model.tuning.loss) < 0.9 * model.tuning.null_loss
    assert model.tuning.null_loss == pytest.approx(reversed_rows.tuning.null_loss, 1e-6)
    if family == "gaussian":
        assert np.nanmin(model.tuning.loss) == pytest.approx(1.1, abs=0.15)


def test_an_unseen_level_gets_the_least_norm_solution(on):
    X, y = two_effects()
    dummies = np.eye(6)[BATCH]
    y = y + 5 * BATCH
    model = pcs.fit(on(np.c_[dummies, X]), y, keep=range(6), cv=BATCH)
    errors = [y[level == BATCH] - y[level != BATCH].mean() for level in range(6)]
    assert model.tuning.null_loss == pytest.approx(np.mean(np.square(errors)), on.tolerance(1e-7))


@pytest.mark.parametrize("screening", SCREENINGS)
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_kept_column_may_mark_a_single_row(on, screening, family, fit_intercept):
    X, y = two_effects(family)
    y[0] = 2
    X[:, 9] = np.arange(120) == 0
    options = {"family": family, "screening": screening, "fit_intercept": fit_intercept, "cv": 4}
    found, without = (pcs.fit(on(X), y, keep=keep, **options).tuning for keep in ([9], None))
    assert np.nanmin(host(found.loss)) == pytest.approx(np.nanmin(host(without.loss)), 0.1)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_kept_column_of_ones_can_stand_for_the_intercept(screening):
    X, y = two_effects("binomial")
    X = X - X.mean(axis=0)
    X[:, 9] = 1
    y[:40] = 1
    options = {"family": "binomial", "screening": screening}
    own = pcs.fit(X, y, keep=[9], fit_intercept=False, **options)
    assert own.coef[9] == pytest.approx(pcs.fit(X, y, **options).intercept, abs=0.05)
