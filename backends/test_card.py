"""What no stand-in can show. These run only on a real card, with PyTorch and with CuPy."""

import sys
from contextlib import contextmanager

import numpy as np
import pytest

import pcs_array as pcs
from bench.data import example
from pcs_array._core.backend import backend_of
from pcs_array._core.backend.memory import free_bytes
from tests.conftest import _device
from tests.samples import FAMILIES, SCREENINGS, assert_close, assert_same_model, host

FIXED = {"lambda1": 0.2, "lambda2": 0.1}


@pytest.fixture(params=["torch-cuda", "cupy"])
def card(request):
    if "backends.cupy.stand_in.plugin" in sys.modules:
        pytest.skip("the stand-in is no card")
    found = _device(request.param)
    with found.current():
        yield found


def is_cupy(card):
    return card.xp.__name__ == "cupy"


def free_on(card):
    return free_bytes(backend_of(card(np.zeros(1))))


@contextmanager
def side_stream(card):
    if is_cupy(card):
        with card.xp.cuda.Stream(non_blocking=True):
            yield
    else:
        with card.xp.cuda.stream(card.xp.cuda.Stream(card.device)):
            yield


def ballast(card, leaving):
    """Take all of the card's free memory but so many bytes."""
    where = {} if is_cupy(card) else {"device": card.device}
    return card.xp.empty(free_on(card) - leaving, dtype=card.xp.uint8, **where)


@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_fit_on_a_side_stream(card, screening):
    X, y = example(500, 4_000)
    expected = pcs.fit(card(X), y, screening=screening).to("numpy")
    with side_stream(card):
        found = pcs.fit(card(X), y, screening=screening).to("numpy")
    assert_close(found.predict(X), expected.predict(X), 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_half_precision_is_widened(card, family):
    X, y = example(500, 4_000, family)
    half = X.astype(np.float16)
    expected = pcs.fit(card(half.astype(np.float32)), y, family=family, **FIXED)
    assert_close(pcs.fit(card(half), y, family=family, **FIXED).coef, expected.coef, 1e-4)


@pytest.mark.parametrize("screening", ["sis", "soft"])
def test_a_host_array_streams_through_the_card(card, screening):
    X, y = example(1_000, 20_000)
    options = {"screening": screening, "memory_budget": "100 MB", **FIXED}
    model = pcs.fit(X, y, device=card(np.zeros(1)), **options)
    assert isinstance(model.coef, np.ndarray)
    assert_same_model(model, pcs.fit(X, y, **options), 1e-5)


def test_a_nearly_full_card_fits_within_a_budget(card):
    X, y = example(1_000, 20_000)
    given = card(X)
    expected = pcs.fit(given, y, **FIXED)
    taken = ballast(card, leaving=500_000_000)
    assert_same_model(pcs.fit(given, y, memory_budget="100 MB", **FIXED), expected, 1e-5)
    del taken


def test_a_full_card_gives_a_remedy_and_stays_usable(card):
    X, y = example(4_000, 8_000)
    given = card(X)
    options = {"screening": "ridge", "lambda3": 1.0, "memory_budget": "20 GB", **FIXED}
    expected = pcs.fit(given, y, **options)
    taken = ballast(card, leaving=100_000_000)
    with pytest.raises(MemoryError, match="smaller memory_budget"):
        pcs.fit(given, y, **options)
    del taken
    assert_same_model(pcs.fit(given, y, **options), expected, 1e-5)


@pytest.mark.slow
def test_more_elements_than_a_32_bit_index_reaches(card):
    n = 4_096
    rng = np.random.default_rng(0)
    block = rng.integers(3, size=(n, 2**13), dtype=np.int8)
    last = rng.integers(3, size=(n, 4), dtype=np.int8)
    X = card.xp.concatenate([*[card(block)] * 65, card(last)], axis=1)
    assert X.shape[0] * X.shape[1] > 2**31
    y = last @ np.array([2.0, -2, 1, -1]) + rng.normal(size=n)
    options = {"screen_size": 4, **FIXED}
    coef = host(pcs.fit(X, y, **options).coef)
    assert not coef[:-4].any()
    assert_close(coef[-4:], pcs.fit(last, y, **options).coef, 1e-4)
