import numpy as np
import pytest
from scipy import stats

import pcs_array as pcs
from tests.oracles import loss_and_gradient, plain_screens, r2
from tests.samples import FAMILIES, assert_close, assert_equal, host, sample


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_screens_match_a_plain_loop(on, correlation):
    X, y = sample()
    X = X.round(1)
    found = pcs.screen(on(X), on(y), correlation=correlation)
    screened, pairs = plain_screens(X, y, correlation=correlation)
    assert len(pairs) > 5
    assert_equal(found.screened, screened)
    assert_equal(found.pairs, pairs)
    assert_equal(found.paired, np.unique(pairs))
    measure = stats.pearsonr if correlation == "pearson" else stats.spearmanr
    tolerance = on.tolerance(1e-12, 1e-5)
    assert_close(found.pair_correlation, [measure(*X[:, pair].T)[0] for pair in pairs], tolerance)
    assert_close(found.pair_r2, [r2(X[:, pair], y) for pair in pairs], tolerance)
    assert_close(found.marginal_correlation, np.corrcoef(X.T, y)[-1, :-1], tolerance)
    assert on.holds(found.pairs)


def test_riboflavin_reference(real):
    found = pcs.screen(*real("riboflavin"))
    leaders = np.argsort(-np.abs(found.marginal_correlation))[:5]
    names = [found.feature_names[column] for column in leaders]
    assert names == ["XHLA_at", "XHLB_at", "YXLD_at", "YCKE_at", "XKDF_at"]
    assert (len(found.screened), len(found.paired)) == (17, 12)


def test_the_r2_test_drops_pairs_that_explain_nothing():
    X, _ = sample(p=15)
    noise = np.random.default_rng(5).standard_normal(60)
    assert len(plain_screens(X, noise, r2_test=False)[1]) >= 15
    assert len(pcs.screen(X, noise).pairs) == 0


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_other_families_rank_by_the_null_residual_without_the_r2_test(on, family):
    X, y = sample(family)
    residual = -loss_and_gradient(family, np.zeros(60), y, np.ones(60))[1]
    screened, pairs = plain_screens(X, residual, r2_test=False)
    found = pcs.screen(on(X), on(y), family=family)
    assert_equal(found.screened, screened)
    assert_equal(found.pairs, pairs)
    assert found.r2_threshold is None


def test_ties_go_to_the_lower_index(on):
    X, y = sample(p=10)
    X = X[:, :1] * np.array([1, -1, 3, 1, 0.1, -7] * 30)
    found = pcs.screen(on(X), on(y), screen_size=4)
    assert_equal(found.screened, [0, 1, 2, 3])
    assert_close(found.pair_r2, [r2(X[:, 0], y)] * 6, on.tolerance(1e-10))


def test_constant_columns_never_pass(on):
    X, y = sample(p=10)
    X[:, [1, 4, 7]] = 0.1, 0, 1e9 + 0.1
    assert_equal(pcs.screen(on(X), on(y)).screened, [0, 2, 3, 5, 6, 8, 9])


def test_kept_columns_are_regressed_out_of_y_and_not_counted():
    X, y = sample()
    kept = np.c_[np.ones(60), X[:, :2]]
    residual = y - kept @ np.linalg.lstsq(kept, y)[0]
    screened, pairs = plain_screens(X, residual)
    found = pcs.screen(X, y, keep=[0, 1])
    assert_equal(found.screened, screened)
    assert_equal(found.pairs, pairs)


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_whole_weights_act_as_repeated_rows_at_the_effective_n(on64, correlation):
    X, y = sample()
    weights = np.random.default_rng(0).integers(0, 4, 60)
    options = {"correlation": correlation, "screen_size": 12}
    found = pcs.screen(on64(X.round()), y, sample_weight=weights, **options)
    repeated = pcs.screen(X.round().repeat(weights, axis=0), y.repeat(weights), **options)
    assert_close(found.screened_correlation, repeated.screened_correlation)
    n = weights.sum() ** 2 / (weights**2).sum()
    expected = pcs.correlation_threshold(n, 80, correlation=correlation)
    assert found.correlation_threshold == pytest.approx(expected)


def test_paired_overrides_the_pair_screen(on):
    X, y = map(on, sample())
    screened = host(pcs.screen(X, y).screened)
    assert_equal(pcs.screen(X, y, paired="none").paired, [])
    assert_equal(pcs.screen(X, y, paired="all").paired, screened)
    assert_equal(pcs.screen(X, y, paired=on(screened[:3])).paired, screened[:3])


def test_float32_screens_the_same_columns(on):
    X, y = sample(n=100, p=3000)
    found = pcs.screen(on(X.astype(np.float32)), y)
    expected = pcs.screen(X, y)
    assert_equal(found.screened, expected.screened)
    assert_equal(found.pairs, expected.pairs)
