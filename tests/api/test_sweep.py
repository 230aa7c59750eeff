"""A seeded sweep over shapes, families and screenings, which calls all that a result offers.

Set PCS_SWEEP to the number of cases for a longer run.
"""

import os

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from bench.data import response
from tests.optional import optional
from tests.samples import FAMILIES, SCREENINGS, assert_close

pyplot = optional("matplotlib.pyplot")

CASES = int(os.environ.get("PCS_SWEEP", "30"))
# Between them, these reach every solver and both kinds of background.
SHAPES = [
    (12, 1),
    (25, 3000),
    (40, 2),
    (60, 33),
    (90, 400),
    (300, 6),
    (700, 900),
    (1500, 40),
    (4000, 1),
    (4000, 6),
    (12_000, 12),
]


def draw(seed):
    """Return X, y and options. All, some or none of the columns share a factor."""
    rng = np.random.default_rng(seed)
    n, p = SHAPES[seed % len(SHAPES)]
    family = [*FAMILIES, "multinomial"][seed % 5]
    X = rng.normal(size=(n, p))
    related = rng.choice([0, (p + 1) // 2, p])
    X[:, :related] += 2 * rng.normal(size=(n, 1))
    is_sparse = n > 100 and rng.random() < 0.3
    if is_sparse:
        X *= rng.random((n, p)) < max(0.02, 2 / p)
    signal = rng.choice([0, 1, 1, 3]) * (X[:, 0] + X[:, -1]) + rng.normal(size=n)
    if family in ("binomial", "multinomial"):
        y = np.digitize(signal, np.quantile(signal, [0.5] if family == "binomial" else [0.3, 0.6]))
    else:
        y = signal if family == "gaussian" else response(signal, family)
    options = {
        "family": family,
        "screening": SCREENINGS[seed % len(SCREENINGS)],
        "paired": [None, None, "all", "none"][rng.integers(4)],
        "cv": 3,
    }
    return scipy.sparse.csr_array(X) if is_sparse else X, y, options


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_every_result_works(seed, tmp_path):
    X, y, options = draw(seed)
    model = pcs.fit(X, y, **options)
    assert model.converged
    moved = model.at(lambda1=float(model.path.lambda1[-1]))
    for result in (model, model.at(rule="min"), model.at(rule="1se"), moved):
        assert "PCS model" in repr(result)
        assert "PCS model" in result.summary()
        assert "<table" in result._repr_html_()
        assert len(result.to_frame()) == len(result.selected)
        assert isinstance(result.to_frame(top=3), pd.DataFrame)
        weights = result.weights()
        linear = X[:, weights.index.to_numpy(int)] @ weights.to_numpy() + result.intercept
        assert_close(1 + linear.squeeze(), 1 + result.predict_linear(X), 1e-6)
    assert all(np.isfinite(list(model.score(X, y).values())))
    if model.family == "gaussian":
        lower, upper = model.predict_interval(X, level=0.8)
        assert (lower < upper).all()

    model.save(tmp_path / "model.pcs")
    assert repr(pcs.load(tmp_path / "model.pcs")) == repr(model)
    plots = (pcs.plot_cv, pcs.plot_path, pcs.plot_coefficients, pcs.plot_effects, pcs.plot_screen)
    for plot in plots:
        assert plot(model) is not None
        pyplot.close("all")
