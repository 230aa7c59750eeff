"""The typed interface: what mypy makes of a user's calls, and that the lists of options agree."""

import inspect
import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

import pcs_array as pcs
from pcs_array._api.arguments import Arguments, CommonKeywords, Keywords, KeywordsWithValidation
from pcs_array._api.fit import with_defaults
from pcs_array._families import FAMILIES, Family
from pcs_array.sklearn import PCSClassifier, PCSCox, PCSRegressor, PCSScreener
from tests.samples import sample

PREAMBLE = """
import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.model_selection import KFold

import pcs_array as pcs
from pcs_array.sklearn import PCSCox, PCSRegressor, PCSScreener

rng = np.random.default_rng(0)
X = rng.normal(size=(40, 3))
y = rng.normal(size=40)
"""
CORRECT = """
frame = pd.DataFrame(X, columns=["a", "b", "c"])
rows = np.arange(40)
pcs.fit(X, y, rule="1se", seed=rng, lambda1=np.ones(1), lambda2=[1, 0.1], memory_budget="1 GB")
pcs.fit(frame, pd.Series(y), keep="a", paired=["b", "c"], penalty_factor={"b": 2}, cv=KFold(3))
pcs.fit(scipy.sparse.csr_array(X), list(y), keep=0, paired="none", cv=rows % 4, seed=None)
pcs.fit(X.tolist(), y, keep={0}, paired=range(1, 3), cv=[(rows[:30], rows[30:])], device="cpu")
pcs.fit(X, (np.exp(y), y < 1), family="cox", ties="breslow", strata=["u", "v"] * 20)
pcs.fit(X, y, validation=(X, y), validation_weight=np.ones(40), memory_budget=1e9)
pcs.fit(X, y, cv=((rows[rows % 2 != k], rows[k::2]) for k in (0, 1)), feature_names=list("abc"))
pcs.fit_many(X, np.c_[y, -y], validation=(X, np.c_[y, -y]), lambda1=0.1, seed=np.int64(1))
pcs.assess(frame, y > 0, family="binomial", outer_cv=3, groups=rows // 2)
pcs.selection_frequencies(X, y, resamples=2, screening="soft", solver="proximal")
pcs.screen(X, y, correlation="spearman", missing="mean")
pcs.correlated_pairs(frame, y)
PCSRegressor(random_state=np.random.RandomState(0)).fit(X, y, offset=y / 2).predict(X, offset=0)
PCSScreener(family="gaussian").fit(frame, y).transform(frame)
"""
MISTAKES = {
    'pcs.fit(X, y, family="binomal")': 'Argument "family"',
    'pcs.fit(X, y, paired="some")': 'Argument "paired"',
    'pcs.fit(X, y, cv="five")': 'Argument "cv"',
    'pcs.fit("data.csv", y)': "Argument 1",
    'pcs.assess(X, y, screning="soft")': 'Unexpected keyword argument "screning"',
    'pcs.assess(X, y, screening="hard")': 'Argument "screening"',
    "pcs.assess(X, y, validation=(X, y))": 'Unexpected keyword argument "validation"',
    "pcs.fit_many(X, X, lamda1=1)": 'Unexpected keyword argument "lamda1"',
    'pcs.selection_frequencies(X, y, rule="2se")': 'Argument "rule"',
    'PCSRegressor(family="cox")': 'Argument "family"',
    'PCSCox(ties="exact")': 'Argument "ties"',
}


@pytest.fixture(scope="module")
def mypy_errors(tmp_path_factory):
    """Check both scripts in one run, and return the errors by their file's name and line."""
    pytest.importorskip("mypy")
    folder = tmp_path_factory.mktemp("scripts")
    (folder / "correct.py").write_text(PREAMBLE + CORRECT)
    (folder / "mistaken.py").write_text(PREAMBLE + "\n".join(MISTAKES))
    root = Path(__file__).parents[2]
    options = ["--config-file", root / "pyproject.toml", "--follow-imports=silent"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "correct.py", "mistaken.py"],
        cwd=folder,
        env=os.environ | {"MYPYPATH": str(Path(pcs.__file__).parents[1])},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "checked 2 source files" in done.stdout, done.stdout + done.stderr
    found = re.findall(r"^(.+?):(\d+): error: (.*)", done.stdout, re.MULTILINE)
    return {(file, int(line)): message for file, line, message in found}


def test_mypy_passes_a_correct_script(mypy_errors):
    assert {at: error for at, error in mypy_errors.items() if at[0] != "mistaken.py"} == {}


def test_the_correct_script_runs():
    names = {}
    exec(PREAMBLE + CORRECT, names)
    assert names["frame"].shape == (40, 3)


@pytest.mark.parametrize("mistake", MISTAKES)
def test_mypy_flags_a_mistake(mistake, mypy_errors):
    line = PREAMBLE.count("\n") + 1 + list(MISTAKES).index(mistake)
    assert MISTAKES[mistake] in mypy_errors["mistaken.py", line]


def option_types(function):
    hints = get_type_hints(function)
    return {name: hints[name] for name in function.__kwdefaults__}


def test_the_records_have_the_options_and_types_of_fit():
    expected = option_types(pcs.fit)
    assert get_type_hints(Arguments) == expected
    assert get_type_hints(KeywordsWithValidation) == expected
    assert get_type_hints(Keywords) == {
        name: hint for name, hint in expected.items() if not name.startswith("validation")
    }
    assert not KeywordsWithValidation.__required_keys__


def test_passed_on_options_have_the_defaults_of_fit():
    assert vars(with_defaults("assess", {})) == pcs.fit.__kwdefaults__


def test_screen_has_the_types_and_defaults_of_fit():
    assert option_types(pcs.screen).items() <= option_types(pcs.fit).items()
    assert pcs.screen.__kwdefaults__.items() <= pcs.fit.__kwdefaults__.items()
    assert CommonKeywords.__annotations__.keys() <= pcs.screen.__kwdefaults__.keys()


@pytest.mark.parametrize("estimator", [PCSRegressor, PCSClassifier, PCSCox, PCSScreener])
def test_estimators_have_the_types_and_defaults_of_fit(estimator):
    expected = option_types(pcs.fit)
    for field in fields(estimator):
        if field.name != "random_state":
            assert field.default == pcs.fit.__kwdefaults__[field.name]
        if field.name not in ("random_state", "family"):
            assert field.type == expected[field.name]


def test_every_family_is_in_the_literal():
    assert get_args(Family) == tuple(FAMILIES)


class InterceptedError(Exception):
    """Carries the arguments that a call was about to read."""


def intercept(monkeypatch, function):
    def open_call(X, y, arguments):
        raise InterceptedError(arguments)

    module = inspect.getmodule(function)
    monkeypatch.setattr(module, "open_call", open_call)


@pytest.mark.parametrize("function", [pcs.fit, pcs.screen])
def test_each_option_arrives_under_its_own_name(function, monkeypatch):
    intercept(monkeypatch, function)
    given = {name: object() for name in function.__kwdefaults__}
    with pytest.raises(InterceptedError) as caught:
        function(None, None, **given)
    assert given.items() <= vars(caught.value.args[0]).items()


@pytest.mark.parametrize(
    ("estimator", "family"),
    [
        (PCSRegressor, "poisson"),
        (PCSClassifier, "binomial"),
        (PCSCox, "cox"),
        (PCSScreener, "poisson"),
    ],
)
def test_each_parameter_of_an_estimator_arrives(estimator, family, monkeypatch):
    intercept(monkeypatch, pcs.fit)
    intercept(monkeypatch, pcs.screen)
    given = {
        field.name: family if field.name == "family" else object() for field in fields(estimator)
    }
    X, y = sample(family)
    with pytest.raises(InterceptedError) as caught:
        estimator(**given).fit(X, y)
    arrived = vars(caught.value.args[0])
    assert given.items() <= (arrived | {"random_state": arrived["seed"]}).items()
    assert arrived["family"] == family
