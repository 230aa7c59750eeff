"""Time the working tree beside another commit. Times from different runs cannot be compared."""

import pickle
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from . import data
from .accuracy import draw_folds, error
from .gpu import MIDDLE
from .large.suites import BESIDE_PEERS, MIDDLE_ROWS, built_problems, cut_problems
from .real import real_sets
from .report import in_turns, mean_and_error, milliseconds, print_table, ratio_draws, shape
from .speed import QUICK_SIZES, hard_cases, sizes

ROOT = Path(__file__).parents[1]
# Times the call in each file that it is told of, and repeats it for as long as the file says.
# It leaves the linear predictors of any test rows in their place.
_WORKER = """
import pickle, sys, time, warnings
import numpy as np
import pcs_array as pcs
warnings.simplefilter("ignore")
for line in sys.stdin:
    with open(line.strip(), "rb") as file:
        X, y, options, X_test, seconds = pickle.load(file)
    times = []
    while sum(times) <= seconds:
        start = time.perf_counter()
        model = pcs.fit(X, y, progress=False, **options)
        times.append(time.perf_counter() - start)
    if X_test is not None:
        np.save(sys.argv[1], model.predict_linear(X_test))
    del X, X_test, model
    print(min(times), flush=True)
"""
# A call that takes longer than this is timed only once.
_LONG_SECONDS = 2.5
_MOMENT = 0.3
_SPLITS = 10


class _Tree:
    """A process that has imported the package from one tree."""

    def __init__(self, worker, predictions):
        self._worker = worker
        self._predictions = predictions

    def time(self, file):
        print(file, file=self._worker.stdin, flush=True)
        return float(self._worker.stdout.readline())

    @property
    def predictions(self):
        return np.load(self._predictions)


@contextmanager
def _trees(commit):
    """Yield a file for the calls, and the `commit`'s tree and the working tree."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", commit, "pcs_array"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        trees = []
        for name, tree in {"then": folder, "now": ROOT}.items():
            predictions = Path(folder) / f"{name}.npy"
            command = [sys.executable, "-c", _WORKER, predictions]
            worker = stack.enter_context(subprocess.Popen(command, cwd=tree, **pipes))
            trees.append(_Tree(worker, predictions))
        yield Path(folder) / "call", trees


def _times(trees, file):
    timers = [partial(tree.time, file) for tree in trees]
    first = in_turns(timers, rounds=1)
    return first if first.max() > _LONG_SECONDS else np.minimum(first, in_turns(timers, rounds=2))


def _compare(title, cases, arguments):
    """Each case is a label, X, y and the options, and may add the `Problem` with its test rows."""

    def rows(file, trees):
        ratios = defaultdict(list)
        for label, X, y, options, *tested in cases:
            X_test = tested[0].X_test if tested else None
            X = X if tested else X.astype(arguments.dtype, copy=False)
            file.write_bytes(pickle.dumps((X, y, options, X_test, _MOMENT), protocol=5))
            then, now = _times(trees, file)
            losses = [tested[0].test_loss(tree.predictions) if tested else np.nan for tree in trees]
            own = then / now, losses[1] / losses[0]
            ratios[options.get("screening", "sis")].append(own)
            yield [label, shape(*X.shape), milliseconds(then), milliseconds(now), *_cells(*own)]
        for screening, own in ratios.items():
            yield [f"geometric mean, {screening}", "", "", "", *_cells(*gmean(own))]

    with _trees(arguments.commit) as (file, trees):
        header = [
            "case",
            "n x p",
            arguments.commit,
            "now",
            "times as fast",
            "test loss, as a share",
        ]
        print_table(f"{title} (ms)", header, rows(file, trees))


def _cells(speed, loss):
    return f"{speed:.2f}", "-" if np.isnan(loss) else f"{loss:.4f}"


def _problem_cases(problems, arguments):
    for name, found in problems:
        for screening in arguments.screenings:
            options = {"family": found.family, "screening": screening}
            yield f"{name}, {screening}", found.X, found.y, options, found


def cut_against(arguments):
    """Time and test loss of the large problems with 1,000 and 2,500 rows, beside --commit."""
    cases = _problem_cases(cut_problems(arguments, MIDDLE_ROWS), arguments)
    _compare("1,000 and 2,500 rows", cases, arguments)


def large_against(arguments):
    """The same with all their rows."""
    cases = _problem_cases(built_problems(BESIDE_PEERS, arguments), arguments)
    _compare("Large problems", cases, arguments)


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


def _test_errors(trees, file, X, y, options, seed):
    """Return each tree's on one random split."""
    folds = draw_folds(y, options["family"], seed)
    train = folds > 0
    file.write_bytes(
        pickle.dumps((X[train], y[train], {**options, "cv": folds[train]}, X[~train], 0))
    )
    for tree in trees:
        tree.time(file)
    return [error(options["family"], tree.predictions, y[~train]) for tree in trees]


def suite_against(arguments):
    """Test error of every screening on real data, as a share of that of --commit."""
    seeds = range(2 if arguments.quick else _SPLITS)

    def rows(file, trees):
        logs = defaultdict(list)
        for name, X, y, family in real_sets(arguments):
            cells = []
            for screening in arguments.screenings:
                options = {"family": family, "screening": screening}
                errors = np.array([_test_errors(trees, file, X, y, options, s) for s in seeds])
                draws = ratio_draws(errors[:, 1], errors[:, 0])
                logs[screening].append(np.log(draws.mean()) + draws / draws.mean() - 1)
                cells.append(mean_and_error(draws, 3))
            yield [name, *cells]
        means = (np.exp(np.mean(own, axis=0)) for own in logs.values())
        yield ["geometric mean", *(mean_and_error(own, 3) for own in means)]

    with _trees(arguments.commit) as (file, trees):
        title = f"Test error, as a share of that of {arguments.commit}"
        print_table(title, ["data", *arguments.screenings], rows(file, trees))
