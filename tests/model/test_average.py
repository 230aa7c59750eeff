"""A model with a background or an average shows the effects that it predicts with."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import pcs_array as pcs
from bench.data import spectra
from pcs_array.sklearn import PCSScreener
from tests.products import on_products
from tests.samples import assert_close, assert_equal, host, sample, two_effects

SAVED = Path(__file__).parent / "saved"


def words(model):
    return " ".join(repr(model).split())


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_shares_are_the_weights_of_the_fits_that_select_a_column(on64, family, screening):
    X, y = two_effects(family)
    options = {"family": family, "screening": screening, "lambda2": 0.1}
    lambda1 = [0.12, 0.08, 0.05]
    lambda3 = [30, 10] if screening == "ridge" else [None]
    losses = []
    used = []
    for first, third in itertools.product(lambda1, lambda3):
        used.append(
            np.isin(range(200), pcs.fit(X, y, lambda1=first, lambda3=third, **options).selected)
        )
        grid = pcs.fit(X, y, lambda1=lambda1, lambda3=third, cv=3, **options).tuning
        losses.append(grid.loss[lambda1.index(first), 0])
    excess = np.array(losses) - min(losses)
    weights = np.exp(-120 * excess / (min(losses) if family == "gaussian" else 1) / 4)
    weights /= weights.sum()
    grids = {"lambda1": lambda1, "lambda3": lambda3 if screening == "ridge" else None}
    average = pcs.fit(on64(X), y, rule="average", cv=3, **grids, **options).average
    expected = weights @ np.array(used)
    assert_equal(average.columns, np.flatnonzero(expected))
    assert_close(average.share, expected[expected > 0], 1e-4)
    assert_close(average.sd, X.std(axis=0)[expected > 0])
    assert average.fits == pytest.approx(1 / (weights @ weights), rel=1e-4)


@pytest.mark.parametrize("way", ["kernel", "products", "no background"])
def test_the_table_and_the_frame_rank_the_effects_that_predict(way):
    X, y = spectra(80, 300)
    options = {"rule": "average"} if way == "no background" else {"screening": "ridge"}
    model = on_products(pcs.fit, X, y, **options) if way == "products" else pcs.fit(X, y, **options)
    effects = model.coef * X.std(axis=0)
    strongest = np.argsort(-np.abs(effects))[:15]
    frame = model.to_frame(top=15)
    assert_equal(frame.index, strongest)
    assert_close(frame.effect, effects[strongest])
    assert_close(frame.correlation, np.corrcoef(X.T, y)[-1, strongest])
    assert_equal(frame.selected, np.isin(strongest, model.selected))
    assert_close(frame.sparse_coefficient, model.sparse_coef[strongest])
    assert frame.selected_share.between(0, 1).all()
    assert sorted(model.to_frame().index) == model.selected.tolist()
    rows = repr(model).partition("\n\n")[2].splitlines()[1:16]
    assert [int(row.split()[0]) for row in rows] == strongest.tolist()
    assert f"{frame.selected_share.iloc[0]:.0%}" in rows[0]
    assert (
        words(model).index("an average of")
        < words(model).index("best fit")
        < words(model).index("lambda2 =")
    )


def test_a_single_fit_is_not_called_an_average():
    model = pcs.fit(*spectra(80, 300), screening="ridge")
    for single in (model.at(rule="min"), model.at(lambda1=float(model.path.lambda1[1]))):
        assert single.average is None
        assert "average" not in repr(single)
        assert "selected_share" not in single.to_frame(top=3)


def test_correlations_are_with_what_the_kept_columns_leave(on):
    X, y = sample()
    left = y - LinearRegression().fit(X[:, [3]], y).predict(X[:, [3]])
    found = pcs.fit(on(X), y, screening="ridge", keep=[3], lambda3=1).screen.response_correlation
    assert on.holds(found)
    assert_close(found, np.corrcoef(X.T, left)[-1, :-1], on.tolerance(1e-8))


@pytest.mark.parametrize(
    ("family", "name"),
    [("binomial", "odds_ratio"), ("poisson", "rate_ratio"), ("cox", "hazard_ratio")],
)
def test_frames_have_the_familys_ratios(family, name):
    X, y = two_effects(family)
    model = pcs.fit(X, y, family=family, lambda1=0.05, lambda2=0.1)
    row = model.to_frame().loc[1]
    step = np.eye(200)[[1]]
    for ratio, size in ((name, 1), (f"{name}_per_sd", X[:, 1].std())):
        change = model.predict_linear(size * step) - model.predict_linear(0 * step)
        assert row[ratio] == pytest.approx(np.exp(change[0]))


def test_the_print_says_when_the_screen_or_the_rule_is_the_limit():
    X, y = spectra(100, 300)
    crowded = pcs.fit(X, X[:, 150] + 0.1 * y, rule="1se")
    assert "all 22 screened columns are one group" in words(crowded)
    assert "screening='ridge'" in words(crowded)
    assert "'1se' gives the same model as rule 'min'" in words(crowded)
    assert "note" not in repr(pcs.fit(*two_effects(), rule="1se"))
    assert "note" not in repr(pcs.fit(X[:, 145:155], X[:, 150] + 0.1 * y))


def test_format_2_says_what_it_lacks():
    model = pcs.load(SAVED / "ridge-v2.pcs")
    assert "older file lacks how often each column was selected" in words(model)
    with pytest.warns(UserWarning, match=r"format 2, which lacks.*the shares of the average"):
        frame = model.to_frame(top=5)
    assert frame.selected_share.isna().all()
    assert frame.effect.notna().all()
    with pytest.warns(pcs.FollowUpWarning, match="older file lacks the end of follow-up"):
        pcs.load(SAVED / "cox-v1.pcs").predict_survival(np.zeros((1, 80)), [1e6])


@pytest.mark.parametrize("family", ["gaussian", "cox"])
@pytest.mark.parametrize("lambda3", [None, 0.5, [2, 0.5]])
def test_screen_gives_the_ridge_screen_of_fit(on, family, lambda3):
    X, y = sample(family)
    options = {"family": family, "screening": "ridge", "lambda3": lambda3, "cv": 3}
    expected = pcs.fit(on(X), y, **options).screen
    found = pcs.screen(on(X), y, **options)
    assert_equal(found.screened, expected.screened)
    assert_equal(found.pairs, expected.pairs)
    assert_close(found.marginal_correlation, expected.marginal_correlation, 1e-3)
    selector = PCSScreener(**options).fit(pd.DataFrame(X), y)
    assert_equal(selector.get_support(indices=True), host(expected.screened))


def test_the_weights_are_all_that_predicts():
    X, y = sample()
    frame = pd.DataFrame(X).add_prefix("gene")
    model = pcs.fit(frame, y, screening="ridge")
    weights = model.weights()
    assert list(weights) == ["coefficient"]
    assert len(model.named_coef) < len(weights) == 80
    assert_close(frame[weights.index] @ weights.coefficient + model.intercept, model.predict(frame))
    assert "80 columns contribute to the predictions, and weights() has them all" in words(model)


def test_the_weights_of_a_sparse_model_and_of_classes():
    X, y = sample()
    model = pcs.fit(X, y)
    assert model.weights().coefficient.to_dict() == model.named_coef
    assert "weights()" not in repr(model)
    classes = pcs.fit(X, np.digitize(y, np.quantile(y, [0.3, 0.7])), family="multinomial", cv=3)
    weights = classes.weights()
    assert list(weights) == ["coefficient 0", "coefficient 1", "coefficient 2"]
    assert_close(weights, classes.coef[weights.index])


def test_a_solved_point_also_stands_for_the_unsolved_ones_nearest_to_it():
    X, y = two_effects("binomial")
    options = {"family": "binomial", "paired": "none", "tol": 1e-7}
    model = pcs.fit(X, y, rule="average", cv=3, **options)
    loss = model.tuning.loss[:, 0]
    solved = np.flatnonzero(~np.isnan(loss))
    assert len(solved) < len(loss) / 2
    gaps = np.abs(np.arange(len(loss))[:, None] - solved)
    is_nearest = gaps == gaps.min(axis=1, keepdims=True)
    cells = (is_nearest / is_nearest.sum(axis=1, keepdims=True)).sum(axis=0)
    weights = cells * np.exp(-len(y) * loss[solved] / 4) * model.tuning.loss.shape[1]
    weights = np.append(
        weights, model.tuning.loss.size * np.exp(-len(y) * model.tuning.null_loss / 4)
    )
    fits = [pcs.fit(X, y, lambda1=own, **options).coef for own in model.tuning.lambda1[solved]]
    assert_close(model.coef, np.average([*fits, 0 * fits[0]], axis=0, weights=weights), 1e-4)
