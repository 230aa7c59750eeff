"""Check that a fit is one method: its answer everywhere, and its time as rows grow."""

import numpy as np
import scipy.sparse

import pcs_array as pcs

from .large.suites import cut_problems
from .real import real_sets
from .report import best_time, print_table

GROWING_ROWS = (500, 1_000, 1_500, 2_500, 4_000, 6_000, 8_000)


def _small_sets(arguments):
    return real_sets(arguments, ["riboflavin", "colon", "sorlie"] if arguments.quick else None)


def _other_ways(X):
    """Yield a name, X and options for each way to fit that must not change the model."""
    is_sparse = scipy.sparse.issparse(X)
    dense = X.toarray() if is_sparse else X
    yield "other storage", dense if is_sparse else scipy.sparse.csr_array(X), {}
    yield "least budget", X, {"memory_budget": "1 MB"}
    for library, device in (("torch", "cpu"), ("array_api_strict", "device1")):
        try:
            xp = __import__(library)
        except ImportError:
            continue
        device = getattr(xp, "Device", str)(device)
        yield library, xp.asarray(dense, device=device), {}


def _fit_within(X, y, **options):
    """Fit, with the budget that a refusal asks for."""
    while True:
        try:
            return pcs.fit(X, y, progress=False, **options).to("numpy")
        except ValueError as refusal:
            if "needs a memory_budget of " not in str(refusal):
                raise
            options["memory_budget"] = str(refusal).split("memory_budget of ")[1].split(",")[0]


def agreement(arguments):
    """How far the device, the storage and the budget move the predictions."""

    def rows():
        for name, X, y, family in _small_sets(arguments):
            cut = 3 * len(y) // 4
            for screening in arguments.screenings:
                options = {"family": family, "screening": screening}
                expected = _fit_within(X[:cut], y[:cut], **options).predict_linear(X[cut:])
                cells = []
                for way, other, more in _other_ways(X[:cut]):
                    found = _fit_within(other, y[:cut], **options, **more).predict_linear(X[cut:])
                    gap = np.sqrt(np.mean((found - expected) ** 2)) / max(expected.std(), 1e-12)
                    cells.append(f"{way} {gap:.1e}")
                yield [name, screening, ", ".join(cells)]

    title = "Root mean square change of the test predictions, in their standard deviations"
    print_table(title, ["data", "screening", "change"], rows())


def growing_rows(arguments):
    """The time of each screening from 500 to 8,000 rows."""

    def seconds(cut, screening):
        options = {"family": cut.family, "screening": screening, "progress": False}
        return best_time(lambda: pcs.fit(cut.X, cut.y, **options), repeats=2, allowance=3)

    rows = (
        [name, f"{len(cut.y):,}", *(f"{seconds(cut, own):.2f}" for own in arguments.screenings)]
        for name, cut in cut_problems(arguments, GROWING_ROWS)
    )
    print_table("Seconds as the rows grow", ["data", "rows", *arguments.screenings], rows)
