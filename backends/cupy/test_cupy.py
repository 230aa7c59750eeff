"""What only CuPy needs. These run on GPUs, or on the stand-in; X is never on the current card."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pcs_array as pcs
from pcs_array._core.backend import sign
from tests.optional import optional
from tests.products import on_products
from tests.samples import (
    FAMILIES,
    SCREENINGS,
    SMALL_GRID,
    assert_close,
    assert_equal,
    assert_same_model,
    host,
    sample,
    two_effects,
)

from .cards import last_card, on_card

da = optional("dask.array")

cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
pytestmark = pytest.mark.skipif(not cupy.is_available(), reason="CuPy finds no GPU")
FORMS = {"dense": np.asarray, "csr": scipy.sparse.csr_matrix, "csc": scipy.sparse.csc_matrix}


def thinned(family="gaussian"):
    X, y = sample(family)
    return X * (np.random.default_rng(0).random(X.shape) < 0.4), y


def small_grid(screening):
    return {"screening": screening, **SMALL_GRID} | ({"lambda3": 2} if screening == "ridge" else {})


@pytest.mark.parametrize("family", [*FAMILIES, "multinomial"])
@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_tuned_fit_follows_x_to_its_card(family, screening):
    X, y = two_effects(family)
    options = {"family": family, "screening": screening, "screen_size": 10, "keep": [8, 9], "cv": 2}
    model = pcs.fit(on_card(X), y, **options)
    found = model.predict_linear(on_card(X))
    assert model.coef.device.id == found.device.id == last_card()
    assert cupy.cuda.Device().id == 0
    expected = pcs.fit(X, y, **options).predict_linear(X)
    assert np.std(host(found) - expected) < 0.02 * np.std(expected)


def test_findings_from_another_cards_data():
    X, y = two_effects()
    findings = pcs.discover(on_card(X), y, keep=[8, 9], device="cupy:0")
    assert sorted(found.lead for found in findings) == [0, 1]
    assert_close(findings.probability, pcs.discover(X, y, keep=[8, 9]).probability, 0.02)
    assert_shown(findings, ["findings"])


def test_a_saved_model(tmp_path):
    X, y = two_effects()
    model = pcs.fit(on_card(X), y, **small_grid("ridge"))
    model.save(tmp_path / "model.pcs")
    loaded = pcs.load(tmp_path / "model.pcs", device=f"cupy:{last_card()}")
    assert_equal(loaded.predict(on_card(X)), model.predict(on_card(X)))
    assert_close(loaded.to("cupy:0").predict(on_card(X, 0)), model.to("numpy").predict(X))


@pytest.mark.parametrize("device", ["cupy:0", "cpu"])
@pytest.mark.parametrize("form", ["dense", "csr"])
@pytest.mark.parametrize("screening", ["sis", "ridge"])
def test_x_on_one_card_and_the_work_elsewhere(device, form, screening):
    X, y = thinned("cox")
    X[::7, 3] = np.nan
    given = on_card(FORMS[form](X))
    options = {"family": "cox", "missing": "mean", "keep": [5], **small_grid(screening)}
    expected = pcs.fit(X, y, validation=(X, y), **options)
    for fit in (pcs.fit, lambda *data, **own: on_products(pcs.fit, *data, **own)):
        model = fit(given, y, validation=(given, y), device=device, **options)
        assert model.coef.device.id == last_card()
        assert_close(model.predict(given), expected.predict(X), 1e-4)


@pytest.mark.parametrize(("form", "device"), [("dense", "cupy:0"), ("csr", "cpu")])
def test_the_other_functions_work_elsewhere_too(device, form):
    X, y = thinned()
    calls = [
        lambda X, **where: pcs.fit(X, y, screening="ridge", cv=2, **where).coef,
        lambda X, **where: pcs.assess(X, y, outer_cv=2, **SMALL_GRID, **where).predictions,
        lambda X, **where: pcs.fit_many(X, np.c_[y, -y], **SMALL_GRID, **where).coef,
        lambda X, **where: pcs.correlated_pairs(X, y, correlation="spearman", **where).correlation,
        lambda X, **where: pcs.correlation_matrix(X, **where),
    ]
    for call in calls:
        found = call(on_card(FORMS[form](X)), device=device)
        assert found.device.id == last_card()
        assert_close(found, call(X), 1e-3)


@pytest.mark.parametrize("device", [None, "cupy:0", "cpu"])
def test_bad_values_are_named_wherever_the_work_is(device):
    X, y = sample()
    calls = (X > 0).astype(np.int8)
    calls[3] = -127
    X[4, 9] = np.inf
    for given, message in ((X, "infinity in column 9, row 4"), (calls, "missing_value=-127")):
        with pytest.raises(ValueError, match=message):
            pcs.fit(on_card(given), y, device=device, sample_weight=np.arange(60))


def test_host_data_stream_through_a_card():
    X, y = sample()
    model = pcs.fit(X, y, device="cupy", **SMALL_GRID)
    assert isinstance(model.coef, np.ndarray)
    assert_same_model(model, pcs.fit(X, y, **SMALL_GRID))


def test_a_stack_of_a_cards_sparse_matrix_and_a_frame():
    X, y = thinned()
    stack = pcs.hstack([on_card(FORMS["csr"](X[:, 2:])), pd.DataFrame(X[:, :2])])
    joined = np.roll(X, -2, axis=1)
    model = on_products(pcs.fit, stack, y, **small_grid("soft"))
    assert_close(
        model.predict(stack), pcs.fit(joined, y, **small_grid("soft")).predict(joined), 1e-4
    )


def spread_over_cards(X, form):
    """Put each band of rows on another card, as the workers of a cluster would."""

    def put(chunk, block_id=None):
        return on_card(FORMS[form](chunk), block_id[0] % (last_card() + 1))

    sample_chunk = on_card(FORMS[form](np.zeros((0, 0))), 0)
    return da.from_array(X, chunks=(35, 50)).map_blocks(put, meta=sample_chunk, dtype=X.dtype)


@pytest.mark.parametrize("form", ["dense", "csr"])
@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_dask_array_of_cupy_chunks(form, screening):
    X, y = thinned()
    X[::7, 3] = np.nan
    lazy = spread_over_cards(X, form)
    options = {"missing": "mean", "sample_weight": np.arange(60) % 5, **small_grid(screening)}
    model = pcs.fit(lazy, y, **options)
    expected = pcs.fit(X, y, **options)
    assert isinstance(model.coef, cupy.ndarray)
    assert_same_model(model, expected, 1e-5)
    assert_close(model.predict(lazy), expected.predict(X), 1e-5)


@pytest.mark.parametrize("form", ["dense", "csr"])
def test_products_with_dask_chunks(form):
    X, y = thinned()
    lazy = spread_over_cards(X, form)
    fixed = {"lambda1": 0.2, "lambda2": 0.5}
    assert_close(on_products(pcs.fit, lazy, y, **fixed).coef, pcs.fit(X, y, **fixed).coef, 1e-4)


def test_sign_keeps_nan():
    with cupy.cuda.Device(last_card()):
        found = sign(cupy.asarray([-2, 0, 3, np.nan]))
    np.testing.assert_array_equal(host(found), [-1, 0, 1, np.nan])


def results():
    X, y = sample()
    X = on_card(X)
    wide, classes = two_effects("multinomial")
    models = [
        pcs.fit(X, y, keep=[70], **SMALL_GRID),
        pcs.fit(X, y, screening="ridge", rule="average", **SMALL_GRID),
        pcs.fit(X, sample("cox")[1], family="cox", **SMALL_GRID),
        pcs.fit(on_card(wide), classes, family="multinomial", **SMALL_GRID),
        pcs.fit(X, y, missing="mean", penalty_factor={0: 2}, validation=(X, y), lambda2=0.1),
    ]
    plots = ["coefficients", "effects", "path", "cv", "screen", "correlations"]
    yield from ((model, plots) for model in models)
    yield pcs.screen(X, y), ["screen"]
    yield pcs.assess(X, y, **SMALL_GRID), ["assessment", "calibration"]
    yield pcs.assess(X, y > 0, family="binomial", outer_cv=2, **SMALL_GRID), ["assessment"]
    yield pcs.fit_many(X, np.c_[y, -y], **SMALL_GRID), []
    yield pcs.correlated_pairs(X), []
    yield pcs.selection_frequencies(X, y, resamples=4, **SMALL_GRID), ["frequencies"]


def assert_shown(result, plots):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert repr(result)
    for name in dir(result):
        if name.startswith("__") or (name == "confusion" and result.family == "gaussian"):
            continue
        member = getattr(result, name)
        if name in ("summary", "to_frame", "weights", "_repr_html_") and callable(member):
            assert str(member())
    for name in plots:
        assert getattr(pcs, f"plot_{name}")(result).has_data()
        pyplot.close("all")


def test_results_are_shown_while_another_card_is_current():
    for result, plots in results():
        assert_shown(result, plots)


def test_an_exhausted_pool_gives_a_remedy_and_stays_usable():
    X, y = sample()
    given = on_card(X)
    with given.device:
        pool = cupy.get_default_memory_pool()
        pool.free_all_blocks()
        pool.set_limit(pool.total_bytes() + 10_000)
        try:
            with pytest.raises(MemoryError, match="smaller memory_budget"):
                pcs.fit(given, y)
        finally:
            pool.set_limit(0)
    assert_same_model(pcs.fit(given, y, **SMALL_GRID), pcs.fit(X, y, **SMALL_GRID))
