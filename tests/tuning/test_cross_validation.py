import itertools

import numpy as np
import pytest
from sklearn.model_selection import KFold, TimeSeriesSplit

import pcs_array as pcs
from pcs_array.datasets import make_example
from tests.oracles import loss_and_gradient, optimality_gap
from tests.samples import FAMILIES, SMALL_GRID, assert_close, assert_same_model, host, sample

FOLDS = np.arange(60) % 4


def plain_loop(X, y, tuning, weights, offset, family, **options):
    """Refit each fold from scratch at each grid point. Return the losses (folds, L, J)."""
    losses = []
    for fold, lambda1, lambda2 in itertools.product(range(4), tuning.lambda1, tuning.lambda2):
        train = fold != FOLDS
        model = pcs.fit(
            X[train],
            y[train],
            family=family,
            lambda1=lambda1,
            lambda2=lambda2,
            sample_weight=weights[train],
            offset=offset[train],
            **{"screen_size": 15, **options},
        )
        eta = model.predict_linear(X, offset)
        whole, seen = (loss_and_gradient(family, eta, y, w)[0] for w in (weights, weights * train))
        losses.append(2 * (whole - seen) / weights[~train].sum())
    return np.reshape(losses, (4, *tuning.loss.shape))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"screening": "soft"},
        {"correlation": "spearman", "keep": [11]},
        {"fit_intercept": False},
        {"screen_size": 100},
        {"paired": "all"},
    ],
    ids=str,
)
def test_batched_losses_equal_a_plain_loop(family, options):
    X, y = sample(family, p=400)
    X[:, 12] = np.where(FOLDS == 0, 9 * X[:, 0], 0.1)
    rng = np.random.default_rng(0)
    weights, offset = rng.uniform(0.5, 1.5, 60), rng.normal(0, 0.2, 60)
    weights /= weights.mean()
    grid = {**SMALL_GRID, "cv": FOLDS, "sample_weight": weights, "offset": offset}
    tuning = pcs.fit(X, y, family=family, **grid, **options).tuning
    losses, sizes = (
        plain_loop(X, y, tuning, weights, offset, family, **options),
        np.bincount(FOLDS, weights),
    )
    mean = np.average(losses, axis=0, weights=sizes)
    assert_close(tuning.loss, mean, 1e-5)
    variance = np.average((losses - mean) ** 2, axis=0, weights=sizes)
    assert_close(tuning.standard_error, np.sqrt(variance / 3), 1e-4)


def test_the_default_grid_equals_a_plain_loop():
    X, y = sample()
    tuning = pcs.fit(X, y, cv=FOLDS).tuning
    corner = type(tuning)(
        **vars(tuning)
        | {
            "lambda1": tuning.lambda1[::7],
            "lambda2": tuning.lambda2[::3],
            "loss": tuning.loss[::7, ::3],
        }
    )
    losses = plain_loop(X, y, corner, np.ones(60), np.zeros(60), "gaussian")
    assert_close(corner.loss, losses.mean(axis=0), 1e-6)


def test_pure_noise_shows_no_leak():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, y = rng.standard_normal((60, 2000)), rng.standard_normal(60)
        ratios.append(pcs.fit(X, y).tuning.loss[-1, 0] / y.var())
    # Screening on all rows first would put these far below 1.
    assert min(ratios) > 0.9
    assert np.mean(ratios) > 1.2


def test_the_two_rules():
    data = make_example(2, seed=1)
    best, simple = (pcs.fit(data.X, data.y, rule=rule) for rule in ("min", "1se"))
    loss, error = best.tuning.loss, best.tuning.standard_error
    assert loss[best.tuning.chosen] == pytest.approx(loss.min())
    within = loss <= loss.min() + error.flat[loss.argmin()]
    row = np.flatnonzero(within.any(axis=1))[0]
    assert simple.lambda1 == best.tuning.lambda1[row] > best.lambda1
    assert simple.lambda2 == best.tuning.lambda2[loss[row].argmin()]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_a_validation_set_scores_the_fit_on_all_training_rows(on, family, screening):
    X, y = sample(family, n=100)
    options = {"family": family, "screening": screening}
    validation = on(X[60:]), on(y[60:])
    model = pcs.fit(on(X[:60]), on(y[:60]), validation=validation, **SMALL_GRID, **options)
    refit = pcs.fit(X[:60], y[:60], lambda1=model.lambda1, lambda2=model.lambda2, **options)
    assert_same_model(model, refit, on.tolerance(1e-7))
    loss = loss_and_gradient(family, refit.predict_linear(X[60:]), y[60:], np.ones(40))[0] / 20
    assert host(model.tuning.loss).min() == pytest.approx(loss, rel=on.tolerance(1e-5))


def test_every_spelling_of_folds():
    X, y = sample()
    labels = np.arange(60) // 15
    expected = pcs.fit(X, y, cv=labels).tuning.loss
    for cv in (list("abcd"[k] for k in labels), KFold(4), KFold(4).split(X)):  # noqa: C400
        assert_close(pcs.fit(X, y, cv=cv).tuning.loss, expected)
    assert pcs.fit(X, y, cv=TimeSeriesSplit(3)).tuning.folds == 3


def test_the_seed_decides_the_folds():
    X, y = sample()
    first, again, other = (pcs.fit(X, y, seed=seed).tuning.loss for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


def test_a_descent_that_ends_early_has_the_losses_of_the_whole_grid():
    X, y = sample(p=600)
    model = pcs.fit(X, y, screening="soft", tol=1e-6)
    whole = pcs.fit(X, y, screening="soft", lambda1=model.tuning.lambda1, tol=1e-6)
    solved = ~np.isnan(model.tuning.loss)
    assert not solved.all()
    assert np.isfinite(whole.tuning.loss).all()
    assert_close(model.tuning.loss[solved], whole.tuning.loss[solved], 1e-5)
    chosen = {"lambda1": model.lambda1, "lambda2": model.lambda2}
    assert_same_model(model, pcs.fit(X, y, screening="soft", **chosen))
    error = whole.tuning.standard_error[whole.tuning.chosen]
    assert model.tuning.loss[model.tuning.chosen] < whole.tuning.loss.min() + error / 3


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_the_default_search_finds_nearly_the_best_of_the_exact_grid(family, screening):
    X, y = sample(family, p=300)
    options = {"family": family, "screening": screening, "cv": 5}
    model = pcs.fit(X, y, **options)
    grid = {"lambda1": model.tuning.lambda1, "lambda2": model.tuning.lambda2}
    exact, chosen = pcs.fit(X, y, **grid, **options).tuning, model.tuning.chosen
    assert np.isfinite(exact.loss).all()
    assert model.tuning.loss[chosen] == pytest.approx(exact.loss[chosen], rel=0.03)
    assert exact.loss[chosen] <= exact.loss.min() + exact.standard_error[exact.chosen] / 3
    assert_same_model(model, pcs.fit(X, y, lambda1=model.lambda1, lambda2=model.lambda2, **options))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_a_small_memory_budget_changes_nothing(family, screening):
    X, y = sample(family, p=1000)
    options = {"family": family, "screening": screening}
    tight, free = pcs.fit(X, y, memory_budget="1.2 MB", **options), pcs.fit(X, y, **options)
    assert tight.tuning.chosen == free.tuning.chosen
    assert_same_model(tight, free)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_a_small_memory_budget_changes_no_exact_loss(family, screening):
    X, y = sample(family, p=1000)
    options = {"family": family, "screening": screening, **SMALL_GRID, "cv": 10}
    tight, free = pcs.fit(X, y, memory_budget="1.2 MB", **options), pcs.fit(X, y, **options)
    assert_same_model(tight, free)
    assert_close(tight.tuning.loss, free.tuning.loss, 1e-5)


def test_a_request_beyond_the_budget_is_refused_with_a_size_that_works():
    X, y = sample(p=3000)
    with pytest.raises(ValueError, match="needs a memory_budget of") as refusal:
        pcs.fit(X, y, memory_budget="100 kB")
    size = str(refusal.value).partition("memory_budget of ")[2].partition(",")[0]
    assert_same_model(pcs.fit(X, y, memory_budget=size), pcs.fit(X, y))


@pytest.mark.parametrize(
    ("family", "labels", "message"),
    [
        ("binomial", "aab", "cannot judge.*only one class, and no row of class 'b'"),
        ("multinomial", "abc", "No fold.*no row of one of the classes 'a', 'b', 'c'"),
    ],
)
def test_folds_that_lack_a_class_name_it(family, labels, message):
    with pytest.raises(ValueError, match=message):
        pcs.fit(sample()[0], np.repeat(list(labels), 20), family=family, cv=np.arange(60) // 20)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_passed_lambda1_gives_a_whole_table_of_close_losses_and_an_exact_path(family):
    X, y = sample(family, p=300)
    options = {"family": family, "screening": "soft", "lambda1": [0.3, 0.2, 0.1], "cv": 3}
    model = pcs.fit(X, y, **options)
    errors = model.tuning.loss / pcs.fit(X, y, tol=1e-6, **options).tuning.loss - 1
    assert np.median(np.abs(errors)) < 0.005
    assert abs(errors[model.tuning.chosen]) < 0.01
    assert model.plan.exact_path
    assert optimality_gap(model, X, y) < 1e-5


@pytest.mark.parametrize("lambda2", [0.1, [0.1, 0.0], np.inf])
def test_the_search_takes_any_lambda2_of_the_callers(lambda2):
    X, y = sample("binomial")
    options = {"family": "binomial", "lambda2": lambda2, "cv": 3, "screen_size": 6}
    searched = pcs.fit(X, y, **options).tuning
    whole = pcs.fit(X, y, lambda1=searched.lambda1, **options).tuning
    assert np.nanmin(searched.loss) <= 1.01 * whole.loss.min()
