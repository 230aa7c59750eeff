"""Whether prediction intervals and comparisons are as sure as they say."""

import warnings

import numpy as np

import pcs_array as pcs

from .accuracy import SPLITS, draw_folds
from .real import real_sets
from .report import print_table

LEVEL = 0.9
COMPARED = ["riboflavin", "liver_toxicity", "cookie", "pac", "colon", "sorlie"]
DRAWS = 20


def _coverage(X, y, screening, seed):
    train = draw_folds(y, "gaussian", seed) > 0
    model = pcs.fit(X[train], y[train], screening=screening, progress=False)
    with warnings.catch_warnings(action="ignore", category=pcs.ClampWarning):
        lower, upper = model.predict_interval(X[~train], level=LEVEL)
    return np.mean((lower <= y[~train]) & (y[~train] <= upper))


def intervals(arguments):
    """The share of test rows within 90% prediction intervals, on the Gaussian sets."""
    sets = [(name, X, y) for name, X, y, family in real_sets(arguments) if family == "gaussian"]
    seeds = range(1 if arguments.quick else SPLITS)

    def rows():
        shares = []
        for name, X, y in sets[: 1 if arguments.quick else None]:
            by_split = [
                [_coverage(X, y, own, seed) for own in arguments.screenings] for seed in seeds
            ]
            shares.append(np.mean(by_split, axis=0))
            yield [name, *(f"{share:.1%}" for share in shares[-1])]
        if shares:
            yield ["mean", *(f"{share:.1%}" for share in np.mean(shares, axis=0))]

    print_table("Test rows within 90% intervals", ["data", *arguments.screenings], rows())


def _claims_difference(X, y, family, repeats, draw):
    """Assess one method twice on the same outer folds, with different inner ones."""
    options = {"family": family, "repeats": repeats, "outer_seed": draw, "progress": False}
    reports = {seed: pcs.assess(X, y, seed=2 * draw + seed, **options) for seed in (0, 1)}
    return pcs.compare(reports).differences[0].pvalue < 0.05


def comparisons(arguments):
    """How often `compare` tells apart two runs of one method that differ in their inner folds."""
    sets = [found for found in real_sets(arguments) if found[0] in COMPARED]
    draws = range(1 if arguments.quick else DRAWS)

    def row(name, X, y, family):
        claims = [
            sum(_claims_difference(X, y, family, own, draw) for draw in draws) for own in (1, 3)
        ]
        return [name, *(f"{count} of {len(draws)}" for count in claims)]

    rows = (row(*found) for found in sets[: 1 if arguments.quick else None])
    print_table("False claims of a difference", ["data", "once", "3 repeats"], rows)
