"""With the folds held fixed, predictions depend on the data, not on its order, units or container.

Each case draws one combination of options, and applies every change to it.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from tests.optional import optional
from tests.samples import FAMILIES, SCREENINGS, assert_close, sample

pl = optional("polars")
pa = optional("pyarrow")

ROWS, COLUMNS, NEW_ROWS = 90, 24, 12
KINDS = [(family, screening) for family in [*FAMILIES, "multinomial"] for screening in SCREENINGS]
CASES = range(2 * len(KINDS))


@dataclass(frozen=True)
class Case:
    frame: pd.DataFrame
    new: pd.DataFrame
    y: np.ndarray
    per_row: dict
    options: dict
    container: object = None
    unit: float = 1.0
    origin: float = 0.0

    def predict(self):
        convert = self.container or (lambda frame: frame)
        model = pcs.fit(convert(self.frame), self.y, **self.per_row, **self.options)
        if model.family == "cox":
            # A log risk is defined only up to a constant.
            return model.predict_survival(convert(self.new), [0.2, 1])
        return (model.predict(convert(self.new)) - self.origin) / self.unit

    def with_columns(self, change):
        return replace(self, frame=change(self.frame), new=change(self.new))

    def with_rows(self, rows):
        per_row = {name: values[rows] for name, values in self.per_row.items()}
        frame = self.frame.iloc[rows].reset_index(drop=True)
        return replace(self, frame=frame, y=self.y[rows], per_row=per_row)


@cache
def draw(number):
    rng = np.random.default_rng(number)
    family, screening = KINDS[number % len(KINDS)]
    drawn_as = "gaussian" if family == "multinomial" else family
    X, y = sample(drawn_as, ROWS + NEW_ROWS, COLUMNS, seed=number)
    if family == "multinomial":
        y = np.digitize(y + rng.normal(size=len(y)), np.quantile(y, [0.3, 0.65]))
    frame = pd.DataFrame(X).add_prefix("x")
    site = np.arange(len(X)) % 3
    per_row = {"cv": rng.permutation(ROWS) % 3}
    options = {"family": family, "screening": screening, "screen_size": 14, "keep": []}

    def chance():
        return rng.random() < 0.5

    if chance():
        options["keep"] += ["x15"]
    if chance():
        frame["site"] = pd.Categorical(np.array(list("abc"))[site])
        frame["sex"] = pd.Categorical(np.where(X[:, 0] + rng.normal(size=len(X)) > 0, "f", "m"))
        options["keep"] += ["site"]
    if chance():
        per_row = {"groups": site[:ROWS], "cv": site[:ROWS]}
    if chance():
        per_row["sample_weight"] = rng.uniform(0.3, 2, ROWS)
    if chance():
        frame.iloc[:, :COLUMNS] = np.where(rng.random(X.shape) < 0.04, np.nan, X)
        options["missing"] = "mean"
    if chance():
        options["l1_ratio"] = 0.5
    if chance():
        options["penalty_factor"] = {"x1": 3, "x12": 0.02, "x13": np.inf}
    if screening == "ridge" and number >= len(KINDS):
        options["tol"] = 1e-7
    return Case(frame[:ROWS], frame[ROWS:], y[:ROWS], per_row, options)


@cache
def expected(number):
    return draw(number).predict()


def permute_rows(case, rng):
    return case.with_rows(rng.permutation(ROWS))


def permute_columns_and_rename_levels(case, rng):
    order = rng.permutation(case.frame.columns)
    names = {"a": "z", "b": "y", "c": "x", "f": "w", "m": "v"}

    def change(frame):
        factors = frame.select_dtypes("category")
        renamed = {name: pd.Categorical(factors[name].astype(str).map(names)) for name in factors}
        return frame.assign(**renamed)[order]

    return case.with_columns(change)


def change_units(case, rng):
    scales = 10 ** rng.uniform(-6, 6, COLUMNS) * rng.choice([-1, 1], COLUMNS)
    shifts = scales * rng.normal(0, 1000, COLUMNS)
    case = case.with_columns(
        lambda frame: frame.assign(**(frame.iloc[:, :COLUMNS] * scales + shifts))
    )
    if case.options["family"] != "gaussian":
        return case
    unit = 10 ** rng.uniform(-6, 6)
    return replace(case, y=(case.y + 300) * unit, unit=unit, origin=300 * unit)


def add_a_row_of_no_weight(case, rng):
    longer = case.with_rows(np.r_[5, np.arange(ROWS)])
    longer.frame.iloc[0, :COLUMNS] = rng.normal(0, 1e4, COLUMNS)
    weights = np.r_[0, case.per_row.get("sample_weight", np.ones(ROWS))]
    return replace(longer, per_row=longer.per_row | {"sample_weight": weights})


def change_container(case, rng):
    if "site" in case.frame:
        return replace(case, container=[pl.from_pandas, pa.Table.from_pandas][rng.integers(2)])
    store = [np.asfortranarray, scipy.sparse.csr_array][rng.integers(2)]
    options = case.options | {"feature_names": list(case.frame)}
    return replace(case, container=lambda frame: store(frame.to_numpy()), options=options)


CHANGES = [
    permute_rows,
    permute_columns_and_rename_levels,
    change_units,
    add_a_row_of_no_weight,
    change_container,
]


def tolerance(case):
    """By default an average holds fits solved to 0.05. Any other model is solved in full."""
    return 2e-2 if case.options["screening"] == "ridge" and "tol" not in case.options else 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES, ids=lambda change: change.__name__)
@pytest.mark.parametrize("number", CASES)
def test_predictions_do_not_change(number, change):
    case = draw(number)
    changed = change(case, np.random.default_rng(number))
    assert_close(changed.predict(), expected(number), tolerance(case))


@pytest.mark.slow
@pytest.mark.parametrize("number", CASES)
def test_a_constant_column_changes_nothing(number):
    # The pair screen's thresholds depend on p, so the pairs are given.
    case = draw(number)
    case = replace(case, options=case.options | {"paired": ["x0", "x2", "x3"]})
    wider = case.with_columns(lambda frame: frame.assign(same=0.1)[["same", *frame]])
    assert_close(wider.predict(), case.predict(), tolerance(case))
