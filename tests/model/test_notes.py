"""What a fit must not leave unsaid."""

import io
import zipfile

import numpy as np
import pytest

import pcs_array as pcs
from tests.products import on_products
from tests.samples import assert_close, sample


def words(model):
    return " ".join(repr(model).split())


@pytest.mark.parametrize("screening", ["sis", "lasso", "soft", "ridge"])
def test_the_print_counts_the_discarded_columns(screening):
    model = pcs.fit(*sample(), screening=screening, screen_size=10, keep=[50], cv=3)
    line = "discarded 69 columns; screening='ridge' uses them all"
    assert (line in words(model)) == (screening in ("sis", "lasso"))
    assert "discarded" not in words(pcs.fit(*sample(), screen_size=80, cv=3))


@pytest.mark.parametrize("kind", [bool, int, float])
def test_least_squares_on_two_classes_names_the_family_for_them(kind):
    X, y = sample()
    labels = (y > 0).astype(kind)
    assert "family='binomial'" in words(pcs.fit(X, labels, cv=3))
    assert "family='binomial'" not in words(pcs.fit(X, labels, family="binomial", cv=3))
    models = pcs.fit_many(X, np.c_[y, labels], cv=3)
    assert [model.has_binary_y for model in models] == [False, True]


def test_ridge_screening_of_noise_is_hardly_worse_than_the_mean():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(542, 145))
    Y = rng.normal(size=(542, 60))
    errors = pcs.fit_many(X[:42], Y[:42], screening="ridge").score(X[42:], Y[42:])["mse"]
    assert errors.mean() < 1.055 * np.mean((Y[42:] - Y[:42].mean(axis=0)) ** 2)


@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"penalty_factor": {3: 0.2}}])
@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_the_null_models_penalties_give_it_again(family, options):
    chosen = 0
    for seed in range(4, 10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(100, 150))
        y = rng.poisson(1.5, 100)
        own = {"family": family, "screening": "ridge", **options}
        model = pcs.fit(X, y, cv=3, rule="1se", **own)
        if model.tuning.null_chosen:
            chosen += 1
            penalties = {name: getattr(model, name) for name in ("lambda1", "lambda2", "lambda3")}
            assert not pcs.fit(X, y, **penalties, **own).coef.any()
    assert chosen > 1


def test_the_plan_says_where_coordinate_descent_applied():
    options = {
        "screening": "ridge",
        "solver": "coordinate",
        "lambda1": 0.1,
        "lambda2": 1,
        "lambda3": 1,
    }
    assert pcs.fit(*sample(), **options).plan.method == "coordinate"
    assert on_products(pcs.fit, *sample(), **options).plan.method == "proximal"


def test_lists_of_paired_columns_are_not_taken_for_groups():
    X, y = sample()
    with pytest.warns(UserWarning, match="they are not groups"):
        model = pcs.fit(X, y, paired=[[0, 1], np.array([5, 6])])
    assert_close(model.coef, pcs.fit(X, y, paired=[0, 1, 5, 6]).coef)


@pytest.mark.parametrize("screening", ["sis", "ridge", "lasso", "soft"])
def test_listed_columns_that_miss_the_screen_are_counted(screening):
    model = pcs.fit(*sample(), screening=screening, screen_size=3, paired=range(20), cv=3)
    missed = 20 - len(model.paired)
    assert (missed == 0) == (screening == "soft")
    assert (f"{missed} columns in paired= did not pass" in words(model)) == (missed > 0)


@pytest.mark.parametrize("tol", [0.1, 0.3])
def test_soft_screening_ends_at_a_loose_tolerance(tol):
    assert pcs.fit(*sample(p=2000), screening="soft", tol=tol, cv=3).converged


@pytest.mark.parametrize("member", ["coef", "background.mean", "path.coef", "tuning.loss"])
def test_a_file_with_a_shorter_array_is_refused(member, tmp_path):
    pcs.fit(*sample(), screening="ridge", cv=3).save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as old, zipfile.ZipFile(tmp_path / "cut", "w") as new:
        for name in old.namelist():
            content = io.BytesIO(old.read(name))
            if name == f"model.{member}.npy":
                array = np.load(content)
                np.save(content := io.BytesIO(), array[:-1])
            new.writestr(name, content.getvalue())
    with pytest.raises(ValueError, match=f"damaged.*{member} has shape"):
        pcs.load(tmp_path / "cut")


def test_a_model_loaded_for_the_cpu_says_how_to_take_torch_tensors(tmp_path):
    X, y = sample()
    X = pytest.importorskip("torch").tensor(X)
    pcs.fit(X, y).save(tmp_path / "model")
    with pytest.raises(ValueError, match=r"load\(path, X\)"):
        pcs.load(tmp_path / "model", "cpu").predict(X)
    assert pcs.load(tmp_path / "model", X).predict(X).device == X.device
