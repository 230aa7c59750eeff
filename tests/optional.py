"""Libraries that a bare GPU node may lack. A test that needs an absent one skips.

With `--complete` it fails instead, so that a full environment cannot lose tests in silence.
"""

import importlib
import re
from importlib.util import find_spec

import pytest

LIBRARIES = {
    "anndata",
    "array_api_strict",
    "bed_reader",
    "cvxpy",
    "dask",
    "distributed",
    "h5py",
    "matplotlib",
    "mypy",
    "nbclient",
    "nbformat",
    "polars",
    "pyarrow",
    "sksurv",
    "sparse",
    "statsmodels",
    "tqdm",
    "xarray",
    "zarr",
}
# How `pytest.importorskip` begins its reason.
_ABSENT = "could not import"


def optional(name):
    """Import a module. If it is absent, only the tests that call something of it will notice."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return _Absent(name)


class _Absent:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return self

    def __call__(self, *args, **kwargs):
        importlib.import_module(self._name)

    __mro_entries__ = __call__


def _missing_library(error):
    """Return the optional library whose absence caused an error, if any. pandas only names it."""
    named = LIBRARIES & set(re.findall(r"\w+", str(error)))
    absent = [name for name in sorted(named) if find_spec(name) is None]
    return absent[0] if absent and isinstance(error, ImportError) else None


def _judged(report, config):
    if config.getoption("complete") and report.skipped and _ABSENT in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"--complete allows no skip for an absent library: {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.excinfo is not None and (library := _missing_library(call.excinfo.value)):
        report.outcome = "skipped"
        report.longrepr = str(item.path), item.location[1] + 1, f"{_ABSENT} {library!r}"
    return _judged(report, item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _judged((yield), collector.config)
