"""Fit a problem once in a fresh process, and take time, memory and test score from that run."""

import multiprocessing
import pickle
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pcs_array as pcs

_STATUS = Path("/proc/self/status")
_CLEAR_REFS = Path("/proc/self/clear_refs")


@dataclass(frozen=True)
class Fit:
    seconds: float
    extra_bytes: int | None
    """The rise of the peak resident size, or None where the system cannot tell."""
    score: float
    """The test loss, or for several classes the test accuracy."""
    converged: bool


def fit_apart(problem, **options):
    """Fit in a process that has neither built X nor fitted before, so reuses no freed memory."""
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, _context()) as pool:
        path = Path(folder) / "problem"
        with path.open("wb") as file:
            pickle.dump(problem, file, protocol=5)
        return pool.submit(_fit_stored, path, options).result()


def _context():
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    # The server has only imported the package, which saves each fit from doing so.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    return context


def _fit_stored(path, options):
    with path.open("rb") as file:
        problem = pickle.load(file)
    before = reset_peak()
    start = time.perf_counter()
    model = pcs.fit(problem.X, problem.y, family=problem.family, progress=False, **options)
    seconds = time.perf_counter() - start
    extra_bytes = None if before is None else peak() - before
    return Fit(
        seconds=seconds,
        extra_bytes=extra_bytes,
        score=_test_score(model, problem),
        converged=bool(model.converged),
    )


def _test_score(model, problem):
    if problem.family == "multinomial":
        return np.mean(model.predict_labels(problem.X_test) == problem.y_test)
    return problem.test_loss(model.predict_linear(problem.X_test))


def reset_peak():
    """Lower the peak resident size to the present one, and return it. Only Linux can."""
    try:
        _CLEAR_REFS.write_text("5")
    except OSError:
        return None
    return peak()


def peak():
    # getrusage would not do: its peak is inherited from the parent.
    return 1024 * int(re.search(r"VmHWM:\s*(\d+) kB", _STATUS.read_text())[1])
