import sys
import time

import pytest

import pcs_array as pcs
from pcs_array._core import progress
from pcs_array._core.workspace import in_threads
from tests.samples import sample


@pytest.mark.parametrize(
    ("option", "terminal", "long", "shown"),
    [
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (False, True, True, False),
        (True, False, False, True),
    ],
)
def test_bars_show_on_long_work_in_a_terminal(capsys, monkeypatch, option, terminal, long, shown):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0 if long else 1e6)
    pcs.fit(*sample(), progress=option)
    out, err = capsys.readouterr()
    assert out == ""
    assert "Tuning" in err if shown else err == ""


def test_an_interrupt_cancels_the_work_that_waits():
    started = []

    def work(job):
        started.append(job)
        if job == 0:
            raise KeyboardInterrupt
        time.sleep(0.05)

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(work, range(500), threads=2))
    assert len(started) < 100
