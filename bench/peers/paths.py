"""Time adelie and glmnet on a large problem: one lasso path, or their cross-validation.

A path has 50 penalties down to 1% of the largest, on standardised columns. Each run has its own
process, and is stopped once it has taken longer than the best so far.
"""

import os
import shutil
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

from . import _MISSING, _READY, HERE

# Cross-validation solves a path in each of 10 folds, and one on all the rows.
PATHS = 11
# A float32 path counts as converged if each of its test losses is this close to float64's.
_FLOAT32_TOLERANCE = 1e-3


@dataclass(frozen=True)
class LassoPath:
    seconds: float | None = None
    note: str = ""
    """Why there is no time, or "> " if the peer was stopped after `seconds`."""
    losses: list[float] = field(default_factory=list)
    """The test loss at each penalty, if the path was finished."""
    dtype: str = "float64"
    threads: int = 1
    form: str = "scaled"
    """Whether the columns were "scaled" in advance, or a sparse X had "lazy" standardisation."""


def lasso_paths(problem, arguments, cross_validated=False):
    """Return adelie's fastest path, and glmnet's.

    If `cross_validated`, the seconds are those of each peer's own 10-fold cross-validation.
    """
    if arguments.no_peers:
        return LassoPath(note="-"), LassoPath(note="-")
    with tempfile.TemporaryDirectory() as folder:
        runner = _Runner(problem, Path(folder))
        adelie = _fastest_adelie(runner, arguments)
        glmnet = runner.glmnet(limit=adelie.seconds or arguments.limit)
        if not cross_validated:
            return adelie, glmnet
        runner.work = "cv"
        python = arguments.adelie_python
        adelie_cv = runner.adelie(
            python, adelie.dtype, adelie.threads, arguments.limit, adelie.form
        )
        glmnet_cv = runner.glmnet(limit=adelie_cv.seconds or arguments.limit)
        return replace(adelie_cv, losses=adelie.losses), replace(glmnet_cv, losses=glmnet.losses)


def adelie_paths_at_once(problem, arguments):
    """Run a cross-validation's paths side by side, in a process each. Return the slowest."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(PATHS) as pool:
        runner = _Runner(problem, Path(folder))
        runner.work = "time"
        dtype = problem.X.dtype.name
        run = partial(runner.adelie, arguments.adelie_python, dtype, 1, arguments.limit)
        paths = [job.result() for job in [pool.submit(run) for _ in range(PATHS)]]
        if failed := [path for path in paths if path.note]:
            return failed[0]
        return replace(max(paths, key=lambda path: path.seconds), losses=runner.test_losses())


def _fastest_adelie(runner, arguments):
    python = arguments.adelie_python
    best = runner.adelie(python, "float64", threads=1, limit=arguments.limit)
    if best.seconds is None:
        return best
    if scipy.sparse.issparse(runner.problem.X):
        lazy = runner.adelie(python, "float64", threads=1, limit=best.seconds, form="lazy")
        if _is_faster(lazy, best):
            best = lazy
    if best.losses:
        single = runner.adelie(python, "float32", threads=1, limit=best.seconds, form=best.form)
        if _is_faster(single, best) and np.allclose(single.losses, best.losses, _FLOAT32_TOLERANCE):
            best = single
    for threads in _thread_counts():
        threaded = runner.adelie(python, best.dtype, threads, limit=best.seconds, form=best.form)
        if _is_faster(threaded, best):
            best = threaded
    return best


def _is_faster(path, other):
    return bool(path.losses) and path.seconds < other.seconds


def _thread_counts():
    """Return the number of cores, and its halves down to 2."""
    cores = os.cpu_count() or 1
    return [cores >> halvings for halvings in range(cores.bit_length() - 1)]


def _write_columns(X, folder):
    """Write X by columns, and return the name that the peers' scripts know its storage by."""
    if not scipy.sparse.issparse(X):
        np.ascontiguousarray(X.T).tofile(folder / "X")
        return X.dtype.name
    columns = X.tocsc()
    columns.data.astype(float).tofile(folder / "X")
    columns.indices.astype(np.int32).tofile(folder / "indices")
    columns.indptr.astype(np.int32).tofile(folder / "indptr")
    return "sparse"


class _Runner:
    """Runs the peers' scripts on one problem, which it writes into `folder`."""

    def __init__(self, problem, folder):
        self.problem = problem
        self.folder = folder
        storage = _write_columns(problem.X, folder)
        problem.y.astype(float).tofile(folder / "y")
        n, p = problem.X.shape
        self.common = [str(folder), str(n), str(p), problem.family, storage]
        self.work = "path"

    def adelie(self, python, dtype, threads, limit, form="scaled"):
        command = [python, str(HERE / "adelie_path.py"), *self.common, dtype, str(threads), form]
        return self._run(command, limit, dtype=dtype, threads=threads, form=form)

    def glmnet(self, limit):
        return self._run(["Rscript", str(HERE / "glmnet_path.R"), *self.common], limit)

    def _run(self, command, limit, **setting):
        if shutil.which(command[0]) is None:
            return LassoPath(note="not installed")
        with subprocess.Popen([*command, self.work], stdout=subprocess.PIPE, text=True) as process:
            seconds, stopped = _await_seconds(process, limit)
        if stopped:
            return LassoPath(seconds=limit, note="> ", **setting)
        if process.returncode != 0:
            return LassoPath(note="not installed" if process.returncode == _MISSING else "failed")
        losses = self.test_losses() if self.work == "path" else []
        return LassoPath(seconds=seconds, losses=losses, **setting)

    def test_losses(self):
        """Score the path just written: for each penalty, an intercept and then the coefficients."""
        X = self.problem.X_test
        path = np.fromfile(self.folder / "path").reshape(-1, 1 + X.shape[1])
        used = np.flatnonzero(path[:, 1:].any(axis=0))
        predictors = path[:, 0] + X[:, used] @ path[:, 1 + used].T
        return [self.problem.test_loss(eta) for eta in predictors.T]


def _await_seconds(process, limit):
    """Return the time that a script reports, if any, and whether it was stopped at the limit."""
    stopped = threading.Event()

    def stop():
        stopped.set()
        process.kill()

    # Only the fit counts towards the limit: not loading the data, nor writing the path.
    timer = threading.Timer(limit, stop)
    seconds = None
    try:
        for line in process.stdout:
            if line.strip() == _READY:
                timer.start()
            elif line.startswith("seconds"):
                timer.cancel()
                seconds = float(line.split()[1])
    finally:
        timer.cancel()
    return seconds, stopped.is_set()
