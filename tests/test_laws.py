import numpy as np
import pytest
from scipy import stats

import pcs_array as pcs
from bench.levels import largest_correlations
from pcs_array import laws

LAWS = [getattr(laws, name) for name in laws.__all__ if name[0].isupper() and name != "Law"]


@pytest.mark.parametrize(
    ("n", "p", "pearson", "spearman", "r2"),
    [
        (100, 1000, 0.502699, 0.535739, 0.253215),
        (100, 5000, 0.546759, 0.591547, 0.302327),
        (50, 4088, 0.713690, 0.831292, 0.515880),
        (15, 15, 0.793301, 0.946882, 0.603568),
        (5, 1000, 0.999981, 2.665267, 0.999999),
    ],
)
def test_reference_thresholds(n, p, pearson, spearman, r2):
    assert pcs.correlation_threshold(n, p) == pytest.approx(pearson, abs=1e-6)
    assert pcs.correlation_threshold(n, p, 0.05, "spearman") == pytest.approx(spearman, abs=1e-6)
    assert pcs.r2_threshold(n, p) == pytest.approx(r2, abs=1e-6)


def test_larger_alpha_and_smaller_delta_give_more_pairs():
    assert pcs.correlation_threshold(50, 500, alpha=0.2) < pcs.correlation_threshold(50, 500)
    assert pcs.r2_threshold(50, 500, delta=1) > pcs.r2_threshold(50, 500)


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize("n", [3, 4, 30, 1e4, 1e7])
@pytest.mark.parametrize("p", [2, 1000, 10**9])
def test_laws_are_stable_at_extreme_sizes(kind, n, p):
    law = kind(n + (kind is laws.PairR2Bound), p)
    levels = np.linspace(0, 1, 41)
    assert (np.diff(law.cdf(levels)) >= 0).all()
    np.testing.assert_allclose(law.cdf(levels) + law.sf(levels), 1)
    q = np.array([0.5, 0.9, 0.99])
    quantiles = law.ppf(q)
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()
    # Floats are too coarse for a quantile that crowds the end of the support.
    resolved = (quantiles > 0) & (law.ppf(1) - quantiles > 1e-8)
    np.testing.assert_allclose(law.cdf(quantiles)[resolved], q[resolved], rtol=1e-5)


@pytest.mark.parametrize(
    ("kind", "correlation"),
    [
        (laws.PearsonLaw, "pearson"),
        (laws.CalibratedPearsonLaw, "pearson"),
        (laws.CalibratedSpearmanLaw, "spearman"),
    ],
)
def test_laws_match_simulation(kind, correlation):
    largest = largest_correlations(40, 100, correlation, draws=1500)
    assert stats.kstest(largest, kind(40, 100).cdf).statistic < 0.05
    assert 0.035 < np.mean(largest >= kind(40, 100).isf(0.05)) < 0.065


def test_calibrated_spearman_holds_its_level_where_the_limit_does_not():
    largest = largest_correlations(15, 15, "spearman", draws=10_000)
    paper, calibrated = (
        np.mean(largest >= pcs.correlation_threshold(15, 15, 0.05, "spearman", calibrated=flag))
        for flag in (False, True)
    )
    assert paper < 0.01
    assert 0.035 < calibrated < 0.065


def test_spearman_limit_matches_simulation_with_many_rows():
    largest = largest_correlations(2000, 40, "spearman", draws=200)
    assert stats.kstest(largest, laws.SpearmanLaw(2000, 40).cdf).statistic < 0.12


@pytest.mark.parametrize(
    ("kind", "n", "p"),
    [
        (laws.SubExponentialLaw, 1e6, 1000),
        (laws.ExponentialLaw, 400, 10**9),
        (laws.SuperExponentialLaw, 100, 10**80),
    ],
)
def test_each_regime_is_a_limit_of_theorem_1(kind, n, p):
    q = np.array([0.1, 0.5, 0.95])
    np.testing.assert_allclose(kind(n, p).cdf(laws.PearsonLaw(n, p).ppf(q)), q, atol=0.03)


def test_r2_bound_is_never_exceeded_more_often_than_it_says():
    rng = np.random.default_rng(0)
    first, second = np.triu_indices(20, 1)
    largest = []
    for _ in range(1000):
        r = np.corrcoef(rng.standard_normal((21, 25)))
        a, b, between = r[-1, first], r[-1, second], r[first, second]
        largest.append(((a**2 + b**2 - 2 * between * a * b) / (1 - between**2)).max())
    for chance in (0.05, 0.3):
        assert chance / 4 < np.mean(largest >= laws.PairR2Bound(25, 20).isf(chance)) < chance


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pcs.correlation_threshold(2, 10), "n "),
        (lambda: pcs.correlation_threshold(10, 1), "p "),
        (lambda: pcs.correlation_threshold(10, 10, alpha=1), "alpha"),
        (lambda: pcs.r2_threshold(3, 10), "n "),
        (lambda: laws.PearsonLaw(10, 10).ppf(2), "probability"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
