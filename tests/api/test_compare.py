"""Repeated assessments, their tables, and paired comparisons."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import brier_score_loss, confusion_matrix, root_mean_squared_error

import pcs_array as pcs
from tests.samples import assert_close, assert_equal, sample, two_effects

FIXED = {"lambda1": 0.1, "lambda2": 0.1}


def test_repeats_are_assessments_of_their_own():
    X, y = sample()
    report = pcs.assess(X, y, repeats=3, cv=3)
    assert_equal(report.fold, pcs.assess(X, y, cv=3).fold)
    assert len({own.fold.tobytes() for own in report.repeats}) == 3
    alone = [pcs.assess(X, y, outer_cv=own.fold, cv=3) for own in report.repeats]
    assert report.scores["mse"] == pytest.approx(np.mean([own.scores["mse"] for own in alone]))
    rows = report.to_frame("row")
    assert_close(rows[rows["repeat"] == 2].predicted, alone[2].predictions)
    assert_equal(rows[rows["repeat"] == 2].fold, alone[2].fold)
    assert report.to_frame().loc["rmse", "value"] == report.scores["rmse"]
    assert "in 5 folds, 3 times" in repr(report)


def test_the_outer_seed_leaves_the_inner_folds_to_the_seed():
    X, y = sample()
    one, other = (pcs.assess(X, y, seed=seed, outer_seed=7, cv=3) for seed in (0, 1))
    assert_equal(one.fold, other.fold)
    assert one.scores != other.scores


def test_the_print_says_what_was_assessed():
    X, y = sample()
    report = pcs.assess(
        X, y, screening="soft", cv=3, keep=[2], l1_ratio=0.5, groups=np.arange(60) // 2
    )
    assert report.method == (
        "soft screening of 80 columns, tuned by 3-fold CV under rule 'min', "
        "with each of 30 groups in one fold, l1_ratio=0.5, with keep"
    )
    assert "assessed  soft screening" in repr(report)


@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_brier_scores_and_confusion_tables_are_scikit_learns(on, family):
    X, y = two_effects(family)
    labels = np.array(["no", "some", "yes"])[y.astype(int)]
    weights = np.arange(120) % 4
    report = pcs.assess(on(X), labels, family=family, sample_weight=weights, **FIXED)
    rows = report.to_frame("row")
    assert_equal(rows.observed, labels[weights > 0])
    expected = confusion_matrix(rows.observed, rows.predicted, sample_weight=rows.weight)
    assert_close(report.to_frame("class").to_numpy(), expected)
    assert np.trace(report.confusion) / 90 == pytest.approx(report.scores["accuracy"])
    probability = rows.filter(like="probability").squeeze()
    brier = brier_score_loss(
        rows.observed, probability, sample_weight=rows.weight, pos_label="some"
    )
    assert report.scores["brier"] == pytest.approx(brier, rel=1e-5)
    assert f"class 'no' predicted {expected[0, 0]:.1f}".removesuffix(".0") in " ".join(
        repr(report).split()
    )


def test_rmse_and_a_survival_frame():
    X, y = sample()
    model = pcs.fit(X, y, **FIXED)
    assert model.score(X, y)["rmse"] == pytest.approx(root_mean_squared_error(y, model.predict(X)))
    X, y = sample("cox")
    report = pcs.assess(X, y, family="cox", **FIXED)
    assert_close(report.to_frame("row")[["time", "event"]].to_numpy(float), y)
    with pytest.raises(ValueError, match="needs classes"):
        report.to_frame("class")


@pytest.mark.parametrize("repeats", [1, 3])
def test_the_corrected_resampled_t_test(repeats):
    X, y = sample()
    reports = {
        name: pcs.assess(X, y, repeats=repeats, lambda1=0.1, lambda2=size)
        for name, size in {"light": 0.1, "heavy": 30}.items()
    }
    by_fold = [
        report.to_frame("row")
        .eval("loss = (observed - predicted) ** 2")
        .groupby(["repeat", "fold"])
        .loss.mean()
        for report in reports.values()
    ]
    differences = by_fold[1] - by_fold[0]
    error = np.sqrt(differences.var() * (1 / (5 * repeats) + 12 / 48))
    law = stats.t(5 * repeats - 1, differences.mean(), error)
    comparison = pcs.compare(reports, level=0.9)
    found = comparison.to_frame().set_index("score")
    assert_close(found.loc["mse", ["lower", "upper"]].to_numpy(float), law.interval(0.9))
    assert found.loc["mse", "pvalue"] == pytest.approx(2 * law.cdf(0))
    assert found.better.tolist() == ["light"] * 3
    assert "heavy - light" in repr(comparison)


@pytest.mark.parametrize("family", ["binomial", "cox"])
@pytest.mark.parametrize("folds", [4, 30])
def test_a_method_does_not_differ_from_itself(family, folds):
    X, y = sample(family, n=30)
    report = pcs.assess(X, y, family=family, outer_cv=folds, **FIXED)
    found = pcs.compare({"a": report, "b": report, "c": report}).to_frame()
    assert len(found) == 3 * len(report.scores)
    assert found.better.isna().all()
    assert (found.pvalue == 1).all()


def test_two_equally_useful_sets_of_columns_are_rarely_told_apart():
    rng = np.random.default_rng(0)
    claims = 0
    for _ in range(40):
        X = rng.normal(size=(60, 20))
        y = X[:, 0] + X[:, 10] + rng.normal(size=60)
        reports = {half: pcs.assess(X[:, half : half + 10], y, **FIXED) for half in (0, 10)}
        claims += pcs.compare(reports).differences[0].better is not None
    assert claims <= 4


def test_refusals():
    X, y = sample()
    report = pcs.assess(X, y, **FIXED)
    others = {
        "different folds.*outer_seed": pcs.assess(X, y, seed=1, **FIXED),
        "different folds.*repeats": pcs.assess(X, y, repeats=2, **FIXED),
        "different things.*same y": pcs.assess(X, 2 * y, **FIXED),
        "different things.*sample_weight": pcs.assess(X, y, sample_weight=1 + y**2, **FIXED),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            pcs.compare({"one": report, "other": other})
    with pytest.raises(ValueError, match="at least two"):
        pcs.compare({"one": report})
    with pytest.raises(TypeError, match="must be a dict"):
        pcs.compare([report, report])
    with pytest.raises(ValueError, match="outer_cv fixes them"):
        pcs.assess(X, y, outer_cv=report.fold, repeats=2)
    with pytest.raises(ValueError, match="outer_seed must be at least 0"):
        pcs.assess(X, y, outer_seed=-1)
