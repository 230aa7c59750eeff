"""The fixtures that run one test body on every backend, and that find the public data."""

import functools
import gc
import os
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import array_api_compat
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from bench.data import read_real, read_suite
from tests import optional
from tests.results import ResultWriter

os.environ.setdefault("MPLBACKEND", "Agg")
DATA = Path(os.environ.get("PCS_DATA", Path(__file__).parents[2] / "shared" / "data"))


PASSED = "pcs_array/passed"


def pytest_configure(config):
    config.pluginmanager.register(optional)
    if config.getoption("results") and "PYTEST_XDIST_WORKER" not in os.environ:
        config.pluginmanager.register(ResultWriter(config.getoption("results")))
    # pyproject.toml cannot ask for this, as pytest-xdist may be absent.
    if config.getoption("dist", None) == "load":
        config.option.dist = "worksteal"
    if "PYTEST_XDIST_WORKER" in os.environ:
        # The workers already fill the cores, and BLAS's threads would spin while they wait.
        threadpool_limits(1)
        # The same goes for libraries that load later, and for the processes that tests start.
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")
    parser.addoption(
        "--remaining",
        action="store_true",
        help="run only the tests that the last run did not pass, such as those that needed torch",
    )
    parser.addoption(
        "--complete", action="store_true", help="fail a test that skips for an absent library"
    )
    parser.addoption("--results", type=Path, help="write each result to this file as it comes")


def pytest_collection_modifyitems(config, items):
    passed = set(config.cache.get(PASSED, [])) if config.getoption("remaining") else set()

    def is_wanted(item):
        is_quick = item.get_closest_marker("slow") is None
        return (is_quick or config.getoption("slow")) and item.nodeid not in passed

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


def pytest_collection_finish():
    # Otherwise each full collection of garbage walks through all the tests and libraries.
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_terminal_summary(terminalreporter, config):
    if hasattr(config, "cache"):
        passed = terminalreporter.stats.get("passed", [])
        config.cache.set(PASSED, [report.nodeid for report in passed])


@dataclass(frozen=True)
class Device:
    """Calling it puts NumPy data on the device."""

    xp: Any
    device: Any = None
    single: bool = False
    """Whether the device lacks float64."""

    def __call__(self, values):
        values = np.array(values, order="K")
        if self.single and values.dtype == np.float64:
            values = values.astype(np.float32)
        if self.xp is np:
            values.flags.writeable = False
            return values
        if self.xp.__name__ == "cupy":
            with self.device:
                return self.xp.asarray(values)
        return self.xp.asarray(values, device=self.device)

    def current(self):
        """CuPy needs this around a test's own arithmetic, and around calls of private steps."""
        return self.device if self.xp.__name__ == "cupy" else nullcontext()

    def holds(self, array):
        own = self(np.zeros(1))
        same_device = array_api_compat.device(array) == array_api_compat.device(own)
        return type(array) is type(own) and same_device

    def tolerance(self, double, single=2e-3):
        return single if self.single else double


def _device(name):
    library, _, place = name.partition("-")
    if library == "numpy":
        return Device(np)
    if library == "strict":
        xp = pytest.importorskip("array_api_strict")
        return Device(xp, xp.Device(place), single=place == "no_float64")
    if library == "cupy":
        # With a reason of its own this skip passes --complete, as only a GPU node has CuPy.
        xp = pytest.importorskip("cupy", reason="CuPy is not installed")
        if not xp.is_available():
            pytest.skip("CuPy finds no GPU")
        return Device(xp, xp.cuda.Device(xp.cuda.runtime.getDeviceCount() - 1))
    xp = pytest.importorskip("torch")
    if "PYTEST_XDIST_WORKER" in os.environ:
        # The workers already fill the cores.
        xp.set_num_threads(1)
    if place == "cuda" and not xp.cuda.is_available():
        pytest.skip("PyTorch finds no CUDA device")
    if place == "mps" and not xp.backends.mps.is_available():
        pytest.skip("PyTorch finds no MPS device")
    # The last GPU is not the default one, where there are several.
    place = f"cuda:{xp.cuda.device_count() - 1}" if place == "cuda" else place
    return Device(xp, xp.device(place), single=place == "mps")


DEVICE1 = pytest.param("strict-device1", marks=pytest.mark.slow)
NO_FLOAT64 = pytest.param("strict-no_float64", marks=pytest.mark.slow)
WITH_FLOAT64 = ["numpy", "torch-cpu", DEVICE1, "torch-cuda", "cupy"]


@pytest.fixture(params=[*WITH_FLOAT64, NO_FLOAT64, "torch-mps"])
def on(request):
    """Each backend in turn."""
    return _device(request.param)


@pytest.fixture
def on_current(on):
    """Each backend in turn, with its device as the current one."""
    with on.current():
        yield on


@pytest.fixture(params=WITH_FLOAT64)
def on64(request):
    """Each backend that has float64."""
    return _device(request.param)


def _reader(read):
    @functools.cache
    def read_or_skip(name):
        if (found := read(DATA, name)) is None:
            pytest.skip(f"the {name} data is absent: set PCS_DATA to the folder that holds it")
        return found

    return read_or_skip


@pytest.fixture(scope="session")
def real():
    """Read a public data set as (frame, response), or skip."""
    return _reader(read_real)


@pytest.fixture(scope="session")
def suite():
    """Read a set of the real suite as (X, y, family), or skip."""
    return _reader(read_suite)
