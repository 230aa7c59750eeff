"""Time each case in a process of its own, which is stopped at the limit."""

import multiprocessing
import os
import pickle
import tempfile
import time
import warnings
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

from ..accuracy import error
from ..devices import to_device
from ..peers.paths import adelie_paths_at_once
from ..report import megabytes, print_table, shape
from .cases import cases, columns, problem_of
from .contenders import CONTENDERS
from .meters import meter_of

_FIGURES = ["first call (s)", "second call (s)", "card busy (s)", "peak memory", "test loss"]


def _measure(path, case, contender, backend, device):
    """Yield each of the `_FIGURES` as soon as it is known, after a word that the data are ready."""
    warnings.simplefilter("ignore")
    problem = pickle.loads(path.read_bytes())
    meter = meter_of(to_device([0.0], backend, device))
    call = CONTENDERS[contender](case, to_device(problem.X, backend, device), problem.y)
    meter.wait()
    meter.start_peak()
    yield "note", "stopped at the limit"

    for figure in _FIGURES[:2]:
        start = time.perf_counter()
        predict = call()
        meter.wait()
        seconds = time.perf_counter() - start
        yield figure, f"{seconds:.3f}"
        if figure == _FIGURES[0]:
            if (peak := meter.peak_bytes()) is not None:
                yield "peak memory", megabytes(peak)
            if predict is not None:
                eta = predict(to_device(problem.X_test, backend, device))
                yield "test loss", f"{_test_loss(problem, eta):.4f}"
    if (share := meter.busy_share(call)) is not None:
        yield "card busy (s)", f"{share * seconds:.3f}"
    yield "note", ""


def _test_loss(problem, eta):
    if problem.family == "gaussian":
        return np.mean((np.reshape(eta, problem.y_test.shape) - problem.y_test) ** 2)
    return error(problem.family, eta, problem.y_test)


def _send_measurements(pipe, *what):
    try:
        for found in _measure(*what):
            pipe.send(found)
    except ModuleNotFoundError:
        pipe.send(("note", "not installed"))
    except Exception as failure:
        pipe.send(("note", f"failed: {failure!r:.200}"))


def _measure_apart(limit, path, case, contender, *where):
    """Return what a fresh process measures within `limit` seconds of having its data."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    worker = context.Process(
        target=_send_measurements, args=(sender, path, case, contender, *where)
    )
    # scikit-learn takes arrays on a device only in a process that starts with this variable.
    with mock.patch.dict(os.environ, {"SCIPY_ARRAY_API": "1"} if contender == "RidgeCV" else {}):
        worker.start()
    sender.close()
    found = {}
    deadline = None
    try:
        while receiver.poll(None if deadline is None else max(0, deadline - time.monotonic())):
            found.update([receiver.recv()])
            deadline = deadline or time.monotonic() + limit
    except EOFError:
        worker.join()
        if worker.exitcode:
            found["note"] = f"crashed with code {worker.exitcode}"
    worker.kill()
    worker.join()
    return found


def _adelie(problem, arguments):
    path = adelie_paths_at_once(problem, arguments)
    if not path.losses:
        return {"note": "stopped at the limit" if path.seconds else path.note}
    return {
        "first call (s)": f"{path.seconds:.3f}",
        "test loss": f"{min(path.losses):.4f}",
        "note": "11 paths at once; the best loss on a path",
    }


def _results(case, problem, path, arguments):
    """Yield who made the call, and what was measured."""
    on_device = arguments.backend, arguments.device
    yield arguments.backend, _measure_apart(arguments.limit, path, case, "pcs", *on_device)
    if arguments.no_peers:
        return
    if arguments.backend != "numpy":
        yield "numpy", _measure_apart(arguments.limit, path, case, "pcs", "numpy", None)
    for peer in case.peers:
        if peer == "adelie":
            yield peer, _adelie(problem, arguments)
        else:
            yield peer, _measure_apart(arguments.limit, path, case, peer, *on_device)


def device(arguments):
    """Measure --backend on --device beside NumPy and the peers. --sets picks sizes or calls."""
    columns_of = lru_cache(maxsize=1)(columns)

    def is_wanted(case):
        name = case.size if case.call == "fit" else case.call
        screening = case.options.get("screening", "sis")
        is_screened = screening == "lasso" or screening in arguments.screenings
        return is_screened and (not arguments.sets or name in arguments.sets)

    def rows(path):
        for case in filter(is_wanted, cases(arguments.quick)):
            problem = problem_of(case, *columns_of(case.size, arguments.quick), arguments.quick)
            path.write_bytes(pickle.dumps(problem, protocol=5))
            data = f"{case.size}, {shape(*problem.X.shape)}"
            for who, found in _results(case, problem, path, arguments):
                figures = (found.get(name, "-") for name in _FIGURES)
                yield [case.label, data, who, *figures, found.get("note", "")]

    library = to_device([0.0], arguments.backend, arguments.device)
    release = import_module(arguments.backend).__version__
    title = f"{arguments.backend} {release} on {meter_of(library).name}, float32, 10 folds"
    with tempfile.TemporaryDirectory() as folder:
        header = ["call", "data", "by", *_FIGURES, "note"]
        print_table(title, header, rows(Path(folder) / "problem"))
