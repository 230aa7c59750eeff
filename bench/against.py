"""Time the working tree beside another commit. Times from different runs cannot be compared."""

import pickle
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from . import data
from .gpu import MIDDLE
from .real import real_sets
from .report import in_turns, milliseconds, print_table, shape
from .speed import QUICK_SIZES, hard_cases, sizes

ROOT = Path(__file__).parents[1]
# Times the call in each file that it is told of: once, or for a moment if the call is short.
_WORKER = """
import pickle, sys, time, warnings
import pcs_array as pcs
warnings.simplefilter("ignore")
for line in sys.stdin:
    with open(line.strip(), "rb") as file:
        X, y, options = pickle.load(file)
    times = []
    while sum(times) < 0.3:
        start = time.perf_counter()
        pcs.fit(X, y, progress=False, **options)
        times.append(time.perf_counter() - start)
    print(min(times), flush=True)
"""


@contextmanager
def _timer(tree):
    """Yield a function that times a pickled call with the package in `tree`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _WORKER], cwd=tree, **pipes) as worker:

        def time_call(file):
            print(file, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        yield time_call


def _compare(title, cases, arguments):
    def rows(file, timers):
        ratios = []
        for label, X, y, options in cases:
            file.write_bytes(pickle.dumps((X.astype(arguments.dtype, copy=False), y, options)))
            then, now = in_turns([partial(timer, file) for timer in timers])
            ratios.append(now / then)
            yield [
                label,
                shape(*X.shape),
                milliseconds(then),
                milliseconds(now),
                f"{now / then:.2f}",
            ]
        if ratios:
            yield ["geometric mean", "", "", "", f"{gmean(ratios):.2f}"]

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", arguments.commit, "pcs_array"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with _timer(folder) as then, _timer(ROOT) as now:
            header = ["case", "n x p", arguments.commit, "now", "ratio"]
            print_table(f"{title} (ms)", header, rows(Path(folder) / "call", [then, now]))


def hard_against(arguments):
    """The hard cases, a passed grid and sparse data, beside --commit."""

    def cases():
        grid = {"screening": "soft", "lambda1": np.geomspace(8, 0.08, 50)}
        yield "soft, whole grid", *data.example(*sizes(arguments)[0]), grid
        yield from hard_cases(arguments)
        yield (
            "CSR, 1% dense",
            *data.sparse(*((250, 5_000) if arguments.quick else (5_000, 200_000))),
            {},
        )

    _compare("Hard cases", cases(), arguments)


def middle_against(arguments):
    """Every family and screening at the projection's middle size, beside --commit."""
    size = QUICK_SIZES[0] if arguments.quick else MIDDLE
    cases = (
        (
            f"{family} {screening}",
            *data.example(*size, family),
            {"family": family, "screening": screening},
        )
        for family in data.FAMILIES
        for screening in arguments.screenings
    )
    _compare("The middle size", cases, arguments)


def real_against(arguments):
    """Every screening on real data, beside --commit."""
    cases = (
        (f"{name}, {screening}", X, y, {"family": family, "screening": screening})
        for name, X, y, family in real_sets(arguments)
        for screening in arguments.screenings
    )
    _compare("Real data", cases, arguments)
