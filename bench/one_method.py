"""Check that a fit is one method: its search, its answer everywhere, and its time as rows grow."""

from unittest import mock

import numpy as np
import scipy.sparse

import pcs_array as pcs
from pcs_array._tuning import pipeline
from pcs_array._tuning.grid import Points
from pcs_array._tuning.search import search

from .large.suites import MIDDLE_ROWS, cut_problems
from .real import real_sets
from .report import best_time, print_table

GROWING_ROWS = (500, 1_000, 1_500, 2_500, 4_000, 6_000, 8_000)


def _small_sets(arguments):
    return real_sets(arguments, ["riboflavin", "colon", "sorlie"] if arguments.quick else None)


def _cases(arguments):
    yield from _small_sets(arguments)
    for name, cut in cut_problems(arguments, MIDDLE_ROWS):
        yield f"{name}, {len(cut.y):,} rows", cut.X, cut.y, cut.family


def _rest_of_grid(scores, backgrounds_together):
    """Ask for all points, down to where each background's loss has risen far and still rises."""
    for background in [None] if backgrounds_together else range(len(scores.grid.lambda3)):
        yield Points(np.empty(0, int), np.empty(0, int), background)
        rows, columns = scores.extent[0]
        for column in range(columns):
            if scores.unsolved(background or 0)[:rows, column].any():
                yield Points(np.arange(rows), np.array([column]), background)
            table = scores.table()
            profile = table.loss.reshape(-1, rows, columns)[background or 0].min(axis=0)
            passed = profile[: column + 1]
            rise = passed[-1] - passed.min()
            if rise > 2 * (table.good_enough - table.least) and passed[-1] == passed[-3:].max():
                break


def scores_after_search(X, y, **options):
    """Return the search's choice, the number of points that it solved, and the whole table."""
    found = []

    def search_and_fill(scores, whole_grid, backgrounds_together):
        yield from search(scores, whole_grid, backgrounds_together)
        solved = np.count_nonzero(~np.isnan(scores.table().loss))
        found.extend([scores.choose(0, "min"), solved, scores])
        yield from _rest_of_grid(scores, backgrounds_together)

    with mock.patch.object(pipeline, "search", search_and_fill):
        pcs.fit(X, y, progress=False, **options)
    return found


def _regret(choice, scores):
    """Return the chosen point's loss above the least: as a share of it, and in standard errors."""
    losses = scores.of_folds()
    mean = losses.mean(axis=0)
    best = np.unravel_index(np.nanargmin(mean), mean.shape)
    gaps = losses[:, choice.background, choice.row, choice.column] - losses[:, *best]
    error = gaps.std(ddof=1) / np.sqrt(len(gaps))
    return gaps.mean() / mean[best], gaps.mean() / max(error, 1e-300)


def search_regret(arguments):
    """How far the search's point is from the whole grid's least loss."""
    verdicts = []

    def rows():
        for name, X, y, family in _cases(arguments):
            cells = []
            for screening in arguments.screenings:
                choice, solved, scores = scores_after_search(
                    X, y, family=family, screening=screening
                )
                share, errors = _regret(choice, scores)
                verdicts.append(share <= 0.005 or errors <= 0.5)
                cells.append(f"{share:.2%}, {errors:.1f} s.e. ({solved})")
            yield [name, *cells]
        yield [f"within 0.5% or half an s.e.: {sum(verdicts)} of {len(verdicts)}"]

    title = "The chosen point's loss above the least (in brackets, the points solved)"
    print_table(title, ["data", *arguments.screenings], rows())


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
