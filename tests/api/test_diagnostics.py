"""Sensitivity, specificity and predictive values of an assessment."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import beta, norm
from sklearn.metrics import precision_score, recall_score, roc_curve

import pcs_array as pcs
from tests.samples import host, two_effects

X, Y = two_effects("binomial")
OPTIONS = {"family": "binomial", "lambda1": 0.05, "lambda2": 0.1}


@pytest.fixture(scope="module")
def report():
    return pcs.assess(X, Y, **OPTIONS)


def with_rows(report, probability, observed, groups=None):
    n = len(observed)
    return replace(
        report,
        predictions=probability,
        observed=observed * 1.0,
        weights=np.ones(n),
        fold=np.zeros(n, int),
        groups=groups,
    )


@pytest.mark.parametrize("threshold", [None, 0.3])
def test_the_values_are_scikit_learns(on, threshold):
    weights = np.random.default_rng(0).uniform(0.5, 2, len(Y))
    report = pcs.assess(on(X), Y, sample_weight=weights, **OPTIONS)
    called = host(report.predictions) > (threshold or 0.5)
    expected = [
        score(Y, called, pos_label=label, sample_weight=weights)
        for score in (recall_score, precision_score)
        for label in (1, 0)
    ]
    assert report.diagnostics(threshold).to_frame()["value"].tolist() == pytest.approx(expected)


def test_plain_rows_get_jeffreys_intervals(report):
    found = report.diagnostics(level=0.9)
    right = np.count_nonzero(report.predictions[Y == 1] > 0.5)
    expected = beta.interval(0.9, right + 0.5, Y.sum() - right + 0.5)
    assert found.intervals["sensitivity"] == pytest.approx(expected, abs=0.01)
    assert "90% interval" in str(found)


def test_a_wanted_specificity_is_a_point_of_the_roc_curve(report):
    false_positives, sensitivities, _ = roc_curve(Y, report.predictions, drop_intermediate=False)
    found = report.diagnostics(specificity=0.9)
    assert found.specificity == pytest.approx(1 - false_positives[false_positives <= 0.1].max())
    assert found.sensitivity == pytest.approx(sensitivities[false_positives <= 0.1].max())
    assert report.diagnostics(found.threshold).sensitivity == found.sensitivity


def test_the_predictive_values_follow_bayes_rule(report):
    found = report.diagnostics(prevalence=0.01)
    true = 0.01 * found.sensitivity
    expected = true / (true + 0.99 * (1 - found.specificity))
    assert found.positive_predictive_value == pytest.approx(expected)


@pytest.mark.slow
def test_the_sensitivity_at_a_wanted_specificity_is_covered(report):
    rng = np.random.default_rng(0)
    observed = np.arange(140) < 100
    truth = norm.sf(norm.ppf(0.9) - 1.5)
    covered = []
    for _ in range(100):
        drawn = with_rows(report, expit(rng.normal(1.5 * observed)), observed)
        low, high = drawn.diagnostics(specificity=0.9).intervals["sensitivity"]
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.9


def test_a_perfect_score_is_not_certain(report):
    observed = np.arange(40) < 20
    found = with_rows(report, 0.1 + 0.8 * observed, observed).diagnostics()
    assert found.intervals["sensitivity"] == pytest.approx(
        (beta.ppf(0.025, 20.5, 0.5), 1), abs=0.02
    )
    assert np.isnan(
        with_rows(report, 0 * observed, observed).diagnostics().positive_predictive_value
    )


def test_copies_of_a_row_in_one_group_or_in_repeats_add_no_certainty(report):
    once = report.diagnostics().to_frame().to_numpy()
    groups = np.tile(np.arange(len(Y)), 3)
    grouped = with_rows(report, np.tile(report.predictions, 3), np.tile(Y, 3), groups)
    for copied in (grouped, replace(report, repeats=(report,) * 3)):
        np.testing.assert_allclose(copied.diagnostics().to_frame(), once)
    groups = np.arange(len(Y)) // 2
    assert pcs.assess(X, Y, groups=groups, **OPTIONS).groups.tolist() == groups.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.5, "specificity": 0.9}, "only one"),
        ({"specificity": 90}, "specificity"),
        ({"prevalence": 0}, "prevalence"),
        ({"threshold": np.nan}, "threshold"),
        ({"level": 95}, "level"),
    ],
)
def test_bad_options_are_refused(report, options, message):
    with pytest.raises(ValueError, match=message):
        report.diagnostics(**options)


def test_other_families_are_refused():
    with pytest.raises(ValueError, match="needs family='binomial'"):
        pcs.assess(X, Y, lambda1=0.1, lambda2=0.1).diagnostics()
