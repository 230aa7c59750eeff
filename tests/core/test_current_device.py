"""CuPy computes on the current GPU, and some of its wrappers wait. These run on stand-ins."""

import re
import sys
import types
from contextlib import contextmanager
from pathlib import Path

import array_api_compat
import numpy as np
import pytest

import pcs_array as pcs
from pcs_array._core.backend import Backend, sign, to_host
from tests.samples import SMALL_GRID, sample, two_effects

# These only describe a tensor, or are steps of `to_host`.
HARMLESS = {"__get__", "__len__", "dim", "detach", "cpu", "numpy"}


def test_cupy_arrays_are_fetched_under_their_own_device(monkeypatch):
    current = [0]

    class Device:
        def __enter__(self):
            current.append(1)

        def __exit__(self, *error):
            current.pop()

    array = types.SimpleNamespace(device=Device(), get=lambda: np.array(current[-1]))
    monkeypatch.setattr(array_api_compat, "is_torch_array", lambda values: False)
    monkeypatch.setattr(array_api_compat, "is_cupy_array", lambda values: values is array)
    assert to_host(array) == 1
    assert current == [0]


def test_cupys_sign_keeps_nan_without_a_mask(monkeypatch):
    cupy = types.SimpleNamespace(
        where=np.where, isnan=np.isnan, sign=lambda values: np.nan_to_num(np.sign(values))
    )
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(array_api_compat, "is_cupy_array", lambda values: True)
    np.testing.assert_array_equal(sign(np.array([-2, 0, 3, np.nan])), [-1, 0, 1, np.nan])


def test_wrappers_that_make_cupy_wait_are_not_called():
    for file in Path(pcs.__file__).parent.rglob("*.py"):
        assert not re.search(r"xp\.(sign|clip|unique_\w+)\(", file.read_text("utf-8")), file


@pytest.fixture
def strays(monkeypatch):
    """Give a context that lists the places where tensors are used outside `Backend.activate`."""
    torch = pytest.importorskip("torch")
    active = []
    activate = Backend.activate

    @contextmanager
    def tracked(backend, shape=None):
        active.append(backend)
        try:
            with activate(backend, shape):
                yield
        finally:
            active.pop()

    class Watch(torch.overrides.TorchFunctionMode):
        def __init__(self):
            super().__init__()
            self.found = set()

        def __torch_function__(self, function, kinds, arguments=(), keywords=None):
            if not active and function.__name__ not in HARMLESS:
                frame = sys._getframe(1)
                while frame.f_back and "pcs_array" not in frame.f_code.co_filename:
                    frame = frame.f_back
                self.found.add((function.__name__, frame.f_code.co_filename, frame.f_lineno))
            return function(*arguments, **(keywords or {}))

    monkeypatch.setattr(Backend, "activate", tracked)
    return Watch()


def results(torch):
    X, y = sample()
    X = torch.as_tensor(X)
    wide, classes = two_effects("multinomial")
    return [
        pcs.fit(X, y, keep=[70], **SMALL_GRID),
        pcs.fit(X, y, screening="ridge", rule="average", **SMALL_GRID),
        pcs.fit(X, sample("cox")[1], family="cox", **SMALL_GRID),
        pcs.fit(torch.as_tensor(wide), classes, family="multinomial", **SMALL_GRID),
        pcs.screen(X, y),
        pcs.discover(torch.as_tensor(wide), two_effects()[1]),
        pcs.assess(X, y, **SMALL_GRID),
        pcs.fit_many(X, np.c_[y, -y], **SMALL_GRID),
        pcs.correlated_pairs(X),
        pcs.selection_frequencies(X, y, **SMALL_GRID),
        pcs.assess(X, sample("binomial")[1], family="binomial", **SMALL_GRID),
        pcs.fit(X, y, screening="soft", missing="mean", penalty_factor={0: 2}, validation=(X, y)),
    ]


def test_showing_a_result_computes_under_its_device_as_cupy_needs(strays, tmp_path):
    pytest.importorskip("pandas")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    found = results(sys.modules["torch"])
    with strays:
        for result in found:
            assert repr(result)
            for name in dir(result):
                if name.startswith("__") or (name == "confusion" and result.family == "gaussian"):
                    continue
                member = getattr(result, name)
                if name in ("summary", "to_frame", "_repr_html_"):
                    str(member())
        for model in [*found[:4], found[11]]:
            model.save(tmp_path / "model.pcs")
            for name in ("coefficients", "effects", "path", "cv", "screen", "correlations"):
                getattr(pcs, f"plot_{name}")(model)
                pyplot.close("all")
        pcs.plot_screen(found[4])
        pcs.plot_findings(found[5])
        pcs.plot_assessment(found[6])
        pcs.plot_calibration(found[6])
        pcs.plot_assessment(found[10])
        pcs.plot_frequencies(found[9])
        pyplot.close("all")
    assert strays.found == set()
