"""`fit_many` beside a loop over `fit`, and beside himalaya."""

import time
from functools import partial
from importlib.util import find_spec
from itertools import chain

import numpy as np

import pcs_array as pcs
from pcs_array._families.gaussian import Gaussian

from . import data
from .counting import count_of
from .large.fits import peak, reset_peak
from .report import megabytes, print_table, shape, skip

_LOOPED = 20
_COUNTED = 64
_METHODS = {
    "background alone": {"screening": "ridge", "screen_size": 0},
    "ridge screening": {"screening": "ridge"},
    "default": {},
}


def _simulated(n, p, count):
    """Each response depends on Example 1's groups, and on five columns of its own."""
    rng = np.random.default_rng(0)
    X = data.example(n, p)[0]
    own = X[:, rng.integers(p, size=(count, 5))].sum(axis=2)
    return X, own + X[:, :10] @ rng.normal(size=(10, count)) / 3 + rng.normal(size=(n, count))


def _cases(arguments):
    """Yield a name, X, Y and the options."""
    ridge = {"screening": "ridge"}
    X, Y = _simulated(*((60, 200, 4) if arguments.quick else (1_000, 5_000, 200)))
    yield "default", X, Y, {}
    yield "ridge", X, Y, ridge
    yield "background alone", X, Y, {**ridge, "screen_size": 0}
    yield "binomial", X, Y > 0, {"family": "binomial"}
    if (found := data.read_suite(arguments.data, "mice_eqtl")) is None:
        skip("mice_eqtl")
    elif not arguments.quick:
        yield "mice_eqtl, default", *found[:2], {}
        yield "mice_eqtl, ridge", *found[:2], ridge


def _seconds(work):
    start = time.perf_counter()
    found = work()
    return time.perf_counter() - start, found


def _beside_a_loop(name, X, Y, options):
    looped = Y.T[:_LOOPED]
    pcs.fit(X, looped[0], progress=False, **options)
    loop, _ = _seconds(lambda: [pcs.fit(X, y, progress=False, **options) for y in looped])
    loop *= Y.shape[1] / len(looped)
    many, _ = _seconds(lambda: pcs.fit_many(X, Y, progress=False, **options))
    return [name, shape(*X.shape), Y.shape[1], f"{loop:.2f}", f"{many:.2f}", f"{loop / many:.1f}"]


def _launches(name, X, Y, options):
    import torch

    def of_first(count):
        tensor = torch.as_tensor(X)
        return count_of(lambda: pcs.fit_many(tensor, Y[:, :count], memory_budget="8 GB", **options))

    one = of_first(1).launches
    many = of_first(_COUNTED).launches
    return [name, f"{one:,}", f"{many:,}", f"{many / one:.1f}"]


def responses(arguments):
    """Many responses: the time beside a loop, and the launches that a GPU would make."""
    cases = list(_cases(arguments))
    title = f"Many responses (s; the loop's time is scaled up from its first {_LOOPED})"
    header = ["fit", "n x p", "responses", "loop", "fit_many", "times as fast"]
    print_table(title, header, (_beside_a_loop(*case) for case in cases))
    if find_spec("torch") is None:
        print("\nSkipped: counting a GPU's work needs torch, which is not installed.")
        return
    header = ["fit", "one response", f"{_COUNTED} responses", "ratio"]
    print_table("Launches", header, (_launches(*case) for case in cases))


def _with_effects(n, p, count, effects):
    """Return float32 X and Y, with 500 test rows at the end. Signal explains 20% to 80%."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n + 500, p), dtype=np.float32)
    coef = rng.standard_normal((p, count), dtype=np.float32)
    coef *= rng.random((p, count), dtype=np.float32) < effects / p
    signal = X @ coef
    share = rng.uniform(0.2, 0.8, count).astype(np.float32)
    signal *= np.sqrt(share) / np.maximum(signal.std(axis=0), 1e-9)
    return X, signal + np.sqrt(1 - share) * rng.standard_normal(signal.shape, dtype=np.float32)


def _by_himalaya(X, Y, folds):
    from himalaya.kernel_ridge import KernelRidgeCV
    from sklearn.model_selection import PredefinedSplit

    # As many penalties as we try, over the same range.
    alphas = X.shape[1] / np.array([1e-4, *Gaussian.strengths[1:]])
    batches = {"n_targets_batch": 2_000}
    return KernelRidgeCV(
        alphas, cv=PredefinedSplit(folds), fit_intercept=True, solver_params=batches
    ).fit(X, Y)


def _beside_himalaya(size, effects, methods):
    n, p, count = size
    X, Y = _with_effects(n, p, count, effects)
    folds = np.arange(n) % 10

    def measured(fit):
        before = reset_peak()
        seconds, model = _seconds(lambda: fit(X[:n], Y[:n]))
        memory = "-" if before is None else megabytes(peak() - before)
        return seconds, np.mean((model.predict(X[n:]) - Y[n:]) ** 2), memory

    seconds, error, memory = measured(partial(_by_himalaya, folds=folds))
    case = [shape(n, p), f"{count:,}", "all" if effects == p else effects]
    yield [*case, "himalaya", f"{seconds:.1f}", "1", memory]
    for name in methods:
        fit = partial(pcs.fit_many, cv=folds, progress=False, **_METHODS[name])
        seconds, own, memory = measured(fit)
        yield [*case, name, f"{seconds:.1f}", f"{own / error:.3f}", memory]


def himalaya(arguments):
    """Many responses beside himalaya's KernelRidgeCV, where few columns matter and where all do."""
    if arguments.no_peers or find_spec("himalaya") is None:
        print("\nSkipped the suite himalaya: it needs the Python package himalaya.")
        return
    some = (60, 200, 4) if arguments.quick else (1_000, 5_000, 50)
    most = (60, 200, 9) if arguments.quick else (2_000, 5_000, 10_000)
    rows = chain(
        _beside_himalaya(some, 10, _METHODS),
        _beside_himalaya(some, some[1], _METHODS),
        _beside_himalaya(most, most[1], ["background alone"]),
    )
    header = ["n x p", "responses", "columns that matter", "method", "seconds", "test error"]
    header.append("rise of the peak memory")
    print_table("Beside himalaya (test error as a share of its)", header, rows)
