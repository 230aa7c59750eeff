"""Time other packages' cross-validated lasso, each in its own process and under a time limit.

All get 10 folds and 50 penalties down to 1% of the largest. Only the fit is timed.
"""

import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..report import milliseconds

HERE = Path(__file__).parent
LASSOS = ("cv.glmnet", "adelie", "LassoCV")
BY_HAND = "by hand"
# What a peer's script prints once it has loaded everything, and the exit code if it is missing.
_READY = "ready"
_MISSING = 3


@dataclass(frozen=True)
class Timing:
    seconds: float | None = None
    note: str = ""
    """Why there is no time, or ">" if the peer was stopped at the limit."""

    def __str__(self):
        return self.note + ("" if self.seconds is None else milliseconds(self.seconds))


_TIMED = {}


def time_peers(names, X, y, family, arguments):
    """Time each peer once in a run for the same data."""
    key = X.shape, X[0].tobytes(), np.asarray(y, dtype=float).tobytes(), family
    known = _TIMED.setdefault(key, {})
    if wanted := [name for name in names if name not in known]:
        with tempfile.TemporaryDirectory() as folder:
            X.T.tofile(Path(folder) / "X")
            np.asarray(y, dtype=float).T.tofile(Path(folder) / "y")
            common = [folder, *map(str, X.shape), family]
            for name in wanted:
                known[name] = _time(_command(name, family, arguments), common, arguments.limit)
    return [known[name] for name in names]


def _command(name, family, arguments):
    if arguments.no_peers or (name in ("LassoCV", BY_HAND) and family != "gaussian"):
        return None
    # adelie's softmax selects a column for all classes or for none, which is another problem.
    if (name, family) == ("adelie", "multinomial"):
        return None
    if name == "cv.glmnet":
        return ["Rscript", str(HERE / "glmnet.R")]
    python = arguments.adelie_python if name == "adelie" else sys.executable
    return [python, str(HERE / "run.py"), name]


def _time(command, common, limit):
    if command is None:
        return Timing(note="-")
    if shutil.which(command[0]) is None:
        return Timing(note="not installed")
    stopped = False
    with subprocess.Popen(
        command + common, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        # The limit starts once the data are loaded, so that "more than the limit" is true.
        while process.stdout.readline().strip() not in (_READY, ""):
            pass
        try:
            process.wait(limit)
        except subprocess.TimeoutExpired:
            process.kill()
            stopped = True
        times = [float(line.split()[1]) for line in process.stdout if line.startswith("seconds")]
    if times:
        return Timing(min(times))
    if stopped:
        return Timing(limit, "> ")
    return Timing(note="not installed" if process.returncode == _MISSING else "failed")


def fastest(timings):
    """Return the least time of the peers that ran, or None."""
    return min((timing.seconds for timing in timings if timing.seconds is not None), default=None)


def speedup(timings, ours):
    """Compare with the fastest of the peers that ran."""
    ran = [timing for timing in timings if timing.seconds is not None]
    if not ran:
        return "-"
    fastest = min(ran, key=lambda timing: timing.seconds)
    return f"{fastest.note}{fastest.seconds / ours:.1f}"
