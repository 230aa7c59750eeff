"""`fit_many` equals a loop over `fit`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

import pcs_array as pcs
from pcs_array._core.backend import Backend
from pcs_array._tuning import many
from pcs_array.sklearn import PCSRegressor
from tests.samples import SMALL_GRID, assert_close, assert_same_model, host, sample

X, y = sample(p=120)
RNG = np.random.default_rng(0)
# Paired columns, unpaired ones, none at all, and a constant; on very different scales.
Y = np.c_[
    y, 1e6 * (X[:, 50] + RNG.normal(size=60)), 1e4 + RNG.normal(size=60), np.ones(60), -(y**3)
]
OPTIONS = {
    "default": {},
    "1se": {"rule": "1se", "correlation": "spearman"},
    "terms": {"keep": [3], "sample_weight": np.arange(60) % 4, "offset": X[:, 9], "cv": 4},
    "no intercept": {"fit_intercept": False, "paired": "all"},
    "fixed": {"lambda1": 0.1, "lambda2": 0.1},
    "groups": {"groups": np.arange(60) // 5},
    "soft": {"screening": "soft", "cv": 3},
    "soft on a grid": {"screening": "soft", **SMALL_GRID},
    "ridge": {"screening": "ridge", "cv": 4},
    "ridge, kept": {"screening": "ridge", "keep": [3], "rule": "min", "cv": 4},
    "elastic net": {"l1_ratio": 0.5, **SMALL_GRID},
    "factors": {"penalty_factor": {0: 3}, **SMALL_GRID},
    "little memory": {"memory_budget": "1 MB"},
}


def assert_like_a_loop(models, X, Y, tolerance=1e-7, **options):
    assert len(models) == Y.shape[1]
    for model, y in zip(models, Y.T, strict=True):
        expected = pcs.fit(X, y, **options)
        assert_same_model(model, expected, tolerance)
        assert_close(
            model.screen.marginal_correlation, expected.screen.marginal_correlation, tolerance
        )
        assert_close(model.path.coef, expected.path.coef, 100 * tolerance)
        if expected.tuning is not None:
            assert_close(model.tuning.loss, expected.tuning.loss, 100 * tolerance)
            assert_close(model.at(rule="min").coef, expected.at(rule="min").coef, tolerance)


@pytest.mark.parametrize("case", OPTIONS)
def test_each_model_is_that_of_a_lone_fit(case):
    own = Y[:, [0, 2, 4]] if "grid" in case or "lambda1" in OPTIONS[case] else Y
    assert_like_a_loop(pcs.fit_many(X, own, **OPTIONS[case]), X, own, **OPTIONS[case])


@pytest.mark.parametrize("screening", ["sis", "soft", "ridge"])
def test_on_every_backend(on, screening):
    options = {"screening": screening, "rule": "min", **SMALL_GRID}
    options["lambda3"] = [3, 0.3] if screening == "ridge" else None
    own = np.c_[y, y + X[:, 50], X[:, 7] - y]
    models = pcs.fit_many(on(X), on(own), **options)
    for model, expected in zip(models, pcs.fit_many(X, own, **options), strict=True):
        assert on.holds(model.coef)
        assert_close(model.coef, expected.coef, on.tolerance(1e-6))


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial"])
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_other_families(family, screening):
    own = np.digitize(
        np.c_[y - y.mean(), X[:, 50] - X[:, 50].mean()], [-0.5, 0.5][family == "binomial" :]
    )
    options = {"family": family, "screening": screening, "cv": 3}
    assert_like_a_loop(pcs.fit_many(X, own, **options), X, own, **options)


@pytest.fixture
def batches(monkeypatch):
    """Size the work as for a GPU, and list the number of responses in each batch."""
    monkeypatch.setattr(Backend, "cache_bytes", property(lambda _: None))
    counts = []
    fit_splits = many.fit_splits

    def counted(problem, splits, *others):
        counts.append(splits.owners)
        return fit_splits(problem, splits, *others)

    monkeypatch.setattr(many, "fit_splits", counted)
    return counts


def unlike_responses(n, p):
    """Paired columns, a lone one, all of them and none, so that the searches part ways."""
    X, y = sample(n=n, p=p)
    noise = np.random.default_rng(1).normal(size=(n, 3))
    Y = np.c_[y, np.c_[3 * X[:, 50], X[:, 20:].sum(axis=1) / 3, 0 * y] + noise]
    return X, Y - np.median(Y, axis=0)


@pytest.mark.parametrize(
    ("family", "rows", "options"),
    [
        ("binomial", 60, {}),
        ("binomial", 60, {"rule": "1se", "keep": [3], "offset": np.linspace(-1, 1, 60)}),
        ("binomial", 60, {"lambda2": [1, 0.1, 0.01], "fit_intercept": False}),
        ("binomial", 60, {"screening": "soft"}),
        ("binomial", 60, {"screening": "lasso", "screen_size": 4}),
        ("binomial", 60, {"screening": "ridge"}),
        ("binomial", 60, {"screening": "ridge", "paired": "all"}),
        ("binomial", 60, {"screening": "ridge", "screen_size": 0}),
        ("binomial", 60, {"screening": "ridge", "lambda3": [3, 0.3], **SMALL_GRID}),
        ("gaussian", 60, {"screening": "soft"}),
        ("gaussian", 60, {"screen_size": 50}),
        ("gaussian", 720, {"screening": "ridge", "screen_size": 12}),
    ],
    ids=lambda own: " ".join(own) if isinstance(own, dict) else str(own),
)
def test_searches_share_their_rounds_and_end_as_they_would_alone(batches, family, rows, options):
    X, Y = unlike_responses(rows, rows + 60)
    Y = Y > 0 if family == "binomial" else Y * [1, 1e3, 1, 1e-3]
    options = {"family": family, "cv": 3, **options}
    models = pcs.fit_many(X, Y, **options)
    assert batches == [4]
    alone = [pcs.fit(X, y, **options) for y in Y.T]
    assert models[0].plan.rounds < sum(model.plan.rounds for model in alone)
    for model, expected in zip(models, alone, strict=True):
        # The held-out fits take their steps in float32, and an average is made of such fits.
        assert_close(model.tuning.loss, expected.tuning.loss, 1e-4)
        assert_same_model(model, expected, 1e-6 if expected.average is None else 1e-4)
        assert_close(model.path.coef, expected.path.coef, 1e-4)
        assert model.converged


def test_binomial_responses_keep_their_own_labels_and_folds(on, batches):
    X, Y = unlike_responses(60, 120)
    frame = pd.DataFrame({"u": np.where(Y[:, 0] > 0, "ill", "well"), "v": ["b"] * 58 + ["a"] * 2})
    models = pcs.fit_many(on(X), frame, family="binomial", cv=3)
    assert batches == [2]
    for model, name in zip(models, frame, strict=True):
        expected = pcs.fit(X, frame[name], family="binomial", cv=3)
        assert model.classes == expected.classes
        assert_close(model.predict(on(X)), expected.predict(X), on.tolerance(1e-5))


def test_binomial_responses_with_a_validation_set(batches):
    X, Y = unlike_responses(90, 120)
    Y = Y > 0
    models = pcs.fit_many(X[:60], Y[:60], family="binomial", validation=(X[60:], Y[60:]))
    assert batches == [4]
    for model, y in zip(models, Y.T, strict=True):
        expected = pcs.fit(X[:60], y[:60], family="binomial", validation=(X[60:], y[60:]))
        assert_same_model(model, expected, 1e-6)


def test_a_response_that_does_not_converge_leaves_the_others_flags_alone(batches):
    X, Y = unlike_responses(60, 120)
    Y = np.c_[Y[:, 0], np.ones(60)]
    with pytest.warns(pcs.ConvergenceWarning):
        models = pcs.fit_many(X, Y, screening="soft", max_iter=1, cv=3)
    assert batches == [2]
    assert [model.converged for model in models] == [False, True]


@pytest.mark.parametrize("name", ["mice_eqtl", "wheat_multi"])
def test_real_data(suite, name):
    X, Y, _ = suite(name)
    assert_like_a_loop(pcs.fit_many(X, Y), X, Y)


@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_a_validation_set(screening):
    models = pcs.fit_many(X[:40], Y[:40], validation=(X[40:], Y[40:]), screening=screening)
    for model, y in zip(models, Y.T, strict=True):
        expected = pcs.fit(X[:40], y[:40], validation=(X[40:], y[40:]), screening=screening)
        assert_same_model(model, expected, 1e-7)


def test_the_regressor_takes_several_responses(on):
    own = np.c_[y, y + X[:, 50]]
    regressor = PCSRegressor(**SMALL_GRID).fit(on(X), on(own))
    expected = np.array([pcs.fit(X, y, **SMALL_GRID).predict(X) for y in own.T]).T
    assert on.holds(regressor.predict(on(X)))
    assert_close(regressor.predict(on(X)), expected, on.tolerance(1e-8))
    assert_close(X @ host(regressor.coef_).T + regressor.intercept_, expected, on.tolerance(1e-8))
    assert regressor.score(on(X), on(own)) == pytest.approx(r2_score(own, expected), 1e-3)
    assert regressor.fit(on(X), on(y)).predict(on(X)).shape == (60,)


def test_mistakes_are_named():
    frame = pd.DataFrame(Y, columns=list("abcde"))
    for arguments, options, message in [
        ((X, y), {}, "For a single response, use fit"),
        ((X, frame.mask(frame == 1)), {}, "Y's column 'd' is NaN"),
        ((pd.DataFrame(X), frame[::-1]), {}, "index of Y disagrees"),
        ((X, Y), {"validation": (X, Y[:, :2])}, "validation Y has 2 columns"),
        ((X, Y), {"family": "cox"}, "Loop over fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            pcs.fit_many(*arguments, **options)


def test_labelled_responses_are_matched_by_name():
    frame = pd.DataFrame(Y[:, :2], columns=["u", "v"])
    held_out = frame[40:][["v", "u"]]
    models = pcs.fit_many(X[:40], frame[:40], validation=(X[40:], held_out))
    assert_same_model(models[0], pcs.fit(X[:40], y[:40], validation=(X[40:], y[40:])))
    regressor = PCSRegressor(**SMALL_GRID).fit(X[:40], frame[:40])
    assert regressor.score(X[40:], held_out) == regressor.score(X[40:], Y[40:, :2])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("place", [0, 2])
def test_a_response_that_cannot_be_tuned_is_named(family, place):
    outcomes = (X[:, :3] > np.median(X[:, :3], axis=0)) * 1
    outcomes[:, place] = np.arange(60) == 7
    with pytest.raises(ValueError, match=f"Y's column {place} cannot be fitted.*cannot judge"):
        pcs.fit_many(X, outcomes, family=family, **SMALL_GRID)
    frame = pd.DataFrame(outcomes, columns=list("abc"))
    with pytest.raises(ValueError, match=f"Y's column '{'abc'[place]}' cannot be fitted"):
        pcs.fit_many(X, frame, family=family, **SMALL_GRID)


def test_a_skipped_fold_names_the_response_and_the_class():
    frame = pd.DataFrame({"u": ["a", "b", "c"] * 20, "v": ["rare"] + ["a", "b"] * 29 + ["a"]})
    with pytest.warns(UserWarning, match="Y's column 'v' skips 1 of the 3.*no row of class 'rare'"):
        pcs.fit_many(X, frame, family="multinomial", **SMALL_GRID)


@pytest.fixture(scope="module")
def traits():
    X, y = sample()
    return X, pd.DataFrame({"height": y, "weight": X[:, 20] + y, "age": X[:, 40] - y})


def test_the_list_knows_its_responses(on, traits):
    X, Y = traits
    models = pcs.fit_many(on(X), Y, cv=3)
    assert isinstance(models, list)
    assert models.names == ["height", "weight", "age"]
    assert on.holds(models.coef)
    expected = X @ host(models.coef) + host(models.intercept)
    assert_close(models.predict(on(X)), expected, on.tolerance(1e-10))
    assert_close(models.predict(on(X))[:, 1], models[1].predict(on(X)), on.tolerance(1e-8, 1e-6))
    frame = models.to_frame(top=2)
    assert frame.response.tolist() == ["height", "height", "weight", "weight", "age", "age"]
    assert len(repr(models).splitlines()) == 8


def test_names_stay_with_their_models(traits):
    models = pickle.loads(pickle.dumps(pcs.fit_many(*traits, cv=3)))
    models.reverse()
    del models[1]
    assert models.names == ["age", "height"]
    assert pcs.fit_many(traits[0], traits[1].to_numpy(), cv=3).names == [0, 1, 2]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_a_gap_drops_its_row_for_one_response(traits, family, screening):
    X, Y = traits
    Y = (Y > 0).astype(float) if family == "binomial" else Y.copy()
    Y.loc[[3, 8], ["height", "age"]] = np.nan
    Y.loc[50:, "weight"] = np.nan
    weights = 1.0 + np.arange(60) % 3
    options = {"family": family, "screening": screening, "cv": 3, "lambda1": [0.2, 0.1]}
    models = pcs.fit_many(X, Y, sample_weight=weights, **options)
    for model, name in zip(models, Y, strict=True):
        has = Y[name].notna().to_numpy()
        alone = pcs.fit(X[has], Y[name][has], sample_weight=weights[has], **options)
        assert_close(model.coef, alone.coef, 1e-5)


def test_gaps_in_a_validation_set_and_an_empty_response(traits):
    X, Y = traits
    held = Y[40:].iloc[:, ::-1].copy()
    held.loc[41, "height"] = np.nan
    models = pcs.fit_many(X[:40], Y[:40], validation=(X[40:], held))
    assert [len(model.tuning.residuals) for model in models] == [19, 20, 20]
    with pytest.raises(ValueError, match="Y's column 'age' is NaN"):
        pcs.fit_many(X, Y.assign(age=np.nan))
