"""Bad input gets an error that names the argument and the cause."""

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from tests.samples import sample

X, Y = sample()


def spoilt(values, place, value):
    values = values.astype(object if isinstance(value, str) else float)
    values[place] = value
    return values


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("row", [0, 31])
@pytest.mark.parametrize("call", [pcs.fit, pcs.screen, pcs.correlated_pairs])
def test_a_bad_entry_is_located(on, value, row, call):
    found = "NaN" if np.isnan(value) else "infinity"
    with pytest.raises(ValueError, match=f"X has {found}.* column 57, row {row}"):
        call(on(spoilt(X, (row, 57), value)), Y)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (np.ma.masked_equal(spoilt(X, (3, 9), -99), -99), Y, "masked entry in column 9"),
        (X, np.ma.masked_less(Y, 0), "y has a masked entry"),
        (X, spoilt(Y, 4, np.nan), "y has NaN.* row 4"),
        (X, spoilt(Y, 4, np.inf), "y has infinity in row 4"),
        (spoilt(X, (2, 5), "n/a"), Y, "text.*column 5"),
        (X.astype(str), Y, "X must hold real numbers.*text"),
        (X * 1j, Y, "X .*complex"),
        (X, Y * 1j, "y .*complex"),
        (X, ["a", "b"] * 30, "family='binomial'"),
        (X, Y[1:], "length 59, but X has 60 rows"),
        (X.T, Y, "transpose"),
        (X[:, 0], Y, "2-D"),
        ("genes.csv", Y, "X is of type str.*load the file"),
        (X[:, :0], Y, "empty"),
        (X, np.c_[Y, Y], "1-D"),
        (X, None, "y is None"),
        ([[1, 2], [3]], [1, 2], "ragged"),
        (X[:4], Y[:4], "too few rows"),
        (X[:1], Y[:1], "too few rows"),
    ],
)
def test_bad_data(X, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pcs.fit(X, y)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("family", "gausian", "Did you mean 'gaussian'"),
        ("correlation", "kendall", "one of"),
        ("screening", "hard", "one of"),
        ("ties", "exact", "one of"),
        ("rule", "1SE", "Did you mean '1se'"),
        ("solver", "cd", "one of"),
        ("paired", "some", "one of"),
        ("paired", [80], "column 80"),
        ("keep", ["age"], "no column names"),
        ("keep", [0.5], "positions or names"),
        ("keep", [True], "mask of length 1"),
        ("screen_size", 0, "at least 1"),
        ("screen_size", 2.5, "whole number"),
        ("alpha", 1, "between 0 and 1"),
        ("alpha", np.nan, "between 0 and 1"),
        ("delta", -1, "above 0"),
        ("lambda1", -1, "not negative"),
        ("lambda1", [], "non-empty"),
        ("lambda2", [np.inf, 1], "finite"),
        ("lambda2", "auto", "real numbers"),
        ("cv", 1, "at least 2"),
        ("cv", 61, "more folds"),
        ("cv", "loo", "number of folds"),
        ("cv", np.zeros(60), "one fold"),
        ("cv", [(np.arange(40), np.arange(39, 60))], "leak"),
        ("cv", [(np.arange(40), [60])], "out of range"),
        ("validation", X, "pair"),
        ("validation", (X[:, 1:], Y), "79 columns"),
        ("validation_weight", Y, "need validation"),
        ("sample_weight", -np.ones(60), "negative"),
        ("sample_weight", np.zeros(60), "zero in every row"),
        ("sample_weight", 10.0 ** np.arange(60), "effective n"),
        ("offset", np.ones(3), "length 3"),
        ("fit_intercept", "no", "True or False"),
        ("seed", -1, "at least 0"),
        ("tol", 0, "between"),
        ("max_iter", 0, "at least 1"),
        ("memory_budget", "lots", "not a size"),
        ("device", 3.5, "not a device"),
        ("progress", "yes", "True or False"),
    ],
)
def test_bad_options(name, value, message):
    with pytest.raises((ValueError, TypeError), match=message) as error:
        pcs.fit(X, Y, **{name: value})
    assert name in str(error.value)


def test_bad_rows_to_predict(on):
    model = pcs.fit(on(X), Y, lambda1=0.1, lambda2=0.1)
    with pytest.raises(ValueError, match="79 columns, but the model's data has 80"):
        model.predict(on(X[:, 1:]))
    with pytest.raises(ValueError, match=r"NaN.*column 0, row 2"):
        model.predict(on(spoilt(X, (2, 0), np.nan)))
    with pytest.raises(ValueError, match="family='cox'"):
        model.predict_survival(on(X))
    if on.xp is not np:
        with pytest.raises(ValueError, match="another device"):
            model.predict(X)


@pytest.mark.parametrize("alpha", [0, 1, 10.0, [0.1, 1]])
@pytest.mark.parametrize(
    "call", [pcs.fit, pcs.screen, pcs.selection_frequencies, pcs.correlated_pairs]
)
def test_alpha_as_other_libraries_mean_it_is_explained(call, alpha):
    with pytest.raises((ValueError, TypeError), match=r"alpha is the pair screen's level.*lambda1"):
        call(X, Y, alpha=alpha)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]"])
def test_text_labels_in_a_series_get_the_hint_to_name_a_family(family, dtype):
    labels = pd.Series(np.where(Y > 0, "ill", "well"), dtype=dtype)
    with pytest.raises(TypeError, match=r"has text\. For two classes, pass family='binomial'"):
        pcs.fit(X, labels, family=family)


class ForeignArray:
    """Like JAX's, it follows the standard, but belongs to no library that is supported."""

    shape = (3,)
    device = "cpu:0"

    def __array_namespace__(self, api_version=None):
        return np


def test_an_array_of_another_library_is_no_device(tmp_path):
    model = pcs.fit(X, Y, lambda1=0.1, lambda2=0.1)
    model.save(tmp_path / "model.pcs")
    for call in (
        lambda: pcs.fit(X, Y, device=ForeignArray()),
        lambda: model.to(ForeignArray()),
        lambda: pcs.load(tmp_path / "model.pcs", ForeignArray()),
    ):
        with pytest.raises(TypeError, match="device is a ForeignArray of a kind that is not supp"):
            call()


@pytest.mark.parametrize("name", ["lambda1", "lambda2", "lambda3"])
def test_a_grid_beyond_the_memory_is_refused(name):
    grid = {name: np.linspace(0.01, 1, 10**7)}
    with pytest.raises(ValueError, match=r"grid of 10,000,000 penalties needs.*fewer values"):
        pcs.fit(X, Y, screening="ridge", memory_budget="4 GB", **grid)
