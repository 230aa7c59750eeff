"""Time the cross-validated fit beside the peers."""

from functools import partial

import numpy as np

import pcs_array as pcs

from . import data
from .devices import finish, to_device
from .peers import BY_HAND, LASSOS, speedup, time_peers
from .report import best_time, in_turns, megabytes, milliseconds, peak_bytes, print_table, shape

SIZES = [(100, 5_000), (500, 20_000), (1_000, 100_000)]
QUICK_SIZES = [(60, 300)]


def sizes(arguments, count=3):
    return QUICK_SIZES if arguments.quick else SIZES[:count]


def time_fit(X, y, backend="numpy", device=None, **options):
    X = to_device(X, backend, device)
    # Tiny problems only check that the benchmark runs.
    repeats = 100 if X.shape[1] * X.shape[0] > 30_000 else 1
    return best_time(lambda: finish(pcs.fit(X, y, progress=False, **options).coef), repeats, 3)


def time_ours(X, y, arguments, **options):
    X = X.astype(arguments.dtype, copy=False)
    return time_fit(X, y, arguments.backend, arguments.device, **options)


def gaussian(arguments):
    """The default fit beside the peers' lasso and the same estimator built by hand."""

    def rows():
        for n, p in sizes(arguments):
            X, y = data.example(n, p)
            ours = time_ours(X, y, arguments)
            extra = peak_bytes(lambda X=X, y=y: pcs.fit(X, y))
            *lassos, by_hand = time_peers([*LASSOS, BY_HAND], X, y, "gaussian", arguments)
            yield [
                shape(n, p),
                milliseconds(ours),
                *lassos,
                by_hand,
                speedup(lassos, ours),
                speedup([by_hand], ours),
                f"{megabytes(extra)} of {megabytes(X.nbytes)}",
            ]

    header = ["n x p", "pcs", *LASSOS, BY_HAND, "x fastest lasso", "x by hand", "extra memory"]
    print_table("Default Gaussian fit (ms)", header, rows())


def _beside_peers(title, cases, arguments):
    def rows():
        for label, X, y, options in cases:
            ours = time_ours(X, y, arguments, **options)
            peers = time_peers(LASSOS, X, y, options.get("family", "gaussian"), arguments)
            yield [label, shape(*X.shape), milliseconds(ours), *peers, speedup(peers, ours)]

    print_table(f"{title} (ms)", ["case", "n x p", "pcs", *LASSOS, "x fastest"], rows())


def families(arguments):
    """Logistic, Poisson and Cox regression."""
    cases = (
        (family, *data.example(n, p, family), {"family": family})
        for family in ("binomial", "poisson", "cox")
        for n, p in sizes(arguments, 2)
    )
    _beside_peers("Other families", cases, arguments)


def many_rows(arguments):
    """Logistic regression with ten times the rows. The peers need a --limit of some minutes."""
    n, p = QUICK_SIZES[0] if arguments.quick else (5_000, 20_000)
    case = "binomial", *data.example(n, p, "binomial"), {"family": "binomial"}
    _beside_peers("Many rows", [case], arguments)


def soft(arguments):
    """Soft screening, with the automatic grid and with that grid solved to its end."""

    def cases():
        for n, p in sizes(arguments, 2):
            X, y = data.example(n, p)
            yield "default", X, y, {"screening": "soft"}
            yield "whole grid", X, y, {"screening": "soft", "lambda1": pcs.fit(X, y).tuning.lambda1}

    _beside_peers("Soft screening", cases(), arguments)


def ridge(arguments):
    """Ridge screening."""
    cases = (("gaussian", *data.example(n, p), {"screening": "ridge"}) for n, p in sizes(arguments))
    _beside_peers("Ridge screening", cases, arguments)


def hard_cases(arguments):
    for n, p in sizes(arguments, 2):
        yield "spectra", *data.spectra(n, p), {}
        yield 'spectra, paired="none"', *data.spectra(n, p), {"paired": "none"}
        yield "no pairs", *data.independent(n, p), {}
        yield "all paired", *data.example(n, p), {"paired": "all"}
        yield "d = 4n", *data.example(n, p), {"screen_size": 4 * n}
    yield "tall", *data.example(*((500, 30) if arguments.quick else (20_000, 500))), {}


def hard(arguments):
    """Data and options that take away the default fit's short cuts."""
    _beside_peers("Hard cases", hard_cases(arguments), arguments)


def backends(arguments):
    """NumPy beside PyTorch on the CPU, and float64 beside float32."""

    def rows():
        for n, p in sizes(arguments):
            X, y = data.example(n, p)
            single = X.astype(np.float32)
            times = in_turns(
                [partial(time_fit, Z, y, name) for name in ("numpy", "torch") for Z in (X, single)]
            )
            same = np.array_equal(pcs.screen(X, y).screened, pcs.screen(single, y).screened)
            yield [shape(n, p), *map(milliseconds, times), f"{times[2] / times[0]:.2f}", same]

    header = ["n x p", "NumPy", "NumPy float32", "torch", "torch float32", "torch / NumPy"]
    print_table("Backends (ms)", [*header, "float32 screens the same"], rows())
