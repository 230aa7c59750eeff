"""Run the tests on the stand-in: ``python -m pytest -p backends.cupy.stand_in.plugin -k cupy``."""

from collections.abc import Iterator

import pytest

from . import LEDGER, install
from .ledger import Ledger

install()


def pytest_report_header() -> str:
    return "CuPy runs on a stand-in. This is no run on a GPU."


@pytest.fixture(autouse=True)
def ledger() -> Iterator[Ledger]:
    """Start each test with an empty ledger. Fail it for a kernel without values, or a copy."""
    LEDGER.reset()
    yield LEDGER
    assert not LEDGER.without_values, "Add these lines' operations to the stand-in."
    assert not LEDGER.copied_operands, "Multiply by xp.matmul or times_transposed on these lines."
