import multiprocessing
import sys
import time

import pytest
import scipy.sparse
from threadpoolctl import threadpool_info

import pcs_array as pcs
from pcs_array._core import progress
from pcs_array._core.workspace import in_threads
from pcs_array._sources.columns import SparseColumns
from tests.products import on_products
from tests.samples import SCREENINGS, assert_equal, sample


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
    pytest.importorskip("tqdm")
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


def test_jobs_may_have_jobs_of_their_own():
    def total(count):
        return sum(in_threads(abs, range(count), threads=2))

    assert list(in_threads(total, [3, 4, 5, 6], threads=2)) == [3, 6, 10, 15]


def _threaded_sum():
    sys.exit(sum(in_threads(abs, range(5), threads=2)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_threads():
    list(in_threads(time.sleep, [0.01] * 4, threads=2))
    child = multiprocessing.get_context("fork").Process(target=_threaded_sum, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 10


@pytest.mark.parametrize("screening", SCREENINGS)
def test_a_fit_on_products_shows_progress_and_ends_at_an_interrupt(capsys, monkeypatch, screening):
    X, y = sample()
    X = scipy.sparse.csr_array(X * (X > 0))
    expected = on_products(pcs.fit, X, y, screening=screening, progress=True)
    assert "Tuning" in capsys.readouterr().err
    threads = threadpool_info()
    multiply = SparseColumns.times
    products = []

    def interrupted(columns, coef):
        products.append(coef.shape)
        if len(products) == 20:
            raise KeyboardInterrupt
        return multiply(columns, coef)

    monkeypatch.setattr(SparseColumns, "times", interrupted)
    with pytest.raises(KeyboardInterrupt):
        on_products(pcs.fit, X, y, screening=screening)
    assert len(products) == 20
    assert threadpool_info() == threads
    assert_equal(on_products(pcs.fit, X, y, screening=screening).coef, expected.coef)
